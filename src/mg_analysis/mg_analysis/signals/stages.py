"""A run's stages: the times between its events."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.run import Run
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


def stages_between(run: Run, bounds_s: Iterable[tuple[float, float]]) -> list[Stage]:
    # A battery that fills or empties has done so, up to two plant steps before its event.
    stopped_s = {event.time_s for event in run.events if event.kind.initiator is Initiator.SOURCE}
    step_s = run.scenario.plant.step_ms / 1000 if run.scenario else 0.0
    stages = []
    for start_s, end_s in bounds_s:
        after_s, until_s = (x - 2 * step_s if x in stopped_s else x for x in (start_s, end_s))
        rows = slice(*np.searchsorted(run.time_s, [after_s + 1e-9, until_s + 1e-9]).tolist())
        stages.append(Stage(start_s, end_s, rows, after_s, until_s))
    return stages


def measured_stages(run: Run) -> list[Stage]:
    """Returns the intervals between the run's events, without those that have no measurement."""
    inside_s = {event.time_s for event in run.events if first_s(run) < event.time_s < run.end_s}
    stages = stages_between(run, pairwise(sorted({first_s(run), run.end_s, *inside_s})))
    return [stage for stage in stages if stage.rows.stop > stage.rows.start]
