"""What a device offers, and where. It comes from the scenario, or from SunSpec discovery."""

from dataclasses import dataclass, field

from mg_plant.device_config import Register

# The keys of `DeviceMap.controls`.
SETPOINT = "setpoint"
ENABLE = "enable"
MODE = "mode"
REVERSION_S = "reversion_s"
REVERSION_SETPOINT = "reversion_setpoint"
REVERSION_ENABLE = "reversion_enable"


@dataclass(frozen=True)
class DeviceMap:
    identity: str  # its maker, model and serial number, as far as it says
    readings: dict[str, Register]  # by the names of `Reading`, and `state` and `heartbeat`
    controls: dict[str, Register] = field(default_factory=dict)  # empty if it takes no set-point
    control: str = ""  # what is written, or why nothing can be
    mode: int = 0  # the value of MODE under which SETPOINT applies
    is_ceiling: bool = False  # the set-point only limits its output
    is_frequency_reference: bool = False  # the set-point is in Hz, and not in kW
    rating_kw: float | None = None
    models: tuple[int, ...] = ()
    # The values of `state` in which it measures nothing, and in which it delivers nothing.
    asleep: tuple[int, ...] = ()
    stopped: tuple[int, ...] = ()


def given_map(registers: dict[str, Register]) -> DeviceMap:
    """The map of a device whose registers the scenario lists."""
    readings = dict(registers)
    key = next((x for x in ("setpoint_kw", "frequency_reference_hz") if x in readings), None)
    controls = {name: readings.pop(name) for name in (ENABLE, REVERSION_S) if name in readings}
    if key is None:
        return DeviceMap("", readings, control="its map has no setpoint_kw")
    controls[SETPOINT] = readings.pop(key)
    control = f"{key}, at register {controls[SETPOINT].address}"
    return DeviceMap("", readings, controls, control, is_frequency_reference=key != "setpoint_kw")
