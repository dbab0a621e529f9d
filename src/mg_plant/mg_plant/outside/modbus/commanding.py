"""Writes one device's set-point: clamped, rate-limited and read back, and then its fallback.

docs/guides/devices.md gives the rules.
"""

import math
import time
from collections import deque
from contextlib import suppress

from mg_common.devices import DeviceControl
from mg_common.units import NS_PER_S
from mg_plant.config import PlantConfig
from mg_plant.outside.metering import held_setpoint_kw
from mg_plant.outside.modbus import device_map as keys
from mg_plant.outside.modbus.connection import Connection, DeviceError, Refused
from mg_plant.outside.modbus.controls import Controls
from mg_plant.outside.modbus.device_map import ENABLE, MODE, SETPOINT, DeviceMap
from mg_plant.outside.modbus.reading import PLAUSIBLE_FREQUENCY_SHARE, Values

_SETTINGS_PERIOD_S = 5.0  # at most this often is a device enabled, or its fallback tried again
_READ_BACK_LAG_S = 2.0  # for which a register may still show its value from before a write
_REFRESHES = 3  # of an unchanged set-point, within the reversion time
_JITTER = 0.4  # of a cycle
_REMEMBERED_WRITES = 100
_CEILING_SLACK_SHARE = 0.1  # of the rating
_REVERSION_KEYS = (keys.REVERSION_SETPOINT, keys.REVERSION_ENABLE, keys.REVERSION_S)


class Commander:
    """Writes one device's set-points, and its fallback when there are none.

    The fallback is `fallback_kw` if the scenario gives it, or else what the device had at first.
    """

    def __init__(
        self, connection: Connection, device: DeviceMap, plant: PlantConfig, index: int
    ) -> None:
        config = plant.devices[index]
        unit = plant.units[index]
        self.controls = Controls(connection, device)
        self.obstacle = "" if device.controls else device.control  # why nothing can be written
        self.held_kw = math.nan  # the set-point that the unit follows now
        self.command_kw = math.nan  # what was last written, or would have been
        self.fallback_kw = math.nan
        self.owes_fallback = False  # something was written, and no fallback has read back since
        self._may_write = connection.may_write
        self._config = config
        self._unit = unit
        self._nominal_hz = plant.nominal_hz
        # Less a part of a cycle, since the cycles jitter.
        self._write_period_s = (
            1 / config.write_hz - _JITTER * plant.measurement_period_ns / NS_PER_S
        )
        rating_kw = device.rating_kw or math.inf
        self._limits_kw = max(unit.p_min_kw, -rating_kw), min(unit.p_max_kw, rating_kw)

        self._found: dict[str, float] = {}  # the controls before the first write
        self._found_in_force = False
        self._state = DeviceControl.WAITING
        self._timer_is_armed = False
        self._timer_read_armed = False
        self._fallback_is_written = False  # since the last set-point
        self._written_kw: deque[float] = deque(maxlen=_REMEMBERED_WRITES)
        # Times on the monotonic clock.
        self._considered_s = -math.inf
        self._changed_s = -math.inf
        self._written_s = -math.inf
        self._confirmed_s = -math.inf
        self._enabled_s = -math.inf
        self._fallback_tried_s = -math.inf
        self._read_back_counts_s = -math.inf  # from when it can confirm the fallback

    @property
    def state(self) -> DeviceControl:
        if not self._may_write:
            return DeviceControl.DRY_RUN
        if self.obstacle:
            return DeviceControl.IMPOSSIBLE
        late = time.monotonic() - self._confirmed_s > self._config.stale_s
        return DeviceControl.UNCONFIRMED if self.owes_fallback and late else self._state

    @property
    def keeps_own_control(self) -> bool:
        """Whether the fallback is to disable the set-point, so the device controls itself again."""
        return self._config.fallback_kw is None and not self._found_in_force

    def observe(self, reading: Values) -> None:
        """Reads the device's control registers, and updates `held_kw`, the set-point in force.

        Call it after each valid `reading`. It also notes whether the latest writes have read back.
        """
        controls = self.controls
        deviation_hz = reading["frequency_hz"] - self._nominal_hz
        self.held_kw = held_setpoint_kw(self._unit, reading["p_kw"], deviation_hz)
        if not controls.device.controls:
            return
        before_kw = controls.setpoint_kw
        controls.read()
        if not self._written_kw:
            self._note_the_start(reading)
        self._note_the_timer()
        if not controls.are_in_force or self.obstacle or math.isnan(controls.setpoint_kw):
            return
        self.held_kw = controls.setpoint_kw
        # A slow device shows an earlier write, which counts as long as the value moves on.
        moved = not controls.has_setpoint(before_kw)
        expected_kw = self._written_kw if moved else [self.command_kw]
        if self._state is DeviceControl.FOLLOWING and any(map(controls.has_setpoint, expected_kw)):
            self._confirmed_s = time.monotonic()

    def follow(self, wanted_kw: float) -> None:
        """Writes this set-point, clamped and rate-limited, if a write is due. Call `observe` first.

        Once the value reads back, it switches the device to following the set-point. Without
        --write-devices it only stores what it would have written.
        """
        now_s = time.monotonic()
        too_soon = now_s - self._considered_s < self._write_period_s
        if self.obstacle or too_soon:
            return
        self._considered_s = now_s
        if self._state is not DeviceControl.FOLLOWING:
            self._confirmed_s = now_s
            self.command_kw = self.held_kw
        kw = self._limited_kw(wanted_kw, now_s)
        if changed := kw != self.command_kw:
            self._changed_s = now_s
        self.command_kw = kw
        self._state = DeviceControl.FOLLOWING
        if not self._may_write:
            return

        self.owes_fallback = True
        self._fallback_is_written = False
        self._written_kw.append(kw)
        has_timer = keys.REVERSION_S in self.controls.device.controls
        refresh = has_timer and now_s - self._written_s >= self._config.reversion_s / _REFRESHES
        if changed or refresh or not self.controls.has_setpoint(kw):
            self._written_s = now_s
            self.controls.write_setpoint(kw)
        ready = self._timer_is_armed and self.controls.are_in_force
        if not ready and now_s - self._enabled_s >= _SETTINGS_PERIOD_S:
            self._take_over(now_s)

    def fall_back(self, *, at_once: bool = False) -> None:
        """Writes the fallback, and reads it back. Call it until `owes_fallback` is false.

        A device that was never written to is left alone. `at_once` retries without the usual pause.
        """
        now_s = time.monotonic()
        if self._state is DeviceControl.FOLLOWING:
            self._state = DeviceControl.FALLBACK
            self.command_kw = math.nan if self.keeps_own_control else self.fallback_kw
            self._confirmed_s = now_s
            at_once = True
        if not self.owes_fallback:
            return
        shows_fallback = None
        with suppress(DeviceError):  # one that cannot be read may still take a write
            self.controls.read()
            shows_fallback = self._has_fallback()
        if not self._fallback_is_written:
            # A register that shows the fallback before it is written is lagging, or frozen.
            lag_s = 0.0 if shows_fallback is False else _READ_BACK_LAG_S
            self._read_back_counts_s = now_s + lag_s
        if not (self._fallback_is_written and shows_fallback):
            if not at_once and now_s - self._fallback_tried_s < _SETTINGS_PERIOD_S:
                return
            self._write_fallback(now_s)
            self._fallback_is_written = True
            self.controls.read()
        # Until then the reversion timer stays armed.
        if self._has_fallback() and now_s >= self._read_back_counts_s:
            self.owes_fallback = False
            self._restore_settings()

    def check_fallback(self) -> None:
        """Reads the fallback again, and owes it anew if the device has lost it, as in a restart."""
        if self._state is DeviceControl.FALLBACK and not self.owes_fallback:
            self.controls.read()
            self.owes_fallback = not self._has_fallback()

    def _note_the_timer(self) -> None:
        """Notes if the device has cleared its reversion timer, so that the timer is armed anew."""
        reads_armed = self.controls.has(keys.REVERSION_S, math.ceil(self._config.reversion_s))
        if self._timer_read_armed and not reads_armed:
            self._timer_is_armed = False
        self._timer_read_armed = reads_armed

    def _note_the_start(self, reading: Values) -> None:
        """Stores the controls as found before any write, and sets `fallback_kw` and `obstacle`."""
        controls = self.controls
        self._found = dict(controls.values)
        self._found_in_force = controls.are_in_force
        if controls.device.is_frequency_reference:
            controls.kw_per_unit = droop = self._unit.droop_kw_per_hz
            reference_hz = self._found[SETPOINT] if self._found_in_force else self._nominal_hz
            controls.kw_at_zero = reading["p_kw"] - droop * (reference_hz - reading["frequency_hz"])
            controls.kw_at_zero -= droop * self._nominal_hz
        start_kw = controls.setpoint_kw if self._found_in_force else self.held_kw
        given_kw = self._config.fallback_kw
        wanted_kw = start_kw if given_kw is None else given_kw
        self.fallback_kw = controls.nearest_kw(wanted_kw, *self._fallback_limits_kw)
        self.obstacle = self._obstacle_at_the_start(reading["p_kw"], start_kw, wanted_kw)

    @property
    def _fallback_limits_kw(self) -> tuple[float, float]:
        """The range of the fallback: the unit's limits, widened to include 0 kW."""
        low_kw, high_kw = self._limits_kw
        return min(low_kw, 0.0), max(high_kw, 0.0)

    def _obstacle_at_the_start(
        self, p_kw: float, start_kw: float, wanted_fallback_kw: float
    ) -> str:
        """Why it would not be safe to command this device. Empty if it is."""
        controls = self.controls
        device = controls.device
        if not all(math.isfinite(self._found.get(key, 0.0)) for key in (SETPOINT, ENABLE, MODE)):
            return "its set-point cannot be read back"
        if device.is_frequency_reference:
            limits_hz = map(controls.in_register_units, self._fallback_limits_kw)
            most_hz = PLAUSIBLE_FREQUENCY_SHARE * self._nominal_hz
            if any(abs(hz - self._nominal_hz) > most_hz for hz in limits_hz):
                return (
                    "its frequency reference would be implausible. Check scale and droop_kw_per_hz"
                )
        slack_kw = _CEILING_SLACK_SHARE * self._unit.rating_kw
        if device.is_ceiling and self._found_in_force and p_kw > controls.setpoint_kw + slack_kw:
            return "it delivers more than its ceiling, so that register cannot be trusted"
        if math.isnan(controls.nearest_kw(0.0, *self._limits_kw)):
            return "its register can hold no value within the limits. Check its type and scale"
        low_kw, high_kw = self._fallback_limits_kw
        step_kw = self._config.ramp_kw_per_s / self._config.write_hz
        now_kw = p_kw if device.is_ceiling else start_kw
        if not low_kw - step_kw <= now_kw <= high_kw + step_kw:
            return (
                f"it is at {now_kw:,.6g} kW, so a set-point within its limits would be a jump. "
                "Bring it within them at the device, or widen p_min_kw and p_max_kw"
            )
        tolerance_kw = controls.count_kw + 1e-6 * self._unit.rating_kw
        if not abs(self.fallback_kw - wanted_fallback_kw) <= tolerance_kw:
            return (
                f"its fallback would be {wanted_fallback_kw:,.6g} kW, beyond its limits. Check the "
                "register, or give fallback_kw"
            )
        return ""

    def _limited_kw(self, wanted_kw: float, now_s: float) -> float:
        """The set-point to write: the nearest to `wanted_kw` that the limits and the ramp allow.

        The ramp counts from what the device holds, so that a lost write causes no jump later.
        """
        controls = self.controls
        config = self._config
        # A register with coarse counts moves by one as soon as the ramp has had time for it.
        step_kw = max(config.ramp_kw_per_s / config.write_hz, controls.count_kw)
        step_kw = min(step_kw, config.ramp_kw_per_s * (now_s - self._changed_s))
        held_kw = self.held_kw if self._may_write else self.command_kw
        low_kw, high_kw = self._limits_kw
        for centres_kw in ([held_kw, self.command_kw], [held_kw]):
            lowest_kw = max(low_kw, max(centres_kw) - step_kw)
            highest_kw = min(high_kw, min(centres_kw) + step_kw)
            if math.isfinite(kw := controls.nearest_kw(wanted_kw, lowest_kw, highest_kw)):
                return kw
        if math.isnan(kw := controls.nearest_kw(held_kw, low_kw, high_kw)):
            raise DeviceError("has no valid scale factor for its set-point")
        return kw

    def _take_over(self, now_s: float) -> None:
        """Arms the reversion timer and enables the set-point, once a written set-point reads back.

        Enabling it any sooner would put the register's old value into force.
        """
        controls = self.controls
        controls.read()
        if not (controls.are_in_force or any(map(controls.has_setpoint, self._latest_writes_kw))):
            return
        self._enabled_s = now_s
        reversion = {
            keys.REVERSION_SETPOINT: controls.in_register_units(self.fallback_kw),
            keys.REVERSION_ENABLE: float(not self.keeps_own_control),
            keys.REVERSION_S: math.ceil(self._config.reversion_s),
        }
        with suppress(Refused):  # the timer is only a second line of defence
            controls.write_changes(reversion)
        self._timer_is_armed = True
        self._enable()

    @property
    def _latest_writes_kw(self) -> list[float]:
        """The set-points written in the last `stale_s`, any of which a slow device may show."""
        count = math.ceil(self._config.stale_s * self._config.write_hz)
        return list(self._written_kw)[-count:]

    def _enable(self) -> None:
        controls = self.controls
        if not controls.has(MODE, controls.device.mode):
            controls.write(MODE, controls.device.mode)
            controls.read()
        if controls.has(MODE, controls.device.mode):
            controls.write_changes({ENABLE: 1})

    def _has_fallback(self) -> bool:
        controls = self.controls
        if self.keeps_own_control:
            return controls.has(*self._way_out)
        return controls.are_in_force and controls.has_setpoint(self.fallback_kw)

    @property
    def _way_out(self) -> tuple[str, float]:
        """The register, and its value at the start, that will disable the set-point again."""
        key = ENABLE if self._found.get(ENABLE, 1) != 1 else MODE
        return key, self._found[key]

    def _write_fallback(self, now_s: float) -> None:
        controls = self.controls
        if self.keeps_own_control:
            with suppress(Refused):
                controls.write(*self._way_out)
            self._fallback_tried_s = now_s
            controls.read()
            if not self._has_fallback():  # the next best is the power that it gave at the start
                controls.write_setpoint(self.fallback_kw)
            return
        with suppress(Refused):
            controls.write_setpoint(self.fallback_kw)
        self._fallback_tried_s = now_s
        controls.read()
        if controls.has_setpoint(self.fallback_kw):
            self._enable()

    def _restore_settings(self) -> None:
        controls = self.controls
        restored = list(reversed(_REVERSION_KEYS))
        if self.keeps_own_control:
            restored.append(MODE)
            found_kw = controls.kw_at_zero + controls.kw_per_unit * self._found[SETPOINT]
            low_kw, high_kw = self._fallback_limits_kw
            if low_kw <= found_kw <= high_kw:
                restored.append(SETPOINT)
        self._timer_is_armed = False
        with suppress(Refused):
            controls.write_changes(
                {key: self._found[key] for key in restored if key in self._found}
            )
