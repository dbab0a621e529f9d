from typing import Annotated

import typer

from mg_bringup.cli.shared import (
    Assignments,
    Json,
    NoFigures,
    Out,
    ScenarioName,
    Strict,
    Svg,
    figure_formats,
    typed_command,
)


def command(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2", help="A scenario key and the values to try. May be repeated."
        ),
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(
            help="Runs of each combination, with successive seeds, for a mean and a spread."
        ),
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
    strict: Strict = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Simulate every combination of the values given, and tabulate the verdicts.

    Varying control.algorithm ranks the control laws. To resume a sweep, repeat the command with
    the same --out.
    """
    from mg_analysis.report.statements import require_holding
    from mg_bringup import console
    from mg_bringup.folders import new_folder, require_unused
    from mg_common.process import collect_garbage_often
    from mg_scenario.overrides import parse_assignments
    from mg_sim.studies import journal, sweep, sweep_report, workers

    formats = figure_formats(no_figures, svg)
    plan = sweep.plan_sweep(scenario, parse_assignments(assignments or []), vary or [], seeds)
    for note in plan.notes:
        console.show_message(note)
    resuming = out is not None and (out / journal.JOURNAL).is_file()
    if out and resuming and (note := journal.restart_if_outdated(out, plan)):
        console.show_message(note)
    results = journal.read_journal(out, plan) if out and resuming else {}
    require_unused(None if resuming else out)
    jobs = {index: job for index, job in enumerate(plan.jobs) if index not in results}
    collect_garbage_often()  # the workers inherit this
    with workers.on_dask(jobs, scheduler) if scheduler else workers.on_this_host(jobs) as finished:
        if out is None or not resuming:
            out = new_folder(out, "sweep")
            journal.start_journal(out, plan)
        console.show_message(
            f"{len(jobs):,} of {len(plan.jobs):,} runs to do. To resume, add --out {out}"
        )
        with console.progress_bar(len(plan.jobs), "runs") as show:
            saved = list(results.values())
            for index, result in journal.keep_in_journal(out, plan, saved, finished):
                results[index] = result
                show(len(results))
    found = sweep_report.write_sweep(plan, results, scenario, typed_command(), out, formats)
    statements = sweep_report.sweep_statements(found)
    console.show_study(found, as_json, out, *sweep_report.console_tables(found), statements)
    if strict:
        require_holding(row["verdict"] for row in found["runs"])
