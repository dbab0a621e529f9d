"""Starting ROS, and setting a node up."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from mg_common import dds
from mg_common.errors import InputError
from mg_common.machine_id import use_own_machine_id
from mg_common.ros.loop import Loop


@contextmanager
def session(arguments: list[str] | None = None) -> Iterator[Loop]:
    """Starts ROS, confined by the DDS profile. Signals are left to the caller."""
    dds.confine()
    if dds.profile_path() != dds.LOOPBACK_PROFILE:
        use_own_machine_id(dds.profile_path().read_bytes())  # the profile has this host's address
    os.environ["ROS_DOMAIN_ID"] = str(dds.requested_domain() or 0)
    rclpy.init(
        args=[*(arguments or sys.argv[:1]), "--ros-args", "--disable-external-lib-logs"],
        signal_handler_options=SignalHandlerOptions.NO,
    )
    loop = Loop()
    try:
        yield loop
    finally:
        loop.close()
        rclpy.try_shutdown()


def claim_role(role: str) -> object:
    """Keep the result: the claim lasts as long as it does."""
    domain = dds.requested_domain() or 0
    if lock := dds.claim(domain, f"node/{role}"):
        return lock
    raise InputError(
        f"{role} is already running on this host in ROS domain {domain}. Stop it first."
    )


def settle_memory() -> None:
    """Keeps the collector from pausing a timer to walk all that was loaded at start-up."""
    gc.freeze()
    gc.set_threshold(1000)  # small collections again, so that memory stays level


def declare(node: Node, name: str, default: Any, description: str) -> Any:
    """A read-only parameter of the default's type, where `50` may stand for `50.0`."""
    descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
    value = node.declare_parameter(name, None if default == [] else default, descriptor).value
    if value is None:
        return default
    if type(default) is float and type(value) is int:
        return float(value)
    if type(value) is not type(default):
        raise InputError(
            f"{node.get_fully_qualified_name()}: parameter {name} is {value!r}. "
            f"Give a {type(default).__name__}: {description}."
        )
    return value
