from pathlib import Path
from typing import Annotated

import typer

from mg_bringup.cli.shared import Json
from mg_common.errors import InputError


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A MATPOWER .m, a pandapower .json, or a CSV or xlsx table of units.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A new .yaml file, or its folder. Default: here."),
    ] = None,
    frequency_hz: Annotated[
        float | None, typer.Option(help="The nominal frequency, in Hz.")
    ] = None,
    approximate_costs: Annotated[
        bool,
        typer.Option("--approximate-costs", help="Fit a quadratic to each cost that is not one."),
    ] = False,
    cost_form: Annotated[
        str | None,
        typer.Option(
            metavar="FORM", help="A table's cost function: a+bP+cP2, aP2+bP+c or a/2P2+bP+c."
        ),
    ] = None,
    decimal_mark: Annotated[
        str | None, typer.Option(metavar="MARK", help="A table's decimal mark: point or comma.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a scenario from your own grid's data, and say what was assumed."""
    import shlex

    from mg_bringup import console
    from mg_scenario.importers.convert import convert

    if out is None or out.suffix.lower() not in (".yaml", ".yml"):
        out = (out or Path()) / f"{file.stem}.yaml"
    if out.exists():
        raise InputError(f"{out}: this file exists already. Choose a new one with --out.")
    given = {"cost_form": cost_form, "decimal_mark": decimal_mark}
    table_options = {key: value for key, value in given.items() if value}
    if table_options and file.suffix.lower() in (".m", ".json"):
        raise InputError(f"{file}: --cost-form and --decimal-mark are for tables. Drop them.")
    text, notes = convert(file, frequency_hz, approximate_costs, table_options)
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("x", encoding="utf-8") as scenario:
        scenario.write(text)
    if as_json:
        console.show_json({"scenario": str(out), "notes": notes})
        return
    for note in notes:
        console.show_text(f"- {note}")
    console.show_text(f"\nWrote {out}. Try it: tickgrid sim {shlex.quote(str(out))}")
