"""A run's signals against time. Each gives None if the run has nothing to show."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mg_analysis.metrics.extremes import Trace, trace
from mg_analysis.metrics.run import Run
from mg_analysis.report.colours import microgrid_colours
from mg_analysis.report.figures.canvas import GREY, at_least, draw, legend, time_axes
from mg_common.wire import Floats

_MOST_LINES = 60
_MOST_SHADED = 1000


def _shown(columns: Sequence[int]) -> list[int]:
    picks = np.linspace(0, len(columns) - 1, min(len(columns), _MOST_LINES)).round().astype(int)
    return [columns[pick] for pick in picks]


def microgrid_lines(
    run: Run, label: str, values: Floats, columns: list[int], *styles: tuple[str, str]
) -> Axes:
    axes = time_axes(label, run.time_s, run.events)
    colours = microgrid_colours(run.names)
    # The extremes are always drawn, so that a sample of a large system hides no dip.
    among = values[:, columns]
    extremes = [columns[among.min(axis=0).argmin()], columns[among.max(axis=0).argmax()]]
    for column in sorted({*_shown(columns), *extremes}):
        width = 1.2 if len(columns) <= 12 else 0.7
        lit = np.where(run.island[:, column] < 0, np.nan, values[:, column])  # a gap while dark
        draw(axes, run.time_s, lit, color=colours[run.names[column]], lw=width)
    named = {run.names[column] for column in columns}
    legend(axes, {name: colour for name, colour in colours.items() if name in named}, *styles)
    return axes


def everyone(run: Run) -> list[int]:
    return list(range(len(run.names)))


def shade_extremes(axes: Axes, found: Trace, offset: float = 0.0) -> None:
    """From the lowest to the highest of all, so that nothing between two instants is hidden."""
    firsts = np.arange(0, len(found.time_s), -(-len(found.time_s) // _MOST_SHADED))
    low = np.minimum.reduceat(found.spans["lowest"].min(axis=1), firsts).astype(float)
    high = np.maximum.reduceat(found.spans["highest"].max(axis=1), firsts).astype(float)
    ends_s = found.time_s[[*firsts[1:] - 1, -1]]
    axes.fill_between(ends_s, low + offset, high + offset, step="pre", color="#d5dde5", lw=0.8)


def frequency(run: Run) -> Axes:
    axes = microgrid_lines(run, "frequency (Hz)", run.frequency_hz, everyone(run))
    band_hz, status = run.description.requirements.settle_band_hz, run.recording.status
    axes.axhspan(run.nominal_hz - band_hz, run.nominal_hz + band_hz, color="#dddddd", lw=0)
    if status and status.record_hz and (deviation := trace(run, "deviation_hz")):
        shade_extremes(axes, deviation, run.nominal_hz)
    at_least(axes, 4 * band_hz)
    return axes


def dc_voltage(run: Run) -> Axes | None:
    if not (columns := np.flatnonzero(run.dc_voltage_v[0]).tolist()):
        return None
    axes = microgrid_lines(run, "DC voltage (V)", run.dc_voltage_v, columns)
    at_least(axes, 1.0)
    return axes


def generation(run: Run) -> Axes:
    scale, unit = (1000.0, "MW") if abs(run.generation_kw).max() >= 10_000 else (1.0, "kW")
    styles = [("optimum", "--"), ("limit", ":")] if run.problem else []
    axes = microgrid_lines(
        run, f"generation ({unit})", run.generation_kw / scale, everyone(run), *styles
    )
    if run.limits_kw and run.optimal_kw is not None:
        colours = microgrid_colours(run.names)
        for column in _shown(everyone(run)):
            colour, optimal_kw = colours[run.names[column]], run.optimal_kw[:, column]
            draw(axes, run.time_s, optimal_kw / scale, color=colour, ls="--", lw=0.7)
            low_kw, high_kw = (limits_kw[:, column] for limits_kw in run.limits_kw)
            for limit_kw in (low_kw, high_kw):
                # Of many units' limits, only those that matter; a far one would flatten the rest.
                near = abs(run.generation_kw[:, column] - limit_kw).min() / (
                    (high_kw - low_kw).max() or 1
                )
                if near < (0.25 if len(run.names) <= 12 else 0.01):
                    draw(axes, run.time_s, limit_kw / scale, color=colour, ls=":", lw=1)
    at_least(axes, 0.01 * abs(run.generation_kw).max() / scale)
    return axes


def marginal_cost(run: Run) -> Axes | None:
    if not (columns := np.flatnonzero(np.isfinite(run.marginal_cost[0])).tolist()):
        return None
    styles = [("optimum", "--")] if run.problem else []
    axes = microgrid_lines(run, "marginal cost, −μ (per MWh)", run.marginal_cost, columns, *styles)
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
