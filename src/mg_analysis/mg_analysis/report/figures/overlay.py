"""Several runs on the same axes."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mg_analysis.report.colours import palette
from mg_analysis.report.figures.chart import Chart, Curve
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats
from mg_common.events import Event

Samples = tuple[Floats, Floats]
"""Times and values."""


def overlay_curves(
    curves: Mapping[str, Samples], label: str, events: Sequence[Event]
) -> Chart | None:
    if not curves:
        return None
    lines = [
        Curve(name, *curve, colour)
        for (name, curve), colour in zip(curves.items(), palette(len(curves)), strict=True)
    ]
    span_s = min(float(x.time_s[0]) for x in lines), max(float(x.time_s[-1]) for x in lines)
    return Chart(label, span_s, events, lines, len(lines))


def overlay(
    runs: Mapping[str, Run], label: str, signal: Callable[[Run], Floats | None]
) -> Chart | None:
    """Charts one signal of several runs on the same axes, with the events of the first run."""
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


def incremental_cost_spread(run: Run) -> Floats | None:
    return np.ptp(run.marginal_cost, axis=1) if run.objective.has_costs else None


class Compared(NamedTuple):
    title: str
    caption: str
    label: str
    signal: Callable[[Run], Floats | None]


COMPARED = {
    "frequency": Compared(
        "Frequency",
        "The unit that is furthest from nominal at each instant.",
        "Δf (Hz)",
        furthest_frequency_hz,
    ),
    "dispatch_error": Compared(
        "Dispatch error",
        "Of the unit that is furthest from its optimum at each instant.",
        "dispatch error (kW)",
        dispatch_error_kw,
    ),
    "marginal_cost_spread": Compared(
        "Disagreement on the incremental cost",
        "The controllers' highest estimate of λ minus their lowest.",
        "spread (per MWh)",
        incremental_cost_spread,
    ),
}
