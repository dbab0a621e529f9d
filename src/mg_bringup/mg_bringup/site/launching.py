"""Hands `tickgrid control` and `tickgrid record` to ros2 launch. Only launch files import this."""

import os
import shlex
import sys
from functools import partial
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit, OnShutdown
from launch.launch_description import LaunchDescription

from mg_common.errors import TickgridError
from mg_common.process import PARENT_VARIABLE

YES = ("true", "1", "yes", "on")
_STOP_S = 300  # the commands bound their own time, which a slow device's fallback makes long

# By name: the default, which is None for one that must be given, and the description.
_Arguments = dict[str, tuple[str | None, str]]
_OF_BOTH: _Arguments = {
    "scenario": (None, "The site's file, or the name of a shipped scenario."),
    "set": ("", "Overrides, separated by spaces, as in 'plant.measurement_hz=10'."),
    "interface": ("", "Open DDS on this address of this host. Default: loopback alone."),
    "peers": ("", "The other hosts' addresses, separated by commas."),
    "log_level": ("info", "debug, info, warn, error or fatal."),
}
_OWN: dict[str, _Arguments] = {
    "control": {
        "unit": (None, "The unit that this host controls."),
        "write_devices": ("false", "Write set-points to the unit's Modbus device."),
        "state": ("", "Where to keep what must outlast a restart."),
    },
    "record": {
        "out": (None, "The folder for the parts."),
        "part_mb": ("", "Begin a new part at this size."),
        "part_minutes": ("", "Begin a new part after this time."),
        "keep_mb": ("", "Delete the oldest parts, to keep only this much."),
        "min_free_mb": ("", "Stop when the disk has only this much free."),
    },
}


def _command_line(verb: str, context: Any) -> list[str]:
    configurations = context.launch_configurations
    given = {name: configurations[name] for name in _OF_BOTH | _OWN[verb]}
    given["namespace"] = configurations.get("ros_namespace") or ""
    words = [f"--set={x}" for x in shlex.split(given.pop("set"))]
    if given.pop("write_devices", "").lower() in YES:
        words.append("--write-devices")
    scenario = given.pop("scenario")
    words += [f"--{name.replace('_', '-')}={value}" for name, value in given.items() if value]
    return [sys.executable, "-m", "mg_bringup", verb, *words, "--", scenario]


def _actions(verb: str, context: Any) -> list[Any]:
    process = ExecuteProcess(
        cmd=_command_line(verb, context),
        name=verb,
        output="screen",
        sigterm_timeout=str(_STOP_S),
        additional_env={PARENT_VARIABLE: str(os.getpid())},  # so that it ends if launch is killed
    )
    failure = TickgridError(f"`tickgrid {verb}` failed: see its message above.")

    def on_exit(event: Any, context: Any) -> None:
        if event.returncode and context.is_shutdown:  # even after Ctrl-C, it is no success
            raise failure

    def on_shutdown(event: Any, context: Any) -> None:
        # Only an exception makes launch exit with code 1, and it would stop all else too.
        if process.return_code and event.reason == "idle":
            raise failure

    handlers = (
        OnProcessExit(target_action=process, on_exit=on_exit),
        OnShutdown(on_shutdown=on_shutdown),
    )
    return [*map(RegisterEventHandler, handlers), process]


def description(verb: str) -> LaunchDescription:
    """Returns the launch description of the command `control` or `record`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in (_OF_BOTH | _OWN[verb]).items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=partial(_actions, verb))])
