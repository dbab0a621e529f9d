"""The figures of a sweep and of a margin."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mg_analysis.report.colours import ALERT, PALETTE
from mg_analysis.report.figures.canvas import GREY, WIDTH_IN, short

_MOST_TICKS = 14


def _axes() -> Axes:
    return Figure(figsize=(WIDTH_IN, 3.8), layout="constrained").add_subplot()


def _label(axis: Any, key: str, values: list[str], slanted: bool) -> None:
    places = range(0, len(values), -(-len(values) // _MOST_TICKS))
    labels = [short(values[place], 20) for place in places]
    slant = (
        {"rotation": 35, "ha": "right"}
        if slanted and max(map(len, labels)) * len(labels) > 60
        else {}
    )
    axis.set_ticks(places, labels, **slant)
    axis.set_label_text(short(key, 50))


def _mark_missing(axes: Axes, places: Any) -> None:
    axes.plot(places, [0.96] * len(places), "x", color=ALERT, transform=axes.get_xaxis_transform())


def sweep_axes(rows: list[dict[str, Any]], keys: list[str], metric: str, label: str) -> Axes:
    """A line for one key, a heat map for two."""
    values = [list(dict.fromkeys(str(row[key]) for row in rows)) for key in keys]
    places = tuple(
        [own.index(str(row[key])) for row in rows] for key, own in zip(keys, values, strict=True)
    )
    results = np.array([row[metric] for row in rows], float)
    worst = np.zeros([len(own) for own in values])
    with np.errstate(invalid="ignore"):
        np.maximum.at(worst, places, results)  # a missing result is worst of all
    axes = _axes()
    if len(keys) == 1:
        axes.plot(places[0], results, ".", color="#bbbbbb")
        axes.plot(worst, "o-", color=PALETTE[0], markersize=4)
        _mark_missing(axes, np.flatnonzero(np.isnan(worst)))
        axes.set(ylabel=label, ylim=(0, 1.12 * np.nanmax([*results, 1e-3])))
        axes.grid()
    else:
        colours = colormaps["viridis"].with_extremes(bad="#eeeeee")
        image = axes.imshow(worst.T, colours, origin="lower", aspect="auto", vmin=0)
        axes.figure.colorbar(image, ax=axes, label=label)
        axes.plot(*np.nonzero(np.isnan(worst)), "x", color=ALERT)
        _label(axes.yaxis, keys[1], values[1], slanted=False)
    _label(axes.xaxis, keys[0], values[0], slanted=True)
    return axes


def margin_axes(margin: dict[str, Any]) -> Axes:
    delays_ms, times_s = np.array(
        [(x["delay_ms"], x["recovery_s"]) for x in margin["trials"]], float
    ).T
    axes = _axes()
    axes.plot(delays_ms, times_s, "o-", color=PALETTE[0], markersize=4, label="simulated")
    axes.axhline(margin["within_s"], color=GREY, linestyle="--", label="time allowed")
    if margin["margin_ms"] is not None:
        axes.axvline(margin["margin_ms"], color=PALETTE[2], label="margin")
    if (certified_ms := margin["theorem"]["max_delay_ms"]) is not None:
        axes.axvline(certified_ms, color=PALETTE[1], linestyle=":", label="the theorem's bound")
    _mark_missing(axes, delays_ms[np.isnan(times_s)])
    top_s = 1.12 * np.nanmax([*times_s, margin["within_s"]])
    axes.set(xlabel="delay (ms)", ylabel="recovery (s); × is never", ylim=(0, top_s))
    axes.grid()
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return axes
