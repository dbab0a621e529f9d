"""A run's stages: the times between its events."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mg_analysis.metrics.run import Run
from mg_common.recording import LINE_CLOSED
from mg_plant.sources import SOURCES
from mg_scenario.schema.requirements import BRIEF_S

_NOTICES = {notice for source in SOURCES.values() for notice in source.notices}


class Stage(NamedTuple):
    """It holds its end but not its start."""

    start_s: float
    end_s: float
    rows: slice  # of the run's `time_s`
    judged: bool  # whether it must recover


def all_stages(run: Run) -> list[Stage]:
    """Events in quick succession are one disturbance, as is a line's wait to close."""
    first_s = float(run.time_s[0]) if len(run.time_s) else 0.0
    inside = {event.time_s for event in run.events if first_s < event.time_s < run.end_s}
    edges_s = sorted({first_s, run.end_s, *inside})
    # A source that runs out has done so by the time that it says so, over up to two steps.
    noticed_s = [event.time_s for event in run.events if event.type in _NOTICES]
    step_s = run.scenario.plant.step_ms / 1000 if run.scenario else 0.0
    lasts_s = np.array(edges_s) - 2 * step_s * np.isin(edges_s, noticed_s)
    rows = np.searchsorted(run.time_s, lasts_s + 1e-9).tolist()
    closed_s = {event.time_s for event in run.events if event.type == LINE_CLOSED}
    return [
        Stage(start_s, end_s, slice(*span), end_s == run.end_s or (lasts and end_s not in closed_s))
        for (start_s, end_s), span in zip(pairwise(edges_s), pairwise(rows), strict=True)
        for lasts in [end_s - start_s > BRIEF_S - 1e-9]
    ]


def measured_stages(run: Run) -> list[Stage]:
    return [stage for stage in all_stages(run) if stage.rows.stop > stage.rows.start]
