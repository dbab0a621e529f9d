"""Starts ROS. Run as a module, it checks that ROS can start in this environment."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.type_support import check_for_type_support

from mg_common.dds import security
from mg_common.dds.confinement import confine
from mg_common.dds.domains import requested_domain
from mg_common.process import collect_garbage_often, exit_with, freeze_memory
from mg_common.ros.endpoints import message_type
from mg_common.ros.loop import Loop

# The first use of a package's messages loads libraries and a parser. Done here, forks share them.
for _name in ("mg_msgs/msg/Mu", "diagnostic_msgs/msg/DiagnosticArray", "rcl_interfaces/msg/Log"):
    check_for_type_support(message_type(_name))


def _init(arguments: list[str]) -> None:
    """Starts rclpy. Raises InputError if security was asked for and cannot be had."""
    secure = security.is_requested(os.environ)
    try:
        rclpy.init(
            args=[*arguments, "--ros-args", "--disable-external-lib-logs"],
            signal_handler_options=SignalHandlerOptions.NO,
        )
        if secure:  # Fast DDS looks at the keys only for the first node
            Node("_tickgrid", enable_rosout=False, start_parameter_services=False).destroy_node()
    except rclpy_implementation.RCLError as error:
        if not secure:
            raise
        raise security.refusal(error) from None


@contextmanager
def session(arguments: list[str] | None = None) -> Iterator[Loop]:
    """Starts ROS, confined by the DDS profile, yields a `Loop`, and shuts ROS down afterwards.

    It installs no signal handlers, which is left to the caller.
    """
    confinement = confine()
    os.environ["ROS_DOMAIN_ID"] = str(requested_domain() or 0)
    _init(arguments or sys.argv[:1])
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


def _probe() -> None:
    with session():
        pass


if __name__ == "__main__":
    exit_with(_probe)
