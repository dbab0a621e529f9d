"""Runs a graph from a command, from its start to its report."""

import os
from dataclasses import replace

import typer

from mg_bringup import console, graph
from mg_bringup.cli.shared import Output, report_run, require_success
from mg_bringup.graph_processes import GraphProcesses
from mg_bringup.monitor import run_status
from mg_common.errors import InputError, TickgridError
from mg_common.process import INTERRUPTED, Stop
from mg_common.recording import RunStatus
from mg_scenario.resolve.system import System


def run_graph(system: System, label: str, options: graph.Options, output: Output) -> None:
    """Starts the nodes, shows their progress and logs until they end, and reports on the bag."""
    graph.compile_kernels(system)
    stop = Stop()
    prepared = graph.prepare_graph(system, label, options, os.environ)
    console.show_message(graph.second_shell_hint(prepared.domain, prepared.profile))
    if hint := graph.external_hint(system):
        console.show_message(hint)
    os.environ.update(prepared.environment)
    with (
        GraphProcesses(prepared, stop) as processes,
        run_status(options.namespace) as latest,
        console.progress_bar(system.scenario.duration_s, "s") as show,
    ):

        def under_way_in_real_time() -> bool:
            status = latest()
            show(status.time_s, status.status)
            return status.status != "starting" and status.clock == "realtime"

        failure = processes.watch(under_way_in_real_time, console.show_message)
        last = latest()

    from mg_analysis.results import load_bag

    try:
        run = load_bag(prepared.out / "bag")
    except InputError:  # the recorder is on another host, or could write nothing
        if failure:
            raise failure from None
        if last.status == "failed":
            raise TickgridError(last.reason) from None
        if output.strict and last.status == "completed":
            raise TickgridError(
                "--strict needs the verdict, which is on the recorder's host."
            ) from None
        if output.as_json:
            console.show_json({"status": last.status, "simulated_s": last.time_s})
        console.show_message("These nodes have stopped. The bag is on the recorder's host.")
        raise typer.Exit(0 if last.status == "completed" else INTERRUPTED) from None
    if isinstance(failure, InputError):
        raise failure
    if failure and not (run.recording.status and run.recording.status.status == "failed"):
        known = run.recording.status or RunStatus(0.0, "")
        run.recording.status = replace(known, status="failed", reason=str(failure))
    try:
        summary = report_run(run, prepared.out, output)
    except OSError as error:
        raise failure or error from None
    require_success(summary, output)
