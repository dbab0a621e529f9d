"""Keeps a unit's node running, and writes the device's fallback if that dies or freezes.

The node is a fork of the command. So if either process is killed, the other releases the device.
"""

import ctypes
import math
import os
import select
import signal
import sys
import time
from contextlib import closing, suppress
from multiprocessing.context import ForkProcess
from typing import IO

from mg_bringup.device_guard import DeviceGuard
from mg_bringup.site import node
from mg_bringup.site.folder import lock
from mg_bringup.site.unit_setup import UnitSetup
from mg_common.dds import profile
from mg_common.devices import fallback_failure
from mg_common.errors import TickgridError, for_terminal
from mg_common.process import (
    BAD_INPUT,
    PARENT_VARIABLE,
    STOP_SIGNALS,
    Stop,
    freeze_memory,
    run_work,
)
from mg_control.runtime.controllers import node_kernels
from mg_plant.outside.devices.handover import Handover

_POLL_S = 0.25
_RESTART_S = 1.0
_LONGEST_PAUSE_S = 64.0
_SHORT_LIFE_S = 15.0
_START_S = 60.0  # for its first heartbeat, before which it may have to compile
_GRACE_S = 15.0  # for a node that has done with its device, or never began


def _say(text: str) -> None:
    """Prints a line, unless that would block: no terminal may keep a device from its fallback."""
    with suppress(OSError):
        if select.select([], [sys.stderr], [], 0)[1]:
            print(for_terminal(text, sys.stderr), file=sys.stderr, flush=True)


class _Supervisor:
    def __init__(self, setup: UnitSetup, interface: str, command_lock: IO[str], stop: Stop) -> None:
        self._setup = setup
        self._name = setup.config.name
        self._interface = interface
        self._command_lock = command_lock
        self._stop = stop

    def run(self) -> None:
        """Starts the node, and starts it again whenever it ends, until a signal asks to stop."""
        pause_s = _RESTART_S / 2
        while not self._stop.requested:
            started_s = time.monotonic()
            exit_code = self._run_node()
            has_lasted = time.monotonic() - started_s > _SHORT_LIFE_S
            if exit_code is None or self._stop.requested:
                continue
            self._release()
            if exit_code == BAD_INPUT:  # the node has said why, and would do so again
                sys.exit(BAD_INPUT)
            how = f"by {signal.Signals(-exit_code).name}" if exit_code < 0 else "by itself"
            _say(f"The node of {self._name} was ended {how}, and is started again.")
            # Each end is a step for the grid, so a node that keeps failing is started less often.
            pause_s = _RESTART_S if has_lasted else min(2 * pause_s, _LONGEST_PAUSE_S)
            self._pause(pause_s)
        if failure := self._release():
            raise TickgridError(failure)

    def _pause(self, seconds: float) -> None:
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s and not self._stop.requested:
            time.sleep(_POLL_S)

    def _release(self) -> str:
        """Writes the fallback if the node still owes it. Returns why it is not in force, or ""."""
        if not self._setup.write_devices:
            return ""
        guard = DeviceGuard(self._setup.folder, self._setup.plant)
        for line in guard.release():
            _say(line)
        return fallback_failure(guard.outcomes)

    def _has_network(self) -> bool:
        return not self._interface or profile.has_carrier(self._interface)

    def _run_node(self) -> int | None:
        """Runs one process of the node until it ends, and returns its exit code.

        Returns None if it was ended only so that the next can use the network. That one takes the
        device over as it is.
        """
        Handover(self._setup.folder).heartbeat.unlink(missing_ok=True)
        guard = DeviceGuard(self._setup.folder, self._setup.plant)
        is_alone = not self._has_network()
        if is_alone:
            _say(f"The link of {self._interface} is down, so {self._name} starts alone.")
        process = ForkProcess(target=self._be_the_node, args=(is_alone,))
        # The fork inherits the block, so that a signal waits for its own handler.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        process.start()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

        give_up_s = None
        start_by_s = time.monotonic() + _START_S if self._setup.write_devices else math.inf
        with closing(process):
            while process.exitcode is None:
                is_frozen = guard.is_frozen()
                if guard.is_at_work:
                    start_by_s = math.inf
                if is_frozen or time.monotonic() > start_by_s:
                    process.kill()
                    _say(f"The node of {self._name} has frozen.")
                elif self._stop.requested:
                    if give_up_s is None:
                        process.terminate()
                    if give_up_s is None or guard.is_at_work:  # the node bounds its own time
                        give_up_s = time.monotonic() + _GRACE_S
                    elif time.monotonic() > give_up_s:
                        process.kill()
                elif is_alone and self._has_network():
                    _say(f"The link of {self._interface} is up.")
                    process.kill()
                    process.join()
                    return None
                process.join(_POLL_S)
            return process.exitcode

    def _be_the_node(self, is_alone: bool) -> None:
        self._command_lock.close()
        if is_alone:
            os.environ[profile.PROFILE_VARIABLE] = str(profile.LOOPBACK_PROFILE)
        try:
            run_work(lambda stop: node.run(self._setup, stop))
        finally:
            ctypes.CDLL(None).fflush(None)  # ROS logs through C's streams


def supervise(setup: UnitSetup, interface: str, command_lock: IO[str], stop: Stop) -> None:
    """Runs a unit's controller until a signal stops it. The command must have no threads yet.

    `interface` is the address on which DDS is opened, or "" for loopback.
    """
    name, folder = setup.config.name, setup.folder
    Handover(folder).unreleased_start(name)  # which refuses a damaged file
    for load in node_kernels():
        load()
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z would leave the device unattended

    # The node of a command that was killed holds this lock until it has written the fallback.
    node_lock = lock(folder / "node.lock")
    if not node_lock:
        _say(f"Waiting for an earlier process of {name} to release its device.")
    while not (node_lock or stop.requested):
        time.sleep(_POLL_S)
        node_lock = lock(folder / "node.lock")
    if node_lock:
        os.environ[PARENT_VARIABLE] = str(os.getpid())
        freeze_memory()  # or the node's collector would write to every page, and so copy it
        _Supervisor(setup, interface, command_lock, stop).run()
