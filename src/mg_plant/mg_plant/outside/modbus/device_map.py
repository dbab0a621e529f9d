"""What a device offers, and where. It comes from the scenario, or from SunSpec discovery."""

from dataclasses import dataclass, field, replace
from typing import Any

from mg_plant.device_config import Register
from mg_plant.outside.devices.port import ENABLE, REVERSION_S, SETPOINT, Nameplate


@dataclass(frozen=True)
class DeviceMap:
    nameplate: Nameplate
    # By the names of `Reading`, and `heartbeat`, `state` and `switched_on`.
    readings: dict[str, Register]
    controls: dict[str, Register] = field(default_factory=dict)
    states: dict[float, str] = field(default_factory=dict)  # SunSpec's name of each `state`


def with_controls(device: DeviceMap, controls: dict[str, Register], **facts: Any) -> DeviceMap:
    """The map with these controls, and with these further fields of its nameplate."""
    addresses = {key: register.address for key, register in controls.items()}
    nameplate = replace(device.nameplate, addresses=addresses, **facts)
    return replace(device, nameplate=nameplate, controls=controls)


def given_map(registers: dict[str, Register]) -> DeviceMap:
    """The map of a device whose registers the scenario lists."""
    readings = dict(registers)
    key = next((x for x in ("setpoint_kw", "frequency_reference_hz") if x in readings), None)
    controls = {name: readings.pop(name) for name in (ENABLE, REVERSION_S) if name in readings}
    if key is None:
        return DeviceMap(Nameplate("", "its map has no setpoint_kw"), readings)
    controls[SETPOINT] = readings.pop(key)
    return with_controls(
        DeviceMap(Nameplate(""), readings),
        controls,
        control=f"{key}, at register {controls[SETPOINT].address}",
        is_frequency_reference=key != "setpoint_kw",
    )
