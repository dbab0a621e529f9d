"""A run's stages: the times between its events."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.run import Run, once_per_run
from mg_common.events import Initiator


class Stage(NamedTuple):
    """An interval between two events. It includes its end, but not its start."""

    start_s: float
    end_s: float
    rows: slice  # of the run's `time_s`
    # The same bounds for the signals. They are a little earlier where a source stops by itself.
    after_s: float
    until_s: float


def first_s(run: Run) -> float:
    return float(run.time_s[0]) if len(run.time_s) else 0.0


@once_per_run
def _felt_from_s(run: Run) -> dict[float, float]:
    """Returns when each source may have stopped, by the time of its event: two steps earlier."""
    step_s = run.scenario.plant.step_ms / 1000 if run.scenario else 0.0
    stops = (event for event in run.events if event.kind.initiator is Initiator.SOURCE)
    return {event.time_s: event.time_s - 2 * step_s for event in stops}


def stage_between(run: Run, start_s: float, end_s: float) -> Stage:
    after_s, until_s = (_felt_from_s(run).get(x, x) for x in (start_s, end_s))
    rows = slice(*np.searchsorted(run.time_s, [after_s + 1e-9, until_s + 1e-9]).tolist())
    return Stage(start_s, end_s, rows, after_s, until_s)


def measured_stages(run: Run) -> list[Stage]:
    """Returns the intervals between the run's events, without those that have no measurement."""
    inside_s = {event.time_s for event in run.events if first_s(run) < event.time_s < run.end_s}
    bounds_s = pairwise(sorted({first_s(run), run.end_s, *inside_s}))
    stages = [stage_between(run, start_s, end_s) for start_s, end_s in bounds_s]
    return [stage for stage in stages if stage.rows.stop > stage.rows.start]
