"""Does every battery keep enough charge, during the run and for a time after it?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from mg_analysis.checks.trips import MAX_TRIPS
from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import NO_SCENARIO, Check, Quantity, unless_set
from mg_analysis.rules.limits import within_limits
from mg_analysis.rules.protection import events_at
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.endurance import Alarm, Stop, batteries, stops
from mg_analysis.signals.extremes import find_trace, trace
from mg_analysis.signals.run import Run, once_per_run
from mg_common.errors import listing
from mg_common.events import BATTERY_EMPTY
from mg_control.design.objectives import ECONOMIC
from mg_scenario.schema.fields import NotNegative
from mg_scenario.schema.relays import Criterion
from mg_scenario.schema.requirements import OFF, Key

_DEFAULT_ENDURANCE_S = 600.0
_DEFAULT_ENDURANCE_RUNS = 5  # so that a short trial may have a small battery

MIN_SOC = Key[float | None](
    "min_soc",
    Annotated[float | None, Field(ge=0, lt=1)],
    0.0,
    "the lowest state of charge that a battery may reach",
    can_be_off=True,
)


def _off_as_zero(value: Any) -> Any:
    return 0.0 if str(value).strip().lower() in (OFF, "false") else value


MIN_ENDURANCE_S = Key[float | None](
    "min_endurance_s",
    Annotated[NotNegative | None, BeforeValidator(_off_as_zero)],
    None,
    "the time for which the final state must be able to go on, on the batteries' charge",
)
ENDURANCE = Quantity(
    "endurance", "s", failure="the endurance is {worst}, against a limit of {limit}. Then {note}"
)


def _least_endurance_s(run: Run) -> float:
    given_s = run.requirement(MIN_ENDURANCE_S)
    default_s = min(_DEFAULT_ENDURANCE_S, _DEFAULT_ENDURANCE_RUNS * run.end_s)
    return plain(default_s if given_s is None else given_s)


@once_per_run
def _stops(run: Run) -> list[Stop | Alarm]:
    return stops(run, run.requirement(MIN_SOC) or 0.0)


def _early_stops(run: Run) -> list[Stop | Alarm]:
    return [stop for stop in _stops(run) if stop.after_s < _least_endurance_s(run)]


def _outcome(run: Run, stop: Stop | Alarm) -> tuple[bool | None, str]:
    """Returns whether the grid gets past a stop, or None if that is unknown, and what happens."""
    name = run.names[stop.unit]
    if isinstance(stop, Stop):
        end = "full" if stop.is_full else "at min_soc" if run.requirement(MIN_SOC) else "empty"
        return stop.takeover.is_possible, f"{name} is {end}, and {stop.takeover.phrase}"
    condition = stop.condition
    if isinstance(condition, Criterion):
        return False, f"{condition.name} fails on the charge of {name}"
    may_be_allowed = condition.shed or run.requirement(MAX_TRIPS)
    return None if may_be_allowed else False, f"{condition.name} acts on the charge of {name}"


def endurance(run: Run) -> dict[str, Any]:
    """Returns the verdict's keys on how long the final state lasts, and on what ends it."""
    stop = next(iter(_stops(run)), None)
    return {
        "endurance_s": stop and plain(stop.after_s, 3),
        "after_endurance": _outcome(run, stop)[1] if stop else "",
    }


def applies(run: Run, scope: Scope) -> bool:
    if run.scenario is None:
        may_have_battery = bool(run.recording.limits)
    else:
        may_have_battery = any(x.kind.stores_energy for x in run.scenario.microgrids)
    is_asked = run.requirement(MIN_SOC) is not None or run.requirement(MIN_ENDURANCE_S) != 0
    return is_asked and (may_have_battery or find_trace(run, "soc") is not None)


def _ran_empty(run: Run, scope: Scope) -> Result | None:
    """Returns a failing result for the first battery that ran empty in the scope, or None.

    A battery that is already empty at the start of the scope does not count.
    """
    if run.requirement(MIN_SOC) is None:
        return None
    for event in events_at(run, scope, BATTERY_EMPTY):
        if scope.start_s < event.time_s <= scope.end_s:
            note = "the battery ran empty"
            return Result(False, where=event.microgrid, at_s=plain(event.time_s), note=note)
    return None


def _judge_charge(run: Run, scope: Scope) -> Result | None:
    least = run.requirement(MIN_SOC)
    result = within_limits(trace(run, "soc"), scope, scope.units, low=least or 0.0)
    if result is None or result.worst is None:
        return result
    if least is None:
        return replace(result, holds=True, limit=None)
    if result.worst <= 0 and not run.plant.reports_events:
        return replace(result, holds=False, note="the battery was empty")
    if emptied := _ran_empty(run, scope):
        return replace(emptied, worst=result.worst, limit=result.limit)
    return result


def _lacks_endurance(run: Run, scope: Scope) -> Result | None:
    """Returns a result for the first stop that comes too soon, and is not known to be harmless."""
    own = np.arange(len(run.names))[scope.units]
    undecided = None
    for stop in (x for x in _early_stops(run) if x.unit in own):
        holds, note = _outcome(run, stop)
        after_s = plain(stop.after_s, 3)
        if holds is None and undecided is None:
            undecided = Result(None, note=f"{after_s:.3g} s after the end {note}; raise duration_s")
        elif holds is False:
            found = Result(False, after_s, _least_endurance_s(run), run.names[stop.unit])
            key = MIN_ENDURANCE_S.path
            return replace(found, at_s=plain(run.end_s), unit=ENDURANCE.unit, note=note, key=key)
        if isinstance(stop, Alarm):  # the state after a relay's action is unknown
            break
    return undecided


def judge(run: Run, scope: Scope) -> Result | None:
    result = _judge_charge(run, scope)
    if not (result and result.holds and scope.ends_run):
        return result
    if run.scenario is None:  # and so the capacities are unknown
        return replace(result, holds=None, note=NO_SCENARIO)
    return _lacks_endurance(run, scope) or result


def not_checked(run: Run) -> Iterator[str]:
    if unknown := [run.names[i] for i, x in batteries(run).items() if x.energy_kwh == np.inf]:
        yield f"the endurance of {listing(unknown, 3)} (set source: battery and energy_kwh)"
    if any(_outcome(run, stop)[0] for stop in _early_stops(run)):
        yield "the takeover from a battery that stops after the end (raise duration_s)"
    soc = find_trace(run, "soc")
    if soc is not None and np.isfinite(soc.spans["lowest"][0]).any():
        yield from unless_set(run, MIN_SOC, "whether a battery runs empty")
        if run.objective == ECONOMIC:
            why = "the optimum is instant by instant"
            yield f"whether scheduling the batteries would cost less ({why})"


CHECK = Check(
    judge,
    [Quantity("state of charge", "of capacity"), ENDURANCE],
    keys=[MIN_SOC, MIN_ENDURANCE_S],
    signals=["soc"],
    applies=applies,
    without_signals=_ran_empty,
    not_checked=not_checked,
    live=True,
)
