"""Do relays trip more units and lines than is allowed?"""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import (
    Check,
    Quantity,
    Wording,
)
from mg_analysis.rules.protection import count_before, events_at
from mg_analysis.rules.result import NOT_RECORDED, Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_common.events import (
    GENERATOR_TRIPPED,
    LINE_TRIPPED,
)
from mg_scenario.schema.fields import Whole
from mg_scenario.schema.requirements import Key

MAX_TRIPS = Key(
    "max_trips", Annotated[Whole, Field(ge=0)], 0, "how often relays may trip a unit or a line"
)


def judge(run: Run, scope: Scope) -> Result | None:
    """Judges the number of trips by relays against `max_trips`.

    The recorded trip events are enough for a failure. A pass also needs the plant's own trip
    counter, since an event may have been lost.
    """
    trips = events_at(run, scope, GENERATOR_TRIPPED, LINE_TRIPPED)
    trips = trips[count_before(trips, scope.start_s) : count_before(trips, scope.end_s)]
    relays = run.description.relays
    if not (relays or trips):
        return None
    most = run.requirement(MAX_TRIPS)
    count = len(trips)
    counted = run.grid_loading
    if counted is not None and not scope.is_island:  # in case an event was lost
        count = max(count, int(counted["trips"][-1]))
    result = Result(count <= most, count, most)
    if trips:
        result = replace(result, where=trips[0].place, at_s=plain(trips[0].time_s))
    if not result.holds:
        return result
    recorded = run.recorded_description
    had_these_relays = recorded and recorded.relays == relays
    if counted is None or not (had_these_relays and trace(run, "unserved_share").complete):
        return replace(result, holds=None, note=NOT_RECORDED)
    if counted["timing_relays"][-1] and scope.ends_run and not scope.is_island:
        name = relays[counted["last_timing_relay"][-1]]
        return replace(
            result, holds=None, note=f"{name} had picked up at the end; raise duration_s"
        )
    return result


CHECK = Check(
    judge,
    [Quantity("trips by relays", "trips", singular="trip")],
    keys=[MAX_TRIPS],
    wording=Wording(place=", the first of {where} at {at_s:g} s"),
    live=True,
    judges_protection=True,
)
