"""Which controllers were silent, and which links were overdue, at an instant."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.controller_activity import activity
from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire
from mg_common.arrays import Floats
from mg_common.channels import LinkEnds


class Outage(NamedTuple):
    """A silent controller, or an overdue link."""

    names: frozenset[str]  # the controller's unit, or the link's two ends
    since_s: float  # the time of its last set-point or message


@once_per_run
def _link_times_s(run: Run) -> dict[LinkEnds, Floats]:
    return {link: wire.stamps_s(states) for link, states in run.links.items()}


def outages_at(run: Run, time_s: float) -> list[Outage]:
    found = []
    for name in run.names:
        silences_s = activity(run, name).silences_s
        begun = bisect_left(silences_s, (time_s,))
        if begun and time_s <= silences_s[begun - 1][1] + 1e-9:
            found.append(Outage(frozenset([name]), silences_s[begun - 1][0]))
    for link, times_s in _link_times_s(run).items():
        row = max(int(np.searchsorted(times_s, time_s, "right")) - 1, 0)
        state = run.links[link][row]
        if state["state"] == wire.LINK_OVERDUE:
            found.append(Outage(frozenset(link), times_s[row] - state["age_ms"] / 1000))
    return found
