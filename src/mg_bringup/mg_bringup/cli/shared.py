"""Arguments and steps that several verbs have in common."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mg_analysis.run import Run
    from mg_sim.scenario.schema import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a shipped one such as paper.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in control.steps=auto."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new folder. Default: one under runs/.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only the result, as JSON.")]
BagScenario = Annotated[
    str | None, typer.Option(metavar="FILE", help="The run's scenario, if the bag holds none.")
]


def read_scenario(name: str, assignments: list[str] | None) -> "Scenario":
    from mg_sim.scenario.load import load_scenario
    from mg_sim.scenario.overrides import parse_assignments

    return load_scenario(name, parse_assignments(assignments or []))


def present(run: "Run", out: Path, as_json: bool, *, pdf: bool = False) -> str:
    """Writes the report, prints the result, and returns the run's status."""
    from mg_analysis.report import write_report
    from mg_bringup import console

    summary = write_report(run, out, pdf=pdf)
    if as_json:
        console.show_json(summary)
    else:
        console.show_result(run, summary, out)
    return str(summary["status"])


def finish(run: "Run", out: Path, as_json: bool) -> None:
    """Presents a run that has just ended, and exits with the code for how it ended."""
    from mg_common.errors import TickgridError
    from mg_common.process import INTERRUPTED

    status = present(run, out, as_json)
    if status == "failed" and run.recording.status:
        raise TickgridError(run.recording.status.reason)
    if status != "completed":
        raise typer.Exit(INTERRUPTED)
