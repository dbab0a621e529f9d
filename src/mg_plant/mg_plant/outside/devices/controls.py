"""A device's controls, as they were last read, with the set-point in kW."""

import math
from collections.abc import Mapping
from contextlib import suppress

from mg_plant.outside.devices.port import (
    ENABLE,
    MODE,
    SETPOINT,
    Nameplate,
    Port,
    Refused,
    Values,
)

_FLOAT_TOLERANCE = 1e-6


class Controls:
    """Reads and writes a device's controls, with the set-point in kW.

    If the device takes a frequency reference f_ref instead, the set-point is converted by the
    droop: P_set = P₀ + D·(f_ref − f₀).
    """

    def __init__(self, port: Port, nameplate: Nameplate) -> None:
        self.nameplate = nameplate
        self.values: Values = {}  # in the device's own units
        self.kw_per_unit = 1.0  # of the set-point: D for a frequency reference
        self.kw_at_zero = 0.0  # P₀ − D·f₀
        # If so, the last set-point that the device acknowledged stands for the one that it shows.
        self.hides_setpoint = nameplate.quirks.hides_setpoint
        self._acknowledged = math.nan
        self._port = port

    def read(self) -> None:
        self.values = self._port.read_controls()
        if self.hides_setpoint:
            self.values[SETPOINT] = self._acknowledged

    @property
    def are_in_force(self) -> bool:
        """Whether the device says that it follows the set-point."""
        return self.has(ENABLE, 1) and self.has(MODE, self.nameplate.mode)

    @property
    def setpoint_kw(self) -> float:
        return self.in_kw(self.values.get(SETPOINT, math.nan))

    @property
    def count_kw(self) -> float:
        """The smallest step of the set-point."""
        return self.kw_per_unit * self._port.count(SETPOINT)

    def in_kw(self, value: float) -> float:
        return self.kw_at_zero + self.kw_per_unit * value

    def in_device_units(self, kw: float) -> float:
        return (kw - self.kw_at_zero) / self.kw_per_unit

    def nearest_kw(self, kw: float, low_kw: float, high_kw: float) -> float:
        """The nearest set-point in that range which the device can hold. NaN if there is none."""
        if not (math.isfinite(kw) and low_kw <= high_kw):
            return math.nan
        values = map(self.in_device_units, (kw, low_kw, high_kw))
        return self.in_kw(self._port.nearest(SETPOINT, *values))

    def has(self, key: str, value: float) -> bool:
        """Whether this control was last read with that value, or the device lacks the control."""
        if key not in self.nameplate.controls:
            return True
        tolerance = self._port.count(key) / 2 + _FLOAT_TOLERANCE * abs(value)
        return abs(self.values.get(key, math.nan) - value) <= tolerance

    def has_setpoint(self, kw: float) -> bool:
        return self.has(SETPOINT, self.in_device_units(kw))

    def write(self, key: str, value: float) -> None:
        self._port.write(key, value)

    def write_setpoint(self, kw: float) -> None:
        """Writes the set-point. If it was in force, it is made to take effect."""
        value = self.in_device_units(kw)
        self.write(SETPOINT, value)
        self._acknowledged = value
        if self.nameplate.quirks.enable_applies_changes and self.are_in_force:
            with suppress(Refused):  # the power will show whether it was needed
                self.write(ENABLE, 1)

    def write_changes(self, wanted: Mapping[str, float]) -> bool:
        """Writes the controls that differ, to spare flash memory. Tells whether any did."""
        changes = {k: x for k, x in wanted.items() if math.isfinite(x) and not self.has(k, x)}
        for key, value in changes.items():
            self.write(key, value)
        return bool(changes)

    def enable(self) -> None:
        """Puts the set-point into force, once the device shows the right mode."""
        mode = self.nameplate.mode
        if self.write_changes({MODE: mode}):
            self.read()
        if self.has(MODE, mode):
            self.write_changes({ENABLE: 1})

    def restart(self) -> None:
        """Disables and enables the set-point, for a device that applies a change only then.

        Use it only while the device ignores its set-point, since it has none for a moment.
        """
        if self.nameplate.quirks.enable_applies_changes:
            with suppress(Refused):
                self.write(ENABLE, 0)
                self.write(ENABLE, 1)
