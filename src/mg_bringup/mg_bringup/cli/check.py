from mg_bringup.cli.shared import Assignments, Json, ScenarioName, read_scenario


def command(scenario: ScenarioName, assignments: Assignments = None, as_json: Json = False) -> None:
    """Validate a scenario and its law. Print the optimum, the steps and the theorem's bounds."""
    from mg_analysis.report.scenario_check import outlook, outlook_tables, theorem_statement
    from mg_bringup import console
    from mg_scenario.resolve.system import resolve

    system = resolve(read_scenario(scenario, assignments))
    if system.scenario.law.source is not None:
        from mg_sim.studies.simulation import try_law

        try_law(system.scenario)
    found = outlook(system)
    if as_json:
        console.show_json(found)
        return
    console.say(f"{scenario} is valid. It starts with {found['loss_kw']:,.2f} kW of losses.")
    for table in outlook_tables(found):
        console.show_table(table)
    console.show_statements([theorem_statement(found["theorem"])])
    for note in found["notes"]:
        console.say(note)
    for warning in found["warnings"]:
        console.say(f"Warning: {warning}", "yellow")
