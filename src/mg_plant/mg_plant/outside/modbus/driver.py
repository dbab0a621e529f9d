"""Serves one device from a thread of its own, so that a slow or dead one stalls no other."""

import math
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from mg_common.devices import DeviceControl
from mg_plant.config import PlantConfig
from mg_plant.outside.modbus.commanding import Commander
from mg_plant.outside.modbus.connection import Connection, DeviceError, Unreachable
from mg_plant.outside.modbus.device_map import DeviceMap, given_map
from mg_plant.outside.modbus.discovery import discover
from mg_plant.outside.modbus.reading import Reader, Values

_RECONNECT_S = 1.0
_LAST_FALLBACK_S = 3.0  # for which it is tried again at the end, apart from the last try
_LAST_FALLBACK_PAUSE_S = 0.5


class Sample(NamedTuple):
    values: Values
    asked_s: float  # on the monotonic clock
    held_kw: float


class Command(NamedTuple):
    kw: float
    until_s: float  # after which its controller counts as dead


class Device:
    """One Modbus device. Each `cycle` reads it, and then writes its set-point or its fallback."""

    def __init__(self, plant: PlantConfig, index: int, *, may_write: bool) -> None:
        self.config = plant.devices[index]
        self.unit = plant.units[index]
        self.connection = Connection(self.config, may_write=may_write)
        self.reader = Reader(self.connection, self.config, self.unit, plant.nominal_hz)
        self.map: DeviceMap | None = None
        self.commander: Commander | None = None
        self.sample: Sample | None = None  # None unless the last cycle gave a reading
        self.command: Command | None = None
        self.read_error: DeviceError | None = None  # these two are of the last cycle
        self.write_error: DeviceError | None = None
        self._plant = plant
        self._index = index
        self._good_s = -math.inf
        self._retry_s = -math.inf

    @property
    def control(self) -> DeviceControl:
        if self.commander:
            return self.commander.state
        return DeviceControl.WAITING if self.connection.may_write else DeviceControl.DRY_RUN

    @property
    def owes_fallback(self) -> bool:
        return self.commander is not None and self.commander.owes_fallback

    def cycle(self) -> None:
        if time.monotonic() < self._retry_s:
            return
        was_unreachable = isinstance(self.read_error, Unreachable)
        try:
            self._read()
            self.read_error = None
        except DeviceError as error:
            self.sample = None
            self.read_error = error
        self._write()
        if was_unreachable and isinstance(self.read_error, Unreachable):
            self._retry_s = time.monotonic() + _RECONNECT_S

    def finish(self) -> None:
        """Writes the fallback, retries for a few seconds until it reads back, and disconnects."""
        self.command = None
        if self.commander and self.connection.writes:
            with suppress(DeviceError):
                self._find_map()
                self.commander.check_fallback()
        self._write(at_once=True)
        give_up_s = time.monotonic() + _LAST_FALLBACK_S
        while self.owes_fallback and time.monotonic() < give_up_s:
            time.sleep(_LAST_FALLBACK_PAUSE_S)
            self._write(at_once=True)
        self.connection.close()

    def _find_map(self) -> tuple[DeviceMap, Commander]:
        if self.map is None or not self.connection.is_identified:
            config = self.config
            if config.registers:
                found = given_map(config.registers)
            else:
                found = discover(self.connection, config, self.unit)
            if self.map and self.commander and self.connection.writes:
                if found.identity != self.map.identity:
                    raise DeviceError(f"is now {found.identity}, and was {self.map.identity}")
                if found.controls != self.map.controls:
                    raise DeviceError("has other control registers than when it was taken over")
            else:
                self.commander = Commander(self.connection, found, self._plant, self._index)
            self.map = found
            self.connection.is_identified = True
        assert self.map and self.commander
        return self.map, self.commander

    def _read(self) -> None:
        device, commander = self._find_map()
        asked_s = time.monotonic()
        values = self.reader.read(device)
        commander.observe(values)
        self.sample = Sample(values, asked_s, commander.held_kw)
        self._good_s = asked_s

    def _write(self, *, at_once: bool = False) -> None:
        if self.commander is None:
            return
        now_s = time.monotonic()
        command = self.command
        stale = now_s - self._good_s > self.config.stale_s
        try:
            if command is None or now_s > command.until_s or stale:
                if at_once and self.owes_fallback:
                    self._find_map()
                self.commander.fall_back(at_once=at_once)
            elif self.sample:
                self.commander.follow(command.kw)
            self.write_error = None
        except DeviceError as error:
            self.write_error = error


class Driver:
    """Runs a device's cycles in a thread of its own, and writes its fallback when it stops."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.cycles = 0
        self.missed_cycles = 0
        self._asked = threading.Event()
        self._busy = False
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name=device.unit.name, daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def start_cycle(self) -> None:
        """Asks the thread to read and write the device once.

        If the last cycle has not ended, the new one waits for it, and `missed_cycles` goes up.
        """
        if self._busy or self._asked.is_set():
            self.missed_cycles += 1
        self._asked.set()

    def stop(self) -> None:
        self.device.connection.cancelled.set()
        self._stopping = True
        self._asked.set()

    def wait(self, until_s: float) -> None:
        self._thread.join(max(0.0, until_s - time.monotonic()))

    def _work(self) -> None:
        try:
            while not self._stopping:
                # The timeout brings on the fallback even if the node has stopped asking.
                self._asked.wait(self.device.config.stale_s)
                self._busy = True
                self._asked.clear()
                if not self._stopping:
                    self.device.cycle()
                self._busy = False
                self.cycles += 1
        finally:
            self.device.connection.cancelled.clear()
            self.device.finish()
