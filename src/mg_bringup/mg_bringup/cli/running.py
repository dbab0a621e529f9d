"""Runs a graph from a command, from its start to its report."""

import os
import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import typer

from mg_bringup import console, flags, graph
from mg_bringup.cli.shared import Output, report_run, require_success
from mg_bringup.device_guard import DeviceGuard
from mg_bringup.folders import repair_bag_of_run
from mg_bringup.graph_processes import GraphProcesses
from mg_bringup.monitor import run_status
from mg_common.devices import Outcome, fallback_failure
from mg_common.errors import InputError, TickgridError
from mg_common.process import INTERRUPTED, Stop
from mg_common.recording import RunStatus
from mg_scenario.resolve.system import System


def run_graph(system: System, label: str, options: graph.Options, output: Output) -> None:
    """Starts the nodes, shows their progress and logs until they end, and reports on the bag."""
    graph.compile_kernels(system)
    stop = Stop()
    prepared = graph.prepare_graph(system, label, options, os.environ)
    console.show_message(flags.second_shell_hint(prepared.domain, prepared.profile))
    if hint := graph.external_hint(system):
        console.show_message(hint)
    os.environ.update(prepared.environment)
    if options.write_devices:
        signal.signal(signal.SIGTSTP, _refuse_to_suspend)
    guard = DeviceGuard(prepared.out / "nodes", system.plant)
    try:
        failure, last = _watch(GraphProcesses(prepared, stop, guard), system)
        _report(prepared.out, failure, last, guard.outcomes, output)
    except (TickgridError, OSError, typer.Exit) as error:
        # No other ending may hide a fallback that is not in force.
        if not (problem := fallback_failure(guard.outcomes)) or problem in str(error):
            raise
        cause = "" if isinstance(error, typer.Exit) else str(error)
        raise TickgridError(f"{cause} {problem}".strip()) from None
    finally:
        with suppress(OSError):  # the terminal may have gone
            _show_outcomes(guard.outcomes)


def _refuse_to_suspend(*_: object) -> None:
    with suppress(OSError):  # not through the console, which the signal may have interrupted
        os.write(2, b"\nA run that writes to devices is not suspended. Press Ctrl-C to end it.\n")


def _show_outcomes(outcomes: dict[str, Outcome]) -> None:
    for confirmation in sorted({x.confirmation for x in outcomes.values()}):
        names = [name for name, x in outcomes.items() if x.confirmation is confirmation]
        console.show_message(f"Fallback of {', '.join(names)}: {confirmation.words}.")


def _watch(
    graph_processes: GraphProcesses, system: System
) -> tuple[TickgridError | None, RunStatus]:
    """Runs the nodes until they end. Returns the first failure, and the run's last status."""
    with (
        graph_processes as processes,
        run_status(processes.graph.options.namespace) as latest,
        console.progress_bar(system.scenario.duration_s, "s") as show,
    ):

        def under_way_in_real_time() -> bool:
            status = latest()
            show(status.time_s, status.status)
            return status.status != "starting" and status.clock == "realtime"

        return processes.watch(under_way_in_real_time, console.show_message), latest()


def _report(
    out: Path,
    failure: TickgridError | None,
    last: RunStatus,
    outcomes: dict[str, Outcome],
    output: Output,
) -> None:
    """Reports on the run's bag, and raises an error or an exit code unless the run went well."""
    from mg_analysis.results import load_bag

    repair_bag_of_run(out, console.show_message)
    try:
        run = load_bag(out / "bag")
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
    run.recording.fallbacks |= outcomes  # the recorder misses those that this command wrote
    known = run.recording.status or RunStatus(0.0, "")
    reason = known.reason if known.status == "failed" else str(failure or "")
    if (problem := fallback_failure(run.recording.fallbacks)) not in reason:
        reason = f"{reason} {problem}".strip()
    if reason:
        run.recording.status = replace(known, status="failed", reason=reason)
    try:
        summary = report_run(run, out, output)
    except OSError as error:
        raise failure or error from None
    require_success(summary, output)
