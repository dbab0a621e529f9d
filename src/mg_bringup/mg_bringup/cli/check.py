from typing import Annotated, Any

import typer

from mg_bringup.cli.shared import Assignments, Json, ScenarioName, read_system
from mg_common.errors import InputError, TickgridError, listing

_MOST_FOR_MODES = 200


def _require_reachable(found: dict[str, Any]) -> None:
    if names := [x["name"] for x in found.get("devices", []) if not x["reachable"]]:
        raise TickgridError(
            f"No answer came from the device of {listing(names)}. Check host and port."
        )


def command(
    scenario: ScenarioName,
    assignments: Assignments = None,
    as_json: Json = False,
    modes: Annotated[
        bool,
        typer.Option(
            "--modes",
            help=f"Find the small-signal modes even with over {_MOST_FOR_MODES} units.",
        ),
    ] = False,
) -> None:
    """Validate a scenario and its control law, and analyse them before a run.

    It prints the economic dispatch that the controllers should reach, their gains, the bounds of
    the paper's convergence theorem, and the grid's least damped small-signal modes. With an
    outside plant it shows what that reads, or what each device is. It writes to no device.
    """
    from mg_analysis.report.modes import modes_of_both, modes_statements, modes_table
    from mg_analysis.report.plant_check import look_at_plant, plant_tables
    from mg_analysis.report.scenario_check import (
        analysis_tables,
        pre_run_analysis,
        theorem_statement,
    )
    from mg_bringup import console

    system = read_system(scenario, assignments)
    laws = system.scenario.laws
    difference = ""
    if users_files := [law.path for law in laws.values() if law.source is not None]:
        from mg_sim.studies.simulation import try_law

        failure, difference = try_law(system.scenario)
        if failure:
            raise InputError(f"{' with '.join(users_files)} fails a trial of one second. {failure}")
    kind = system.scenario.plant.kind
    modes = kind.built_from_scenario and (modes or len(system.controllers) <= _MOST_FOR_MODES)
    system, of_plant, plant_warnings = look_at_plant(system)
    found = pre_run_analysis(system) | of_plant
    found["warnings"] += plant_warnings
    if difference:
        found["warnings"].append(difference)
    found["modes"] = modes_of_both(system.scenario) if modes else {}
    if kind.built_from_scenario and not modes:
        found["notes"].append("To find the modes of a grid of this size, add --modes.")
    if as_json:
        console.show_json(found)
        _require_reachable(found)
        return
    losses = f" It starts with {found['loss_kw']:,.2f} kW of losses." if kind.reports_losses else ""
    console.show_text(f"{scenario} is valid.{losses}")
    for table in [*plant_tables(found), *analysis_tables(found, laws), modes_table(found["modes"])]:
        console.show_table(table)
    console.show_statements(
        [*modes_statements(found["modes"]), theorem_statement(found["theorem"])]
    )
    for note in found["notes"]:
        if note not in system.scenario.document.notes:  # said when the scenario was read
            console.show_text(note)
    for warning in found["warnings"]:
        console.show_text(f"Warning: {warning}", "yellow")
    _require_reachable(found)
