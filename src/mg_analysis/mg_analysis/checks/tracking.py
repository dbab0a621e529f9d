"""Do frequency and dispatch follow a moving demand for most of the run?"""

from collections.abc import Iterator, Mapping
from typing import Any

from mg_analysis.rules.control_errors import (
    TRACKING_BAND_HZ,
    TRACKING_DISPATCH_SHARE,
    DispatchError,
    FrequencyError,
)
from mg_analysis.rules.declaration import (
    NO_SCENARIO,
    Check,
    Remark,
    Row,
)
from mg_analysis.rules.result import FROM_WORST, Result, Scope
from mg_analysis.rules.time_outside import TIME_OUTSIDE, TRACKING_OUTSIDE_SHARE, judge_time_outside
from mg_analysis.signals.moving_demand import demand_moves
from mg_analysis.signals.run import Run


def _tracks_dispatch(run: Run) -> bool:
    """Whether the objective asks for given outputs. Charges may be balanced at any gain."""
    return bool(run.objective.optimum) and not run.objective.charge_gain


def judge(run: Run, scope: Scope) -> Result | None:
    """Judges how long frequency and dispatch were outside their bands for moving demand.

    Returns the worse of the two results.
    """
    results = [judge_time_outside(run, FrequencyError(run), scope)]
    if _tracks_dispatch(run) and run.optimal_kw is None:  # the frequency alone can still fail it
        results.append(Result(None, note=run.targets.why_none or NO_SCENARIO))
    elif _tracks_dispatch(run):
        results.append(judge_time_outside(run, DispatchError(run), scope))
    return min(
        filter(None, results),
        key=lambda result: (FROM_WORST.index(result.holds), -(result.worst or 0.0)),
        default=None,
    )


def if_it_holds(run: Run, summary: Mapping[str, Any], row: Row) -> Iterator[Remark]:
    if row["worst"]:
        worst, limit = TIME_OUTSIDE.worst_and_limit(row)
        yield True, f"With demand moving, {row['note']} for {worst} of the {limit} allowed."
    elif _tracks_dispatch(run):
        yield True, "Frequency and dispatch followed the moving demand within their bands."
    else:
        yield True, "Frequency followed the moving demand within its band."


CHECK = Check(
    judge,
    [TIME_OUTSIDE],
    keys=[TRACKING_OUTSIDE_SHARE, TRACKING_BAND_HZ, TRACKING_DISPATCH_SHARE],
    signals=["deviation_hz"],
    applies=lambda run, scope: demand_moves(run),
    legend="The time out of band is how long frequency or dispatch was outside the wider band "
    "that applies while demand or PV moves.",
    if_it_holds=if_it_holds,
)
