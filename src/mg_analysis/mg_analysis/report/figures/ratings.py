"""Voltage, loading, lost load and stored energy. Each gives None if there is nothing to show."""

import numpy as np

from mg_analysis.checks import CHECKS
from mg_analysis.checks.energy import MIN_SOC
from mg_analysis.report.colours import PALETTE
from mg_analysis.report.figures.chart import Chart, Curve
from mg_analysis.report.figures.signals import extremes, span_s, unit_chart
from mg_analysis.rules.overload import OVERLOAD_SHARE
from mg_analysis.rules.result import Scope
from mg_analysis.signals.run import Run
from mg_scenario.schema.requirements import VOLTAGE_PU


def bus_voltage(run: Run) -> Chart | None:
    """Charts the units' bus voltages, with the limits of the voltage check's worst bus."""
    if np.isnan(run.terminal_voltage_pu).all():
        return None
    known = run.description
    check = CHECKS["voltage"].result(run, Scope())
    bus = check.where if check else None
    chart = unit_chart(
        run,
        "voltage (pu)",
        run.terminal_voltage_pu,
        shading=extremes(run, "bus_voltage_pu"),
        requirements=known.voltage_pu.get(bus or "", run.requirement(VOLTAGE_PU)),
    )
    if known.voltage_pu and bus and run.bus_voltage_pu is not None:
        voltage_pu = run.bus_voltage_pu[:, run.bus_names.index(bus)]
        chart.curves.append(Curve(f"bus {bus}", run.time_s, voltage_pu, "#000000"))
    return chart


def reactive_power(run: Run) -> Chart | None:
    if np.isnan(run.reactive_kvar).all():
        return None
    scale, unit = (1000.0, "Mvar") if np.nanmax(abs(run.reactive_kvar)) >= 10_000 else (1.0, "kvar")
    least_span = 0.01 * abs(run.generation_kw).max() / scale
    return unit_chart(
        run, f"reactive power ({unit})", run.reactive_kvar / scale, least_span=least_span
    )


def loading(run: Run) -> Chart | None:
    if run.loading is None:
        return None
    limits = [100, 100 * (1 + run.requirement(OVERLOAD_SHARE))]
    return unit_chart(run, "loading (%)", 100 * run.loading, requirements=limits)


def branch_loading(run: Run) -> Chart | None:
    if run.branch_loading is None or not run.branch_names:
        return None
    percent = 100 * run.branch_loading
    most_loaded = np.argsort(-percent.max(axis=0), kind="stable")
    names = run.branch_names
    lines = [
        Curve(names[column], run.time_s, percent[:, column], colour)
        for column, colour in zip(most_loaded, PALETTE, strict=False)
    ]
    limits = [100, 100 * (1 + run.requirement(OVERLOAD_SHARE))]
    chart = Chart("branch loading (%)", span_s(run), run.events, lines, requirements=limits)
    if shading := extremes(run, "branch_loading"):
        chart.shading = shading._replace(lowest=100 * shading.lowest, highest=100 * shading.highest)
    return chart


def unserved_load(run: Run) -> Chart | None:
    if not run.unserved_kw.any():
        return None
    line = Curve("", run.time_s, run.unserved_kw, "#000000")
    return Chart("load not served (kW)", span_s(run), run.events, [line])


def current(run: Run) -> Chart | None:
    if run.current_pu is None:
        return None
    return unit_chart(run, "current (pu)", run.current_pu, shading=extremes(run, "current_pu"))


def state_of_charge(run: Run) -> Chart | None:
    if run.soc is None or not (
        columns := np.flatnonzero(np.isfinite(run.soc).any(axis=0)).tolist()
    ):
        return None
    chart = unit_chart(run, "state of charge (%)", 100 * run.soc, columns, least_span=1.0)
    if least := run.requirement(MIN_SOC):
        chart.requirements = [100 * least]
    return chart
