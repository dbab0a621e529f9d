"""Is each unit back at its least-cost output after each disturbance?"""

from collections.abc import Iterator, Mapping
from typing import Any

from mg_analysis.rules.control_errors import (
    DISPATCH_BAND_SHARE,
    DispatchError,
)
from mg_analysis.rules.declaration import (
    Check,
    Quantity,
    Remark,
    Row,
    Wording,
)
from mg_analysis.rules.recovery import judge_recovery, only_if_steady, steady_recoveries
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.run import Run
from mg_scenario.schema.requirements import SETTLE_WITHIN_S


def judge(run: Run, scope: Scope) -> Result | None:
    return judge_recovery(run, DispatchError(run), scope)


def if_it_holds(run: Run, summary: Mapping[str, Any], row: Row) -> Iterator[Remark]:
    recoveries = steady_recoveries(summary)
    if recoveries and all(recovery["dispatch_s"] is not None for recovery in recoveries):
        off_kw = max(recovery["dispatch_error_kw"] for recovery in recoveries)
        text = f"Dispatch recovered to within {off_kw:,.3f} kW of the least-cost optimum"
        yield True, f"{text}{only_if_steady(summary)}."


CHECK = Check(
    judge,
    [Quantity("residual error", "kW")],
    keys=[DISPATCH_BAND_SHARE, SETTLE_WITHIN_S],
    signals=["optimal_kw"],
    wording=Wording("{worst} off the optimum", note_is_last=True),
    if_it_holds=if_it_holds,
    judges_control=True,
    besides_frequency=True,
)
