"""Is the frequency back at nominal after each disturbance?"""

from collections.abc import Iterator, Mapping
from typing import Any

from mg_analysis.numbers import cell, plain
from mg_analysis.rules.control_errors import (
    SETTLE_BAND_HZ,
    FrequencyError,
)
from mg_analysis.rules.declaration import (
    Check,
    Quantity,
    Remark,
    Row,
    Wording,
    unless_set,
)
from mg_analysis.rules.recovery import judge_recovery, only_if_steady, steady_recoveries
from mg_analysis.rules.result import RUN_FAILED, Result, Scope
from mg_analysis.signals.run import Run
from mg_scenario.schema.requirements import SETTLE_WITHIN_S


def judge(run: Run, scope: Scope) -> Result | None:
    if scope.ends_run and run.failed:
        return Result(False, at_s=plain(run.end_s), note=RUN_FAILED, key="")
    return judge_recovery(run, FrequencyError(run), scope)


def _extremes(stages: list[dict[str, Any]], band_hz: float) -> str:
    lowest = min(stages, key=lambda stage: stage["nadir_hz"])
    lowest_hz = lowest["nadir_hz"]
    highest_hz = max(stage["overshoot_hz"] for stage in stages)
    where = f", at {lowest['nadir_at']}," if lowest_hz < -band_hz else ""
    return (
        f"The nadir was {cell(lowest_hz, '+.3f')} Hz{where} and the highest Δf was "
        f"{cell(highest_hz, '+.3f')} Hz."
    )


def if_it_holds(run: Run, summary: Mapping[str, Any], row: Row) -> Iterator[Remark]:
    if not (stages := summary["stages"]):
        return
    band_hz = run.requirement(SETTLE_BAND_HZ)
    band = f"{band_hz * 1000:g} mHz"
    times_s = [recovery["settling_s"] for recovery in steady_recoveries(summary)]
    if all(max(stage["overshoot_hz"], -stage["nadir_hz"]) <= band_hz for stage in stages):
        yield True, f"Frequency stayed within {band} of nominal throughout."
    elif None in times_s or not times_s:
        yield None, _extremes(stages, band_hz)
    else:
        text = (
            f"Frequency recovered to within {band} of nominal. The longest settling time was "
            f"{max(times_s):.2f} s{only_if_steady(summary)}."
        )
        yield True, f"{text} {_extremes(stages, band_hz)}"


def not_checked(run: Run) -> Iterator[str]:
    if run.plant.takes_disturbances:
        yield from unless_set(run, SETTLE_WITHIN_S, "whether the settling time is short enough")


CHECK = Check(
    judge,
    [Quantity("residual |Δf|", "Hz")],
    keys=[SETTLE_BAND_HZ, SETTLE_WITHIN_S],
    signals=["deviation_hz"],
    wording=Wording("{worst} off nominal", note_is_last=True),
    if_it_holds=if_it_holds,
    not_checked=not_checked,
    judges_control=True,
)
