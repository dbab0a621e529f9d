"""Reads a device's measurements. A sleeping, frozen or implausible device gives no reading."""

import math
import time

from mg_plant.config import UnitConfig
from mg_plant.device_config import DeviceConfig
from mg_plant.outside.devices.port import DeviceError, Port, Values

PLAUSIBLE_FREQUENCY_SHARE = 0.1  # either side of nominal
_PLAUSIBLE_DC_SHARE = 0.5
_PLAUSIBLE_RATINGS = 3.0
_HIGHEST_VOLTAGE_PU = 2.0


class Reader:
    def __init__(
        self, port: Port, config: DeviceConfig, unit: UnitConfig, nominal_hz: float
    ) -> None:
        self.latest: Values = {}  # whether or not it is plausible
        self._port = port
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

    def read(self) -> Values:
        """Returns the device's measurements. Raises DeviceError if they cannot be trusted."""
        self.latest = values = self._port.measure()
        if values["asleep"]:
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
        return reading | {name: values[name] for name in ("online", "standby")}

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
