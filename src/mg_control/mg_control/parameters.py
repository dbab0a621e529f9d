"""A controller's configuration as flat ROS parameters, in both directions."""

import json
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

from mg_common.errors import InputError, suggest
from mg_control.config import ALGORITHMS, ControllerConfig, PeerConfig

Declare = Callable[[str, Any, str], Any]
"""Takes a name, a default and a description, and returns the value."""


def to_parameters(config: ControllerConfig) -> dict[str, Any]:
    def flat(section: ControllerConfig | PeerConfig, prefix: str) -> dict[str, Any]:
        return {prefix + x.name: getattr(section, x.name) for x in fields(section) if x.metadata}

    parameters = flat(config, "")
    if config.peers:  # ROS cannot tell the type of an empty list
        parameters["peers"] = [peer.name for peer in config.peers]
    for peer in config.peers:
        parameters |= flat(peer, f"peer.{peer.name}.")
    return parameters


def from_parameters(name: str, declare: Declare) -> ControllerConfig:
    def read(section: Any, prefix: str) -> dict[str, Any]:
        return {
            x.name: declare(prefix + x.name, x.default, x.metadata["description"])
            for x in fields(section)
            if x.metadata
        }

    names = declare("peers", [], "the microgrids that this one exchanges samples with")
    peers = tuple(PeerConfig(peer, **read(PeerConfig, f"peer.{peer}.")) for peer in names)
    config = ControllerConfig(name, peers, **read(ControllerConfig, ""))
    if config.algorithm not in ALGORITHMS:
        fix = suggest(config.algorithm, ALGORITHMS)
        raise InputError(f"/{name}/controller: parameter algorithm is unknown. {fix}")
    for key in ("rate_hz", "timer_hz", "cost_a", "cost_scale", "sigma_mu", "sigma_g", "eta"):
        if not getattr(config, key) > 0:
            raise InputError(
                f"/{name}/controller: parameter {key} must be above 0. "
                "A run's nodes/ folder has whole parameter files to start from."
            )
    return config


def parameters_text(configs: Iterable[ControllerConfig]) -> str:
    return json.dumps({config.name: to_parameters(config) for config in configs})


def configs_from_text(text: str) -> list[ControllerConfig]:
    def reader(values: dict[str, Any]) -> Declare:
        return lambda name, default, _: values.get(name, default)

    return [from_parameters(name, reader(values)) for name, values in json.loads(text).items()]
