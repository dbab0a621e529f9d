"""Several runs on the same axes."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes

from mg_analysis.metrics.run import Run
from mg_analysis.report.colours import palette
from mg_analysis.report.figures.canvas import draw, legend, time_axes
from mg_common.wire import Floats


def overlay(
    runs: Mapping[str, Run], label: str, signal: Callable[[Run], Floats | None]
) -> Axes | None:
    """Marks the events of the first run."""
    colours = dict(zip(runs, palette(len(runs)), strict=True))
    signals = {name: signal(run) for name, run in runs.items() if len(run.time_s) > 1}
    if not (present := {name: x for name, x in signals.items() if x is not None}):
        return None
    span_s = np.sort(np.concatenate([runs[name].time_s[[0, -1]] for name in present]))
    axes = time_axes(label, span_s, next(iter(runs.values())).events, legend_in=1.9)
    for name, values in present.items():
        draw(axes, runs[name].time_s, values, color=colours[name])
    legend(axes, {name: colours[name] for name in present}, most=22)
    return axes


def furthest_frequency_hz(run: Run) -> Floats:
    deviation_hz = run.frequency_hz - run.nominal_hz
    return deviation_hz[np.arange(len(deviation_hz)), abs(deviation_hz).argmax(axis=1)]


def dispatch_error_kw(run: Run) -> Floats | None:
    return None if run.optimal_kw is None else abs(run.generation_kw - run.optimal_kw).max(axis=1)


def price_spread(run: Run) -> Floats:
    return np.asarray(np.ptp(run.marginal_cost, axis=1))
