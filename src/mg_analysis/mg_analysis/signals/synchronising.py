"""The times for which islands wait to be joined, and are off nominal frequency on purpose."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.unit_groups import Flags, report_at
from mg_common.events import LINE_CLOSE, LINE_CLOSED, LINE_OPEN, Event

_LONGEST_S = 10.0  # half a turn at the synchroniser's 0.1 Hz takes 5 s


class Synchronising(NamedTuple):
    """The time for which a line waits for its synchro-check before it closes."""

    start_s: float
    end_s: float
    units: Flags
    line: str
    closed: bool  # False if the run ended first


@once_per_run
def synchronisings(run: Run) -> list[Synchronising]:
    """Returns each wait for a synchro-check, or its last 10 s, in the order of their ends."""
    if (states := run.grid_states) is None:
        return []
    waits: list[tuple[Event, float, float | None]] = []
    asked: dict[frozenset[str], Event] = {}
    for event in run.events:
        line = frozenset(event.ends)
        switching = event.kind.acts_as or event.type
        if switching == LINE_CLOSE:
            asked[line] = event
        elif switching == LINE_OPEN:
            asked.pop(line, None)
        elif event.type == LINE_CLOSED and line in asked:
            waits.append((event, asked.pop(line).time_s, event.time_s))
    # A line that has waited for longer than this may never close, and gets no exemption.
    recent_s = run.end_s - _LONGEST_S
    waits += [(event, event.time_s, None) for event in asked.values() if event.time_s > recent_s]

    found = []
    for event, asked_s, closed_s in waits:
        end_s = run.end_s if closed_s is None else closed_s
        before = states[report_at(run, end_s)]
        islands = before["bus_island"][np.isin(run.bus_names, event.ends)]
        if len(set(islands)) == 2 and islands.min() >= 0:  # or it closed at once
            found.append(
                Synchronising(
                    start_s=max(asked_s, end_s - _LONGEST_S),
                    end_s=end_s,
                    units=np.isin(before["microgrid_island"], islands),
                    line="–".join(event.ends),
                    closed=closed_s is not None,
                )
            )
    return found


def synchronisings_between(run: Run, start_s: float, end_s: float) -> list[Synchronising]:
    """Returns the waits that are under way at some time from `start_s` to `end_s`."""
    waits = synchronisings(run)
    bounds_s = start_s - 1e-9, end_s + _LONGEST_S
    first, end = (bisect_left(waits, x, key=lambda wait: wait.end_s) for x in bounds_s)
    return [wait for wait in waits[first:end] if wait.start_s < end_s]
