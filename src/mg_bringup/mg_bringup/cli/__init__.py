"""The command line: a module for each command, which imports its work only when it is called."""

from typing import Annotated

import typer

from mg_bringup.cli import (
    check,
    control,
    import_,
    margin,
    modes,
    paper,
    record,
    replay,
    report,
    run,
    serve,
    sim,
    sweep,
    watch,
)

# Plain help, because the boxed kind shows a flag as if it took a value.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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
    """A testbed for distributed secondary frequency control and economic dispatch of microgrids.

    A scenario describes the grid, the controllers, their communication network and the events.
    Run one on ROS 2 or in the simulator to get a verdict: whether it meets its requirements.
    Start with `tickgrid sim paper`.
    """


for _verb in (
    run,
    sim,
    serve,
    control,
    record,
    check,
    report,
    replay,
    watch,
    paper,
    sweep,
    margin,
    modes,
    import_,
):
    _name = _verb.__name__.rpartition(".")[2].rstrip("_")
    _first_line = (_verb.command.__doc__ or "").partition("\n")[0]
    app.command(_name, short_help=_first_line)(_verb.command)  # or it is cut short
