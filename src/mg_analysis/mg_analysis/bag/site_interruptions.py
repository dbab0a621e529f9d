"""Finds when a site's controller was absent, restarted, released or otherwise not in control."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from mg_common import site_recording as site
from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_common.devices import DeviceControl
from mg_common.events import CONTROLLER_OFF, CONTROLLER_ON, Event
from mg_common.member import Member
from mg_common.site_recording import Interval

Span = tuple[float, float]
Said = Sequence[tuple[float, Member]]
"""A unit's messages on /site/members, each with its time on the common axis."""


def without(spans: Sequence[Span], holes: Sequence[Span]) -> list[Span]:
    """Returns what is left of these spans outside the holes."""
    left = list(spans)
    for hole_start_s, hole_end_s in holes:
        pieces = (
            piece
            for start_s, end_s in left
            for piece in ((start_s, min(end_s, hole_start_s)), (max(start_s, hole_end_s), end_s))
        )
        left = [(start_s, end_s) for start_s, end_s in pieces if start_s < end_s]
    return left


def _while(flags: Records, times_s: Floats, end_s: float) -> list[Span]:
    """Returns the spans from each sample at which a flag is set, until one at which it is not."""
    edges = np.flatnonzero(np.diff(flags.astype(bool), prepend=False, append=False))
    bounds_s = np.append(times_s, end_s).clip(0, end_s)[edges].reshape(-1, 2)
    return [(start_s, until_s) for start_s, until_s in bounds_s.tolist() if start_s < until_s]


def _starts(unit: str, said: Said) -> Iterator[Interval]:
    """Yields the start of each of the unit's processes, unless that came before the recording."""
    starts_s: dict[str, float] = {}
    for time_s, member in said:
        starts_s.setdefault(member.process, time_s - member.time_s)
    for number, start_s in enumerate(starts_s.values()):
        if number or start_s > 0:
            start_s = max(start_s, 0.0)
            yield Interval(start_s, start_s, unit, site.RESTARTED if number else site.STARTED)


def _is_absence(span: Span, said: Said) -> bool:
    """Tells whether a silence is known to lie between two processes, and not within one's life."""
    start_s, end_s = span
    middle_s = (start_s + end_s) / 2
    before = [member for time_s, member in said if time_s <= middle_s][-1:]
    after = next(((time_s, member) for time_s, member in said if time_s > middle_s), None)
    if before and after:
        return before[0].process != after[1].process
    if after:
        return after[0] - after[1].time_s > start_s
    return bool(before) and before[0].stopped


def _released(said: Said, events: Sequence[Event], end_s: float) -> list[Span]:
    switched = (x for x in events if x.type in (CONTROLLER_OFF, CONTROLLER_ON))
    states = [(x.time_s, x.type == CONTROLLER_OFF) for x in switched]
    states += [(time_s, member.released) for time_s, member in said]
    times_s, flags = np.array(sorted(states, key=lambda x: x[0])).reshape(-1, 2).T
    return _while(flags, times_s, end_s)


def interruptions_of(
    unit: str,
    silences: Sequence[Span],
    unrecorded: Sequence[Span],
    signals: tuple[Records, Records | None],
    said: Said,
    events: Sequence[Event],
    end_s: float,
) -> list[Interval]:
    """Returns a unit's interruptions. Each time has only the first state that applies to it.

    `signals` are its measurements and its device's states, on the common axis.
    """
    measurements, device = signals
    is_unread = ~np.isfinite(sum(measurements[name] for name in wire.ESSENTIAL_MEASUREMENTS))
    others = {
        site.RELEASED: _released(said, events, end_s),
        site.NO_READING: _while(is_unread, wire.stamps_s(measurements), end_s),
    }
    if device is not None:
        is_idle = ~np.isin(device["control"], (DeviceControl.FOLLOWING, DeviceControl.DRY_RUN))
        others[site.NOT_FOLLOWED] = _while(is_idle, wire.stamps_s(device), end_s)
    found = list(_starts(unit, said))
    for silence in silences:
        state = site.ABSENT if _is_absence(silence, said) else site.UNHEARD
        found += [Interval(*span, unit, state) for span in without([silence], unrecorded)]
    covered = [*silences, *unrecorded]
    for state, spans in others.items():
        found += [Interval(*span, unit, state) for span in without(spans, covered)]
        covered += spans
    return found


def between(spans: Sequence[Span]) -> list[Span]:
    return [(before[1], after[0]) for before, after in pairwise(spans)]
