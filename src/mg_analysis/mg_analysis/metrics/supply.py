"""The checks `supply` and `trips`, which keep protection from buying a pass."""

from dataclasses import replace

import numpy as np

from mg_analysis.metrics.check import NOT_RECORDED, Check, Scope, blank_check, plain, within_bounds
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.events import (
    ALL_LOADS,
    GENERATOR_TRIPPED,
    ISLAND_DARK,
    LINE_TRIPPED,
    LOAD_RESTORED,
    LOAD_SHED,
    Event,
    Target,
)
from mg_common.units import S_PER_HOUR


def _events_in(run: Run, scope: Scope, *types: str) -> list[Event]:
    """Those at the scope's own places, from the start of the run to the end of the scope."""
    events = [x for x in run.events if x.type in types and x.time_s < scope.end_s]
    if not (events and scope.is_island):
        return events
    microgrids = set(np.array(run.names)[scope.microgrids])
    buses = {ALL_LOADS, *np.array(run.bus_names)[scope.buses]}

    def is_inside(event: Event) -> bool:
        if event.kind.target is Target.LINE:
            return not buses.isdisjoint(event.ends)
        return event.microgrid in microgrids or event.bus in buses

    return list(filter(is_inside, events))


def _has_shed(run: Run, scope: Scope) -> bool:
    """Whether any of its load was shed at some time within the scope."""
    sheddings = len(_events_in(run, scope, LOAD_SHED))
    restored_before = [
        x for x in _events_in(run, scope, LOAD_RESTORED) if x.time_s <= scope.start_s
    ]
    if not scope.is_island and run.grid_loading is not None:  # in case an event was lost
        sheddings = max(sheddings, int(run.grid_loading["sheddings"][-1]))
    return sheddings > len(restored_before)


def check_supply(run: Run, scope: Scope) -> Check | None:
    """The share is that of the whole grid's load. An island answers for it if it has lost any."""
    has_shed = _has_shed(run, scope)
    if scope.is_island and scope.energised and not has_shed:
        return None
    most = run.description.requirements.max_unserved_share
    blank = blank_check("supply", "of the load", "max_unserved_share")
    check = within_bounds(blank, trace(run, "unserved_share"), scope, slice(None), None, most)
    if check is None or check.worst is None:
        return check
    if has_shed and not most:  # even if the load happened to be nothing
        check = replace(check, holds=False)
    causes = _events_in(run, scope, LOAD_SHED, ISLAND_DARK)
    if not causes or not (check.worst or has_shed):
        return replace(check, where=None, at_s=check.at_s if check.worst else None)
    earlier = [event for event in causes if event.time_s <= (check.at_s or 0.0)]
    cause = earlier[-1] if earlier else causes[0]
    note = "load was shed" if cause.type == LOAD_SHED else "load was de-energised"
    if check.holds is None:
        note = check.note
    return replace(check, where=cause.place, at_s=max(check.at_s or 0.0, cause.time_s), note=note)


def check_trips(run: Run, scope: Scope) -> Check | None:
    trips = _events_in(run, scope, GENERATOR_TRIPPED, LINE_TRIPPED)
    trips = [event for event in trips if event.time_s >= scope.start_s]
    if not (run.description.relays or trips):
        return None
    most = run.description.requirements.max_trips
    count = len(trips)
    counted = run.grid_loading
    if counted is not None and not scope.is_island:  # in case an event was lost
        count = max(count, int(counted["trips"][-1]))
    check = replace(blank_check("trips", "trips", "max_trips"), worst=count, limit=most)
    if trips:
        check = replace(check, where=trips[0].place, at_s=plain(trips[0].time_s))
    if count > most:
        return replace(check, holds=False)
    recorded = run.recorded_description
    share = trace(run, "unserved_share")
    names = run.description.relays
    if counted is None or not (recorded and recorded.relays == names and share and share.complete):
        return replace(check, note=NOT_RECORDED)
    if counted["timing_relays"][-1] and scope.ends_run and not scope.is_island:
        name = names[counted["last_timing_relay"][-1]]
        return replace(check, note=f"{name} had picked up at the end; raise duration_s")
    return replace(check, holds=True)


def unserved_kwh(run: Run) -> float | None:
    """The energy not served. None if it was not recorded."""
    if run.grid_loading is not None:
        return plain(run.grid_loading["unserved_kwh"][-1])
    if (states := run.grid_states) is None:
        return None
    return plain(states["unserved_kw"][1:] @ np.diff(wire.stamps_s(states)) / S_PER_HOUR)
