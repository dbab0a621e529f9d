"""Hands the graph to launch_ros. Only the launch file imports this."""

import os
import shlex
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, Shutdown
from launch_ros.actions import Node

from mg_bringup import graph
from mg_common.errors import TickgridError
from mg_common.share import config_dir
from mg_sim.scenario.load import load_scenario
from mg_sim.scenario.overrides import parse_assignments
from mg_sim.scenario.resolve import resolve

ARGUMENTS = {
    "scenario": ("paper", "A scenario file, or the name of a shipped one."),
    "out": ("", "A new folder for the bag and the report. Default: one under runs/."),
    "clock": ("realtime", "realtime or lockstep."),
    "set": ("", "Overrides, separated by spaces, as in 'seed=2 duration_s=open'."),
    "rqt": ("false", "Also open rqt with Tickgrid's perspective."),
    "only": ("", "Start only these nodes on this host, as in plant,recorder,mg1."),
    "interface": ("", "Open DDS on this address of this host. Default: loopback alone."),
    "peers": ("", "The other hosts' addresses, separated by commas."),
}

_REPORT_S = "120"  # after Ctrl-C the recorder still has the report to write


class _Exits:
    """Decides what the end of each process means for the launch."""

    def __init__(self, prepared: graph.Graph, lockstep: bool) -> None:
        self._graph = prepared  # which holds the claim on the domain
        self._running, self._lockstep = len(prepared.processes), lockstep

    def __call__(self, process: graph.Process, event: Any, context: Any) -> list[Any]:
        self._running -= 1
        expendable = process.executable == "controller" and self._running and not self._lockstep
        if event.returncode and not expendable and not context.is_shutdown:
            # launch answers an exception by stopping the rest, and exiting with code 1.
            raise TickgridError(f"The {process.executable} failed: see its message above.")
        return [] if self._running or context.is_shutdown else [Shutdown(reason="the run ended")]


def actions(context: Any) -> list[Any]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    overrides = parse_assignments(shlex.split(given["set"]))
    system = resolve(load_scenario(given["scenario"], overrides))
    options = graph.Options(
        out=Path(given["out"]).expanduser() if given["out"] else None,
        clock=given["clock"].lower(),
        only=graph.comma_list(given["only"]),
        interface=given["interface"],
        peers=graph.comma_list(given["peers"]),
        recorder_reports=True,
    )
    graph.compile_kernels(system)
    prepared = graph.prepare_graph(system, given["scenario"], options)
    environment = os.environ | prepared.environment
    exits = _Exits(prepared, options.clock == "lockstep")
    nodes = [
        Node(
            package=process.package,
            executable=process.executable,
            arguments=process.arguments,
            parameters=[process.parameter_file(prepared.out)],
            env=environment,
            output="screen",
            sigterm_timeout=_REPORT_S,
            on_exit=partial(exits, process),
        )
        for process in prepared.processes
    ]
    if given["rqt"].lower() in ("true", "1", "yes", "on"):
        perspective = str(config_dir() / "tickgrid.perspective")
        arguments = ["--force-discover", "--perspective-file", perspective]
        nodes.append(
            Node(package="rqt_gui", executable="rqt_gui", arguments=arguments, env=environment)
        )
    return [LogInfo(msg=graph.second_shell_hint(prepared.domain, prepared.profile)), *nodes]
