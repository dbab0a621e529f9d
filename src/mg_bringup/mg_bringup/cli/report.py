from pathlib import Path
from typing import Annotated

import typer

from mg_bringup.cli.shared import (
    BagScenario,
    Json,
    NoFigures,
    Out,
    Output,
    Strict,
    Svg,
    Verbose,
    figure_formats,
    report_run,
)


def _labels(bags: list[Path]) -> list[str]:
    """A label for each run: its folder's name, numbered where two are alike."""
    names = []
    for bag in bags:
        parts = [part for part in bag.absolute().parts if part not in ("bag", "bag.mcap")]
        names.append(parts[-1])
    return [f"{x} ({i})" if names.count(x) > 1 else x for i, x in enumerate(names, 1)]


def _repair(bag: Path) -> None:
    from mg_analysis.bag.repair import ORIGINAL_SUFFIX, repair_bag
    from mg_bringup import console

    if repair_bag(bag):
        kept = f"Any file that was replaced is kept as NAME{ORIGINAL_SUFFIX}."
        console.show_message(f"{bag}: the bag was repaired, so other tools can open it. {kept}")
    else:
        console.show_message(f"{bag}: nothing was changed.")


def command(
    bags: Annotated[
        list[Path], typer.Argument(metavar="BAG...", help="Runs' folders, or their rosbags.")
    ],
    scenario: BagScenario = None,
    out: Out = None,
    csv: Annotated[bool, typer.Option("--csv", help="Also write the signals as CSV.")] = False,
    mat: Annotated[
        bool, typer.Option("--mat", help="Also write the signals as signals.mat, for MATLAB.")
    ] = False,
    repair: Annotated[
        bool,
        typer.Option(
            "--repair", help="First give a bag that was cut short the index that other tools need."
        ),
    ] = False,
    as_json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Write the report and the verdict of a recorded run, or compare several runs."""
    from mg_analysis.report.comparison import difference_table, verdicts, write_comparison
    from mg_analysis.report.csv_files import export_csv
    from mg_analysis.report.mat_file import export_mat
    from mg_analysis.report.settings import differing_settings
    from mg_analysis.report.statements import require_holding
    from mg_analysis.results import load_bag
    from mg_bringup import console
    from mg_bringup.folders import new_folder

    formats = figure_formats(no_figures, svg)
    for bag in bags if repair else []:
        _repair(bag)
    runs = {label: load_bag(bag, scenario) for label, bag in zip(_labels(bags), bags, strict=True)}
    out = new_folder(out, "report")
    for number, run in enumerate(runs.values() if csv or mat else [], 1):
        folder = out if len(runs) == 1 else new_folder(out / f"run{number}", "")
        if csv:
            export_csv(run, folder)
        if mat:
            export_mat(run, folder / "signals.mat")
    if csv or mat:
        console.show_message(f"The signals' files are in {out}.")
    if len(runs) == 1:
        (run,) = runs.values()
        summaries = [report_run(run, out, Output(as_json, strict, verbose, formats))]
    else:
        compared = write_comparison(runs, out, formats)
        summaries = list(compared["runs"].values())
        results = difference_table(compared["runs"])
        said = verdicts(runs, compared["runs"])
        console.show_study(compared, as_json, out, differing_settings(runs), results, said)
    if strict:
        require_holding(summary["verdict"] for summary in summaries)
