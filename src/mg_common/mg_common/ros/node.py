"""What the nodes of a run have in common."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mg_common.dds.domains import claim, requested_domain
from mg_common.errors import InputError
from mg_common.ros.log import ThrottledLog
from mg_common.ros.loop import Loop

_LOG_S = 0.5
_CONNECTION_ADVICE = (
    "Check ROS_DOMAIN_ID, --peers and the firewall on each host, and that their /etc/machine-id "
    "differ: Fast DDS 3 takes hosts with the same id for one, and never connects them."
)


class RunNode(Node):
    """A ROS node that `loop` runs, and whose topics lie under the run's namespace."""

    def __init__(self, name: str, loop: Loop, **options: Any) -> None:
        super().__init__(name, **options)
        loop.add(self)
        self._claims: list[object] = []
        self.run_namespace: str = self.get_namespace().rstrip("/")
        self.log = ThrottledLog(self.get_logger().name)
        self.connection_advice = f" {_CONNECTION_ADVICE}" if loop.confinement.opened else ""
        loop.every(self, _LOG_S, self.log.catch_up, background=True)

    def destroy_node(self) -> None:
        self.log.catch_up(last_chance=True)
        super().destroy_node()

    def claim_role(self, role: str) -> None:
        """Locks a role, such as the plant or one microgrid's controller, for this node.

        Raises InputError if another node on this host has it in the same domain and namespace.
        """
        domain = requested_domain() or 0
        self._claims.append(claim(domain, f"node{self.run_namespace}/{role}"))
        if not self._claims[-1]:
            raise InputError(
                f"{role} is already running on this host in ROS domain {domain}. Stop it first."
            )

    def declare(self, name: str, default: Any, description: str) -> Any:
        """Declares a read-only parameter of the default's type, and returns its value.

        An int is accepted for a float. A value of any other wrong type raises InputError.
        """
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        declared = None if default == [] else default  # ROS cannot tell an empty list's type
        value = self.declare_parameter(name, declared, descriptor).value
        if value is None:
            return default
        if type(default) is float and type(value) is int:
            return float(value)
        if type(value) is not type(default):
            raise InputError(
                f"{self.get_fully_qualified_name()}: parameter {name} is {value!r}. "
                f"Give a {type(default).__name__}: {description}."
            )
        return value

    def declare_writable(self, name: str, value: float, descriptor: ParameterDescriptor) -> None:
        """Declares a parameter that can be set, in place of any read-only one of that name."""
        if self.has_parameter(name):
            self._descriptors[name].read_only = False  # rclpy has no call for that
            self.undeclare_parameter(name)
        self.declare_parameter(name, value, descriptor, ignore_override=True)
