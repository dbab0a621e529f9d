"""Is each unit back at the output that `control.objective` asks for, after each disturbance?"""

from collections.abc import Iterator, Mapping
from typing import Any

from mg_analysis.rules.charge_balance import GAP_UNIT, SOC_BAND, judge_balance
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
    found = judge_recovery(run, DispatchError(run), scope)
    if run.objective.charge_gain and found and not found.holds:
        # The optimum is then only the built-in laws' way to balance, at their gain.
        return judge_balance(run, scope)
    return found


def without_signals(run: Run, scope: Scope) -> Result | None:
    return Result(None, note=run.targets.why_none) if run.targets.why_none else None


def not_checked(run: Run) -> Iterator[str]:
    if not run.objective.optimum:
        yield "how the units share the load (control.objective is none)"
    elif run.objective.charge_gain:
        yield "how fast the charges meet, and what units without a battery give (soc_balance)"


def if_it_holds(run: Run, summary: Mapping[str, Any], row: Row) -> Iterator[Remark]:
    recoveries = steady_recoveries(summary)
    if row["unit"] == GAP_UNIT:
        yield True, f"Under {run.objective.name}, {row['note'] or 'the charges are balanced'}."
    elif recoveries and all(recovery["dispatch_s"] is not None for recovery in recoveries):
        off_kw = max(recovery["dispatch_error_kw"] for recovery in recoveries)
        text = f"Dispatch recovered to within {off_kw:,.3f} kW of the {run.objective.optimum}"
        yield True, f"{text}{only_if_steady(summary)}."


CHECK = Check(
    judge,
    [Quantity("residual error", "kW"), Quantity("gap in charge", GAP_UNIT, failure="{note}")],
    keys=[DISPATCH_BAND_SHARE, SETTLE_WITHIN_S, SOC_BAND],
    signals=["optimal_kw"],
    applies=lambda run, scope: bool(run.objective.optimum),
    without_signals=without_signals,
    not_checked=not_checked,
    wording=Wording("{worst} off the optimum", note_is_last=True),
    if_it_holds=if_it_holds,
    judges_control=True,
    besides_frequency=True,
)
