from typing import Annotated

import typer

from mg_bringup.cli.shared import (
    Assignments,
    Json,
    NoFigures,
    Out,
    Output,
    ScenarioName,
    Strict,
    Svg,
    Verbose,
    figure_formats,
    read_scenario,
)
from mg_common.distribution import select_middleware
from mg_common.errors import InputError, require_extra

_LOOPBACK = "127.0.0.1"


def command(
    scenario: ScenarioName,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The TCP port. 0 takes any that is free.")
    ] = 1502,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address of this host on which to listen.")
    ] = _LOOPBACK,
    wait_for_client: Annotated[
        bool,
        typer.Option(
            "--wait-for-client", help="Hold the clock at 0 s until a client enables a set-point."
        ),
    ] = False,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Run the built-in plant in real time as SunSpec devices, for a controller from outside.

    Each unit is one Modbus TCP device, with unit ids from 1. It follows its own law until
    a client enables its set-point. The run leaves a rosbag, a report and a verdict, which
    holds only if clients did the controlling.
    """
    import ipaddress

    output = Output(as_json, strict, verbose, figure_formats(no_figures, svg, pdf=False))
    require_extra("modbus", "sunspec2", "`tickgrid serve`")
    try:
        address = ipaddress.ip_address(_LOOPBACK if host.lower() == "localhost" else host)
    except ValueError:
        raise InputError(
            f"--host cannot be '{host}'. Give an address such as {_LOOPBACK}."
        ) from None
    select_middleware()
    from mg_analysis.scenarios import load_scenario
    from mg_bringup import console, graph
    from mg_bringup.cli.running import run_graph
    from mg_scenario.overrides import parse_assignments
    from mg_scenario.resolve.system import resolve

    assignments = assignments or []
    if load_scenario(scenario, parse_assignments(assignments)).plant.kind.writes_to_devices:
        assignments.append("plant.model=phasor")  # so that one file serves both ends
    loaded = read_scenario(scenario, assignments)
    if not loaded.plant.kind.built_from_scenario:
        problem = "`serve` runs the built-in plant. Add --set plant.model=phasor."
        raise loaded.document.error(("plant", "model"), problem)
    system = resolve(loaded).described_with(served=True)
    if not address.is_loopback:
        console.show_message(
            f"Modbus has no authentication: whoever reaches {host} can command the plant."
        )
    options = graph.Options(
        out=out, serve_ip_address=str(address), serve_port=port, wait_for_client=wait_for_client
    )
    run_graph(system, scenario, options, output)
