"""A run's signals against time. Each gives None if the run has nothing to show."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mg_analysis.metrics.run import Run
from mg_analysis.metrics.summary import SETTLED_HZ
from mg_analysis.report.colours import microgrid_colours
from mg_analysis.report.figures.canvas import GREY, at_least, draw, legend, time_axes
from mg_common.wire import Floats

_MOST_LINES = 60


def _shown(columns: Sequence[int]) -> list[int]:
    picks = np.linspace(0, len(columns) - 1, min(len(columns), _MOST_LINES)).round().astype(int)
    return [columns[pick] for pick in picks]


def _lines(
    run: Run, label: str, values: Floats, columns: list[int], *styles: tuple[str, str]
) -> Axes:
    axes = time_axes(label, run.time_s, run.events)
    colours = microgrid_colours(run.names)
    # The extremes are always drawn, so that a sample of a large system hides no dip.
    among = values[:, columns]
    extremes = [columns[among.min(axis=0).argmin()], columns[among.max(axis=0).argmax()]]
    for column in sorted({*_shown(columns), *extremes}):
        width = 1.2 if len(columns) <= 12 else 0.7
        draw(axes, run.time_s, values[:, column], color=colours[run.names[column]], lw=width)
    named = {run.names[column] for column in columns}
    legend(axes, {name: colour for name, colour in colours.items() if name in named}, *styles)
    return axes


def _everyone(run: Run) -> list[int]:
    return list(range(len(run.names)))


def frequency(run: Run) -> Axes:
    axes = _lines(run, "frequency (Hz)", run.frequency_hz, _everyone(run))
    axes.axhspan(run.nominal_hz - SETTLED_HZ, run.nominal_hz + SETTLED_HZ, color="#dddddd", lw=0)
    at_least(axes, 4 * SETTLED_HZ)
    return axes


def dc_voltage(run: Run) -> Axes | None:
    if not (columns := np.flatnonzero(run.dc_voltage_v[0]).tolist()):
        return None
    axes = _lines(run, "DC voltage (V)", run.dc_voltage_v, columns)
    at_least(axes, 1.0)
    return axes


def generation(run: Run) -> Axes:
    scale, unit = (1000.0, "MW") if abs(run.generation_kw).max() >= 10_000 else (1.0, "kW")
    styles = [("optimum", "--"), ("limit", ":")] if run.problem else []
    axes = _lines(run, f"generation ({unit})", run.generation_kw / scale, _everyone(run), *styles)
    if run.problem and run.optimal_kw is not None:
        colours = microgrid_colours(run.names)
        for column in _shown(_everyone(run)):
            colour, optimal_kw = colours[run.names[column]], run.optimal_kw[:, column]
            draw(axes, run.time_s, optimal_kw / scale, color=colour, ls="--", lw=0.7)
            low_kw, high_kw = run.problem.p_min_kw[column], run.problem.p_max_kw[column]
            for limit_kw in (low_kw, high_kw):
                # Of many units' limits, only those that matter; a far one would flatten the rest.
                near = abs(run.generation_kw[:, column] - limit_kw).min() / (high_kw - low_kw or 1)
                if near < (0.25 if len(run.names) <= 12 else 0.01):
                    axes.plot(run.time_s[[0, -1]], [limit_kw / scale] * 2, ":", color=colour, lw=1)
    at_least(axes, 0.01 * abs(run.generation_kw).max() / scale)
    return axes


def marginal_cost(run: Run) -> Axes | None:
    if not (columns := np.flatnonzero(np.isfinite(run.marginal_cost[0])).tolist()):
        return None
    styles = [("optimum", "--")] if run.problem else []
    axes = _lines(run, "marginal cost, −μ (per MWh)", run.marginal_cost, columns, *styles)
    if run.optimal_marginal_cost is not None:
        draw(axes, run.time_s, run.optimal_marginal_cost, color=GREY, ls="--", lw=0.8)
    at_least(axes, 0.01 * float(np.nanmax(abs(run.marginal_cost))))
    return axes


def cost_gap(run: Run) -> Axes | None:
    if run.problem is None or run.optimal_kw is None or run.cost_gap is None:
        return None
    least = abs(run.problem.cost(run.optimal_kw).sum(axis=1)).mean() or 1.0
    axes = time_axes("cost above the optimum (%)", run.time_s, run.events)
    draw(axes, run.time_s, 100 * run.cost_gap / least, color="black")
    at_least(axes, 0.01)
    return axes
