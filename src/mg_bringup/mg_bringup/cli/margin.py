from typing import Annotated

import typer

from mg_bringup.cli.shared import Assignments, Json, Out, ScenarioName, read_scenario


def command(
    scenario: ScenarioName,
    within: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time allowed to recover.")
    ] = 5.0,
    link: Annotated[
        list[str] | None,
        typer.Option(metavar="ONE,OTHER", help="Delay only this link. May be repeated."),
    ] = None,
    frequency_only: Annotated[
        bool, typer.Option("--frequency-only", help="Do not wait for dispatch to be optimal too.")
    ] = False,
    retune: Annotated[
        bool, typer.Option("--retune", help="Work auto or certified steps out for each delay.")
    ] = False,
    max_delay_ms: Annotated[float, typer.Option(help="Where the search stops.")] = 10_000.0,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the longest delay at which the system still recovers in time."""
    from mg_bringup import console
    from mg_bringup.folders import new_folder, require_unused
    from mg_scenario.resolve.system import resolve
    from mg_sim.studies import margin

    system = resolve(read_scenario(scenario, assignments))
    require_unused(out)
    question = margin.Question(within, max_delay_ms, link or (), frequency_only, retune)
    with console.progress_bar(None, "runs") as show:
        found = margin.find_margin(system, question, show)
    out = new_folder(out, "margin")
    margin.write_margin(found, system.scenario.title, out)
    console.show_study(
        found, as_json, margin.trials_table(found), margin.margin_statements(found), out
    )
