"""Does the frequency change slowly enough?"""

from dataclasses import replace

from mg_analysis.rules.declaration import Check, Quantity, unless_set
from mg_analysis.rules.limits import within_magnitude
from mg_analysis.rules.result import NOT_RECORDED, Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_scenario.schema.fields import Positive
from mg_scenario.schema.requirements import ROCOF_WINDOW_MS, Key

MAX_ROCOF_HZ_PER_S = Key[float | None](
    "max_rocof_hz_per_s", Positive | None, None, "the highest rate of change of frequency"
)


def judge(run: Run, scope: Scope) -> Result | None:
    most = run.requirement(MAX_ROCOF_HZ_PER_S)
    assert most is not None
    window_ms = run.requirement(ROCOF_WINDOW_MS)
    recorded = run.recorded_description
    if recorded and ROCOF_WINDOW_MS.value_in(recorded.requirements) != window_ms:
        return Result(None, note=f"{NOT_RECORDED} over {window_ms:g} ms")
    result = within_magnitude(trace(run, "rocof_hz_per_s"), scope, most)
    if result and result.holds and window_ms > 1000 * run.end_s:
        return replace(result, holds=None, note="the run is shorter than rocof_window_ms")
    return result


CHECK = Check(
    judge,
    [Quantity("peak RoCoF", "Hz/s")],
    keys=[MAX_ROCOF_HZ_PER_S, ROCOF_WINDOW_MS],
    signals=["rocof_hz_per_s"],
    applies=lambda run, scope: run.requirement(MAX_ROCOF_HZ_PER_S) is not None,
    legend="RoCoF is the rate of change of frequency.",
    not_checked=lambda run: unless_set(
        run, MAX_ROCOF_HZ_PER_S, "RoCoF, the rate of change of frequency"
    ),
    live=True,
)
