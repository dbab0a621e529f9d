"""Is any unit overloaded too far, or for too long?"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mg_analysis.rules.declaration import Check, Quantity
from mg_analysis.rules.overload import OVERLOAD_S, OVERLOAD_SHARE, TIME_OVERLOADED, judge_overload
from mg_analysis.rules.result import NOT_RECORDED, Result, Scope
from mg_analysis.signals.extremes import Trace, active_loadings, find_trace, trace
from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire

_ROUNDING = 1e-6  # of a recorded number


@once_per_run
def _is_understated(run: Run) -> NDArray[np.bool_]:
    """Tells whether each unit absorbed enough to be overloaded, by more than its recorded loading.

    A bag from release 0.3.0 or before has power beyond a limit of zero as a share of `rating_kw`.
    """
    lowest_kw = run.generation_kw.min(axis=0, initial=0.0)
    if run.scenario is None or not lowest_kw.any():
        return np.zeros(len(run.names), bool)
    recorded = trace(run, "loading").spans["highest"].max(axis=0)
    most = np.maximum(recorded, wire.OVERLOADED) * (1 + _ROUNDING)
    return np.asarray(active_loadings(run, lowest_kw) > most)


def _with_direction(run: Run, failure: Result) -> Result:
    """Adds to a failure's note that the unit was absorbing power, if it was."""
    ac_power = find_trace(run, "ac_power_kw")
    if ac_power is None or failure.where is None or failure.at_s is None:
        return failure
    column = run.names.index(failure.where)
    row = min(int(np.searchsorted(ac_power.time_s, failure.at_s)), len(ac_power.time_s) - 1)
    if ac_power.spans["highest"][row, column] >= 0:
        return failure
    return replace(failure, note=", ".join(filter(None, ["absorbing power", failure.note])))


@once_per_run
def _judged_loading(run: Run) -> Trace:
    """Returns the units' loading, without the peaks that a short-time overload allows."""
    loading = trace(run, "loading")
    if run.grid_states is not None:
        # The plant does not time an overload that stays within a unit's short-time overload.
        high = loading.spans["highest"] > wire.OVERLOADED + _ROUNDING
        allowed = high & (trace(run, "overloaded_s").spans["highest"] == 0)
        if allowed.any():
            spans = loading.spans.copy()
            spans["highest"][allowed] = -np.inf
            loading = replace(loading, spans=spans)
    return loading


def judge(run: Run, scope: Scope) -> Result | None:
    overloaded_s = trace(run, "overloaded_s")
    result = judge_overload(run, _judged_loading(run), overloaded_s, scope, scope.units)
    if result is None:
        return None
    if not result.holds:
        return _with_direction(run, result)
    if _is_understated(run)[scope.units].any():
        return Result(None, note=f"{NOT_RECORDED} against these limits")
    return result


CHECK = Check(
    judge,
    [Quantity("power / rating", "pu"), TIME_OVERLOADED],
    keys=[OVERLOAD_SHARE, OVERLOAD_S],
    signals=["loading", "overloaded_s"],
    live=True,
)
