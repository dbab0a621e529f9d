"""When a scenario's profile moves demand or PV, and by how much."""

import numpy as np

from mg_common.arrays import Floats
from mg_scenario.schema.scenario import Profile


def _series_kw(profile: Profile) -> Floats:
    """Returns a row for each series of load or PV, with a column for each time."""
    both = (values for one in profile.series for values in (one.load_kw, one.solar_kw))
    return np.array([x for x in both if x is not None], float).reshape(-1, len(profile.time_s))


def moving_spans_s(profile: Profile | None) -> list[tuple[float, float]]:
    """Returns the start and end of each period in which some series is not constant."""
    if profile is None:
        return []
    moves = np.diff(_series_kw(profile)).any(axis=0)
    edges = np.flatnonzero(np.diff(moves, prepend=False, append=False))
    spans_s = np.array(profile.time_s)[edges].reshape(-1, 2).tolist()
    return [(start_s, end_s) for start_s, end_s in spans_s if end_s > 0]


def travel_kw(profile: Profile) -> Floats:
    """Returns, at each time of the profile, the sum so far of all series' absolute changes."""
    return np.concatenate([[0.0], abs(np.diff(_series_kw(profile))).sum(axis=0).cumsum()])
