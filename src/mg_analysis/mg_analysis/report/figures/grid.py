"""Draws the grid beside the communication network."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mg_analysis.report.colours import ALERT, GREY, PALETTE, unit_colours
from mg_analysis.report.figures.canvas import WIDTH_IN, new_figure, short
from mg_analysis.report.figures.pictures import LATE, NEVER_DELIVERED, GridMap, NetworkMap
from mg_common.arrays import Floats

_HEIGHT_IN = 4.0
_MOST_NAMES = 60
# Colour, width and line style, by what became of a link.
_TROUBLES = {LATE: (ALERT, 4.0, "solid"), NEVER_DELIVERED: (ALERT, 2.5, (0, (3, 3)))}
# The loading up to which each class reaches, and its label, colour and width.
_LOADINGS = (
    (0.5, "under 50%", PALETTE[4], 1.6),
    (0.8, "50–80%", PALETTE[0], 1.8),
    (1.0, "80–100%", PALETTE[1], 2.4),
    (np.inf, "over 100%", ALERT, 3.2),
)
_MOST_LOADINGS = 200
_BACKDROP = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0}
_HALF_WIDTH = 1.45  # of each panel, in the units of a layout that spans -1 to 1
_POINTS_PER_UNIT = 72 * WIDTH_IN / 2 / (2 * _HALF_WIDTH)

Box = tuple[float, float, float, float]
"""A centre, and half the width and the height."""


def _panel(figure: Figure, left: float, title: str) -> Axes:
    axes = figure.add_axes((left, 0.0, 0.5, WIDTH_IN / 2 / _HEIGHT_IN))
    axes.set(xlim=(-_HALF_WIDTH, _HALF_WIDTH), ylim=(-_HALF_WIDTH, _HALF_WIDTH))
    axes.text(0, 1.03 * _HALF_WIDTH, title, ha="center", va="bottom")
    axes.set_axis_off()
    return axes


def _segments(axes: Axes, ends: Floats, **look: Any) -> None:
    """Draws straight segments as one line with gaps, which is far quicker than a line for each."""
    gaps = np.full((len(ends), 1, 2), np.nan)
    x, y = np.concatenate([ends, gaps], axis=1).reshape(-1, 2).T
    axes.plot(x, y, zorder=1, **look)


def _units(axes: Axes, grid: GridMap, points: Floats) -> None:
    colours = unit_colours(grid.names)
    count = len(grid.names)
    markers: dict[bool, Any] = {False: "o", True: "s"}
    for dc, marker in markers.items():
        picks = np.flatnonzero(grid.is_dc == dc)
        fills = [colours[grid.names[pick]] for pick in picks]
        x, y = points[picks].T
        axes.scatter(x, y, min(70, 1300 / count), fills, marker=marker, zorder=3, lw=0)


def _label_where_free(axes: Axes, names: list[str], points: Floats) -> list[Box]:
    """Writes each name beside its point if there is room, and returns the boxes now taken."""
    size = 8 if len(names) <= 12 else 6
    taken: list[Box] = [(x, y, 0.04, 0.04) for x, y in points]
    for name, (x, y) in zip(map(short, names), points, strict=True):
        width, height = _half_size(name, size)
        for dx, dy in (
            (0, np.sign(y) or 1),
            (np.sign(x) or 1, 0),
            (0, -np.sign(y)),
            (-np.sign(x), 0),
        ):
            at = x + dx * (width + 0.06), y + dy * (height + 0.06)
            if _write_if_free(axes, name, at, size, taken):
                break
    return taken


def _half_size(text: str, size: float) -> Floats:
    return np.array([0.4 * len(text), 0.62]) * size / _POINTS_PER_UNIT


def _write_if_free(
    axes: Axes, text: str, at: Any, size: float, taken: list[Box], **look: Any
) -> bool:
    width, height = _half_size(text, size)
    boxes = np.array(taken).reshape(-1, 4)
    clash = (abs(boxes[:, :2] - at) < boxes[:, 2:] + (width, height)).all(axis=1).any()
    if clash or abs(at[0]) + width >= _HALF_WIDTH:
        return False
    look |= {"size": size, "ha": "center", "va": "center", "bbox": _BACKDROP, "zorder": 2.5}
    axes.text(at[0], at[1], text, **look)
    taken.append((at[0], at[1], width, height))
    return True


def _branch_loadings(axes: Axes, loadings: Floats, ends: Floats, taken: list[Box]) -> None:
    """Colours and labels each rated branch, between its two `ends`, by its loading."""
    classes = np.digitize(loadings, [limit for limit, *_ in _LOADINGS])
    for index, (_, label, colour, width) in enumerate(_LOADINGS):
        _segments(axes, ends[classes == index], color=colour, lw=width, label=label)
    axes.legend(loc="lower center", ncols=4, borderaxespad=0, fontsize=7, columnspacing=1)
    for loading, middle in zip(loadings[:_MOST_LOADINGS], ends.mean(axis=1), strict=False):
        _write_if_free(axes, f"{loading:.0%}", middle, 6, taken)


def _network(axes: Axes, grid: GridMap, network: NetworkMap) -> None:
    points, edges, buses, loadings = network
    count = len(grid.names)
    _segments(axes, points[edges], color="#aaaaaa", lw=0.9)
    x, y = points[count:].T
    axes.scatter(x, y, min(7, 600 / len(points)), GREY, zorder=2, lw=0)
    _units(axes, grid, points[:count])
    taken = _label_where_free(axes, grid.names, points[:count]) if count <= 100 else []
    if loadings:
        ends = points[[[buses[bus] for bus in sorted(line)] for line in loadings]]
        _branch_loadings(axes, np.array(list(loadings.values())), ends, taken)
        for bus in list(buses) if len(buses) <= _MOST_NAMES else []:
            for dy in (0.06, -0.06):
                at = points[buses[bus]] + [0, dy]
                if _write_if_free(axes, short(bus), at, 5.5, taken, color=GREY, style="italic"):
                    break


def _links(axes: Axes, fates: dict[tuple[int, int], str], points: Floats) -> None:
    healthy = (GREY, 1.2 if len(fates) < 100 else 0.4, "solid")
    for fate, (colour, width, dashes) in {"": healthy, **_TROUBLES}.items():
        if ends := [pair for pair, own in fates.items() if own == fate]:
            _segments(axes, points[ends], color=colour, lw=width, ls=dashes, label=fate)
    if any(fates.values()):
        axes.legend(loc="lower center", ncols=2, borderaxespad=0, handlelength=3)


def _communication(axes: Axes, grid: GridMap) -> None:
    count = len(grid.names)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    points = 0.9 * np.column_stack([np.cos(angles), np.sin(angles)])
    _links(axes, grid.link_fates, points)
    _units(axes, grid, points)
    if count <= 12:
        _label_where_free(axes, grid.names, points)
        return
    for index in range(0, count, 1 if count <= _MOST_NAMES else -(-2 * count // _MOST_NAMES)):
        x, y = 1.07 * points[index]
        right = x >= 0
        axes.text(
            x,
            y,
            short(grid.names[index], 10),
            size=6,
            rotation=np.degrees(angles[index]) + (0 if right else 180),
            rotation_mode="anchor",
            ha="left" if right else "right",
            va="center",
        )


def draw_grid(grid: GridMap) -> Figure:
    figure = new_figure(_HEIGHT_IN)
    if grid.network:
        _network(_panel(figure, 0.0, "grid (● AC, ■ DC)"), grid, grid.network)
    title = "communication network" if grid.uses_links else "links (unused by this law)"
    _communication(_panel(figure, 0.5 if grid.network else 0.25, title), grid)
    return figure
