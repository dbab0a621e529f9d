"""Draws the age of each link's messages against its deadline."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from mg_analysis.report.colours import ALERT
from mg_analysis.report.figures.canvas import mark_time, new_figure, short
from mg_analysis.report.figures.pictures import LinkAges

_MOST_LABELS = 28


def draw_link_ages(ages: LinkAges) -> Figure:
    links = ages.links
    per_row = ages.links_per_row
    rows_in = 0.17 * min(max(len(links), 4), _MOST_LABELS)
    height_in = rows_in + 1.35
    figure = new_figure(height_in)
    bottom = 1.08 / height_in
    height = rows_in / height_in
    strip = figure.add_axes((0.2, bottom, 0.53, height), yticks=[])
    ranges = figure.add_axes((0.76, bottom, 0.21, height), yticks=[])

    image = strip.pcolorfast(
        ages.span_s,
        (-0.5, len(links) - 0.5),
        ages.oldest_percent,
        cmap=colormaps["Blues"].with_extremes(over=ALERT, bad="#eeeeee"),
        vmin=0,
        vmax=100,
    )
    strip.set_ylim(len(links) - 0.5, -0.5)
    mark_time(strip, ages.span_s, ages.events)
    beside = strip.get_yaxis_transform()
    for row in range(0, len(links), -(-len(links) // (_MOST_LABELS if per_row == 1 else 10))):
        name = "→".join(short(x, 9) for x in links[row])
        strip.text(-0.015, row, name, size=8, ha="right", va="center", transform=beside)
    bar = figure.add_axes((0.2, 0.45 / height_in, 0.53, 0.1 / height_in))
    label = "age as a share of the deadline (%); red is overdue"
    if per_row > 1:
        label += f". A row is the worst of {per_row}"
    figure.colorbar(
        image, bar, orientation="horizontal", extend="max", label=label, ticks=[0, 50, 100]
    )

    deadlines_ms = ages.deadline_ms
    least_ms = 0.01 * deadlines_ms.max()  # so that an age that never varies still shows
    low_ms = ages.lowest_ms - least_ms
    high_ms = ages.highest_ms + least_ms
    spans = [[(low_ms[row], row), (high_ms[row], row)] for row in range(len(links))]
    thickness = min(4.0, 50 * rows_in / len(links))
    ranges.add_collection(LineCollection(spans, colors=ages.colours, lw=thickness), autolim=False)
    marks = [[(ms, row - 0.45), (ms, row + 0.45)] for row, ms in enumerate(deadlines_ms)]
    ranges.add_collection(LineCollection(marks, colors="black", lw=1.2), autolim=False)
    ranges.set_xlim(0, 1.05 * np.nanmax([*high_ms, *deadlines_ms]))
    ranges.set(ylim=strip.get_ylim(), xlabel="age in use (ms);\nblack is the deadline")
    ranges.xaxis.set_major_locator(MaxNLocator(3))
    for axes in (strip, ranges, bar):  # or else each measures its ticks to place its label
        below = axes.transAxes + ScaledTranslation(0, -0.27, figure.dpi_scale_trans)
        axes.xaxis.set_label_coords(0.5, 0, below)
    return figure
