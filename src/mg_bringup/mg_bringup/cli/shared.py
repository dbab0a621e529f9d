"""Arguments and helpers that several verbs have in common."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mg_common.errors import TickgridError, for_terminal
from mg_common.process import INTERRUPTED

if TYPE_CHECKING:
    from mg_analysis.metrics.run import Run
    from mg_scenario.resolve.system import System
    from mg_scenario.schema.scenario import Scenario

_PLACE_OPTIONS = ("--out", "--scheduler")

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A YAML file, or a shipped scenario such as paper or island."
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the scenario, as in control.gains=auto. May be repeated.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A new folder for the results. Default: one under runs/."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only the result, as JSON.")]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with code 1 unless the verdict holds.")
]
NoFigures = Annotated[
    bool,
    typer.Option(
        "--no-figures",
        help="Draw nothing, which is quicker: no figures/, and only the page's interactive plots.",
    ),
]
BagScenario = Annotated[
    str | None, typer.Option(metavar="FILE", help="A scenario, in place of any that the bag holds.")
]


def read_scenario(name: str, assignments: list[str] | None) -> "Scenario":
    from mg_scenario.load import load_scenario
    from mg_scenario.overrides import parse_assignments

    scenario = load_scenario(name, parse_assignments(assignments or []))
    for note in scenario._document.notes:
        print(for_terminal(note, sys.stderr), file=sys.stderr)
    return scenario


def read_system(name: str, assignments: list[str] | None) -> "System":
    """Also prints the notes that come of resolving the scenario."""
    from mg_scenario.resolve.system import resolve

    scenario = read_scenario(name, assignments)
    said = set(scenario._document.notes)
    system = resolve(scenario)
    for note in scenario._document.notes:
        if note not in said:
            print(for_terminal(note, sys.stderr), file=sys.stderr)
    return system


def typed_command() -> str:
    """Without the options that only say where the work is done and where its result goes."""
    kept = ["tickgrid"]
    words = iter(sys.argv[1:])
    for word in words:
        if word in _PLACE_OPTIONS:
            next(words, None)
        elif (
            word not in ("--json", "--no-figures") and word.partition("=")[0] not in _PLACE_OPTIONS
        ):
            kept.append(word)
    return shlex.join(kept)


def present(run: "Run", summary: dict[str, Any], out: Path, as_json: bool) -> None:
    from mg_bringup import console

    if as_json:
        console.show_json(summary)
    else:
        console.show_result(run, summary, out)


def finish(run: "Run", summary: dict[str, Any], out: Path, as_json: bool, strict: bool) -> None:
    """Presents a run that has just ended, and exits with the code for how it ended."""
    present(run, summary, out, as_json)
    if summary["status"] == "failed":
        raise TickgridError(summary["reason"])
    if summary["status"] != "completed":
        raise typer.Exit(INTERRUPTED)
    if strict:
        from mg_analysis.report.statements import require_holding

        require_holding([summary["verdict"]])
