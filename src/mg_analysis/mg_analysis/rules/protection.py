"""Finds the events in a part of the grid, without a search through all events for each island."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import Any

import numpy as np

from mg_analysis.rules.result import Scope
from mg_analysis.signals.run import Run, once_per_run
from mg_common.events import ALL_LOADS, Event, Target

_TIME_S = attrgetter("time_s")


@once_per_run
def _found(run: Run) -> dict[Any, list[Event]]:
    return {}


def events_at(run: Run, scope: Scope, *types: str) -> list[Event]:
    """Returns the events of these types at the scope's units and buses, at any time, in order."""
    units = frozenset(np.array(run.names)[scope.units])
    buses = frozenset([ALL_LOADS, *np.array(run.bus_names)[scope.buses]])

    def is_inside(event: Event) -> bool:
        if not scope.is_island:
            return True
        if event.kind.target is Target.LINE:
            return not buses.isdisjoint(event.ends)
        return event.microgrid in units or event.bus in buses

    key = (types, units, buses, scope.is_island)
    if key not in _found(run):
        own = [event for event in run.events if event.type in types and is_inside(event)]
        _found(run)[key] = sorted(own, key=_TIME_S)
    return _found(run)[key]


def count_before(events: list[Event], time_s: float) -> int:
    return bisect_left(events, time_s, key=_TIME_S)


def count_up_to(events: list[Event], time_s: float) -> int:
    return bisect_right(events, time_s, key=_TIME_S)
