"""Whether the computer kept up with a real-time run."""

from mg_analysis.signals.controller_activity import activity
from mg_analysis.signals.run import Run
from mg_common.errors import listing
from mg_control.runtime.diagnostics import TIMER_SHARE

_ITERATION_SHARE = 0.99
_LONGEST_STALL_S = 0.25


def how_it_fell_behind(run: Run, *, failed_on_misses: bool) -> str:
    """Returns a sentence on how the computer fell behind real time, or "" if it kept up."""
    status = run.recording.status
    if status is None or status.clock != "realtime":
        return ""
    longest_s = _LONGEST_STALL_S
    if failed_on_misses and run.scenario:  # for which a far shorter stall is enough
        longest_s = min(longest_s, run.scenario.communication.deadline_margin_ms / 1000)
    slow = []
    if status.max_lag_s > longest_s:
        slow.append(f"the plant fell {status.max_lag_s:.2f} s behind the wall clock")
    for asked in run.scenario.microgrids if run.scenario else []:
        done = activity(run, asked.name)
        if asked.external or not done.rate_hz:
            continue
        cycled = done.timer_hz / asked.cycle_hz
        iterated = done.rate_hz / asked.rate_hz if run.law.pace == "iteration" else 1.0
        stall_s = done.longest_gap_s - 1 / asked.cycle_hz
        if cycled < TIMER_SHARE or iterated < _ITERATION_SHARE:
            slow.append(
                f"{asked.name} made {cycled:.0%} of its control cycles and {iterated:.1%} of its "
                "iterations"
            )
        elif stall_s > longest_s:
            slow.append(f"{asked.name} stalled for {stall_s:.2f} s")
    fix = "Close other programs, lower timer_hz, or use --clock lockstep."
    return f"The host could not keep up: {listing(slow)}. {fix}" if slow else ""
