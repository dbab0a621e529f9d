"""The command line: one module for each verb. Each imports its work only when it is called."""

from typing import Annotated

import typer

from mg_bringup.cli import check, import_, margin, paper, replay, report, run, sim, sweep, watch

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from tickgrid import __version__

        print(__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Distributed power dispatch in AC/DC microgrids, on ROS 2 or in a fast simulator."""


for _verb in (run, sim, check, report, replay, watch, paper, sweep, margin, import_):
    app.command(_verb.__name__.rpartition(".")[2].rstrip("_"))(_verb.command)
