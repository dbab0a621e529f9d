"""What `tickgrid check` says of each device: what it is, and what it reads. It writes nothing."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from mg_plant.config import PlantConfig
from mg_plant.outside.metering import READING_NAMES
from mg_plant.outside.modbus.connection import Unreachable
from mg_plant.outside.modbus.device_map import REVERSION_S
from mg_plant.outside.modbus.driver import Device

_HEARTBEAT_POLL_S = 0.1


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _read_once(device: Device) -> None:
    """Reads the device and disconnects. If it has a heartbeat, this polls until that changes.

    It gives up after the device's `stale_s`.
    """
    give_up_s = time.monotonic() + device.config.stale_s
    device.cycle()
    while (
        "heartbeat" in device.reader.latest and device.read_error and time.monotonic() < give_up_s
    ):
        time.sleep(_HEARTBEAT_POLL_S)
        device.cycle()
    device.connection.close()


def _survey(plant: PlantConfig, index: int) -> dict[str, Any]:
    device = Device(plant, index, may_write=False)
    _read_once(device)
    found = device.map
    commander = device.commander
    values = device.reader.latest | (device.sample.values if device.sample else {})
    can_command = bool(device.sample and commander and not commander.obstacle)
    keeps_own_control = can_command and commander and commander.keeps_own_control
    return {
        "name": device.unit.name,
        "place": device.config.place,
        "reachable": not isinstance(device.read_error, Unreachable),
        "problem": str(device.read_error or ""),
        "identity": found.identity if found else "",
        "models": list(found.models) if found else [],
        "rating_kw": found.rating_kw if found else None,
        "resolution_hz": _number(device.reader.resolution_hz),
        **{name: _number(values.get(name)) for name in READING_NAMES},
        "setpoint_kw": _number(device.sample.held_kw) if device.sample else None,
        "control": found.control if found and found.controls else "",
        "obstacle": commander.obstacle if commander else "",
        "has_reversion_timer": bool(found and REVERSION_S in found.controls),
        "fallback": "its own control" if keeps_own_control else "",
        "fallback_kw": commander.fallback_kw if commander and can_command else None,
    }


def survey(plant: PlantConfig) -> list[dict[str, Any]]:
    """Reads every device once, and returns each one's identity, readings and means of control."""
    with ThreadPoolExecutor(len(plant.devices)) as threads:
        return list(threads.map(partial(_survey, plant), range(len(plant.devices))))
