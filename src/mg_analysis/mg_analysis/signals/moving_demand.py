"""How far demand and PV move in each island: by a profile, and by small or quick load steps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.disturbances import small_kw, timelines
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.unit_groups import Flags, Group, in_island, report_at
from mg_common.arrays import Floats
from mg_common.events import Event

_FULL_MOTION = 5.0  # times the size of a small event
_UNKNOWN_KW = 1e12


class _Series(NamedTuple):
    time_s: Floats
    kw: Floats
    microgrid: str = ""
    bus: str = ""


def _of_profile(run: Run) -> Iterator[_Series]:
    if run.scenario and (profile := run.scenario.profile):
        time_s = np.array(profile.time_s)
        for series in profile.series:
            for kw in filter(None, (series.load_kw, series.solar_kw)):
                yield _Series(time_s, np.array(kw), series.microgrid or "", series.bus or "")
    elif len(time_s := np.ravel(run.description.moving_s)):  # the bag says only when it moved
        yield _Series(time_s, np.asarray(_UNKNOWN_KW * (np.arange(1, len(time_s) + 1) // 2), float))


def _of_steps(events: Iterable[Event]) -> Iterator[_Series]:
    """Yields the staircase that the load steps make at each place."""
    steps: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for event in events:
        steps[event.type, event.place] += [(event.time_s, 0.0), (event.time_s + 1e-6, event.kw)]
    for own in steps.values():
        time_s, kw = np.transpose(sorted(own))
        yield _Series(time_s, kw.cumsum())


@once_per_run
def _series(run: Run) -> dict[Group, list[_Series]]:
    profile = [series for series in _of_profile(run) if np.ptp(series.kw)]
    return {
        group: [*profile, *_of_steps(timeline.load_changes)]
        for group, timeline in timelines(run).items()
    }


def _range_kw(series: _Series, from_s: Floats, until_s: Floats) -> Floats:
    """Returns the highest less the lowest value of a series, in each of these intervals."""
    bounds_s = np.column_stack([from_s, until_s])
    at_bounds_kw = np.interp(bounds_s, series.time_s, series.kw)
    points = np.searchsorted(series.time_s, bounds_s)
    has_points = points[:, 0] < points[:, 1]
    kw = np.append(series.kw[points.min() : points.max()], 0.0)
    highest_kw, lowest_kw = (
        extreme(
            extreme.reduce(at_bounds_kw, axis=1),
            np.where(has_points, extreme.reduceat(kw, points.ravel() - points.min())[::2], np.nan),
        )
        for extreme in (np.fmax, np.fmin)
    )
    return np.asarray(highest_kw - lowest_kw)


def moved_kw(run: Run, group: Group, time_s: Floats, lately_s: float) -> Floats:
    """Returns how far demand and PV moved in the group's island in the `lately_s` before each time.

    That is the sum, over the island's loads and PV, of each one's highest less its lowest value.
    """
    total_kw = np.zeros(len(time_s))
    for series in _series(run)[group] if len(time_s) else []:
        is_own = in_island(run, group, report_at(run, time_s), series.microgrid, series.bus)
        total_kw += is_own * _range_kw(series, time_s - lately_s, time_s)
    return total_kw


def motion(run: Run, group: Group, time_s: Floats, lately_s: float) -> Floats:
    """Returns `moved_kw` on a scale from 0 to 1, which it reaches at 0.5% of the median rating."""
    return np.minimum(moved_kw(run, group, time_s, lately_s) / (_FULL_MOTION * small_kw(run)), 1.0)


def moved_between_kw(run: Run, group: Group, start_s: float, end_s: float) -> float:
    return float(moved_kw(run, group, np.array([end_s]), end_s - start_s)[0])


def moved_in(run: Run, units: Flags, start_s: float, end_s: float) -> bool:
    """Tells whether demand or PV moved by more than a small amount in an island of these units."""
    groups = (group for group in timelines(run) if group.units[units].any())
    return any(moved_between_kw(run, x, start_s, end_s) >= small_kw(run) for x in groups)


@once_per_run
def demand_moves(run: Run) -> bool:
    """Tells whether a profile moves during the run, or load steps add up to moving demand."""
    steps = (_of_steps(timeline.load_changes) for timeline in timelines(run).values())
    return any(start_s < run.end_s for start_s, _ in run.description.moving_s) or any(
        sum(np.ptp(series.kw) for series in own) >= small_kw(run) for own in steps
    )
