"""A Modbus TCP device as a `Port`, by SunSpec or by the scenario's map of its registers."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mg_plant.config import PlantConfig, UnitConfig
from mg_plant.device_config import DeviceConfig
from mg_plant.outside.devices.port import DeviceError, Nameplate, Port, Unreachable, Values
from mg_plant.outside.modbus import sunspec
from mg_plant.outside.modbus.client import Client
from mg_plant.outside.modbus.connection import Connection, NoAnswer
from mg_plant.outside.modbus.device_map import DeviceMap, given_map
from mg_plant.outside.modbus.discovery import discover, first_model_address
from mg_plant.outside.modbus.registers import Words, encoded, nearest_within, scale_of, value_of

_STOPPED = ("off", "shutting down", "fault")
_WAITING = ("starting", "standby")


class ModbusPort:
    def __init__(
        self, connection: Connection, config: DeviceConfig, unit: UnitConfig, *, may_write: bool
    ) -> None:
        self.may_write = may_write
        self.resolution_hz = math.nan
        self._client = Client(connection, config, may_write=may_write)
        self.cancelled = self._client.cancelled
        self._connection = connection
        self._config = config
        self._unit = unit
        self._map = given_map(config.registers)
        self._identified_at: int | None = None  # the connection's count of breaks
        self._bases = deque(sunspec.BASE_ADDRESSES)
        self._has_found_base = False
        self._words: Words = {}  # of the controls, as they were last read

    @property
    def writes(self) -> int:
        return self._client.writes

    def identify(self) -> Nameplate:
        if not self._is_identified:
            breaks = self._connection.breaks
            self._map = self._discover()
            self._identified_at = breaks
        return self._map.nameplate

    def forget(self) -> None:
        self._identified_at = None

    def measure(self) -> Values:
        readings = self._map.readings
        with self._same_device():
            words = self._client.read(readings.values())
        values = {name: value_of(register, words) for name, register in readings.items()}
        register = readings.get("frequency_hz")
        if register and not register.type.startswith("float"):
            self.resolution_hz = abs(scale_of(register, words))
        state = self._map.states.get(values.get("state", math.nan))
        is_off = state in _STOPPED or values.get("switched_on") == 0
        # On standby, an inverter may open its relays.
        is_open = values.get("online") == 0 and state not in _WAITING
        return values | {
            "asleep": float(state == "sleeping"),
            "standby": float(state in _WAITING),
            "online": float(not (is_off or is_open)),
        }

    def read_controls(self) -> Values:
        registers = self._map.controls
        with self._same_device():
            self._words = self._client.read(registers.values())
        return {key: value_of(register, self._words) for key, register in registers.items()}

    def count(self, control: str) -> float:
        is_float = self._map.controls[control].type.startswith("float")
        return 0.0 if is_float else abs(self._scale(control))

    def nearest(self, control: str, value: float, low: float, high: float) -> float:
        if math.isnan(scale := self._scale(control)):
            return math.nan
        return nearest_within(self._map.controls[control], scale, value, low, high)

    def write(self, control: str, value: float) -> None:
        """Writes one control, with the scale factor of the last read."""
        with self._same_device():
            register = self._map.controls[control]
            if not math.isfinite((scale := self._scale(control)) + value):
                raise DeviceError(f"has no valid value or scale factor for its {control}")
            self._client.write(register.address, encoded(register, scale, value))

    def close(self) -> None:
        self._connection.leave(self._config)

    @property
    def _is_identified(self) -> bool:
        """Whether the map is current. After any break, another device may have the address."""
        return bool(self._config.registers) or self._identified_at == self._connection.breaks

    @contextmanager
    def _same_device(self) -> Iterator[None]:
        """Keeps the connection for requests that must reach the device which was identified."""
        with self._connection.lock:
            if not self._is_identified:
                raise DeviceError("is not asked, until it is known to be the same device")
            try:
                yield
            except Unreachable:
                self.forget()
                raise

    def _scale(self, control: str) -> float:
        try:
            return scale_of(self._map.controls[control], self._words)
        except KeyError:  # its scale factor has not been read yet
            return math.nan

    def _discover(self) -> DeviceMap:
        """Finds the SunSpec models. After a silence, the next call starts at the next base."""
        for _ in sunspec.BASE_ADDRESSES:
            try:
                address = first_model_address(self._client, self._bases[0])
            except NoAnswer:
                if self._has_found_base:
                    raise
                self._bases.rotate(-1)
                raise NoAnswer(
                    "gives no valid answer to the search for its SunSpec models. Check its "
                    "unit_id, or try connect_delay_s or a longer timeout_s"
                ) from None
            if address is not None:
                self._has_found_base = True
                return discover(self._client, address, self._config, self._unit)
            self._bases.rotate(-1)
        raise DeviceError("has no SunSpec marker. Check its unit_id, or give a map as `registers`")


def open_ports(plant: PlantConfig, indices: Iterable[int], *, may_write: bool) -> dict[int, Port]:
    """Returns the ports of these units' devices, by index. Nothing is contacted yet."""
    by_address: dict[tuple[str, int], list[int]] = {}
    for index in indices:
        config = plant.devices[index]
        by_address.setdefault((config.host.lower(), config.port), []).append(index)
    ports: dict[int, Port] = {}
    for sharing in by_address.values():
        connection = Connection([plant.devices[index] for index in sharing])
        for index in sharing:
            config, unit = plant.devices[index], plant.units[index]
            ports[index] = ModbusPort(connection, config, unit, may_write=may_write)
    return ports
