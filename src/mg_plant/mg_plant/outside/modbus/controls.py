"""A device's control registers, as they were last read, with the set-point in kW."""

import math
from collections.abc import Mapping

from mg_plant.outside.modbus.connection import Connection, DeviceError
from mg_plant.outside.modbus.device_map import ENABLE, MODE, SETPOINT, DeviceMap
from mg_plant.outside.modbus.registers import Words, encoded, nearest_within, scale_of, value_of

_FLOAT_TOLERANCE = 1e-6


class Controls:
    """Reads and writes a device's control registers, with the set-point in kW.

    If the device takes a frequency reference f_ref instead, the set-point is converted by the
    droop: P_set = P₀ + D·(f_ref − f₀).
    """

    def __init__(self, connection: Connection, device: DeviceMap) -> None:
        self.device = device
        self.values: dict[str, float] = {}  # as the registers have them
        self.kw_per_unit = 1.0  # of the set-point's register: D for a frequency reference
        self.kw_at_zero = 0.0  # P₀ − D·f₀
        self._connection = connection
        self._words: Words = {}

    def read(self) -> None:
        registers = self.device.controls
        self._words = self._connection.read(registers.values())
        self.values = {key: value_of(register, self._words) for key, register in registers.items()}

    @property
    def are_in_force(self) -> bool:
        """Whether the device follows the set-point's register."""
        return self.has(ENABLE, 1) and self.has(MODE, self.device.mode)

    @property
    def setpoint_kw(self) -> float:
        return self.kw_at_zero + self.kw_per_unit * self.values.get(SETPOINT, math.nan)

    @property
    def count_kw(self) -> float:
        """The smallest step of the set-point."""
        return self.kw_per_unit * self._count(SETPOINT)

    def in_register_units(self, kw: float) -> float:
        return (kw - self.kw_at_zero) / self.kw_per_unit

    def nearest_kw(self, kw: float, low_kw: float, high_kw: float) -> float:
        """The nearest set-point in that range which the register can hold. NaN if there is none."""
        register = self.device.controls[SETPOINT]
        scale = scale_of(register, self._words)
        if not (math.isfinite(scale + kw) and low_kw <= high_kw):
            return math.nan
        value = nearest_within(register, scale, *map(self.in_register_units, (kw, low_kw, high_kw)))
        return self.kw_at_zero + self.kw_per_unit * value

    def has(self, key: str, value: float) -> bool:
        """Whether this control was last read with that value, or the device lacks the control."""
        if key not in self.device.controls:
            return True
        tolerance = self._count(key) / 2 + _FLOAT_TOLERANCE * abs(value)
        return abs(self.values[key] - value) <= tolerance

    def has_setpoint(self, kw: float) -> bool:
        return self.has(SETPOINT, self.in_register_units(kw))

    def write(self, key: str, value: float) -> None:
        """Writes one control, with the scale factor of the last read."""
        register = self.device.controls[key]
        scale = scale_of(register, self._words)
        if not math.isfinite(scale + value):
            raise DeviceError(f"has no valid value or scale factor for its {key}")
        self._connection.write(register.address, encoded(register, scale, value))

    def write_setpoint(self, kw: float) -> None:
        self.write(SETPOINT, self.in_register_units(kw))

    def write_changes(self, wanted: Mapping[str, float]) -> None:
        """Writes only the controls that differ, since a device's flash memory wears out."""
        for key, value in wanted.items():
            if math.isfinite(value) and not self.has(key, value):
                self.write(key, value)

    def _count(self, key: str) -> float:
        register = self.device.controls[key]
        return 0.0 if register.type.startswith("float") else abs(scale_of(register, self._words))
