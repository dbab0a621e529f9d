"""A controller's configuration as flat ROS parameters, in both directions."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from typing import Any

from mg_common import channels
from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import InputError
from mg_control.config import ControllerConfig, PeerConfig
from mg_control.runtime.loading.declaration import ROLE_PREFIXES, Declaration, Laws
from mg_control.runtime.settable import parameter_name

Declare = Callable[[str, Any, str], Any]
"""Takes a name, a default and a description, and returns the value."""

FindLaw = Callable[[str, str], Declaration]
"""Takes a law's role, and its name or path."""


def _initial_values(law: Declaration) -> list[str]:
    return [name.removeprefix("initial_") for name in law.settings if name.startswith("initial_")]


def _flat(section: ControllerConfig | PeerConfig) -> dict[str, Any]:
    return {x.name: getattr(section, x.name) for x in fields(section) if x.metadata}


def _law_parameters(config: ControllerConfig, role: str, law: Declaration) -> dict[str, Any]:
    unset = {name: float(x.default or 0) for name, x in law.settings.items() if not x.size}
    settings = unset | config.settings.get(role, {})
    parameters = {law.law._ros_prefix + name: x for name, x in settings.items()}
    peers = [peer for peer in config.peers if peer.role == role]
    if peers:  # ROS cannot tell the type of an empty list
        parameters["peers"] = [peer.name for peer in peers]
    for peer in peers:
        initial = {f"initial_{x}": peer.initial.get(x, 0.0) for x in _initial_values(law)}
        parameters |= {f"peer.{peer.name}.{key}": x for key, x in (_flat(peer) | initial).items()}
    return {ROLE_PREFIXES[role] + name: value for name, value in parameters.items()}


def to_parameters(config: ControllerConfig, laws: Laws) -> dict[str, Any]:
    """Flattens a controller's config, with its laws' gains and its peers, into ROS parameters."""
    parameters = _flat(config)
    parameters |= {x.parameter_name: x.name in config.channels for x in channels.OPTIONAL}
    for role, law in laws.items():
        parameters |= _law_parameters(config, role, law)
    return parameters


def _read(declare: Declare, section: Any, prefix: str) -> dict[str, Any]:
    return {
        x.name: declare(prefix + x.name, x.default, x.metadata["description"])
        for x in fields(section)
        if x.metadata
    }


def _read_settings(declare: Declare, role: str, law: Declaration) -> dict[str, Any]:
    return {
        key: declare(
            parameter_name(role, law, key), [] if x.size else float(x.default or 0), x.description
        )
        for key, x in law.settings.items()
    }


def _read_peers(declare: Declare, role: str, law: Declaration) -> Iterator[PeerConfig]:
    meaning = "the microgrids that this one exchanges messages with"
    for other in declare(f"{ROLE_PREFIXES[role]}peers", [], meaning):
        prefix = f"{ROLE_PREFIXES[role]}peer.{other}."
        initial = {
            key: declare(f"{prefix}initial_{key}", 0.0, "in the initial steady state")
            for key in _initial_values(law)
        }
        yield PeerConfig(other, **_read(declare, PeerConfig, prefix), initial=initial, role=role)


def from_parameters(
    name: str, declare: Declare, find_law: FindLaw
) -> tuple[ControllerConfig, Laws]:
    """Declares a controller's ROS parameters, and builds its config and laws from their values."""
    values = _read(declare, ControllerConfig, "")
    laws = {FREQUENCY: find_law(FREQUENCY, values["algorithm"])}
    if values["voltage_algorithm"]:
        laws[VOLTAGE] = find_law(VOLTAGE, values["voltage_algorithm"])
    settings = {role: _read_settings(declare, role, law) for role, law in laws.items()}

    floors = [(key, values[key], 0.0) for key in ("rate_hz", "timer_hz", "cost_a", "rating_kva")]
    for role, law in laws.items():
        floors += [(key, settings[role][key], x.above) for key, x in law.parameters.items()]
    for key, value, floor in floors:
        if not value > floor:
            raise InputError(
                f"/{name}/controller: parameter {key} must be above {floor:g}. "
                "A run's nodes/ folder has whole parameter files to start from."
            )
    peers = tuple(x for role, law in laws.items() for x in _read_peers(declare, role, law))
    optional = tuple(
        channel.name
        for channel in channels.OPTIONAL
        if declare(channel.parameter_name, False, f"its microgrid has the channel {channel.name}")
    )
    return ControllerConfig(name, peers, settings, optional, **values), laws


def parameters_text(configs: Iterable[ControllerConfig], laws: Laws) -> str:
    """Returns JSON of each controller's ROS parameters by its name, for `configs_from_text`."""
    return json.dumps({config.name: to_parameters(config, laws) for config in configs})


def configs_from_text(text: str, find_law: FindLaw) -> list[tuple[ControllerConfig, Laws]]:
    def reader(values: dict[str, Any]) -> Declare:
        return lambda name, default, _: values.get(name, default)

    return [from_parameters(name, reader(x), find_law) for name, x in json.loads(text).items()]
