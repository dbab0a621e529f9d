"""How much of its work a controller really did."""

from dataclasses import dataclass

import numpy as np

from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire
from mg_control.runtime.diagnostics import restarts


@dataclass(frozen=True)
class Activity:
    """What one controller did in a run. Its rates count only the time during which it ran."""

    iterations: int
    rate_hz: float
    timer_hz: float
    silences_s: list[tuple[float, float]]  # off, dead or not yet started
    holding_s: float  # running, but without measurements
    longest_gap_s: float = 0.0  # between two control cycles


def activity(run: Run, name: str) -> Activity:
    return _activities(run)[name]


@once_per_run
def _activities(run: Run) -> dict[str, Activity]:
    return {name: _activity(run, name) for name in run.names}


def _activity(run: Run, name: str) -> Activity:
    setpoints = run.setpoints[name]
    if len(setpoints) < 2:
        silent = [(0.0, run.end_s)] if run.end_s > 1 and not len(setpoints) else []
        return Activity(wire.counted(setpoints["iteration"]), 0.0, 0.0, silent, 0.0)
    times_s = wire.stamps_s(setpoints)
    gaps_s = np.diff(times_s)
    cycles = np.diff(setpoints["seq"].astype(np.int64))
    iterations = np.diff(setpoints["iteration"].astype(np.int64))
    status = run.recording.status
    longest_s = max(0.5, 3 * float(np.median(gaps_s)))
    resumed = restarts(setpoints, thinned=bool(status and status.record_hz))[1:]
    running = setpoints["state"] == wire.RUNNING
    working = ~resumed & running[1:] & running[:-1]

    edges_s = np.column_stack([times_s[:-1], times_s[1:]])
    silences_s = [(start, end) for start, end in edges_s[resumed].tolist()]
    if setpoints["restarted"][0] and times_s[0] > longest_s:
        silences_s.insert(0, (0.0, float(times_s[0])))
    if run.end_s - times_s[-1] > longest_s + run.recording.recovered:
        silences_s.append((float(times_s[-1]), run.end_s))
    return Activity(
        iterations=wire.counted(setpoints["iteration"]),
        rate_hz=float(iterations[working].sum() / (gaps_s[working].sum() or 1.0)),
        timer_hz=float(cycles[~resumed].sum() / (gaps_s[~resumed].sum() or 1.0)),
        silences_s=silences_s,
        holding_s=float(gaps_s[setpoints["state"][1:] == wire.HOLDING].sum()),
        longest_gap_s=float(gaps_s[~resumed].max(initial=0.0)),
    )
