"""The rule for the two goals of voltage control, and the limits that stand in their way."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mg_analysis.rules.control_errors import ControlError
from mg_analysis.rules.declaration import Remark
from mg_analysis.rules.recovery import judge_recovery, only_if_steady, steady_recoveries
from mg_analysis.rules.result import FROM_WORST, Result, Scope
from mg_analysis.rules.time_outside import judge_time_outside
from mg_analysis.rules.voltage_errors import Flags, freedom
from mg_analysis.signals.moving_demand import demand_moves
from mg_analysis.signals.run import Run
from mg_common.errors import listing
from mg_common.reactive import MAX_VOLTAGE_OFFSET_PU, spare_kvar

_NEAR_SHARE = 0.02  # of the rating
_AT_BOUND_SHARE = 0.999  # of the offset's bound


def _at_bound(run: Run, row: int) -> Flags:
    if run.scenario is None or run.voltage_offset_pu is None:
        return np.zeros(len(run.names), bool)
    bounds_pu = [x.max_voltage_offset_pu or MAX_VOLTAGE_OFFSET_PU for x in run.scenario.microgrids]
    return np.asarray(abs(run.voltage_offset_pu[row]) >= _AT_BOUND_SHARE * np.array(bounds_pu))


def _limit_key(run: Run, row: int, column: int) -> str:
    """Returns the scenario's key for the reactive limit that a unit is at."""
    if run.scenario is None or run.reactive_states is None:
        return "a limit"
    microgrid = run.scenario.microgrids[column]
    rating_kva = run.reactive_states[row, column]["rating_kva"]
    ac_kw = run.generation_kw if run.ac_power_kw is None else run.ac_power_kw
    sign, side = (-1, "min") if freedom(run).may_rise[row, column] else (1, "max")
    limits_kvar = {"rating_kva": spare_kvar(rating_kva, ac_kw[row, column])}
    if (own_kvar := getattr(microgrid, f"q_{side}_kvar")) is not None:
        limits_kvar[f"q_{side}_kvar"] = sign * own_kvar
    key = min(limits_kvar, key=limits_kvar.__getitem__)
    short_of_it = (
        limits_kvar[key] - sign * run.reactive_kvar[row, column] > _NEAR_SHARE * rating_kva
    )
    return f"exciter_{side}_pu" if short_of_it and microgrid.field_s else key


def limits_in_words(run: Run, time_s: float, scope: Scope) -> Iterator[str]:
    """Yields phrases that name the units at a reactive limit or at their largest voltage offset."""
    row = min(int(np.searchsorted(run.time_s, time_s - 1e-9)), len(run.time_s) - 1)
    running = np.zeros(len(run.names), bool)
    running[scope.units] = run.online[row, scope.units]
    may_rise, may_fall = freedom(run)
    limited = np.flatnonzero(running & ~(may_rise[row] & may_fall[row])).tolist()
    if limited:
        units = [f"{run.names[x]} ({_limit_key(run, row, x)})" for x in limited]
        yield f"a reactive limit keeps {listing(units, 3)} out of the equal sharing"
    if bounded := np.compress(running & _at_bound(run, row), run.names).tolist():
        yield f"the voltage offset of {listing(bounded, 3)} is at max_voltage_offset_pu"


def has_voltage_law(run: Run, scope: Scope) -> bool:
    return bool(run.description.voltage_law)


def judge_voltage_control(run: Run, error: ControlError, scope: Scope) -> Result | None:
    """Judges an error in mean voltage or reactive sharing, and returns the worse of two results.

    One is for recovery after disturbances, and one for the time out of band if demand moves. The
    note names any units that are at a reactive limit or at their largest voltage offset.
    """
    results = [judge_recovery(run, error, scope)]
    if demand_moves(run):
        results.append(judge_time_outside(run, error, scope))
    worst = min(filter(None, results), key=lambda x: FROM_WORST.index(x.holds), default=None)
    if worst is None or worst.at_s is None or worst.unit != error.unit:
        return worst
    notes = [worst.note, *limits_in_words(run, worst.at_s, scope)]
    return replace(worst, note="; ".join(filter(None, notes)))


def time_taken(summary: Mapping[str, Any], key: str, goal: str) -> Iterator[Remark]:
    """Yields a sentence on the longest time that it took to reach `goal` after a disturbance.

    `key` names that time in the summary's recoveries. It yields nothing if the run is unstable, or
    if a recovery under steady demand never reached the goal.
    """
    checks = summary["verdict"]["checks"]
    is_unstable = any(x["name"] == "stability" and x["holds"] is False for x in checks)
    times_s = [recovery[key] for recovery in steady_recoveries(summary)]
    if times_s and None not in times_s and not is_unstable:
        yield True, f"It took up to {max(times_s):.2f} s for {goal}{only_if_steady(summary)}."
