"""The plant's node: it reads its parameters, and hands a plant to the coordinator."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from pydantic import TypeAdapter

from mg_common import topics
from mg_common.errors import InputError, listing
from mg_common.process import Stop
from mg_common.ros.log import INFO
from mg_common.ros.node import RunNode
from mg_common.ros.session import session
from mg_plant.backend import MakeBackend
from mg_plant.builtin.plant import BuiltinPlant, node_kernels
from mg_plant.config import PlantConfig
from mg_plant.node.coordinator import Coordinator, RunSettings
from mg_plant.node.ports import Ports

if TYPE_CHECKING:
    from mg_plant.serving.plant import ServedPlant


def read_config(path: str) -> PlantConfig:
    try:
        return TypeAdapter(PlantConfig).validate_python(json.loads(Path(path).read_bytes()))
    except (OSError, ValueError):
        raise InputError(
            f"Parameter model_file, '{path}', is not a run's nodes/plant.json. Give one."
        ) from None


def _backend_for(config: PlantConfig, ip_address: str, port: int) -> MakeBackend:
    """Returns the constructor of the backend for this plant.

    The other backends are not imported, since some need optional packages.
    """
    if config.kind.writes_to_devices:
        from mg_plant.outside.devices.timekeeper import Timekeeper

        return Timekeeper
    if not config.kind.built_from_scenario:
        from mg_plant.outside.adapter import OutsidePlant

        return OutsidePlant
    for load in node_kernels(config):
        load()
    if ip_address:
        from mg_plant.serving.plant import ServedPlant

        return partial(ServedPlant, ip_address=ip_address, port=port)
    return BuiltinPlant


def run(stop: Stop) -> None:
    with session(sys.argv) as loop:
        node = RunNode(topics.PLANT, loop)
        node.claim_role(topics.PLANT)
        config = read_config(node.declare("model_file", "", "the grid and its events, as JSON"))
        settings = RunSettings(
            clock=node.declare("clock", "realtime", "realtime or lockstep"),
            scenario_digest=node.declare("scenario_digest", "", "other nodes must have the same"),
            start_timeout_s=node.declare("start_timeout_s", 60.0, "then start without the missing"),
            lookahead_ns=node.declare("lookahead_ns", 1, topics.LOOKAHEAD),
        )
        ip_address = node.declare(
            "serve_host", "", "serve the units over Modbus on this address, if set"
        )
        port = node.declare("serve_port", 1502, "and on this port; 0 takes any that is free")
        waits = node.declare("wait_for_client", False, "and start once a set-point is enabled")
        ports = Ports(node, config, _backend_for(config, ip_address, port))
        has_client = None
        if ip_address and config.kind.built_from_scenario:
            served = cast("ServedPlant", ports.plant)
            has_client = served.has_client if waits else None
            units = listing([f"{name} as {number}" for number, name in enumerate(config.names, 1)])
            place = f"{ip_address}:{served.port}"
            node.log.write("serve", INFO, f"Serving SunSpec on {place}, with the unit ids {units}.")
        Coordinator(node, loop, ports, settings, stop).run(has_client)
