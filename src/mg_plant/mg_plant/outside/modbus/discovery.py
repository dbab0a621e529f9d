"""SunSpec discovery: walks a device's chain of models, and picks the points that a run uses."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from mg_plant.config import UnitConfig
from mg_plant.device_config import DeviceConfig, Register
from mg_plant.outside.devices import port as keys
from mg_plant.outside.devices.port import DeviceError, Nameplate
from mg_plant.outside.modbus import sunspec
from mg_plant.outside.modbus.client import Client
from mg_plant.outside.modbus.connection import ExceptionResponse
from mg_plant.outside.modbus.device_map import DeviceMap, with_controls
from mg_plant.outside.modbus.quirks import quirks_of
from mg_plant.outside.modbus.registers import Block, value_of
from mg_plant.outside.modbus.sunspec import HEADER_WORDS, Model

_DEVICE_FAILURE = 4  # the exception may pass, but some devices give it for what they lack
_TRIES = 3
_PAUSE_S = 0.2
_MOST_MODELS = 200
_ADDRESSES = 0x10000
_KILO = 1e-3
_PERCENT = 0.01
_NEAR_NOMINAL = 0.2  # a line voltage is √3 times a phase voltage, so only one can be this near

_INVERTER_MODELS = (103, 102, 101, 113, 112, 111)
# Each lists models and their points, with the best first.
_RATINGS = [(702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg")]
_NOMINAL_VOLTAGES = [(702, "VNom"), (702, "VNomRtg"), (121, "VRef")]
_CHARGES = [(713, "SoC"), (802, "SoC"), (124, "ChaState")]
_DC_VOLTAGES = [(714, "Prt.DCV"), *((model, "DCV") for model in _INVERTER_MODELS)]

_IN_WATTS = {
    keys.SETPOINT: "WSet",
    keys.ENABLE: "WSetEna",
    keys.MODE: "WSetMod",
    keys.REVERSION_S: "WSetRvrtTms",
    keys.REVERSION_SETPOINT: "WSetRvrt",
    keys.REVERSION_ENABLE: "WSetEnaRvrt",
}
_IN_PERCENT = _IN_WATTS | {keys.SETPOINT: "WSetPct", keys.REVERSION_SETPOINT: "WSetPctRvrt"}
_CEILINGS = {
    704: {
        keys.SETPOINT: "WMaxLimPct",
        keys.ENABLE: "WMaxLimPctEna",
        keys.REVERSION_S: "WMaxLimPctRvrtTms",
        keys.REVERSION_SETPOINT: "WMaxLimPctRvrt",
        keys.REVERSION_ENABLE: "WMaxLimPctEnaRvrt",
    },
    123: {
        keys.SETPOINT: "WMaxLimPct",
        keys.ENABLE: "WMaxLim_Ena",
        keys.REVERSION_S: "WMaxLimPct_RvrtTms",
    },
}


Read = TypeVar("Read")


def _unless_absent(read: Callable[[], Read]) -> Read | None:
    """Returns the result of `read`, or None if the device says that it has no such registers."""
    for _ in range(_TRIES):
        try:
            return read()
        except ExceptionResponse as refusal:
            if refusal.code > _DEVICE_FAILURE:
                raise
            if refusal.code < _DEVICE_FAILURE:
                break
        time.sleep(_PAUSE_S)
    return None


def _read_if_there(client: Client, address: int, count: int) -> list[int] | None:
    return _unless_absent(partial(client.read_block, Block("holding", address, address + count)))


def first_model_address(client: Client, base: int) -> int | None:
    """Where the chain of models starts, if the SunSpec marker is at `base`."""
    has_marker = _read_if_there(client, base, len(sunspec.MARKER)) == sunspec.MARKER
    return base + len(sunspec.MARKER) if has_marker else None


def _chain(client: Client, address: int) -> Iterator[Model]:
    """Yields the device's SunSpec models, up to the end marker, a zero id or a refused read."""
    for _ in range(_MOST_MODELS):
        header = _read_if_there(client, address, HEADER_WORDS)
        if header is None or header[0] in (0, sunspec.END_ID):
            return
        model_id, length = header
        end = address + HEADER_WORDS + length
        if end > _ADDRESSES - HEADER_WORDS:
            return
        yield Model(model_id, address, length)
        address = end


class _Discovery:
    def __init__(self, client: Client, address: int) -> None:
        self._client = client
        self.models: dict[int, Model] = {}
        for model in _chain(client, address):
            self.models.setdefault(model.id, model)

    def register(self, model_id: int, point: str, scale: float = 1.0) -> Register | None:
        model = self.models.get(model_id)
        return model.register(point, scale) if model else None

    def value(self, register: Register | None) -> float:
        """Reads a register's value. NaN if the device does not implement it."""
        words = register and _unless_absent(partial(self._client.read, [register]))
        return value_of(register, words) if register and words else math.nan

    def implemented(self, choices: list[tuple[int, str]], scale: float = 1.0) -> Register | None:
        """The register of the first of these models' points that the device implements."""
        registers = (self.register(*choice, scale) for choice in choices)
        return next((x for x in registers if math.isfinite(self.value(x))), None)

    def first_above_zero(self, choices: list[tuple[int, str]], scale: float = 1.0) -> float | None:
        values = (self.value(self.register(*choice, scale)) for choice in choices)
        return next((value for value in values if value > 0), None)

    def identity(self) -> str:
        points = [sunspec.points_of(1)[name] for name in ("Mn", "Md", "SN")]
        size = points[-1].offset + points[-1].size
        common = self.models.get(1)
        if common is None or HEADER_WORDS + common.length < size:
            return ""
        words = _read_if_there(self._client, common.address, size) or []
        maker, model, serial = (sunspec.text_of(words[x.offset :][: x.size]) for x in points)
        parts = [f"{maker} {model}".strip(), f"serial {serial}" if serial else ""]
        return ", ".join(filter(None, parts))

    def voltage(self, model_id: int, points: tuple[str, ...]) -> Register | None:
        """The register, scaled to pu, of the first of these points that reads near nominal.

        Devices differ on whether their nominal voltage is a line's or a phase's.
        """
        if (nominal_v := self.first_above_zero(_NOMINAL_VOLTAGES)) is None:
            return None
        registers = (self.register(model_id, point, 1 / nominal_v) for point in points)
        return next((x for x in registers if abs(self.value(x) - 1) < _NEAR_NOMINAL), None)

    def controls(self, model_id: int, points: dict[str, str], kw: float) -> dict[str, Register]:
        """Returns the register of each of these control points that the device implements.

        The result is empty if the device lacks the set-point or the point that enables it. `kw` is
        the kW for which a set-point of 1 stands.
        """
        found = {}
        for key, point in points.items():
            scale = kw if key in (keys.SETPOINT, keys.REVERSION_SETPOINT) else 1.0
            if register := self.implemented([(model_id, point)], scale):
                found[key] = register
            elif key in (keys.SETPOINT, keys.ENABLE):
                return {}
        return found


def _measuring(found: _Discovery, config: DeviceConfig, unit: UnitConfig) -> DeviceMap:
    model_id = next((x for x in (701, *_INVERTER_MODELS) if x in found.models), None)
    if model_id is None:
        raise DeviceError("has no SunSpec model of an inverter. Give a map as `registers`")
    is_der = model_id == 701
    readings = {
        "frequency_hz": found.register(model_id, "Hz"),
        "p_kw": found.register(model_id, "W", _KILO),
        "q_kvar": found.register(model_id, "Var" if is_der else "VAr", _KILO),
        "voltage_pu": found.voltage(model_id, ("LLV", "LNV") if is_der else ("PhVphA", "PPVphAB")),
        "state": found.register(model_id, "InvSt" if is_der else "St"),
        "switched_on": found.register(model_id, "St") if is_der else None,
        "online": found.register(model_id, "ConnSt") if is_der else None,
        "soc": found.implemented(_CHARGES, _PERCENT),
        "dc_voltage_v": found.implemented(_DC_VOLTAGES) if unit.dc else None,
    }
    rating_kw = found.first_above_zero(_RATINGS, _KILO) or config.rating_kw
    return DeviceMap(
        Nameplate(found.identity(), rating_kw=rating_kw, models=tuple(found.models)),
        {name: register for name, register in readings.items() if register},
        states=dict(enumerate(sunspec.STATES, 0 if is_der else 1)),
    )


def _commanding(found: _Discovery, device: DeviceMap, unit: UnitConfig) -> DeviceMap:
    def without_controls(reason: str) -> DeviceMap:
        return with_controls(device, {}, control=reason)

    if controls := found.controls(704, _IN_WATTS, _KILO):
        return with_controls(device, controls, control="704 WSet", mode=sunspec.WATTS_MODE)
    rating_kw = device.nameplate.rating_kw
    for model_id, points in [(704, _IN_PERCENT), *_CEILINGS.items()]:
        if not (controls := found.controls(model_id, points, (rating_kw or 1.0) * _PERCENT)):
            continue
        is_ceiling = points is not _IN_PERCENT
        if is_ceiling and not unit.kind.follows_pv_profile:
            return without_controls("it takes only a ceiling, which needs `source: pv`")
        if rating_kw is None:
            return without_controls("it takes a percentage of no stated rating. Give rating_kw")
        return with_controls(
            device,
            controls,
            control=f"{model_id} {points[keys.SETPOINT]}{', a ceiling' if is_ceiling else ''}",
            mode=sunspec.PERCENT_MODE,
            is_ceiling=is_ceiling,
            quirks=quirks_of(device.nameplate.identity, model_id),
        )
    return without_controls("it has no set-point in SunSpec's models 704 and 123")


def discover(client: Client, address: int, config: DeviceConfig, unit: UnitConfig) -> DeviceMap:
    """Reads the SunSpec models from `address`, and returns where the readings and controls are."""
    found = _Discovery(client, address)
    return _commanding(found, _measuring(found, config, unit), unit)
