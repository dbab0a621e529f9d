"""Arguments and helpers that several commands have in common."""

import shlex
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mg_common.errors import InputError, TickgridError, for_terminal
from mg_common.process import INTERRUPTED

if TYPE_CHECKING:
    from mg_analysis.metrics.summary import Summary
    from mg_analysis.signals.run import Run
    from mg_scenario.resolve.system import System
    from mg_scenario.schema.scenario import Scenario

_PLACE_OPTIONS = ("--out", "--scheduler")
_OUTPUT_FLAGS = ("--json", "--no-figures", "--svg")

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
Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose", help="Also print the tables of stages and checks, and what was not checked."
    ),
]
NoFigures = Annotated[
    bool,
    typer.Option(
        "--no-figures",
        help="Draw nothing, which is quicker: no figures/, and only the page's interactive plots.",
    ),
]
Svg = Annotated[bool, typer.Option("--svg", help="Also save each figure as SVG.")]
Interface = Annotated[
    str, typer.Option(metavar="ADDRESS", help="Open DDS on this address of this host.")
]
Peers = Annotated[
    str, typer.Option(metavar="ADDRESSES", help="The other hosts, separated by commas.")
]
Namespace = Annotated[
    str, typer.Option(metavar="NAME", help="Put the nodes and topics under this namespace.")
]
LogLevel = Annotated[str, typer.Option(metavar="LEVEL", help="debug, info, warn, error or fatal.")]
BagScenario = Annotated[
    str | None, typer.Option(metavar="FILE", help="A scenario, in place of any that the bag holds.")
]


@dataclass(frozen=True)
class Output:
    """The flags of a command that say how a run's result is printed, drawn and enforced."""

    as_json: bool = False
    strict: bool = False
    verbose: bool = False
    formats: tuple[str, ...] = ("png",)  # of the figures


def figure_formats(no_figures: bool, svg: bool, *, pdf: bool = True) -> tuple[str, ...]:
    """Returns the formats in which a command saves its figures, from its flags."""
    if no_figures and svg:
        raise InputError("--svg saves figures, and --no-figures draws none. Leave one out.")
    wanted = {"png": True, "pdf": pdf, "svg": svg}
    return () if no_figures else tuple(suffix for suffix in wanted if wanted[suffix])


def _print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(for_terminal(note, sys.stderr), file=sys.stderr)


def read_scenario(name: str, assignments: list[str] | None) -> "Scenario":
    """Loads a scenario with the overrides of `--set`, and prints the notes on how it was read."""
    from mg_analysis.scenarios import load_scenario
    from mg_scenario.overrides import parse_assignments

    scenario = load_scenario(name, parse_assignments(assignments or []))
    _print_notes(scenario.document.notes)
    return scenario


def read_system(name: str, assignments: list[str] | None) -> "System":
    """Loads a scenario, resolves it into a plant and controllers, and prints any notes."""
    from mg_scenario.resolve.system import resolve

    scenario = read_scenario(name, assignments)
    printed = set(scenario.document.notes)
    system = resolve(scenario)
    _print_notes(note for note in scenario.document.notes if note not in printed)
    return system


def typed_command() -> str:
    """Returns the command line for a report to quote.

    It omits the options that do not affect the results, such as `--out` and `--json`.
    """
    kept = ["tickgrid"]
    words = iter(sys.argv[1:])
    for word in words:
        if word in _PLACE_OPTIONS:
            next(words, None)
        elif word.partition("=")[0] not in (*_PLACE_OPTIONS, *_OUTPUT_FLAGS):
            kept.append(word)
    return shlex.join(kept)


def report_run(run: "Run", out: Path, output: Output) -> "Summary":
    """Prints a run's verdict, and then writes its page and figures. Returns its summary."""
    from mg_analysis.report.single_run import write_report, write_summary
    from mg_bringup import console

    summary = write_summary(run, out)
    try:
        if not output.as_json:
            console.show_verdict(run, summary, verbose=output.verbose)
    finally:  # the terminal may have gone, or the pipe closed
        write_report(run, out, summary, formats=output.formats)
    if output.as_json:
        console.show_json(summary)
    else:
        console.show_report_path(out)
    return summary


def require_success(summary: "Summary", output: Output) -> None:
    """Ends the command with an error if the run failed, was interrupted or fails `--strict`."""
    if summary["status"] == "failed":
        raise TickgridError(summary["reason"])
    if summary["status"] != "completed":
        raise typer.Exit(INTERRUPTED)
    if output.strict:
        from mg_analysis.report.statements import require_holding

        require_holding([summary["verdict"]])
