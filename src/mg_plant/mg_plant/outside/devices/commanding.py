"""Writes one device's set-points while it has a controller, and its fallback when it has none.

docs/guides/devices.md gives the rules.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mg_common.devices import Confirmation, DeviceControl
from mg_common.units import NS_PER_S
from mg_plant.config import PlantConfig
from mg_plant.outside.devices.confirming import ANYTHING, Confirmer
from mg_plant.outside.devices.controls import Controls
from mg_plant.outside.devices.fallback import (
    SETTINGS_PERIOD_S,
    Fallback,
    refresh_s,
    timer_settings,
)
from mg_plant.outside.devices.limits import Limits
from mg_plant.outside.devices.port import REVERSION_S, Nameplate, Port, Refused, Values
from mg_plant.outside.devices.start import InitialSettings, estimated_setpoint_kw, find_start

_JITTER = 0.4  # of a cycle
_REMEMBERED_WRITES = 100


class Commander:
    """Writes one device's set-points: clamped, rate-limited, read back and judged by its power."""

    def __init__(
        self,
        port: Port,
        nameplate: Nameplate,
        plant: PlantConfig,
        index: int,
        save: Callable[[InitialSettings], None],
    ) -> None:
        """Sets up the commands. `save` runs before the first write, and may raise to stop it."""
        self._config = config = plant.devices[index]
        self._unit = unit = plant.units[index]
        self.controls = Controls(port, nameplate)
        self.obstacle = "" if nameplate.controls else nameplate.control  # to writing anything
        self.start: InitialSettings | None = None
        self.fallback: Fallback | None = None  # from when it is due, until control resumes
        self.has_taken_over = False
        self.held_kw = math.nan  # the set-point that the unit follows now
        self.command_kw = math.nan  # what was last written, or would have been
        self._may_write = port.may_write
        self._save = save
        self._nominal_hz = plant.nominal_hz
        self._limits = Limits(config, unit, self.controls)
        self._confirmer = Confirmer(config, unit, self._limits.rating_kw)
        # Less a part of a cycle, since the cycles jitter.
        self._write_period_s = (
            1 / config.write_hz - _JITTER * plant.measurement_period_ns / NS_PER_S
        )

        self._is_following = False
        self._is_inherited = False  # until this process has first commanded or released it
        self._is_on_standby = False
        self._timer_is_armed = False
        self._timer_read_armed = False
        self._written_kw: deque[float] = deque(maxlen=_REMEMBERED_WRITES)
        # Times on the monotonic clock.
        self._considered_s = -math.inf
        self._changed_s = -math.inf
        self._written_s = -math.inf
        self._read_back_s = -math.inf
        self._enabled_s = -math.inf

    @property
    def state(self) -> DeviceControl:
        if not self._may_write:
            return DeviceControl.DRY_RUN
        if self.obstacle:
            return DeviceControl.IMPOSSIBLE
        if self.confirmation is Confirmation.NOT_CONFIRMED:
            return DeviceControl.UNCONFIRMED
        if self.fallback:
            return DeviceControl.FALLBACK
        return DeviceControl.FOLLOWING if self._is_following else DeviceControl.WAITING

    @property
    def reads_back(self) -> bool:
        """False once the device has failed for `stale_s` to show what it was sent."""
        if self.fallback and self.fallback.reads_back:
            return True
        return time.monotonic() - self._read_back_s <= self._config.stale_s

    @property
    def confirmation(self) -> Confirmation:
        """Whether the device follows its latest commands, or its fallback."""
        if not self.has_taken_over or self._is_inherited:
            return Confirmation.NOTHING_SENT
        if not self.reads_back:
            return Confirmation.NOT_CONFIRMED
        return self._confirmer.result

    def observe(self, reading: Values) -> None:
        """Reads the device's controls, updates `held_kw`, and judges the latest writes.

        It clears the `online` of a reading on standby, unless a set-point near 0 may be the cause.
        """
        controls = self.controls
        deviation_hz = reading["frequency_hz"] - self._nominal_hz
        self.held_kw = estimated_setpoint_kw(
            self._unit, controls.nameplate, reading, self._nominal_hz
        )
        is_near_zero = False
        if controls.nameplate.controls:
            before_kw = controls.setpoint_kw
            controls.read()
            if not self.has_taken_over:
                given_kw = self._config.fallback_kw
                self.start, self.obstacle = find_start(
                    controls, self._limits, self._unit, self._nominal_hz, given_kw, reading
                )
            self._note_the_timer()
            if controls.are_in_force and not self.obstacle and math.isfinite(controls.setpoint_kw):
                self.held_kw = controls.setpoint_kw
                self._note_the_read_back(before_kw)
                is_near_zero = abs(self.held_kw) <= self._limits.waking_kw + controls.count_kw
        self._is_on_standby = bool(reading.pop("standby"))
        if self._is_on_standby and not is_near_zero:
            reading["online"] = 0.0
        p_kw = reading["p_kw"] if reading["online"] else math.nan
        self._confirmer.note_reading(time.monotonic(), p_kw, deviation_hz)

    def observe_nothing(self) -> None:
        """Notes a cycle in which the device gave no valid reading."""
        self._confirmer.note_reading(time.monotonic(), math.nan, math.nan)

    def follow(self, wanted_kw: float) -> None:
        """Writes this set-point, clamped and rate-limited, if a write is due. Call `observe` first.

        Once the value reads back, it switches the device to following the set-point. Without
        --write-devices it only stores what it would have written.
        """
        now_s = time.monotonic()
        if self.obstacle or now_s - self._considered_s < self._write_period_s:
            return
        self._considered_s = now_s
        if not self._is_following:
            self._begin(now_s)
        if self._is_on_standby:
            wanted_kw = min(max(wanted_kw, -self._limits.waking_kw), self._limits.waking_kw)
        held_kw = self.held_kw if self._may_write else self.command_kw
        kw = self._limits.next_kw(wanted_kw, held_kw, self.command_kw, now_s - self._changed_s)
        if changed := kw != self.command_kw:
            self._changed_s = now_s
        self.command_kw = kw
        if not self._may_write:
            return

        controls = self.controls
        self._written_kw.append(kw)
        self._confirmer.note_command(now_s, kw)
        is_old = now_s - self._written_s >= refresh_s(self._config, controls)
        if changed or is_old or not controls.has_setpoint(kw):
            self._written_s = now_s
            controls.write_setpoint(kw)
        if now_s - self._enabled_s < SETTINGS_PERIOD_S:
            return
        if not (self._timer_is_armed and controls.are_in_force):
            self._take_over(now_s)
        elif self._confirmer.result is Confirmation.NOT_CONFIRMED and self.reads_back:
            self._enabled_s = now_s
            controls.restart()

    def fall_back(self, pause_s: float) -> None:
        """Writes the fallback if that is due. Call it in every cycle in which there is no command.

        A device that was never written to is left alone.
        """
        now_s = time.monotonic()
        if self._is_following or self._is_inherited:
            assert self.start
            self._is_following = self._is_inherited = self._timer_is_armed = False
            self._read_back_s = now_s
            self.command_kw = math.nan if self.start.keeps_own_control else self.start.fallback_kw
            if self.has_taken_over:
                parts = self.controls, self._limits, self._confirmer
                self.fallback = Fallback(self._config, self.start, *parts)
        if self.fallback:
            self.fallback.keep(now_s, pause_s)

    def inherit(self, start: InitialSettings) -> None:
        """Takes the place of a process that commanded this device, and has died."""
        low_kw, high_kw = self._limits.fallback_range_kw
        self.start = replace(start, fallback_kw=min(max(start.fallback_kw, low_kw), high_kw))
        self.has_taken_over = self._is_inherited = True
        self.controls.kw_per_unit = start.kw_per_unit
        self.controls.kw_at_zero = start.kw_at_zero
        self.controls.hides_setpoint = start.hides_setpoint
        if start.keeps_own_control:  # a change of power may still come from the last commands
            self._confirmer.earlier = ANYTHING

    def _begin(self, now_s: float) -> None:
        assert self.start
        if self._may_write and not self.has_taken_over:
            self._save(self.start)
            self.has_taken_over = True
        self._is_following = True
        self._is_inherited = False
        self.fallback = None
        self._read_back_s = now_s
        self.command_kw = self.held_kw

    def _note_the_read_back(self, before_kw: float) -> None:
        # A slow device shows an earlier write, which counts as long as the value moves on.
        moved = not self.controls.has_setpoint(before_kw)
        expected_kw = self._written_kw if moved else [self.command_kw]
        if self._is_following and any(map(self.controls.has_setpoint, expected_kw)):
            self._read_back_s = time.monotonic()

    def _note_the_timer(self) -> None:
        """Notes if the device has cleared its reversion timer, so that the timer is armed anew."""
        reads_armed = self.controls.has(REVERSION_S, math.ceil(self._config.reversion_s))
        if self._timer_read_armed and not reads_armed:
            self._timer_is_armed = False
        self._timer_read_armed = reads_armed

    def _take_over(self, now_s: float) -> None:
        """Arms the reversion timer and enables the set-point, once a written set-point reads back.

        Enabling it any sooner would put the device's old value into force.
        """
        assert self.start
        controls = self.controls
        controls.read()
        # A slow device may show any set-point of the last `stale_s`.
        count = math.ceil(self._config.stale_s * self._config.write_hz)
        latest_kw = list(self._written_kw)[-count:]
        if not (controls.are_in_force or any(map(controls.has_setpoint, latest_kw))):
            return
        self._enabled_s = now_s
        with suppress(Refused):  # the timer is only a second line of defence
            controls.write_changes(timer_settings(self.start, controls, self._config))
        self._timer_is_armed = True
        controls.enable()
