"""Hands the graph to launch_ros. Only the launch file imports this."""

import os
import shlex
import signal
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import EmitEvent, LogInfo, RegisterEventHandler
from launch.event_handlers import OnProcessStart, OnShutdown
from launch.events.process import ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node

from mg_analysis.scenarios import load_scenario
from mg_bringup import flags, graph
from mg_bringup.device_guard import FROZEN, DeviceGuard
from mg_bringup.folders import repair_bag_of_run
from mg_bringup.site.launching import YES
from mg_common.devices import fallback_failure
from mg_common.distribution import note_on_middleware, require_supported_ros
from mg_common.errors import TickgridError
from mg_common.share import config_dir
from mg_common.topics import RECORDER, checked_namespace
from mg_scenario.overrides import parse_assignments
from mg_scenario.resolve.system import resolve

ARGUMENTS = {
    "scenario": ("paper", "A scenario file, or the name of a shipped one."),
    "out": ("", "A new folder for the bag and the report. Default: one under runs/."),
    "clock": ("realtime", "realtime or lockstep."),
    "set": ("", "Overrides, separated by spaces, as in 'seed=2 duration_s=open'."),
    "log_level": ("info", "debug, info, warn, error or fatal."),
    "strict": ("false", "Exit with code 1 unless the verdict holds."),
    "rqt": ("false", "Also open rqt with Tickgrid's perspective. It stays open after the run."),
    "only": ("", "Start only these nodes on this host, as in plant,recorder,mg1."),
    "interface": ("", "Open DDS on this address of this host. Default: loopback alone."),
    "write_devices": ("false", "Write set-points to the scenario's Modbus devices."),
    "peers": ("", "The other hosts' addresses, separated by commas."),
}


_REPORT_TIMEOUT_S = 120  # after Ctrl-C the recorder still has the report to write
_POLL_S = 0.25


class _ExitHandler:
    """Stops the run's remaining processes when one fails or the run is over.

    It stops no other process, since a launch file that includes this one may go on.
    """

    def __init__(self, prepared: graph.Graph, guard: DeviceGuard) -> None:
        self.processes: list[Node] = []
        self._graph = prepared
        self._running = len(prepared.processes)
        self._failure = ""
        self._guard = guard
        self._devices_pid: int | None = None  # while their node runs

    def on_start_of_devices(self, event: Any, context: Any) -> None:
        self._devices_pid = event.pid
        self._watch_devices(context.asyncio_loop)

    def _watch_devices(self, loop: Any) -> None:
        """Kills the devices' node if it has frozen, so that `on_exit` can write the fallbacks."""
        if self._devices_pid and self._guard.is_frozen():
            get_logger("tickgrid").error(FROZEN)
            os.kill(self._devices_pid, signal.SIGKILL)
        elif self._devices_pid:
            loop.call_later(_POLL_S, self._watch_devices, loop)

    def on_exit(self, process: graph.Process, event: Any, context: Any) -> list[Any]:
        log = get_logger("tickgrid")
        if process.commands_devices:
            self._devices_pid = None
            for line in self._guard.release():
                log.warning(line)
        elif process.executable == RECORDER and event.returncode:
            repair_bag_of_run(self._graph.out, log.warning)
        self._running -= 1
        problem = fallback_failure(self._guard.outcomes)
        if context.is_shutdown and problem and not self._running:
            raise TickgridError(problem)  # even after Ctrl-C, it is no success
        if not self._running and self._graph.lock:
            self._graph.lock.close()
        lockstep = self._graph.options.clock == "lockstep"
        # In real time, the run goes on without a controller.
        expendable = process.executable == "controller" and self._running and not lockstep
        failed = event.returncode and not expendable and not self._failure
        run_goes_on = self._running and not failed
        if context.is_shutdown or run_goes_on:
            return []
        if failed:
            self._failure = f"The {process.executable} failed: see its message above."
        stop_ours = ShutdownProcess(process_matcher=lambda action: action in self.processes)
        return [EmitEvent(event=stop_ours)]

    def on_shutdown(self, event: Any, context: Any) -> None:
        # Only an exception makes launch exit with code 1. It would also stop everything else,
        # so it waits until nothing else runs.
        if event.reason == "idle":
            self._raise_any_failure()

    def on_exit_of_rqt(self, event: Any, context: Any) -> None:
        if context.is_shutdown and not self._running:  # Ctrl-C does not mend a run that had failed
            self._raise_any_failure()

    def _raise_any_failure(self) -> None:
        if self._failure:
            problem = fallback_failure(self._guard.outcomes)
            raise TickgridError(f"{self._failure} {problem}".strip())


def actions(context: Any) -> list[Any]:
    """Returns the launch actions that run the scenario named in the launch arguments."""
    require_supported_ros()
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    overrides = parse_assignments(shlex.split(given["set"]))
    system = resolve(load_scenario(given["scenario"], overrides))
    options = graph.Options(
        out=Path(given["out"]).expanduser() if given["out"] else None,
        clock=given["clock"].lower(),
        only=flags.comma_list(given["only"]),
        interface=given["interface"],
        peers=flags.comma_list(given["peers"]),
        namespace=checked_namespace(context.launch_configurations.get("ros_namespace") or ""),
        log_level=given["log_level"].lower(),
        recorder_reports=True,
        strict=given["strict"].lower() in YES,
        write_devices=given["write_devices"].lower() in YES,
    )
    graph.compile_kernels(system)
    prepared = graph.prepare_graph(system, given["scenario"], options, context.environment)
    handler = _ExitHandler(prepared, DeviceGuard(prepared.out / "nodes", system.plant))
    release_s = max((x.release_s + x.last_requests_s for x in system.plant.devices), default=0.0)
    handler.processes += [
        Node(
            package=process.package,
            executable=process.executable,
            arguments=process.arguments,
            ros_arguments=process.log_arguments(options.log_level),
            parameters=[process.parameter_file(prepared.out)],
            env=prepared.environment,
            output="screen",
            sigterm_timeout=str(_REPORT_TIMEOUT_S + release_s),
            on_exit=partial(handler.on_exit, process),
        )
        for process in prepared.processes
    ]
    guards = [
        RegisterEventHandler(
            OnProcessStart(target_action=node, on_start=handler.on_start_of_devices)
        )
        for node, process in zip(handler.processes, prepared.processes, strict=True)
        if process.commands_devices
    ]
    windows = []
    if given["rqt"].lower() in YES:  # it outlives the run, to show the verdict
        perspective = str(config_dir() / "tickgrid.perspective")
        windows.append(
            Node(
                package="rqt_gui",
                executable="rqt_gui",
                arguments=["--force-discover", "--perspective-file", perspective],
                env=prepared.environment,
                on_exit=handler.on_exit_of_rqt,
            )
        )
    notes = [
        *system.scenario.document.notes,
        note_on_middleware(context.environment.get("RMW_IMPLEMENTATION")),
        flags.second_shell_hint(prepared.domain, prepared.profile),
        graph.external_hint(system),
    ]
    return [
        *(LogInfo(msg=note) for note in notes if note),
        RegisterEventHandler(OnShutdown(on_shutdown=handler.on_shutdown)),
        *guards,
        *handler.processes,
        *windows,
    ]
