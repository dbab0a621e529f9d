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
    typed_command,
)
from mg_common.errors import TickgridError


def command(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="A scenario key and its values, for a root locus."),
    ] = None,
    at: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="A time at which the run is at rest. Default: its start."
        ),
    ] = None,
    open_at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Open the loop at this set-point. May be repeated."),
    ] = None,
    count: Annotated[int, typer.Option(min=1, help="How many modes to list and draw.")] = 10,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with code 1 unless every model is stable.")
    ] = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Linearise the closed loop, and list and draw its eigenvalues, or a root locus.

    The model has the plant, the laws, their sampling and the links' delays. It is saved for NumPy
    and for MATLAB.
    """
    from mg_bringup import console
    from mg_bringup.folders import new_folder, require_unused
    from mg_common.process import collect_garbage_often
    from mg_scenario.overrides import parse_assignments
    from mg_sim.studies import root_locus, root_locus_report

    formats = figure_formats(no_figures, svg)
    overrides = parse_assignments(assignments or [])
    key, scenarios = root_locus.scenarios_along(scenario, overrides, vary or [])
    for note in dict.fromkeys(x for one in scenarios.values() for x in one.document.notes):
        console.show_message(note)
    require_unused(out)
    collect_garbage_often()
    with console.progress_bar(len(scenarios), "models") as show:
        locus = root_locus.find_locus(key, scenarios, at, open_at or (), show)
    found = root_locus.summarise_locus(locus, count)
    statements = root_locus_report.statements(found, locus, is_opened=bool(open_at))
    out = new_folder(out, "modes")
    root_locus_report.write_locus(locus, found, statements, typed_command(), out, formats)
    console.show_study(found, as_json, out, root_locus_report.modes_table(found), statements)
    if strict and not all(point["stable"] for point in found["points"]):
        raise TickgridError("Not every linear model is stable.")
