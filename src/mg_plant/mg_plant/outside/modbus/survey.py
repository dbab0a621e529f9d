"""What `tickgrid check` says of each device: what it is, and what it reads. It writes nothing."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mg_plant.config import PlantConfig
from mg_plant.outside.devices.driver import Device
from mg_plant.outside.devices.port import REVERSION_S, Unreachable
from mg_plant.outside.metering import READING_NAMES
from mg_plant.outside.modbus.connection import NoAnswer
from mg_plant.outside.modbus.port import open_ports
from mg_plant.outside.modbus.sunspec import BASE_ADDRESSES

_HEARTBEAT_POLL_S = 0.1
_SEARCH_PAUSE_S = 1.1  # after which a silent device may be asked again


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _read_once(device: Device) -> None:
    """Reads the device and disconnects. If it has a heartbeat, this polls until that changes.

    It gives up after the device's `stale_s`.
    """
    device.cycle()
    for _ in BASE_ADDRESSES[1:]:  # it may be silent where its models are not
        if device.nameplate is None and isinstance(device.read_error, NoAnswer):
            time.sleep(_SEARCH_PAUSE_S)
            device.cycle()
    give_up_s = time.monotonic() + device.config.stale_s
    while (
        "heartbeat" in device.reader.latest and device.read_error and time.monotonic() < give_up_s
    ):
        time.sleep(_HEARTBEAT_POLL_S)
        device.cycle()
    device.port.close()


def _survey(device: Device) -> dict[str, Any]:
    _read_once(device)
    found = device.nameplate
    commander = device.commander
    values = device.reader.latest | (device.sample.values if device.sample else {})
    can_command = bool(device.sample and commander and not commander.obstacle)
    start = commander.start if commander and can_command else None
    return {
        "name": device.unit.name,
        "place": device.config.place,
        "reachable": not isinstance(device.read_error, Unreachable),
        "problem": str(device.read_error or ""),
        "identity": found.identity if found else "",
        "models": list(found.models) if found else [],
        "rating_kw": found.rating_kw if found else None,
        "resolution_hz": _number(device.port.resolution_hz),
        **{name: _number(values.get(name)) for name in READING_NAMES},
        "setpoint_kw": _number(device.sample.held_kw) if device.sample else None,
        "is_enabled": bool(commander and can_command and commander.controls.are_in_force),
        "control": found.control if found and found.controls else "",
        "obstacle": commander.obstacle if commander else "",
        "has_reversion_timer": bool(found and REVERSION_S in found.controls),
        "fallback": "its own control" if start and start.keeps_own_control else "",
        "fallback_kw": start.fallback_kw if start else None,
    }


def survey(plant: PlantConfig) -> list[dict[str, Any]]:
    """Reads every device once, and returns each one's identity, readings and means of control."""
    ports = open_ports(plant, range(len(plant.devices)), may_write=False)
    devices = [Device(ports[index], plant, index) for index in sorted(ports)]
    with ThreadPoolExecutor(len(devices)) as threads:
        return list(threads.map(_survey, devices))
