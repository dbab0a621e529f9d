"""SunSpec discovery: walks a device's chain of models, and picks the points that a run uses."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mg_plant.config import UnitConfig
from mg_plant.device_config import DeviceConfig, Register
from mg_plant.outside.modbus import device_map as keys
from mg_plant.outside.modbus import sunspec
from mg_plant.outside.modbus.connection import Connection, DeviceError, Refused
from mg_plant.outside.modbus.device_map import DeviceMap
from mg_plant.outside.modbus.registers import Block, value_of
from mg_plant.outside.modbus.sunspec import HEADER_WORDS, Model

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


def _read_if_there(connection: Connection, address: int, count: int) -> list[int] | None:
    try:
        return connection.read_block(Block("holding", address, address + count))
    except Refused as refusal:
        if refusal.is_permanent:
            return None
        raise


def _first_model_address(connection: Connection) -> int:
    for base in sunspec.BASE_ADDRESSES:
        if _read_if_there(connection, base, len(sunspec.MARKER)) == sunspec.MARKER:
            return base + len(sunspec.MARKER)
    raise DeviceError("has no SunSpec marker. Check its unit_id, or give a map as `registers`")


def _chain(connection: Connection) -> Iterator[Model]:
    """Yields the device's SunSpec models, up to the end marker, a zero id or a refused read."""
    address = _first_model_address(connection)
    for _ in range(_MOST_MODELS):
        header = _read_if_there(connection, address, HEADER_WORDS)
        if header is None or header[0] in (0, sunspec.END_ID):
            return
        model_id, length = header
        end = address + HEADER_WORDS + length
        if end > _ADDRESSES - HEADER_WORDS:
            return
        yield Model(model_id, address, length)
        address = end


class _Discovery:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.models: dict[int, Model] = {}
        for model in _chain(connection):
            self.models.setdefault(model.id, model)

    def register(self, model_id: int, point: str, scale: float = 1.0) -> Register | None:
        model = self.models.get(model_id)
        return model.register(point, scale) if model else None

    def value(self, register: Register | None) -> float:
        """Reads a register's value. NaN if the device does not implement it."""
        if register is None:
            return math.nan
        try:
            return value_of(register, self._connection.read([register]))
        except Refused as refusal:
            if refusal.is_permanent:
                return math.nan
            raise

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
        words = _read_if_there(self._connection, common.address, size) or []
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


def _measuring(found: _Discovery, unit: UnitConfig) -> DeviceMap:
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
        "online": found.register(model_id, "ConnSt") if is_der else None,
        "soc": found.implemented(_CHARGES, _PERCENT),
        "dc_voltage_v": found.implemented(_DC_VOLTAGES) if unit.dc else None,
    }
    # The states are the same in both kinds of model, but model 701 counts them from 0.
    off, sleeping, _, _, _, _, fault, _ = range(0, 8) if is_der else range(1, 9)
    return DeviceMap(
        found.identity(),
        {name: register for name, register in readings.items() if register},
        rating_kw=found.first_above_zero(_RATINGS, _KILO),
        models=tuple(found.models),
        asleep=(sleeping,),
        stopped=(off, fault),
    )


def _commanding(found: _Discovery, device: DeviceMap, unit: UnitConfig) -> DeviceMap:
    if controls := found.controls(704, _IN_WATTS, _KILO):
        return replace(device, controls=controls, control="704 WSet", mode=sunspec.WATTS_MODE)
    percent_kw = (device.rating_kw or 1.0) * _PERCENT
    is_ceiling = False
    control = "704 WSetPct"
    controls = found.controls(704, _IN_PERCENT, percent_kw)
    for model_id, points in _CEILINGS.items():
        if not controls:
            is_ceiling = True
            control = f"{model_id} WMaxLimPct, a ceiling"
            controls = found.controls(model_id, points, percent_kw)
    if not controls:
        return replace(device, control="it has no set-point in SunSpec's models 704 and 123")
    if is_ceiling and not unit.kind.follows_pv_profile:
        return replace(device, control="it takes only a ceiling, which needs `source: pv`")
    if device.rating_kw is None:
        return replace(device, control="it takes a percentage of no stated rating. Give rating_kw")
    mode = sunspec.PERCENT_MODE
    return replace(device, controls=controls, control=control, mode=mode, is_ceiling=is_ceiling)


def discover(connection: Connection, config: DeviceConfig, unit: UnitConfig) -> DeviceMap:
    """Reads a SunSpec device's models, and returns where its readings and controls are."""
    found = _Discovery(connection)
    device = _measuring(found, unit)
    return _commanding(found, replace(device, rating_kw=device.rating_kw or config.rating_kw), unit)
