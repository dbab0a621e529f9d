"""Finds the topics of a bag on which a node that is not the run's has sent.

A bag does not say who sent a message. But each publisher numbers its own, and the recorder notes
on /run/publishers the nodes that it saw.
"""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mg_analysis.bag.messages import decode_text
from mg_common import channels, topics, wire
from mg_common.arrays import Integers
from mg_common.topics import Topic, is_own_node
from mg_common.units import NS_PER_S

_OF_THE_RUN = (topics.STATUS, *topics.PLANT_REPORTS.values())
_SOON_NS = 3 * NS_PER_S
_SEQ_AT = len(wire.CDR_HEADER) + wire.SETPOINT.fields["seq"][1]  # type: ignore[index]  # in all


def _is_of_events(topic: Topic) -> bool:
    of_the_plant = topic.is_like(topics.EVENTS) or topic.is_like(topics.EVENT_CAUSES)
    return of_the_plant or topics.is_of_own_events(topic)


def _sequence_numbers(messages: Sequence[bytes]) -> Integers:
    return np.frombuffer(b"".join([x[_SEQ_AT : _SEQ_AT + 8] for x in messages]), np.int64)


def _interleave(numbers: Integers, arrivals_ns: Integers | None) -> bool:
    """Tells whether a sequence is broken off and later taken up again, as with two publishers.

    A lost message or a restarted node breaks it off for good. With `arrivals_ns` it must be taken
    up soon, since among many restarts and losses one may by chance go on where another stopped.
    """
    steps = np.diff(numbers)
    if (steps > 0).all():
        return False
    times_ns = np.zeros(len(numbers), np.int64) if arrivals_ns is None else arrivals_ns
    awaited_until_ns: dict[int, int] = {}
    for place in np.flatnonzero(steps != 1).tolist():
        if times_ns[place + 1] <= awaited_until_ns.get(int(numbers[place + 1]), -1):
            return True
        awaited_until_ns[int(numbers[place]) + 1] = times_ns[place] + _SOON_NS
    return False


def _another_sent(
    topic: Topic, numbers: Integers, others: int, own: int, arrivals_ns: Integers | None
) -> bool:
    """Tells whether a topic has another node's messages, given how many nodes were seen on it."""
    if not others:
        is_repeated = arrivals_ns is not None and _is_of_events(topic)  # in each part of a site's
        return not is_repeated and _interleave(numbers, arrivals_ns)
    # The run's own node sends all the time, so an unbroken sequence is its own. Events are rare.
    is_idle = own and (np.diff(numbers) == 1).all() and not _is_of_events(topic)
    return not is_idle


def second_publishers(
    of_the_run: Iterable[Topic],
    messages: Mapping[str, Sequence[bytes]],
    namespace: str,
    arrivals_ns: Mapping[str, Integers],
) -> dict[str, list[str]]:
    """Returns each topic on which another node has sent, with the names of any that were seen.

    `messages` and the result have full names, and the others have names within the namespace.
    `arrivals_ns` is empty unless the bag is a site's.
    """
    seen: dict[str, list[str]] = {}
    for noted in messages.get(namespace + topics.PUBLISHERS.name, ()):
        seen.update(json.loads(decode_text(noted)))
    found = {}
    for topic in of_the_run:
        is_signal = topic.type in channels.MESSAGE_TYPES or any(map(topic.is_like, _OF_THE_RUN))
        if is_signal or _is_of_events(topic):
            nodes = seen.get(topic.name, [])
            others = [name for name in nodes if not is_own_node(name, namespace)]
            numbers = _sequence_numbers(messages[namespace + topic.name])
            own = len(nodes) - len(others)
            if _another_sent(topic, numbers, len(others), own, arrivals_ns.get(topic.name)):
                found[namespace + topic.name] = others
        # A proxy numbers what it relays, so nothing shows which of several nodes sent that.
        if (users := channels.before_relay(topic).name) != topic.name and users in seen:
            found[namespace + users] = list(seen[users])
    return found
