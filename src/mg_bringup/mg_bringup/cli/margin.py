from typing import Annotated

import typer

from mg_bringup.cli.shared import (
    Assignments,
    Json,
    NoFigures,
    Out,
    ScenarioName,
    Svg,
    figure_formats,
    read_scenario,
    typed_command,
)
from mg_common.errors import TickgridError


def command(
    context: typer.Context,
    scenario: ScenarioName,
    within: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="The time allowed to recover from a disturbance. The scenario's "
            "requirements.settle_within_s, if set, replaces the default.",
        ),
    ] = 5.0,
    link: Annotated[
        list[str] | None,
        typer.Option(metavar="ONE,OTHER", help="Delay only this link. May be repeated."),
    ] = None,
    frequency_only: Annotated[
        bool,
        typer.Option(
            "--frequency-only", help="Require only frequency to recover, and no other goal."
        ),
    ] = False,
    retune: Annotated[
        bool, typer.Option("--retune", help="Tune auto or certified gains anew for each delay.")
    ] = False,
    max_delay_ms: Annotated[
        float, typer.Option(help="The longest delay to try, in ms.")
    ] = 10_000.0,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with code 1 if it fails even with no delay.")
    ] = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Find the longest link delay at which the verdict holds, and the classical delay margin.

    It simulates the scenario with a constant delay on the links, doubles that delay until a
    check fails, and then bisects.
    """
    from mg_analysis.report.statements import Statement
    from mg_bringup import console
    from mg_bringup.folders import new_folder, require_unused
    from mg_common.process import collect_garbage_often
    from mg_scenario.resolve.system import resolve
    from mg_sim.simulator import compile_kernels
    from mg_sim.studies import margin, margin_report

    formats = figure_formats(no_figures, svg)
    system = resolve(read_scenario(scenario, assignments))
    require_unused(out)
    compile_kernels(system)
    collect_garbage_often()
    if getattr(context.get_parameter_source("within"), "name", "") == "DEFAULT":
        within = system.scenario.requirements.settle_within_s or within
    question = margin.Question(within, max_delay_ms, link or (), frequency_only, retune)
    with console.progress_bar(None, "runs") as show:
        found = margin.find_margin(system, question, show)
    out = new_folder(out, "margin")
    margin_report.write_margin(found, system.scenario, typed_command(), out, formats)
    notes = [Statement(None, note) for note in found["notes"]]
    statements = [*margin_report.margin_statements(found), *notes]
    console.show_study(found, as_json, out, margin_report.trials_table(found), statements)
    if strict and found["margin_ms"] is None:
        raise TickgridError("The requirements fail even with no delay.")
