"""Is any rated line or transformer overloaded too far, or for too long?"""

import numpy as np

from mg_analysis.rules.declaration import Check, Quantity
from mg_analysis.rules.overload import OVERLOAD_S, OVERLOAD_SHARE, TIME_OVERLOADED, judge_overload
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run


def _columns(run: Run, scope: Scope) -> list[int]:
    """Returns the indices of the rated branches that have both ends in the scope."""
    branches = run.description.rated_branches
    own_buses = set(np.array(run.bus_names)[scope.buses]) if branches else set()
    return [index for index, x in enumerate(branches) if own_buses.issuperset(x.between)]


def judge(run: Run, scope: Scope) -> Result | None:
    loading = trace(run, "branch_loading")
    overloaded_s = trace(run, "branch_overloaded_s")
    return judge_overload(run, loading, overloaded_s, scope, _columns(run, scope))


CHECK = Check(
    judge,
    [Quantity("current / rating", "pu"), TIME_OVERLOADED],
    keys=[OVERLOAD_SHARE, OVERLOAD_S],
    signals=["branch_loading", "branch_overloaded_s"],
    applies=lambda run, scope: bool(_columns(run, scope)),
    live=True,
)
