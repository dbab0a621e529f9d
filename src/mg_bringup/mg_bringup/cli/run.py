from typing import Annotated

import typer

from mg_bringup.cli.shared import (
    Assignments,
    Interface,
    Json,
    LogLevel,
    Namespace,
    NoFigures,
    Out,
    Output,
    Peers,
    ScenarioName,
    Strict,
    Svg,
    Verbose,
    figure_formats,
    read_system,
)
from mg_common.distribution import select_middleware


def command(
    scenario: ScenarioName,
    clock: Annotated[
        str,
        typer.Option(
            help="realtime follows the wall clock. In lockstep the nodes take turns on simulated "
            "time, and the result equals the simulator's."
        ),
    ] = "realtime",
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
    only: Annotated[
        str, typer.Option(metavar="NODES", help="Start only these nodes, as in plant,recorder,mg1.")
    ] = "",
    interface: Interface = "",
    peers: Peers = "",
    namespace: Namespace = "",
    log_level: LogLevel = "info",
    strict: Strict = False,
    write_devices: Annotated[
        bool,
        typer.Option(
            "--write-devices",
            help="Write set-points to the scenario's Modbus devices, which moves real power. "
            "Without it, the run only records what it would have written.",
        ),
    ] = False,
    verbose: Verbose = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Run a scenario on ROS 2, with a node for the plant and one for each controller.

    The controllers exchange their messages over DDS. The run leaves a rosbag, a report and a
    verdict on the scenario's requirements.
    """
    select_middleware()
    from mg_bringup import flags, graph
    from mg_bringup.cli.running import run_graph
    from mg_common.topics import checked_namespace

    output = Output(as_json, strict, verbose, figure_formats(no_figures, svg, pdf=False))
    system = read_system(scenario, assignments)
    options = graph.Options(
        out=out,
        clock=clock.lower(),
        only=flags.comma_list(only),
        interface=interface,
        peers=flags.comma_list(peers),
        namespace=checked_namespace(namespace),
        log_level=log_level.lower(),
        write_devices=write_devices,
    )
    run_graph(system, scenario, options, output)
