"""Draws charts for the files in figures/."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mg_analysis.report.figures.canvas import WIDTH_IN, mark_time, new_figure, short
from mg_analysis.report.figures.chart import (
    BAND_COLOUR,
    BLACKOUT_COLOUR,
    LOOKS,
    SHADING_COLOUR,
    SIGNAL,
    Chart,
    evenly,
    thinned,
)

_HEIGHT_IN = 2.9
_LEFT_IN = 0.9
_LEGEND_IN = 1.3
_WIDE_LEGEND_IN = 1.9
_MOST_POINTS = 2000
_MOST_LEGEND_ROWS = 12
_MOST_CHARACTERS = 14
_MOST_WIDE_CHARACTERS = 22


def _line_style(kind: str) -> Any:
    return (0, LOOKS[kind].dashes_pt) if LOOKS[kind].dashes_pt else "solid"


def _value_range(chart: Chart) -> tuple[float, float]:
    shaded = chart.shading[1:] if chart.shading else ()
    values = np.concatenate(
        [*(line.values for line in chart.curves), *shaded, chart.band or [], chart.requirements]
    )
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    half = max(1.1 * (high - low), chart.least_span, 1e-9 * abs(high)) / 2 or 0.5
    return (low + high) / 2 - half, (low + high) / 2 + half


class ChartFigure:
    """A Matplotlib figure that draws one chart after another, since new axes are slow to make."""

    def __init__(self) -> None:
        self._figure = new_figure(_HEIGHT_IN)
        self._axes = self._figure.add_axes((0, 0, 1, 1), autoscale_on=False)
        self._axes.grid()
        self._axes.set_axisbelow(True)
        for axis, place in ((self._axes.xaxis, (0.45, 0.06)), (self._axes.yaxis, (0.03, 0.535))):
            axis.set_label_coords(*place, transform=self._figure.transFigure)
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))

    def draw(self, chart: Chart) -> Figure:
        axes = self._axes
        for artist in [*axes.collections, *axes.patches, *axes.texts]:
            artist.remove()
        wide = any(len(owner) > _MOST_CHARACTERS for owner in chart.colours)
        width_in = WIDTH_IN - _LEFT_IN - (_WIDE_LEGEND_IN if wide else _LEGEND_IN)
        axes.set_position((_LEFT_IN / WIDTH_IN, 0.16, width_in / WIDTH_IN, 0.75))
        axes.set_ylabel(chart.label)
        axes.set_ylim(_value_range(chart))
        mark_time(axes, chart.span_s, chart.events)
        bars = [(start_s, end_s - start_s) for start_s, end_s in chart.blackouts_s]
        across = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), color=BLACKOUT_COLOUR, lw=0, transform=across)
        if chart.shading:
            shading = chart.shading.coarsened(_MOST_POINTS // 2)
            axes.fill_between(*shading, step="pre", color=SHADING_COLOUR, lw=0.8)
        if chart.band:
            axes.axhspan(*chart.band, color=BAND_COLOUR, lw=0)
        strokes = [
            (np.column_stack(thinned(x.time_s, x.values, _MOST_POINTS)), x.colour, x.kind)
            for x in chart.curves
        ]
        strokes += [
            (np.column_stack([chart.span_s, [y, y]]), LOOKS["requirement"].colour, "requirement")
            for y in chart.requirements
        ]
        self._stroke(chart, strokes)
        self._legend(chart, width_in, _MOST_WIDE_CHARACTERS if wide else _MOST_CHARACTERS)
        return self._figure

    def _stroke(self, chart: Chart, strokes: list[tuple[Any, str, str]], **options: Any) -> None:
        """Draws lines, each given as its points, its colour and its kind."""
        lines = LineCollection(
            [points for points, _, _ in strokes],
            colors=[colour for _, colour, _ in strokes],
            linewidths=[chart.width_pt(kind) for *_, kind in strokes],
            linestyles=[_line_style(kind) for *_, kind in strokes],
            **options,
        )
        self._axes.add_collection(lines, autolim=False)

    def _legend(self, chart: Chart, width_in: float, most_characters: int) -> None:
        """Draws the legend beside the chart. If not all names fit, it lists a sample of them."""
        owners = list(chart.colours.items())
        kinds = chart.other_kinds
        room = _MOST_LEGEND_ROWS - len(kinds)
        picks = evenly(range(len(owners)), room if len(owners) <= room else room - 2)
        rows = [(short(owners[i][0], most_characters), owners[i][1], SIGNAL) for i in picks]
        if len(picks) < chart.owner_count:
            rows.insert(0, (f"{len(picks)} of {chart.owner_count}", "none", SIGNAL))
        rows += [(kind, LOOKS[kind].colour, kind) for kind in kinds]
        left, right, text_x = 1 + np.array([0.1, 0.32, 0.39]) / width_in
        strokes = []
        place = self._axes.transAxes
        for row, (text, colour, kind) in enumerate(rows):
            y = 0.96 - row / _MOST_LEGEND_ROWS
            self._axes.text(text_x, y - 0.018, text, size=8, transform=place)
            strokes.append(([(left, y), (right, y)], colour, kind))
        if strokes:
            self._stroke(chart, strokes, transform=place, clip_on=False)
