"""Is any unit overloaded too far, or for too long?"""

from dataclasses import replace

import numpy as np

from mg_analysis.rules.declaration import Check, Quantity
from mg_analysis.rules.overload import OVERLOAD_S, OVERLOAD_SHARE, TIME_OVERLOADED, judge_overload
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_common import wire

_ROUNDING = 1e-6  # of a recorded number


def judge(run: Run, scope: Scope) -> Result | None:
    loading = trace(run, "loading")
    overloaded_s = trace(run, "overloaded_s")
    if run.grid_states is not None:
        # The plant does not time an overload that stays within a unit's short-time overload.
        high = loading.spans["highest"] > wire.OVERLOADED + _ROUNDING
        allowed = high & (overloaded_s.spans["highest"] == 0)
        if allowed.any():
            spans = loading.spans.copy()
            spans["highest"][allowed] = -np.inf
            loading = replace(loading, spans=spans)
    return judge_overload(run, loading, overloaded_s, scope, scope.units)


CHECK = Check(
    judge,
    [Quantity("power / rating", "pu"), TIME_OVERLOADED],
    keys=[OVERLOAD_SHARE, OVERLOAD_S],
    signals=["loading", "overloaded_s"],
    live=True,
)
