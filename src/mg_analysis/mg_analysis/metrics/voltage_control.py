"""The checks `voltage_recovery` and `reactive_sharing`, and the limits that stand in their way.

docs/reference/verdict.md gives the rule.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mg_analysis.metrics.check import FROM_WORST, NOT_RECORDED, Check, Scope
from mg_analysis.metrics.control_errors import ControlError
from mg_analysis.metrics.recovery import recovers
from mg_analysis.metrics.tracking import time_outside
from mg_analysis.metrics.voltage_errors import Flags, MeanVoltageError, SharingError, freedom
from mg_analysis.signals.disturbances import moving_spans_s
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
    """The key that sets the reactive limit which a unit is at."""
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
    """The units that are at a limit at this time."""
    row = min(int(np.searchsorted(run.time_s, time_s - 1e-9)), len(run.time_s) - 1)
    running = np.zeros(len(run.names), bool)
    running[scope.microgrids] = run.online[row, scope.microgrids]
    may_rise, may_fall = freedom(run)
    limited = np.flatnonzero(running & ~(may_rise[row] & may_fall[row])).tolist()
    if limited:
        units = [f"{run.names[x]} ({_limit_key(run, row, x)})" for x in limited]
        yield f"a reactive limit keeps {listing(units, 3)} out of the equal sharing"
    if bounded := np.compress(running & _at_bound(run, row), run.names).tolist():
        yield f"the voltage offset of {listing(bounded, 3)} is at max_voltage_offset_pu"


def _check(
    name: str, run: Run, kind: type[MeanVoltageError | SharingError], scope: Scope
) -> Check | None:
    if not run.description.voltage_law:
        return None
    if run.reactive_share is None:
        return Check(name, None, unit="pu", note=NOT_RECORDED)
    error: ControlError = kind(run)
    checks = [recovers(name, run, error, scope)]
    if len(moving_spans_s(run)):
        checks.append(time_outside(name, run, error, scope))
    worst = min(filter(None, checks), key=lambda x: FROM_WORST.index(x.holds), default=None)
    if worst is None or worst.at_s is None or worst.unit != error.unit:
        return worst
    notes = [worst.note, *limits_in_words(run, worst.at_s, scope)]
    return replace(worst, note="; ".join(filter(None, notes)))


def check_voltage_recovery(run: Run, scope: Scope) -> Check | None:
    return _check("voltage_recovery", run, MeanVoltageError, scope)


def check_reactive_sharing(run: Run, scope: Scope) -> Check | None:
    return _check("reactive_sharing", run, SharingError, scope)
