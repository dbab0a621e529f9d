"""A run's stages: the times between its events."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.metrics.run import Run
from mg_common import wire
from mg_common.recording import LINE_CLOSED
from mg_plant.sources import SOURCES
from mg_scenario.schema.requirements import BRIEF_S

_LONGEST_DISTURBANCE_S = 10.0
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


class Window(NamedTuple):
    """From a time to the end of a stage."""

    from_s: float
    stage: Stage


def _window(run: Run, stage: Stage) -> Window:
    return Window(run.description.requirements.recovered_by_s(stage.start_s, stage.end_s), stage)


def settled_windows(run: Run) -> list[Window]:
    """When everything must stay recovered."""
    return [_window(run, stage) for stage in all_stages(run) if stage.judged]


def synchronising_windows(run: Run) -> Iterator[tuple[Window, NDArray[np.bool_]]]:
    """While a line waits to close, with the microgrids in islands that it does not join."""
    if (states := run.grid_states) is None:
        return
    closed = [event for event in run.events if event.type == LINE_CLOSED]
    for stage in all_stages(run) if closed else []:
        buses = [bus for x in closed if x.time_s == stage.end_s for bus in (x.bus, x.peer)]
        if buses and not stage.judged and stage.end_s - stage.start_s >= BRIEF_S:
            row = min(
                int(np.searchsorted(wire.stamps_s(states), stage.end_s - 1e-9)), len(states) - 1
            )
            joined = states["bus_island"][row, np.isin(run.bus_names, buses)]
            yield _window(run, stage), ~np.isin(states["microgrid_island"][row], joined)


def crowded_windows(run: Run) -> Iterator[Window]:
    """Stages that need not recover, where they have gone on for too long to be one disturbance."""
    within_s = run.description.requirements.settle_within_s or _LONGEST_DISTURBANCE_S
    for judged, group in groupby(all_stages(run), lambda stage: stage.judged):
        stages = [] if judged else list(group)
        waits = any(stage.end_s - stage.start_s >= BRIEF_S for stage in stages)
        allowed_s = _LONGEST_DISTURBANCE_S if waits else min(within_s, _LONGEST_DISTURBANCE_S)
        for stage in stages:
            if stage.end_s > stages[0].start_s + allowed_s:
                yield Window(max(stage.start_s, stages[0].start_s + allowed_s), stage)
