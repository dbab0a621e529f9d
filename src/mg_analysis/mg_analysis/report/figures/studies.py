"""The figures of a sweep and of a margin."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import ArrayLike

from mg_analysis.numbers import cell
from mg_analysis.report.colours import ALERT, GREY, PALETTE
from mg_analysis.report.figures.canvas import new_figure, short
from mg_analysis.report.tables import Metric, key_headings
from mg_common.arrays import Floats

_MOST_TICKS = 14
_MOST_WRITTEN_COLUMNS = 10
_MOST_WRITTEN_ROWS = 16
_HOLDS, _OPEN, _FAILS = range(3)
_MARKS = {_HOLDS: "", _OPEN: "? ", _FAILS: "✗ "}
# The points of a stability map that have no growth rate: label, marker, colour and hatching.
_NO_RATE = [
    ("untested or undecided", "D", "#dddddd", "//"),
    ("unstable, no rate", "^", ALERT, "\\\\"),
    ("collapsed", "s", "#444444", "xx"),
]

Places = tuple[list[int], ...]


def _figure() -> tuple[Figure, Axes]:
    """Returns a new figure and its axes, with margins that adapt to labels of any length."""
    figure = new_figure(3.8)
    figure.set_layout_engine("constrained")
    return figure, figure.add_subplot()


def _label(axis: Any, key: str, values: list[str], slanted: bool) -> None:
    places = range(0, len(values), -(-len(values) // _MOST_TICKS))
    labels = [short(values[place], 20) for place in places]
    crowded = max(map(len, labels)) * len(labels) > 60
    slant = {"rotation": 35, "ha": "right"} if slanted and crowded else {}
    axis.set_ticks(places, labels, **slant)
    axis.set_label_text(short(key_headings([key])[0], 50))


def _grid(rows: list[dict[str, Any]], keys: list[str]) -> tuple[list[list[str]], Places]:
    """Returns the values of each varied key, and each run's place among them."""
    values = [list(dict.fromkeys(str(row[key]) for row in rows)) for key in keys]
    places = tuple(
        [own.index(str(row[key])) for row in rows] for key, own in zip(keys, values, strict=True)
    )
    return values, places


def _worst(values: list[list[str]], places: Places, results: ArrayLike) -> Floats:
    """Returns the highest result at each point of the grid. NaN, for none, is worst of all."""
    worst = np.full([len(own) for own in values], -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(worst, places, results)
    return worst


def _mark_verdicts(axes: Axes, places: Floats, results: Floats, verdicts: Any) -> None:
    """Draws a marker on each point that fails or has no verdict.

    A point whose result is NaN gets its marker at the top of the axes.
    """
    heights = np.where(np.isnan(results), 0.96 * axes.get_ylim()[1], results)
    for verdict, marker, label in ((_FAILS, "X", "fails"), (_OPEN, "D", "no verdict")):
        if (own := verdicts == verdict).any():
            axes.plot(
                places[own],
                heights[own],
                ls="",
                marker=marker,
                color=ALERT,
                ms=8,
                label=label,
                clip_on=False,
            )


def _mesh(axes: Axes, results: Floats, **colouring: Any) -> QuadMesh:
    edges = [np.arange(count + 1) - 0.5 for count in results.shape]
    return axes.pcolormesh(*edges, results.T, ec="white", lw=1, **colouring)


def _heat_map(figure: Figure, axes: Axes, worst: Floats, verdicts: Any, metric: Metric) -> None:
    colours = colormaps["Blues"].with_extremes(bad="#eeeeee")
    top = np.nanmax([*worst.ravel(), 1e-3])
    mesh = _mesh(axes, worst, cmap=colours, vmin=0, vmax=top)
    figure.colorbar(mesh, ax=axes, label=metric.heading)
    _write_cells(axes, worst, verdicts, metric, is_dark=worst > 0.6 * top)


def _write_cells(axes: Axes, worst: Floats, verdicts: Any, metric: Metric, is_dark: Any) -> None:
    """Marks each cell of a heat map with its verdict, and with its value if there is room."""
    written = worst.shape[0] <= _MOST_WRITTEN_COLUMNS and worst.shape[1] <= _MOST_WRITTEN_ROWS
    for (x, y), value in np.ndenumerate(worst):
        if verdicts[x, y] == _FAILS:
            box = Rectangle((x - 0.47, y - 0.46), 0.94, 0.92, fill=False, ec=ALERT, lw=1.6)
            axes.add_patch(box)
        number = metric.text(None if np.isnan(value) else value) if written else ""
        if text := f"{_MARKS[verdicts[x, y]]}{number}".strip(" –"):
            colour = "white" if is_dark[x, y] else "black"
            size = 9 if max(worst.shape) <= 6 else 6.5
            axes.text(x, y, text, size=size, color=colour, ha="center", va="center")


def sweep_figure(
    rows: list[dict[str, Any]], keys: list[str], column: str, metric: Metric
) -> Figure:
    """Draws a sweep's worst result at each combination of the varied scenario keys.

    It is a line if one key is varied, and a heat map if two are.
    """
    values, places = _grid(rows, keys)
    results = np.array([row[column] for row in rows], float)
    worst = _worst(values, places, results)
    verdicts = _worst(values, places, [[True, None, False].index(row["holds"]) for row in rows])
    figure, axes = _figure()
    if len(keys) == 1:
        axes.plot(places[0], results, ".", color="#bbbbbb", label="each run")
        axes.plot(worst, "o-", color=PALETTE[0], markersize=4, label="the worst")
        axes.set(ylabel=metric.heading, ylim=(0, 1.12 * np.nanmax([*results, 1e-3])))
        _mark_verdicts(axes, np.arange(len(worst), dtype=float), worst, verdicts)
        axes.grid()
        axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0))
    else:
        _heat_map(figure, axes, worst, verdicts, metric)
        _label(axes.yaxis, keys[1], values[1], slanted=False)
    _label(axes.xaxis, keys[0], values[0], slanted=True)
    return figure


def _why_no_rate(row: dict[str, Any]) -> int:
    """Returns the place in `_NO_RATE` of a run without a growth rate, and −1 for one with it."""
    if row["growth_per_s"] is not None:
        return -1
    return 2 if row["status"] == "failed" else int(row["stable"] is False)


def _stability_line(axes: Axes, worst: Floats, reasons: Floats, metric: Metric) -> None:
    axes.plot(worst, "o-", color=PALETTE[0], markersize=4, label="the worst")
    axes.axhline(0, color=GREY, linestyle="--", label="stability limit")
    if len(growing := np.flatnonzero(worst > 0)):
        axes.plot(growing, worst[growing], "X", color=ALERT, ms=8, label="unstable")
    axes.margins(y=0.15)
    across = axes.get_xaxis_transform()
    for reason, (label, marker, colour, _) in enumerate(_NO_RATE):
        if len(own := np.flatnonzero(reasons == reason)):
            look: Any = {"color": colour, "mec": "black", "ms": 8, "transform": across}
            axes.plot(own, [0.96] * len(own), marker, label=label, **look)
    axes.set(ylabel=metric.heading, xlim=(-0.5, len(worst) - 0.5))
    axes.grid()
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0))


def _stability_map(
    figure: Figure, axes: Axes, worst: Floats, reasons: Floats, metric: Metric
) -> None:
    # Each sign has a scale of its own, so that a slow growth shows beside a fast decay.
    scale = TwoSlopeNorm(0, np.nanmin([*worst.flat, -1e-3]), np.nanmax([*worst.flat, 1e-3]))
    bar = figure.colorbar(_mesh(axes, worst, cmap="RdBu_r", norm=scale), label=metric.heading)
    ticks = scale.inverse(np.linspace(0, 1, 5)).tolist()
    bar.set_ticks(ticks, labels=[cell(x, "+.2g") for x in ticks])
    legend = []
    for reason, (label, _, colour, hatch) in enumerate(_NO_RATE):
        look: Any = {"fc": colour, "ec": "white", "hatch": hatch}
        corners = np.argwhere(reasons == reason) - 0.5
        for x, y in corners:
            axes.add_patch(Rectangle((x, y), 1, 1, **look))
        legend += [Patch(label=label, **look)] if len(corners) else []
    if legend:
        figure.legend(handles=legend, loc="outside upper center", ncols=len(legend))
    verdicts = np.where(worst > 0, _FAILS, _HOLDS)
    is_dark = abs(scale(worst).data - 0.5) > 0.3
    _write_cells(axes, worst, verdicts, metric._replace(missing=""), is_dark)


def stability_figure(rows: list[dict[str, Any]], keys: list[str], metric: Metric) -> Figure:
    """Draws the highest growth rate at each combination of a sweep's varied keys.

    It is a line for one key, and a map for two. Where any run has no rate, it marks why.
    """
    values, places = _grid(rows, keys)
    worst = _worst(values, places, np.array([row["growth_per_s"] for row in rows], float))
    reasons = _worst(values, places, list(map(_why_no_rate, rows)))
    figure, axes = _figure()
    if len(keys) == 1:
        _stability_line(axes, worst, reasons, metric)
    else:
        _stability_map(figure, axes, worst, reasons, metric)
        _label(axes.yaxis, keys[1], values[1], slanted=False)
    _label(axes.xaxis, keys[0], values[0], slanted=True)
    return figure


def margin_figure(margin: dict[str, Any]) -> Figure:
    # The search for instability may go far beyond the margin, and would squeeze it into a corner.
    widest_ms = 4 * (margin["first_failure_ms"] or np.inf)
    trials = [x for x in margin["trials"] if x["delay_ms"] <= widest_ms]
    delays_ms, times_s = np.array([(x["delay_ms"], x["recovery_s"]) for x in trials], float).T
    figure, axes = _figure()
    axes.plot(delays_ms, times_s, "o-", color=PALETTE[0], markersize=4, label="simulated")
    axes.axhline(margin["within_s"], color=GREY, linestyle="--", label="time allowed")
    if margin["margin_ms"] is not None:
        axes.axvline(margin["margin_ms"], color=PALETTE[2], label="delay margin")
    if margin["first_unstable_ms"] and margin["stability_margin_ms"] <= widest_ms:
        label = "classical delay margin"
        axes.axvline(margin["stability_margin_ms"], color=PALETTE[3], linestyle="-.", label=label)
    if (certified_ms := margin["theorem"]["max_delay_ms"]) is not None:
        axes.axvline(certified_ms, color=PALETTE[1], linestyle=":", label="the theorem's bound")
    top_s = 1.12 * np.nanmax([*times_s, margin["within_s"]])
    axes.set(xlabel="delay (ms)", ylabel="recovery time (s)", ylim=(0, top_s))
    verdicts = np.array([_FAILS if x["fails"] else _HOLDS for x in trials])
    _mark_verdicts(axes, delays_ms, times_s, verdicts)
    axes.grid()
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return figure
