"""Finds what protection did in a part of a run."""

import numpy as np

from mg_analysis.rules.result import Scope
from mg_analysis.signals.run import Run
from mg_common.events import ALL_LOADS, Event, Target


def events_in(run: Run, scope: Scope, *types: str) -> list[Event]:
    """Returns the events of these types in the scope's grid or island, up to the scope's end.

    Events from before the scope's start are included.
    """
    events = [x for x in run.events if x.type in types and x.time_s < scope.end_s]
    if not (events and scope.is_island):
        return events
    units = set(np.array(run.names)[scope.units])
    buses = {ALL_LOADS, *np.array(run.bus_names)[scope.buses]}

    def is_inside(event: Event) -> bool:
        if event.kind.target is Target.LINE:
            return not buses.isdisjoint(event.ends)
        return event.microgrid in units or event.bus in buses

    return list(filter(is_inside, events))
