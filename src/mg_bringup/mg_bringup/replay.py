"""Publishes a bag again, on its own topics and with their QoS."""

import time
from collections.abc import Callable, Collection
from contextlib import suppress

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_full_topic_name import validate_full_topic_name

from mg_analysis.bag.messages import encode_text, known_types
from mg_analysis.bag.reader import Bag, run_namespace
from mg_analysis.metrics.verdict import verdict_text
from mg_analysis.results import load_bag
from mg_common import channels, topics, wire
from mg_common.errors import InputError
from mg_common.process import Stop
from mg_common.ros.endpoints import Outlet, flush, message_type, stamp
from mg_common.ros.session import session
from mg_common.topics import Topic
from mg_common.units import NEVER_NS, NS_PER_S, to_ns

_POLL_S = 0.05
_SHORTEST_SLEEP_S = 0.001
_CLOCK_PERIOD_S = topics.CLOCK_PERIOD_NS / NS_PER_S
_DISCOVERY_S = 2.0  # for tools that are already open to find the new publishers


def _publishable(topic: Topic) -> bool:
    """Tells whether a topic has a valid name, and a type that is known and installed."""
    if topic.type not in known_types():  # or the bag would choose which module is imported
        return False
    try:
        validate_full_topic_name(topic.name)
        message_type(topic.type)
    except (InvalidTopicNameException, ImportError, AttributeError):
        return False
    return True


def _wait_for_subscribers(outlets: Collection[Outlet]) -> None:
    give_up_s = time.monotonic() + _DISCOVERY_S
    while time.monotonic() < give_up_s and not all(outlet.matched for outlet in outlets):
        time.sleep(_POLL_S)


class Player:
    """Publishes a bag's messages again, with their recorded timing.

    Playback time starts at the first message of a unit or a link, which skips the nodes' start-up.
    `skipped` names the topics that cannot be published.
    """

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        found: dict[str, Topic] = {}
        self._first_ns = NEVER_NS  # that message's log time
        self._first_stamp_ns = 0  # and its stamp, which is in the run's time
        last_ns = 0
        for topic, time_ns, data in bag.messages():
            found[topic.name] = topic
            if topic.type in channels.MESSAGE_TYPES:
                if time_ns < self._first_ns:
                    self._first_ns = time_ns
                    self._first_stamp_ns = wire.leading_stamp_ns(data)
                last_ns = max(last_ns, time_ns)
        self.namespace = topics.checked_namespace(run_namespace(bag.path, found.values()))
        private = tuple(topic.name for topic in topics.PRIVATE)
        public = {name: topic for name, topic in found.items() if not name.endswith(private)}
        self._topics = {name: topic for name, topic in public.items() if _publishable(topic)}
        self.skipped = [name for name in public if name not in self._topics]
        self._verdict = ""
        with suppress(InputError):  # a bag that cannot be judged can still be played
            self._verdict = verdict_text(load_bag(bag.path))
        self.duration_s = max(0.0, (last_ns - self._first_ns) / NS_PER_S)

    def play(
        self, rate: float, repeat: bool, stop: Stop, progress: Callable[[float], None]
    ) -> None:
        with session() as loop:
            node = Node("replay", namespace=self.namespace)
            loop.add(node)
            outlets = {name: Outlet(node, topic) for name, topic in self._topics.items()}
            verdict = Outlet(node, topics.VERDICT.under(self.namespace))
            clock_topic = topics.CLOCK.under(self.namespace)
            # A bag that holds /clock plays its own.
            clock = None if clock_topic.name in outlets else Outlet(node, clock_topic)
            if self._verdict:
                verdict.publish(encode_text(self._verdict))
            _wait_for_subscribers(outlets.values())
            while not stop.requested:
                self._play_once(outlets, clock, rate, stop, progress)
                if not (repeat and self.duration_s):
                    break
            flush(outlets.values())

    def _publish_time(self, clock: Outlet, played_s: float) -> None:
        clock.publish(clock.type(clock=stamp(self._first_stamp_ns + to_ns(played_s))))

    def _play_once(
        self,
        outlets: dict[str, Outlet],
        clock: Outlet | None,
        rate: float,
        stop: Stop,
        progress: Callable[[float], None],
    ) -> None:
        started_s = time.monotonic()
        clock_due_s = started_s
        for topic, time_ns, data in self._bag.messages():
            message_s = (time_ns - self._first_ns) / NS_PER_S  # from the start of the bag
            while not stop.requested:
                now_s = time.monotonic()
                longest_sleep_s = _POLL_S
                if clock and clock.matched:
                    longest_sleep_s = _CLOCK_PERIOD_S
                    if now_s >= clock_due_s:
                        # The clock never runs ahead of a message that is still to be published.
                        played_s = min((now_s - started_s) * rate, max(message_s, 0.0))
                        self._publish_time(clock, played_s)
                        clock_due_s = now_s + _CLOCK_PERIOD_S
                wait_s = started_s + message_s / rate - now_s
                if wait_s <= _SHORTEST_SLEEP_S:
                    break
                progress(message_s)
                time.sleep(min(wait_s, longest_sleep_s))
            if stop.requested:
                return
            if topic.name in outlets:
                outlets[topic.name].publish(data)
