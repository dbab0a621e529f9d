"""Starting ROS."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import rclpy
from rclpy.signals import SignalHandlerOptions
from rclpy.type_support import check_for_type_support

from mg_common.dds.confinement import confine
from mg_common.dds.domains import requested_domain
from mg_common.process import collect_garbage_often, freeze_memory
from mg_common.ros.endpoints import message_type
from mg_common.ros.loop import Loop

# The first use of a package's messages loads libraries and a parser. Done here, forks share them.
for _name in ("mg_msgs/msg/Mu", "diagnostic_msgs/msg/DiagnosticArray", "rcl_interfaces/msg/Log"):
    check_for_type_support(message_type(_name))


@contextmanager
def session(arguments: list[str] | None = None) -> Iterator[Loop]:
    """Starts ROS, confined by the DDS profile, yields a `Loop`, and shuts ROS down afterwards.

    It installs no signal handlers, which is left to the caller.
    """
    confinement = confine()
    os.environ["ROS_DOMAIN_ID"] = str(requested_domain() or 0)
    rclpy.init(
        args=[*(arguments or sys.argv[:1]), "--ros-args", "--disable-external-lib-logs"],
        signal_handler_options=SignalHandlerOptions.NO,
    )
    loop = Loop(confinement)
    try:
        yield loop
    finally:
        loop.close()
        rclpy.try_shutdown()


def settle_memory() -> None:
    """Limits garbage collection to what is made from now on, so that its pauses are short."""
    freeze_memory()
    collect_garbage_often()
