"""Condenses the states of a run's links to the age of their messages."""

import numpy as np

from mg_analysis.report.colours import unit_colours
from mg_analysis.report.figures.pictures import LinkAges
from mg_analysis.report.figures.signals import span_s
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_common.units import NS_PER_S

_MOST_COLUMNS = 140
_MOST_ROWS = 200  # each needs a pixel or two, or an overdue link could fall between them
_FIELDS = ("stamp_sec", "stamp_nanosec", "state", "age_ms", "deadline_ms")


def _by_row(run: Run, per_row: int) -> tuple[Records, dict[str, Records]]:
    """Concatenates the state records of all links, with `per_row` links to a row of the figure.

    Returns each record's row in the figure, and the records' fields as arrays by name.
    """
    counts = [len(states) for states in run.links.values()]
    fields = {key: np.concatenate([x[key] for x in run.links.values()]) for key in _FIELDS}
    return np.repeat(np.arange(len(counts)) // per_row, counts), fields


def _oldest_percent(rows: Records, states: dict[str, Records], edges_s: Floats) -> Floats:
    """Returns the greatest message age per figure row and time slice, in % of the deadline."""
    percent = np.minimum(100 * states["age_ms"] / states["deadline_ms"], 100.0, dtype=float)
    percent[states["state"] == wire.LINK_OVERDUE] = 200.0
    percent[states["state"] == wire.LINK_WAITING] = np.nan
    time_s = states["stamp_sec"] + states["stamp_nanosec"] / NS_PER_S
    oldest = np.full((rows[-1] + 1, len(edges_s) - 1), np.nan)
    cells = rows * oldest.shape[1] + np.searchsorted(edges_s[1:-1], time_s)
    np.fmax.at(oldest.reshape(-1), cells, percent)
    return oldest


def link_ages(run: Run) -> LinkAges | None:
    if not run.links:
        return None
    per_row = -(-len(run.links) // _MOST_ROWS)
    links = list(run.links)[::per_row]
    rows, states = _by_row(run, per_row)
    columns = max(1, min(_MOST_COLUMNS, *(len(x) // 2 for x in run.links.values())))
    firsts = np.searchsorted(rows, np.arange(len(links)))
    live_ms = np.where(states["state"] == wire.LINK_LIVE, states["age_ms"], np.nan)
    colours = unit_colours(run.names)
    return LinkAges(
        links=links,
        links_per_row=per_row,
        colours=[colours[sender] for sender, _ in links],
        span_s=span_s(run),
        events=run.events,
        oldest_percent=_oldest_percent(rows, states, np.linspace(*span_s(run), columns + 1)),
        lowest_ms=np.fmin.reduceat(live_ms, firsts),
        highest_ms=np.fmax.reduceat(live_ms, firsts),
        deadline_ms=np.minimum.reduceat(states["deadline_ms"], firsts),
    )
