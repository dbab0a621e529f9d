"""A run's signals against time. Each gives None if the run has nothing to show."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mg_analysis.checks import CHECKS
from mg_analysis.checks.frequency import MAX_DEVIATION_HZ
from mg_analysis.report.colours import GREY, unit_colours
from mg_analysis.report.figures.chart import Chart, Curve, Shading, evenly
from mg_analysis.rules.control_errors import SETTLE_BAND_HZ, TRACKING_BAND_HZ
from mg_analysis.rules.result import Scope
from mg_analysis.signals.extremes import find_trace
from mg_analysis.signals.heard import as_heard
from mg_analysis.signals.moving_demand import demand_moves
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats
from mg_scenario.resolve import units

_MOST_LINES = 60
_MOST_LAW_CHARTS = 12


def span_s(run: Run) -> tuple[float, float]:
    return float(run.time_s[0]), float(run.time_s[-1])


def unit_chart(
    run: Run, label: str, values: Floats, columns: Sequence[int] | None = None, **options: Any
) -> Chart:
    """Charts a signal against time, with a line for each unit.

    If there are many units, it draws a sample of them and shades the range of them all.
    """
    columns = range(len(run.names)) if columns is None else columns
    energised = np.where(run.island < 0, np.nan, as_heard(run, values))  # a gap while de-energised
    among = energised[:, columns]
    lowest = np.fmin.reduce(among, axis=0, initial=np.inf).argmin()
    highest = np.fmax.reduce(among, axis=0, initial=-np.inf).argmax()
    shown = {
        run.names[x]: x for x in [*evenly(columns, _MOST_LINES), columns[lowest], columns[highest]]
    }
    lines = [
        Curve(name, run.time_s, energised[:, shown[name]], colour)
        for name, colour in unit_colours(run.names).items()
        if name in shown
    ]
    chart = Chart(label, span_s(run), run.events, lines, len(columns), **options)
    if chart.shading is None and len(lines) < len(columns):
        low, high = np.fmin.reduce(among, axis=1), np.fmax.reduce(among, axis=1)
        low[1:], high[1:] = np.fmin(low[1:], low[:-1]), np.fmax(high[1:], high[:-1])
        chart.shading = Shading(run.time_s, low, high)
    return chart


def with_breaks(run: Run, curve: Curve) -> Curve:
    """Breaks a curve wherever a site's recording has no measurement of any unit."""
    if not run.recording.site or len(steps_s := np.diff(curve.time_s)) == 0:
        return curve
    rows = np.flatnonzero(steps_s > 1.5 * steps_s.min()) + 1
    time_s = np.insert(curve.time_s, rows, curve.time_s[rows] - steps_s[rows - 1] / 2)
    return curve._replace(time_s=time_s, values=np.insert(curve.values, rows, np.nan))


def extremes(run: Run, quantity: str, offset: float = 0.0) -> Shading | None:
    """Returns a shading from a quantity's lowest to its highest value over all units or buses.

    It includes the extremes between recorded instants. It is None if the quantity was not recorded.
    """
    if (found := find_trace(run, quantity)) is None:
        return None
    lowest, highest = found.spans["lowest"].min(axis=1), found.spans["highest"].max(axis=1)
    return Shading(found.time_s, lowest.astype(float) + offset, highest.astype(float) + offset)


def frequency(run: Run) -> Chart:
    status = run.recording.status
    band_hz = run.requirement(SETTLE_BAND_HZ)
    capped = status and status.record_hz
    limits_hz = [max(band_hz, run.requirement(TRACKING_BAND_HZ))] if demand_moves(run) else []
    if (check := CHECKS["frequency"].result(run, Scope())) and check.holds is False:
        limits_hz.append(run.requirement(MAX_DEVIATION_HZ))
    return unit_chart(
        run,
        "frequency (Hz)",
        run.frequency_hz,
        band=(run.nominal_hz - band_hz, run.nominal_hz + band_hz),
        shading=extremes(run, "deviation_hz", run.nominal_hz) if capped else None,
        requirements=[run.nominal_hz + sign * hz for hz in limits_hz for sign in (-1, 1)],
        least_span=4 * band_hz,
    )


def dc_voltage(run: Run) -> Chart | None:
    if not (columns := np.flatnonzero(np.nan_to_num(run.dc_voltage_v).any(axis=0)).tolist()):
        return None
    chart = unit_chart(run, "DC voltage (V)", run.dc_voltage_v, columns, least_span=1.0)
    check = CHECKS["dc_voltage"].result(run, Scope())
    if run.scenario and check and check.holds is False and check.where and check.limit:
        microgrid = run.scenario.microgrids[run.names.index(check.where)]
        chart.requirements = [check.limit * units.dc_voltage_v(microgrid)]
    return chart


def _power_chart(run: Run, quantity: str, kw: Floats) -> tuple[Chart, float]:
    """Charts each unit's power in kW or MW. Returns the chart and its divisor, 1 or 1000."""
    peak_kw = abs(kw).max()
    scale, unit = (1000.0, "MW") if peak_kw >= 10_000 else (1.0, "kW")
    label = f"{quantity} ({unit})"
    return unit_chart(run, label, kw / scale, least_span=0.01 * peak_kw / scale), scale


def generation(run: Run) -> Chart:
    chart, scale = _power_chart(run, "generation", run.generation_kw)
    if run.limits_kw is None:
        return chart
    optimal_kw = None if run.optimal_kw is None else as_heard(run, run.optimal_kw)
    for name, colour in chart.colours.items():
        column = run.names.index(name)
        beside_kw = [] if optimal_kw is None else [("optimum", optimal_kw[:, column])]
        low_kw, high_kw = (limits_kw[:, column] for limits_kw in run.limits_kw)
        # Of many units' limits, only those that matter; a far one would flatten the rest.
        near_kw = (0.25 if len(run.names) <= 12 else 0.01) * ((high_kw - low_kw).max() or 1)
        beside_kw += [
            ("limit", limit_kw)
            for limit_kw in (low_kw, high_kw)
            if abs(run.generation_kw[:, column] - limit_kw).min() < near_kw
        ]
        chart.curves += [
            Curve(name, run.time_s, kw / scale, colour, kind) for kind, kw in beside_kw
        ]
    return chart


def setpoint(run: Run) -> Chart:
    return _power_chart(run, "set-point", run.setpoint_kw)[0]


def device_command(run: Run) -> Chart | None:
    if run.device_command_kw is None or np.isnan(run.device_command_kw).all():
        return None
    least_span = 0.01 * float(np.nanmax(abs(run.device_command_kw)))
    return unit_chart(run, "set-point (kW)", run.device_command_kw, least_span=least_span)


def law_state(run: Run) -> Iterator[tuple[str, Chart]]:
    """Yields a name and a chart for each of the first few recorded variables of the law."""
    numbers = [
        (field if values.ndim == 2 else f"{field}[{place}]", own)
        for field, values in run.law_state.items()
        for place, own in enumerate(np.moveaxis(np.atleast_3d(values), 2, 0))
    ]
    for name, values in numbers[:_MOST_LAW_CHARTS]:
        yield name, unit_chart(run, name, np.where(np.isfinite(values), values, np.nan))


def marginal_cost(run: Run) -> Chart | None:
    if not (columns := np.flatnonzero(np.isfinite(run.marginal_cost).any(axis=0)).tolist()):
        return None
    chart = unit_chart(run, "incremental cost λ (per MWh)", run.marginal_cost, columns)
    chart.least_span = 0.01 * float(np.nanmax(abs(run.marginal_cost)))
    if run.optimal_marginal_cost is not None:
        chart.curves.append(Curve("", run.time_s, run.optimal_marginal_cost, GREY, "optimum"))
    return chart


def lambda_pu(run: Run) -> Chart | None:
    if run.lambda_pu is None or not np.isfinite(run.lambda_pu).any():
        return None
    columns = np.flatnonzero(np.isfinite(run.lambda_pu).any(axis=0)).tolist()
    return unit_chart(run, "λ (pu)", run.lambda_pu, columns, least_span=0.01)


def cost_gap(run: Run) -> Chart | None:
    if run.problem is None or run.optimal_kw is None or run.cost_gap is None:
        return None
    least = abs(run.problem.cost(run.optimal_kw).sum(axis=1)).mean() or 1.0
    line = Curve("", run.time_s, 100 * run.cost_gap / least, "#000000")
    return Chart("cost above the optimum (%)", span_s(run), run.events, [line], least_span=0.01)
