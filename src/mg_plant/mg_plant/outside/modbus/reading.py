"""Reads a device's measurements. A sleeping, frozen or implausible device gives no reading."""

import math
import time

from mg_plant.config import UnitConfig
from mg_plant.device_config import DeviceConfig
from mg_plant.outside.modbus.connection import Connection, DeviceError
from mg_plant.outside.modbus.device_map import DeviceMap
from mg_plant.outside.modbus.registers import scale_of, value_of

PLAUSIBLE_FREQUENCY_SHARE = 0.1  # either side of nominal
_PLAUSIBLE_DC_SHARE = 0.5
_PLAUSIBLE_RATINGS = 3.0
_HIGHEST_VOLTAGE_PU = 2.0

Values = dict[str, float]
"""By the names of `Reading`. One that the device does not give is left out, or NaN."""


class Reader:
    def __init__(
        self, connection: Connection, config: DeviceConfig, unit: UnitConfig, nominal_hz: float
    ) -> None:
        self.latest: Values = {}  # whether or not it is plausible
        self.resolution_hz = math.nan
        self._connection = connection
        self._stale_s = config.stale_s
        self._heartbeat = math.nan
        self._beat_s = -math.inf  # when it was last seen to change

        most_kw = _PLAUSIBLE_RATINGS * max(unit.rating_kva, abs(unit.p_min_kw), unit.p_max_kw)
        self._needed = {
            "frequency_hz": _around(nominal_hz, PLAUSIBLE_FREQUENCY_SHARE),
            "p_kw": (-most_kw, most_kw),
        }
        if unit.dc:
            self._needed["dc_voltage_v"] = _around(unit.dc_voltage_v, _PLAUSIBLE_DC_SHARE)
        self._optional = {
            "q_kvar": (-most_kw, most_kw),
            "voltage_pu": (0.0, _HIGHEST_VOLTAGE_PU),
            "soc": (0.0, 1.0),
        }

    def read(self, device: DeviceMap) -> Values:
        """Returns the device's measurements. Raises DeviceError if they cannot be trusted."""
        words = self._connection.read(device.readings.values())
        self.latest = values = {name: value_of(x, words) for name, x in device.readings.items()}
        register = device.readings.get("frequency_hz")
        if register and not register.type.startswith("float"):
            self.resolution_hz = abs(scale_of(register, words))

        if values.get("state") in device.asleep:
            raise DeviceError("is asleep")
        for name, (low, high) in self._needed.items():
            if math.isnan(value := values.get(name, math.nan)):
                raise DeviceError(f"gives no {name}, as when it is asleep")
            if not low <= value <= high:
                raise DeviceError(f"gives an implausible {name}, outside {low:,.6g} to {high:,.6g}")
        if "heartbeat" in values:
            self._require_beat(values["heartbeat"])

        reading = {name: values[name] for name in self._needed}
        for name, (low, high) in self._optional.items():
            if low <= values.get(name, math.nan) <= high:
                reading[name] = values[name]
        stopped = values.get("state") in device.stopped or values.get("online") == 0
        return reading | {"online": float(not stopped)}

    def _require_beat(self, heartbeat: float) -> None:
        """Raises DeviceError unless the heartbeat has been seen to change within `stale_s`."""
        if math.isfinite(heartbeat) and heartbeat != self._heartbeat:
            if math.isfinite(self._heartbeat):
                self._beat_s = time.monotonic()
            self._heartbeat = heartbeat
        if time.monotonic() - self._beat_s > self._stale_s:
            raise DeviceError("has a heartbeat that stands still")


def _around(nominal: float, share: float) -> tuple[float, float]:
    return nominal * (1 - share), nominal * (1 + share)
