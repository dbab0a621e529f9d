"""The report on one run."""

import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from mg_analysis.metrics.summary import Summary, summarize
from mg_analysis.report import provenance, tables
from mg_analysis.report.figures import profile, ratings, signals, voltage
from mg_analysis.report.figures.chart import Chart
from mg_analysis.report.figures.grid_map import grid_map
from mg_analysis.report.figures.link_ages import link_ages
from mg_analysis.report.islands import island_table
from mg_analysis.report.page import (
    Drawing,
    Findings,
    Part,
    not_checked_part,
    notes_part,
    save_drawings,
    warnings_part,
    write_json,
    write_page,
)
from mg_analysis.report.statements import other_warnings, verdict
from mg_analysis.signals.blackouts import blackouts_s
from mg_analysis.signals.run import Run
from mg_common.events import lasting_spans_s
from mg_common.site_recording import SITE_CLOCK
from mg_control.design.objectives import ECONOMIC

FIGURES = {
    "frequency": (
        "Frequency",
        "Frequency counts as settled within the grey band. A requirement line marks the wider "
        "band that applies while demand moves, or a limit that was broken.",
        signals.frequency,
    ),
    "dc_voltage": ("DC voltage", "At the DC bus of each DC unit.", signals.dc_voltage),
    "bus_voltage": (
        "Bus voltage",
        "At each unit's bus. The shading spans all buses, at every time step of the plant. "
        "The limits are those of the bus that comes closest to its own.",
        ratings.bus_voltage,
    ),
    "mean_voltage": (
        "Mean voltage",
        "Over the buses of the running units. It counts as restored within the grey band. While "
        "the grid is split, the two lines are those of the highest and the lowest island.",
        voltage.mean_voltage,
    ),
    "reactive_share": (
        "Reactive sharing",
        "Each unit's reactive power over its rating in kVA. With equal sharing the lines meet.",
        voltage.reactive_share,
    ),
    "voltage_offset": (
        "Voltage offset",
        "What each controller adds to its source's voltage reference.",
        voltage.voltage_offset,
    ),
    "generation": (
        "Generation",
        "Each unit's active power. Droop may carry an ideal source or a machine past its limit.",
        signals.generation,
    ),
    "setpoint": (
        "Set-points",
        "As each source holds them. Its generation differs by its droop, its lag and its limits.",
        signals.setpoint,
    ),
    "profile_load": (
        "Load from the profile",
        "As it was read and played. It adds to the scenario's own load.",
        profile.load,
    ),
    "profile_solar": (
        "PV from the profile",
        "As it was read and played. For a pv source it is the available power.",
        profile.solar,
    ),
    "device_command": (
        "Set-points for the devices",
        "After the limits and the rate limit. Without --write-devices they were not written.",
        signals.device_command,
    ),
    "reactive_power": ("Reactive power", "Into each unit's AC bus.", ratings.reactive_power),
    "loading": (
        "Loading",
        "Each unit's power as a share of its tightest limit or rating. A DC unit's "
        "interlinking converter counts too.",
        ratings.loading,
    ),
    "branch_loading": (
        "Branch loading",
        "The current of the most loaded lines and transformers, as a share of their ratings. The "
        "shading spans all rated branches, at every time step.",
        ratings.branch_loading,
    ),
    "unserved_load": (
        "Load not served",
        "The load that relays have shed, and the load at de-energised buses.",
        ratings.unserved_load,
    ),
    "current": (
        "Current",
        "Per unit of each rated current. The shading spans all units, at every time step.",
        ratings.current,
    ),
    "state_of_charge": ("State of charge", "Of each battery.", ratings.state_of_charge),
    "marginal_cost": (
        "Incremental cost",
        "Each controller's estimate of λ. At the least-cost dispatch they are all equal.",
        signals.marginal_cost,
    ),
    "lambda": (
        "The controllers' λ",
        "An output over its unit's weight, less any term for its charge. At the objective they are "
        "all equal.",
        signals.lambda_pu,
    ),
    "cost_gap": (
        "Excess cost",
        "Above the optimum of each instant. It is negative while droop has a unit past its limit.",
        signals.cost_gap,
    ),
    "link_age": (
        "Age of each link's messages",
        "The time since the message in use was sent, at each control cycle of its receiver.",
        link_ages,
    ),
    "grid": (
        "The grid",
        "Drawn from its connections, not to scale. A rated branch is coloured by its peak loading, "
        "which stands on it where there is room, as do the buses' names.",
        grid_map,
    ),
}

_MOST_LEADING = 4  # the verdict itself names every check that failed
_MODELS = {
    "phasor": "phasor model",
    "detailed": "averaged dq model",
    "python": "plant in Python",
    "fmu": "FMU",
    "modbus": "Modbus devices",
}
_CLOCKS = {
    "realtime": "ROS 2 graph in real time",
    "lockstep": "ROS 2 graph in lockstep",
    "simulator": "simulator",
    SITE_CLOCK: "controllers on site",
}


def facts_of(run: Run, summary: Summary) -> str:
    facts = [
        "1 unit" if len(run.names) == 1 else f"{len(run.names)} units",
        f"{summary['simulated_s']:g} s",
        summary["algorithm"] and f"control law {summary['algorithm']}",
        summary["voltage_algorithm"] and f"voltage law {summary['voltage_algorithm']}",
        None if run.objective == ECONOMIC else f"objective {run.objective.name}",
        _MODELS.get(summary["model"]),
        _CLOCKS.get(summary["clock"]),
        summary["site"] and f"from {summary['site']['start']}",
        summary["record_hz"] and f"recorded at {summary['record_hz']:g} Hz",
    ]
    return " · ".join(filter(None, facts))


def drawings(run: Run, names: Iterable[str] = FIGURES) -> Iterator[Drawing]:
    """Yields the named figures of a run, and then charts of its law's recorded variables."""
    if len(run.time_s) < 2:
        return
    dark_s = blackouts_s(run)
    for name in names:
        title, caption, make = FIGURES[name]
        if lasting_spans_s(run.events, run.end_s) and name == "frequency":
            caption += " In every plot, a red tint marks false data or a sensor fault."
        if dark_s and name == "frequency":
            caption += " Under a grey tint some load is de-energised, and has no frequency."
        if isinstance(content := make(run), Chart):
            content.blackouts_s = dark_s
            content.curves = [signals.with_breaks(run, curve) for curve in content.curves]
        yield Drawing(name, title, caption, content)
    for field, chart in signals.law_state(run):
        name = "law_" + re.sub(r"\W+", "_", field).strip("_")
        yield Drawing(name, f"The law's {field}", "As control.record asks.", chart)


def write_summary(run: Run, folder: Path) -> Summary:
    """Writes summary.json, and returns its content. It draws nothing, so it is quick."""
    summary = summarize(run)
    write_json(folder / "summary.json", summary)
    return summary


def write_report(
    run: Run,
    folder: Path,
    summary: Summary | None = None,
    *,
    formats: Collection[str] = ("png",),
) -> Summary:
    """Writes report.html and figures/, and returns the summary.

    It writes summary.json too, unless it is given the `summary` that `write_summary` returned.
    """
    summary = summary or write_summary(run, folder)
    said = verdict(run, summary)
    # The first screen has the verdict, what failed and the frequency. In a blackout the frequency
    # is that of what is left, so the load not served comes before it.
    leading = [x for x in said if x is said[0] or x.good is False][:_MOST_LEADING]
    leading += [x for x in said if x.leads]
    first = ["unserved_load"] if blackouts_s(run) and run.unserved_kw.any() else []
    in_order = drawings(run, dict.fromkeys([*first, *FIGURES]))
    plots = save_drawings(in_order, folder, formats)
    parts: list[Part] = [
        Findings(leading),
        *plots[: len(first) + 1],
        Findings([x for x in said if x not in leading]),
        tables.criteria_table(summary["verdict"]),
        tables.interruption_table(summary),
        warnings_part(other_warnings(summary, said)),
        not_checked_part(summary["verdict"]["not_checked"]),
        tables.check_table(summary["verdict"]),
        island_table(summary["verdict"]["islands"]),
        provenance.of_run(run),
        notes_part(summary["notes"]),
        tables.stage_table(summary),
        tables.voltage_table(summary),
        *plots[len(first) + 1 :],
        tables.dispatch_table(summary, last_stages=20),
        tables.tracking_table(summary),
        tables.branch_table(summary),
        tables.event_table(summary),
        tables.device_table(summary),
        tables.link_table(summary),
        tables.controller_table(summary),
    ]
    write_page(folder, summary["title"] or "Tickgrid run", facts_of(run, summary), parts)
    return summary
