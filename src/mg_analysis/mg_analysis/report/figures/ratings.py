"""Voltage, reactive power, loading and stored energy. Each gives None if it was not recorded."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from mg_analysis.metrics.extremes import trace
from mg_analysis.metrics.run import Run
from mg_analysis.report.colours import ALERT
from mg_analysis.report.figures.canvas import at_least
from mg_analysis.report.figures.signals import everyone, microgrid_lines, shade_extremes

_LIMIT = ("requirement", "-.")


def _mark_limits(axes: Axes, limits: Iterable[float]) -> None:
    for limit in limits:
        axes.axhline(limit, color=ALERT, ls=_LIMIT[1], lw=0.8)


def bus_voltage(run: Run) -> Axes:
    axes = microgrid_lines(run, "voltage (pu)", run.terminal_voltage_pu, everyone(run), _LIMIT)
    if found := trace(run, "bus_voltage_pu"):
        shade_extremes(axes, found)
    _mark_limits(axes, run.description.requirements.voltage_pu)
    return axes


def reactive_power(run: Run) -> Axes:
    scale, unit = (1000.0, "Mvar") if abs(run.reactive_kvar).max() >= 10_000 else (1.0, "kvar")
    axes = microgrid_lines(
        run, f"reactive power ({unit})", run.reactive_kvar / scale, everyone(run)
    )
    at_least(axes, 0.01 * abs(run.generation_kw).max() / scale)
    return axes


def loading(run: Run) -> Axes | None:
    if run.loading is None:
        return None
    axes = microgrid_lines(run, "loading (%)", 100 * run.loading, everyone(run), _LIMIT)
    _mark_limits(axes, [100, 100 * (1 + run.description.requirements.overload_share)])
    return axes


def current(run: Run) -> Axes | None:
    if run.current_pu is None:
        return None
    axes = microgrid_lines(run, "current (pu)", run.current_pu, everyone(run))
    if found := trace(run, "current_pu"):
        shade_extremes(axes, found)
    return axes


def state_of_charge(run: Run) -> Axes | None:
    if run.soc is None or not (columns := np.flatnonzero(np.isfinite(run.soc[0])).tolist()):
        return None
    axes = microgrid_lines(run, "state of charge (%)", 100 * run.soc, columns)
    at_least(axes, 1.0)
    return axes
