"""Serves one device from a thread of its own, and gives it its fallback at the end."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from mg_common.devices import Confirmation, DeviceControl, Outcome
from mg_plant.config import PlantConfig
from mg_plant.outside.devices.commanding import Commander
from mg_plant.outside.devices.fallback import SETTINGS_PERIOD_S
from mg_plant.outside.devices.port import DeviceError, Nameplate, Port, Unreachable, Values
from mg_plant.outside.devices.reading import Reader
from mg_plant.outside.devices.start import InitialSettings

_RECONNECT_S = 1.0
_LAST_CYCLES_S = 0.25  # the pause between the cycles that judge the last fallback
_LAST_TRIES_S = 1.0  # and between its writes


class Sample(NamedTuple):
    values: Values
    asked_s: float  # on the monotonic clock
    held_kw: float


class Command(NamedTuple):
    kw: float
    until_s: float  # after which its controller counts as dead


class Device:
    """One device. Each `cycle` reads it, and then writes its set-point or its fallback."""

    def __init__(
        self,
        port: Port,
        plant: PlantConfig,
        index: int,
        save: Callable[[InitialSettings], None] = lambda start: None,
    ) -> None:
        """Sets up a device. `save` is given its initial settings, before the first write."""
        self.config = plant.devices[index]
        self.unit = plant.units[index]
        self.port = port
        self.reader = Reader(port, self.config, self.unit, plant.nominal_hz)
        self.commander: Commander | None = None
        self.inherited: InitialSettings | None = None  # from a process that has died
        self.waits_until_s = -math.inf  # for a first command, and leaves the device as it is
        self.is_another_hosts = False  # so it gets nothing, not even an inherited fallback
        self.sample: Sample | None = None  # None unless the last cycle gave a reading
        self.command: Command | None = None
        self.read_error: DeviceError | None = None  # these two are of the last cycle
        self.write_error: DeviceError | None = None
        self.give_up_s = math.inf  # on the fallback, once the run has ended
        self._plant = plant
        self._index = index
        self._save = save
        self._good_s = -math.inf
        self._retry_s = -math.inf
        self._identified_s = -math.inf

    @property
    def nameplate(self) -> Nameplate | None:
        return self.commander.controls.nameplate if self.commander else None

    @property
    def control(self) -> DeviceControl:
        if self.commander:
            return self.commander.state
        return DeviceControl.WAITING if self.port.may_write else DeviceControl.DRY_RUN

    @property
    def confirmation(self) -> Confirmation:
        return self.commander.confirmation if self.commander else Confirmation.NOTHING_SENT

    @property
    def outcome(self) -> Outcome:
        """Whether the fallback is in force, as of the last cycle."""
        problem = self.read_error or self.write_error
        if not self._start:
            return Outcome(Confirmation.NOTHING_SENT, "The device was never written to.")
        if not (self.commander and self.commander.fallback):
            text = f"It {problem or 'does not answer'}. It may still hold its last set-point."
            return Outcome(Confirmation.NOT_CONFIRMED, text)
        return self.commander.fallback.outcome(problem)

    def cycle(self) -> None:
        if time.monotonic() < self._retry_s:
            return
        was_unreachable = isinstance(self.read_error, Unreachable)
        self._read()
        self._write(SETTINGS_PERIOD_S)
        if was_unreachable and isinstance(self.read_error, Unreachable):
            self._retry_s = time.monotonic() + _RECONNECT_S

    def finish(self, together: Sequence["Device"] = ()) -> None:
        """Writes the fallback, judges it, tries again for a time if need be, and disconnects.

        It goes on watching until the devices in `together` are ready too, so that no result is old.
        """
        self.command = None
        self.waits_until_s = -math.inf
        self.give_up_s = time.monotonic() + self.config.release_s
        if not self._start:
            self._write(_LAST_TRIES_S)  # so that a dry run shows what it would write
        while self._start:
            self._read()
            if isinstance(self.read_error, Unreachable):  # it may still take a write
                with suppress(DeviceError):
                    self._identify()
            self._write(_LAST_TRIES_S)
            if fallback := self.commander and self.commander.fallback:
                self.give_up_s = max(self.give_up_s, fallback.approached_s + self.config.judging_s)
            if all(device._is_released for device in (self, *together)):
                break
            time.sleep(_LAST_CYCLES_S)
        self.port.close()

    @property
    def _is_released(self) -> bool:
        """Whether its fallback has a result, or has had its time."""
        fallback = self.commander and self.commander.fallback
        is_done = not self._start or bool(fallback and fallback.is_done)
        return is_done or time.monotonic() > self.give_up_s

    @property
    def _start(self) -> InitialSettings | None:
        """The device's start, if it has been written to."""
        if self.is_another_hosts:
            return None
        commander = self.commander
        return commander.start if commander and commander.has_taken_over else self.inherited

    def _identify(self) -> Commander:
        """Finds out what the device is. Once it has been written to, it must remain the same."""
        start = self._start
        now_s = time.monotonic()
        lacks_controls = self.nameplate and not self.nameplate.controls
        if lacks_controls and now_s - self._identified_s > SETTINGS_PERIOD_S:
            self._identified_s = now_s
            self.port.forget()  # a device that is still starting may hide them
        found = self.port.identify()
        if start and (found.identity, found.addresses) != (start.identity, start.addresses):
            self.port.forget()
            if found.identity != start.identity:
                raise DeviceError(f"is now {found.identity}, and was {start.identity}")
            raise DeviceError("has other control registers than when it was taken over")
        if self.commander is None or (found != self.nameplate and not start):
            self._identified_s = now_s
            is_distrusted = bool(self.commander and self.commander.controls.hides_setpoint)
            self.commander = Commander(self.port, found, self._plant, self._index, self._save)
            self.commander.controls.hides_setpoint |= is_distrusted and found.is_ceiling
            if start:
                self.commander.inherit(start)
        return self.commander

    def _read(self) -> None:
        try:
            commander = self._identify()
            asked_s = time.monotonic()
            values = self.reader.read()
            commander.observe(values)
        except DeviceError as error:
            self.sample = None
            self.read_error = error
            if self.commander and not self.port.cancelled.is_set():
                self.commander.observe_nothing()
        else:
            self.sample = Sample(values, asked_s, commander.held_kw)
            self.read_error = None
            self._good_s = asked_s

    def _write(self, pause_s: float) -> None:
        now_s = time.monotonic()
        command = self.command
        if command:
            self.waits_until_s = -math.inf
        if self.commander is None or self.is_another_hosts or now_s < self.waits_until_s:
            return
        is_stale = now_s - self._good_s > self.config.stale_s
        is_offline = self.sample and not self.sample.values["online"]
        try:
            if command is None or now_s > command.until_s or is_stale or is_offline:
                self.commander.fall_back(pause_s)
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
        self._together: Sequence[Device] = ()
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

    def stop(self, together: Sequence[Device]) -> None:
        """Asks the thread to release the device, along with these others, and to end."""
        self._together = together
        self.device.port.cancelled.set()
        self._stopping = True
        self._asked.set()

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)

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
            self.device.port.cancelled.clear()
            self.device.finish(self._together)
