"""Decodes what only a bag of `tickgrid record` has: its sessions, members and checkpoints."""

import json
from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from mg_analysis.bag import messages
from mg_common import topics
from mg_common.arrays import Integers
from mg_common.events import Event
from mg_common.member import Member
from mg_common.site_recording import Session, SiteLog


def _sessions(
    data: Mapping[str, Sequence[bytes]], arrivals_ns: Mapping[str, Integers]
) -> list[Session]:
    """Joins each part to the one before it, if it began just as that one was closed."""
    times_ns = np.sort(np.concatenate(list(arrivals_ns.values())))
    notes = [json.loads(messages.decode_text(x)) for x in data.get(topics.PART.name, ())]
    starts_ns = arrivals_ns[topics.PART.name].tolist() if notes else [int(times_ns[0])]
    closings_ns = set(arrivals_ns.get(topics.CONTENTS.name, times_ns[:0]).tolist())
    lasts = [*(np.searchsorted(times_ns, starts_ns[1:]) - 1), -1]
    sessions: list[Session] = []
    for note, start_ns, last in zip(notes or [{}], starts_ns, lasts, strict=True):
        continues = bool(note.get("continues"))
        if sessions and continues and start_ns in closings_ns:
            sessions[-1] = sessions[-1]._replace(end_ns=int(times_ns[last]))
        else:
            sessions.append(Session(start_ns, int(times_ns[last]), not continues))
    return sessions


def _process_of(event: Event, arrival_ns: int, said: Sequence[tuple[int, Member]]) -> str:
    """Returns the process that published an event, from its unit's messages on /site/members."""
    row = bisect_left(said, arrival_ns, key=lambda x: x[0])
    if row == len(said) or said[row][1].time_s < event.time_s:
        row = max(row - 1, 0)
    return said[row][1].process if said else ""


def _add_events(log: SiteLog, unit: str, data: Sequence[bytes]) -> None:
    name = topics.events_of(unit).name
    first: dict[tuple[str, bytes], tuple[int, Event]] = {}
    for arrival_ns, one in zip(log.arrivals_ns[name].tolist(), data, strict=True):
        event = messages.decode_own_event(one)
        process = _process_of(event, arrival_ns, log.members.get(unit, ()))
        first.setdefault((process, one), (arrival_ns, event))
    log.events[unit] = [event for _, event in first.values()]
    log.arrivals_ns[name] = np.array([arrival_ns for arrival_ns, _ in first.values()], np.int64)


def site_log(data: Mapping[str, Sequence[bytes]], arrivals_ns: dict[str, Integers]) -> SiteLog:
    """Decodes a site's messages. Both arguments go by a topic's name within the namespace."""
    log = SiteLog(_sessions(data, arrivals_ns), arrivals_ns)

    def arrived(name: str) -> list[tuple[int, bytes]]:
        return (
            list(zip(arrivals_ns[name].tolist(), data[name], strict=True)) if name in data else []
        )

    for arrival_ns, one in arrived(topics.MEMBERS.name):
        if member := messages.decode_member(one):
            log.members.setdefault(member.unit, []).append((arrival_ns, member))
    for arrival_ns, one in arrived(topics.DIAGNOSTICS.name):
        for unit, outcome in messages.decode_fallbacks(one).items():
            log.fallbacks.setdefault(unit, []).append((arrival_ns, outcome))
    for name, own in data.items():
        unit = name.split("/")[1]
        if name == topics.checkpoints_of(unit).name:
            log.checkpoints[unit] = list(map(messages.decode_text, own))
        elif name == topics.events_of(unit).name:
            _add_events(log, unit, own)
    return log
