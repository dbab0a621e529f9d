"""The age of each link's data against its deadline."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mg_analysis.metrics.run import Run
from mg_analysis.report.colours import ALERT, microgrid_colours
from mg_analysis.report.figures.canvas import WIDTH_IN, mark_time, short
from mg_common import wire

_MOST_COLUMNS = 140
_MOST_LABELS = 28


def _oldest_percent(states: wire.Records, edges_s: wire.Floats) -> wire.Floats:
    """The greatest age in each slice of time, as a share of the deadline."""
    percent = np.minimum(100 * states["age_ms"] / states["deadline_ms"], 100.0)
    percent[states["state"] == wire.LINK_OVERDUE] = 200.0
    percent[states["state"] == wire.LINK_WAITING] = np.nan
    oldest = np.full(len(edges_s) - 1, np.nan)
    np.fmax.at(oldest, np.searchsorted(edges_s[1:-1], wire.stamps_s(states)), percent)
    return oldest


def link_ages(run: Run) -> Axes | None:
    if not (links := list(run.links)):
        return None
    rows_in = 0.17 * min(max(len(links), 4), _MOST_LABELS)
    height_in = rows_in + 1.35
    figure = Figure(figsize=(WIDTH_IN, height_in))
    bottom, height = 1.08 / height_in, rows_in / height_in
    strip = figure.add_axes((0.2, bottom, 0.53, height))
    ranges = figure.add_axes((0.76, bottom, 0.21, height))

    columns = max(1, min(_MOST_COLUMNS, *(len(states) // 2 for states in run.links.values())))
    edges_s = np.linspace(run.time_s[0], run.time_s[-1], columns + 1)
    image = strip.imshow(
        [_oldest_percent(states, edges_s) for states in run.links.values()],
        cmap=colormaps["Blues"].with_extremes(over=ALERT, bad="#eeeeee"),
        vmin=0,
        vmax=100,
        aspect="auto",
        interpolation="nearest",
        extent=(edges_s[0], edges_s[-1], len(links) - 0.5, -0.5),
    )
    mark_time(strip, run.time_s, run.events)
    labelled = range(0, len(links), -(-len(links) // _MOST_LABELS))
    strip.set_yticks(labelled, ["→".join(short(x, 9) for x in links[i]) for i in labelled], size=8)
    bar = figure.add_axes((0.2, 0.42 / height_in, 0.53, 0.1 / height_in))
    label = "age as a share of the deadline (%); red is overdue"
    figure.colorbar(image, bar, orientation="horizontal", extend="max", label=label)

    colours = microgrid_colours(run.names)
    live = [x["age_ms"][x["state"] == wire.LINK_LIVE] for x in run.links.values()]
    low, high = np.array([(x.min(), x.max()) if len(x) else (np.nan, np.nan) for x in live]).T
    deadlines_ms = [states["deadline_ms"][-1] for states in run.links.values()]
    thickness = min(4.0, 50 * rows_in / len(links))
    rows = np.arange(len(links))
    senders = [colours[sender] for sender, _ in links]
    least_ms = 0.01 * max(deadlines_ms)  # so that an age that never varies still shows
    ranges.hlines(rows, low - least_ms, high + least_ms, senders, lw=thickness)
    ranges.vlines(deadlines_ms, rows - 0.45, rows + 0.45, "black", lw=1.2)
    ranges.set(ylim=strip.get_ylim(), yticks=[], xlabel="age in use (ms);\nblack is the deadline")
    ranges.set_xlim(left=0)
    ranges.xaxis.set_major_locator(MaxNLocator(3))
    return strip
