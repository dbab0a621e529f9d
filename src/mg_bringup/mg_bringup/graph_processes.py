"""Starts a graph's processes without ros2 launch, watches them, and leaves none behind.

While they run, `nodes/NAME.pid` in the run's folder holds the id of each node's process.
"""

import os
import re
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mg_bringup.device_guard import FROZEN, DeviceGuard
from mg_bringup.flags import LOG_FORMAT
from mg_bringup.graph import Graph, Process
from mg_bringup.node_process import NodeProcess, preload
from mg_common.devices import TERMINAL_VARIABLE
from mg_common.errors import InputError, TickgridError
from mg_common.process import BAD_INPUT, ERROR_PREFIX, STOP_SIGNALS, Stop

_POLL_S = 0.1
_GRACE_S = 30.0  # a node that was still loading must load before it can stop cleanly
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


@dataclass
class _Child:
    process: Process
    fork: NodeProcess
    log: int  # a file in memory, so that a full disk does not swallow the error
    pid_files: list[Path]
    exit_code: int | None = None  # at the last poll; minus the signal's number if one killed it
    read_bytes: int = 0
    last_line: str = ""
    has_frozen: bool = False

    @property
    def is_controller(self) -> bool:
        return self.process.executable == "controller"

    @property
    def label(self) -> str:
        if self.is_controller:
            return f"The controller of {', '.join(self.process.nodes)}"
        if self.process.commands_devices:
            return "The devices' node"
        return f"The {self.process.executable}"

    def poll(self) -> None:
        self.exit_code = self.fork.exitcode
        if self.exit_code is not None:
            self._remove_pid_files()

    def ask_to_stop(self) -> None:
        if self.fork.pid and self.fork.is_alive():
            os.kill(self.fork.pid, signal.SIGINT)

    def close(self) -> None:
        self.fork.kill()
        self.fork.join()
        self.fork.close()
        os.close(self.log)
        self._remove_pid_files()

    def _remove_pid_files(self) -> None:
        """Deletes this child's NAME.pid files, since another process may get the same id."""
        for file in self.pid_files:
            with suppress(OSError):
                file.unlink()

    def new_lines(self) -> list[str]:
        """Returns the lines that the process printed since the last call, but no fatal error.

        The fatal error's line is kept for `failure`.
        """
        unread_bytes = os.fstat(self.log).st_size - self.read_bytes
        data = os.pread(self.log, unread_bytes, self.read_bytes)
        if self.exit_code is None:  # the last line may be half written
            data = data[: data.rfind(b"\n") + 1]
        self.read_bytes += len(data)
        lines = _COLOUR.sub("", data.decode(errors="replace")).splitlines()
        for line in lines:
            if not self.last_line.startswith(ERROR_PREFIX):
                self.last_line = line
        return [line for line in lines if not line.startswith(ERROR_PREFIX)]

    def failure(self) -> TickgridError:
        """The error that tells the user why this process ended."""
        code = self.exit_code or 0
        if self.has_frozen:
            return TickgridError(FROZEN)
        if self.last_line.startswith(ERROR_PREFIX):
            kind = InputError if code == BAD_INPUT else TickgridError
            return kind(self.last_line.removeprefix(ERROR_PREFIX))
        if code < 0:
            return TickgridError(
                f"{self.label} died: it was killed by {signal.Signals(-code).name}."
            )
        return TickgridError(f"{self.label} ended with code {code}. {self.last_line}")


@dataclass
class GraphProcesses:
    """A graph's processes. Entering the `with` block starts them, and leaving it ends them all."""

    graph: Graph
    stop: Stop
    guard: DeviceGuard
    _children: list[_Child] = field(default_factory=list)

    def __enter__(self) -> "GraphProcesses":
        """Forks the nodes. This process must not have started ROS or any thread yet."""
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Kills what is left, but lets the devices' node finish, or else does its work."""
        for child in self._children:
            child.poll()
            if child.process.commands_devices and child.exit_code is None:
                child.ask_to_stop()
                give_up_s = time.monotonic() + _GRACE_S
                while child.exit_code is None and time.monotonic() < give_up_s:
                    child.fork.join(_POLL_S)
                    self._poll(child)
                    if self.guard.is_at_work:
                        give_up_s = time.monotonic() + _GRACE_S
        for child in self._children:
            child.close()
        self.guard.release()

    def _poll(self, child: _Child) -> None:
        """Notes whether a child has ended. It kills the devices' node if that has frozen."""
        if child.process.commands_devices and self.guard.is_frozen():
            child.has_frozen = True
            child.fork.kill()
            child.fork.join(_GRACE_S)
        child.poll()

    def _arguments(self, process: Process) -> list[str]:
        options = self.graph.options
        arguments = [f"{process.package}/{process.executable}", *process.arguments, "--ros-args"]
        if options.namespace:
            arguments += ["-r", f"__ns:={options.namespace}"]
        arguments += process.log_arguments(options.log_level)
        arguments += ["--params-file", str(process.parameter_file(self.graph.out))]
        return arguments

    def _start(self) -> None:
        preload(process.module for process in self.graph.processes)
        # Children inherit the block, so that a signal waits until they can close the bag.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            for process in self.graph.processes:
                self._start_child(process)
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def _start_child(self, process: Process) -> None:
        log = os.memfd_create(process.executable)
        terminal = os.dup(2) if process.commands_devices else None
        own = {} if terminal is None else {TERMINAL_VARIABLE: str(terminal)}
        fork = NodeProcess(
            name=process.nodes[0],
            module=process.module,
            argv=self._arguments(process),
            environment=LOG_FORMAT | self.graph.environment | own,
            folder=self.graph.out,
            log=log,
        )
        fork.start()
        if terminal is not None:
            os.close(terminal)
        pid_files = [self.graph.out / "nodes" / f"{node}.pid" for node in process.nodes]
        self._children.append(_Child(process, fork, log, pid_files))
        for file in pid_files:
            file.write_text(f"{fork.pid}\n")

    def watch(
        self, expendable: Callable[[], bool], show: Callable[[str], None]
    ) -> TickgridError | None:
        """Passes the nodes' output to `show` until they end. Returns the first failure or None.

        After a failure, a stop signal or the recorder's exit, it asks the other processes to stop.
        But while `expendable()` is true, a controller that dies is only reported, and the run goes
        on.
        """
        running = list(self._children)
        failure = None
        give_up_s = None
        while running and (give_up_s is None or time.monotonic() < give_up_s):
            time.sleep(_POLL_S)
            controllers_may_die = expendable()
            must_end = self.stop.requested
            for child in running:
                self._poll(child)
            for child in running:
                for line in child.new_lines():
                    show(line)

            ended = [child for child in running if child.exit_code is not None]
            for child in ended:
                running.remove(child)
                if child.process.executable == "recorder":
                    must_end = True
                if not child.exit_code:
                    continue
                if child.is_controller and controllers_may_die and running:
                    show(f"{child.failure()} The run goes on without it.")
                else:
                    failure = failure or child.failure()
                    must_end = True

            if must_end and give_up_s is None:
                give_up_s = time.monotonic() + _GRACE_S
                for child in running:
                    child.ask_to_stop()
            if any(child.process.commands_devices for child in ended):
                for line in self.guard.release():
                    show(line)
            if (
                give_up_s
                and any(x.process.commands_devices for x in running)
                and self.guard.is_at_work
            ):
                give_up_s = time.monotonic() + _GRACE_S  # the node bounds its own time
        if running and not failure:
            return TickgridError(f"{running[0].label} did not stop, and was killed.")
        return failure
