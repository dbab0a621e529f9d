"""Lets `ros2 param set` change a controller's gains and power limits while it runs."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

from mg_common.events import SET_PARAMETER, Event
from mg_common.ros.node import RunNode
from mg_control.node.ports import Ports
from mg_control.runtime.settable import Settable, refusal


def _descriptor(settable: Settable) -> ParameterDescriptor:
    """Describes a parameter to ROS. A fixed one is writable too, so that its refusal says why."""
    descriptor = ParameterDescriptor(description=settable.description)
    if settable.why_fixed:
        descriptor.additional_constraints = f"fixed, since {settable.why_fixed}"
    else:
        lowest = min(settable.lowest, settable.initial)
        highest = max(settable.highest, settable.initial)
        descriptor.floating_point_range = [FloatingPointRange(from_value=lowest, to_value=highest)]
    return descriptor


class LiveParameters:
    """A controller's writable ROS parameters. Each accepted change becomes an event of its `Ports`.

    `on_change` is called with the name and the value of each such change.
    """

    def __init__(
        self,
        node: RunNode,
        ports: Ports,
        on_change: Callable[[str, float], None] = lambda name, value: None,
    ) -> None:
        self._node = node
        self._ports = ports
        self._on_change = on_change
        self._table = ports.settables
        self._values = {name: x.initial for name, x in self._table.items()}
        for name, settable in self._table.items():
            node.declare_writable(name, settable.initial, _descriptor(settable))
        node.add_pre_set_parameters_callback(self._as_floats)
        node.add_on_set_parameters_callback(self._validate)
        node.add_post_set_parameters_callback(self._accept)
        ports.on_plants_change = self._show

    def set(self, values: Mapping[str, float]) -> str:
        """Sets all of these values or none, and returns "" or else the reason for refusing them."""
        if not values:
            return ""
        if problem := refusal(self._table, self._values, values):
            return problem
        parameters = [Parameter(name, value=float(value)) for name, value in values.items()]
        return str(self._node.set_parameters_atomically(parameters).reason)

    def _as_floats(self, parameters: list[Parameter]) -> list[Parameter]:
        """Makes floats of whole numbers, and of texts such as 1e-3, which YAML does not read."""
        converted = list(parameters)
        for index, given in enumerate(parameters):
            if given.name in self._table and type(given.value) in (int, str):
                with suppress(ValueError):
                    converted[index] = Parameter(given.name, value=float(given.value))
        return converted

    def _changes(self, parameters: list[Parameter]) -> dict[str, float]:
        values = {x.name: x.value for x in parameters if x.name in self._table}
        return {name: value for name, value in values.items() if value != self._values[name]}

    def _validate(self, parameters: list[Parameter]) -> SetParametersResult:
        problem = refusal(self._table, self._values, self._changes(parameters))
        return SetParametersResult(successful=not problem, reason=problem)

    def _accept(self, parameters: list[Parameter]) -> None:
        for name, value in self._changes(parameters).items():
            self._values[name] = value
            self._ports.bring_about(
                Event(0.0, SET_PARAMETER, self._ports.config.name, name, kw=value)
            )
            self._on_change(name, value)

    def _show(self, name: str, value: float) -> None:
        """Makes `ros2 param get` show a value that the scenario has set."""
        self._values[name] = value  # so that it is no change
        self._node.set_parameters_atomically([Parameter(name, value=value)])
