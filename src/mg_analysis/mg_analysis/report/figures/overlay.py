"""Several runs on the same axes."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mg_analysis.metrics.run import Run
from mg_analysis.report.colours import palette
from mg_analysis.report.figures.canvas import draw, legend, time_axes
from mg_common.recording import Event
from mg_common.wire import Floats

Curve = tuple[Floats, Floats]
"""Times and values."""


def overlay_curves(curves: Mapping[str, Curve], label: str, events: Sequence[Event]) -> Axes | None:
    if not curves:
        return None
    colours = dict(zip(curves, palette(len(curves)), strict=True))
    span_s = np.sort(np.concatenate([time_s[[0, -1]] for time_s, _ in curves.values()]))
    axes = time_axes(label, span_s, events, legend_in=1.9)
    for name, (time_s, values) in curves.items():
        draw(axes, time_s, values, color=colours[name])
    legend(axes, colours, most=22)
    return axes


def overlay(
    runs: Mapping[str, Run], label: str, signal: Callable[[Run], Floats | None]
) -> Axes | None:
    """Marks the events of the first run."""
    curves = {
        name: (run.time_s, values)
        for name, run in runs.items()
        if len(run.time_s) > 1 and (values := signal(run)) is not None
    }
    return overlay_curves(curves, label, next(iter(runs.values())).events)


def furthest_frequency_hz(run: Run) -> Floats:
    deviation_hz = run.frequency_hz - run.nominal_hz
    return deviation_hz[np.arange(len(deviation_hz)), abs(deviation_hz).argmax(axis=1)]


def dispatch_error_kw(run: Run) -> Floats | None:
    return None if run.optimal_kw is None else abs(run.generation_kw - run.optimal_kw).max(axis=1)


def price_spread(run: Run) -> Floats:
    return np.asarray(np.ptp(run.marginal_cost, axis=1))


class Compared(NamedTuple):
    title: str
    caption: str
    label: str
    signal: Callable[[Run], Floats | None]


COMPARED = {
    "frequency": Compared(
        "Frequency",
        "The microgrid that is furthest from nominal at each instant.",
        "deviation (Hz)",
        furthest_frequency_hz,
    ),
    "dispatch_error": Compared(
        "Distance from the optimum",
        "The generator that is furthest from it at each instant.",
        "distance (kW)",
        dispatch_error_kw,
    ),
    "marginal_cost_spread": Compared(
        "Disagreement on the marginal cost",
        "The highest estimate less the lowest.",
        "spread (per MWh)",
        price_spread,
    ),
}
