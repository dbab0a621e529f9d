"""Writes a device's fallback and its reversion timer, and says whether the fallback is in force."""

import math
from collections.abc import Iterable
from contextlib import suppress

from mg_common.devices import Confirmation, Outcome
from mg_plant.device_config import DeviceConfig
from mg_plant.outside.devices import port
from mg_plant.outside.devices.confirming import Confirmer
from mg_plant.outside.devices.controls import Controls
from mg_plant.outside.devices.limits import Limits
from mg_plant.outside.devices.port import ENABLE, MODE, SETPOINT, DeviceError, Refused, Values
from mg_plant.outside.devices.start import InitialSettings

SETTINGS_PERIOD_S = 5.0  # at most this often is a device enabled, or its fallback tried again
_READ_BACK_LAG_S = 2.0  # for which a control may still show its value from before a write
_REFRESHES = 3  # within the time of a reversion timer
_TIMER = (port.REVERSION_S, port.REVERSION_ENABLE, port.REVERSION_SETPOINT)


def timer_settings(
    start: InitialSettings, controls: Controls, config: DeviceConfig
) -> dict[str, float]:
    """The controls that make a device go to its fallback by itself, when the writes stop."""
    return {
        port.REVERSION_SETPOINT: controls.in_device_units(start.fallback_kw),
        port.REVERSION_ENABLE: float(not start.keeps_own_control),
        port.REVERSION_S: math.ceil(config.reversion_s),
    }


class Fallback:
    """A device's fallback, from when it becomes due until a controller takes over again."""

    def __init__(
        self,
        config: DeviceConfig,
        start: InitialSettings,
        controls: Controls,
        limits: Limits,
        confirmer: Confirmer,
    ) -> None:
        self.reads_back = False
        self.kw = None if start.keeps_own_control else start.fallback_kw
        self._config = config
        self._start = start
        self._controls = controls
        self._limits = limits
        self._confirmer = confirmer
        self._is_restored = False
        # Times on the monotonic clock.
        self._written_s = -math.inf
        self._restarted_s = -math.inf
        self._read_back_counts_s = math.inf

    @property
    def confirmation(self) -> Confirmation:
        return self._confirmer.result if self.reads_back else Confirmation.NOT_CONFIRMED

    @property
    def is_done(self) -> bool:
        """Whether more tries or more readings would be of no use."""
        is_settled = self._confirmer.is_settled and self._is_restored
        return is_settled and self.confirmation is not Confirmation.NOT_CONFIRMED

    def keep(self, now_s: float, pause_s: float) -> None:
        """Writes the fallback if that is due, and reads it back. Call it in every cycle.

        A fallback that is not confirmed is written again after `pause_s`.
        """
        controls = self._controls
        is_shown = None  # if it cannot be read, in which case it may still take a write
        with suppress(DeviceError):
            controls.read()
            is_shown = self._is_shown()
        if is_shown is False:
            self.reads_back = False
        if not self._is_written:
            # A control that shows the fallback before it is written is lagging, or frozen.
            self._read_back_counts_s = now_s + (0.0 if is_shown is False else _READ_BACK_LAG_S)
        is_ignored = self._confirmer.result is Confirmation.NOT_CONFIRMED
        period_s = pause_s
        if (is_shown or self.reads_back) and not is_ignored:
            period_s = math.inf if self.kw is None else refresh_s(self._config, controls)
        if not self._is_written or now_s - self._written_s >= period_s:
            self._write(now_s)
            is_shown = self._is_shown()
        is_due = now_s - self._restarted_s >= max(pause_s, self._config.response_s)
        if is_ignored and is_shown and is_due and self.kw is not None:
            self._restarted_s = now_s
            controls.restart()
        if is_shown and now_s >= self._read_back_counts_s:
            self.reads_back = True
            # The reversion timer stays armed until the fallback has been judged.
            if self._confirmer.is_settled and not is_ignored and not self._is_restored:
                self._restore_settings()

    @property
    def approached_s(self) -> float:
        """When the power last came nearer to the fallback, without being there yet."""
        return self._confirmer.approached_s

    def outcome(self, problem: DeviceError | None) -> Outcome:
        """Says how things stand. `problem` is that of the last cycle, if it had one."""
        confirmer = self._confirmer
        confirmation = confirmer.final_result if self.reads_back else Confirmation.NOT_CONFIRMED
        wanted = "its own control" if self.kw is None else f"{self.kw:,.6g} kW"
        said = [f"It was to go to {wanted}"]
        if math.isfinite(confirmer.p_kw):
            said[0] += f", and last gave {confirmer.p_kw:,.6g} kW"
        if abs(confirmer.droop_kw) > confirmer.tolerance_kw:
            said.append(f"Droop could account for {abs(confirmer.droop_kw):,.3g} kW")
        if problem:
            said.append(f"It {problem}")
        if not self.reads_back:
            said.append("The fallback does not read back, so it may still hold its last set-point")
        elif confirmation is Confirmation.NOT_CONFIRMED:
            said.append("The fallback reads back, but the power contradicts it")
        elif confirmation is Confirmation.CANNOT_TELL:
            said.append(
                "The fallback reads back, but the power does not prove it. Check the device"
            )
        if self.kw is not None and (timer_s := self._controls.values.get(port.REVERSION_S, 0)) > 0:
            said.append(f"Its reversion timer is set to {timer_s:g} s, and may then change that")
        return Outcome(confirmation, " ".join(f"{sentence}." for sentence in said))

    @property
    def _is_written(self) -> bool:
        return math.isfinite(self._written_s)

    def _is_shown(self) -> bool:
        controls = self._controls
        if self.kw is None:
            return controls.has(*self._way_out)
        return controls.are_in_force and controls.has_setpoint(self.kw)

    @property
    def _way_out(self) -> tuple[str, float]:
        """The control, and its value at the start, that will disable the set-point again."""
        found = self._start.controls
        key = ENABLE if found.get(ENABLE, 1) != 1 else MODE
        return key, found[key]

    def _write(self, now_s: float) -> None:
        controls = self._controls
        nameplate = controls.nameplate
        only_lifts = nameplate.is_ceiling and port.REVERSION_SETPOINT not in nameplate.controls
        if only_lifts and self.kw is not None and not self._is_written:
            # This timer would undo the fallback. It goes first, to take effect together with it.
            with suppress(Refused):
                controls.write_changes(self._found(_TIMER))
        with suppress(Refused):
            if self.kw is None:
                controls.write(*self._way_out)
            else:
                controls.write_setpoint(self.kw)
        if not self._is_written:
            self._confirmer.note_fallback(now_s, self.kw)
            self._restarted_s = now_s
        self._written_s = now_s
        controls.read()
        if self._is_shown():
            return
        if self.kw is None:  # the next best is the power that it gave at the start
            controls.write_setpoint(self._start.fallback_kw)
        elif controls.has_setpoint(self.kw):
            controls.enable()
        controls.read()

    def _found(self, keys: Iterable[str]) -> Values:
        return {key: self._start.controls[key] for key in keys if key in self._start.controls}

    def _restore_settings(self) -> None:
        controls = self._controls
        restored = list(_TIMER)
        if self.kw is None:
            restored.append(MODE)
            low_kw, high_kw = self._limits.fallback_range_kw
            if low_kw <= controls.in_kw(self._start.controls[SETPOINT]) <= high_kw:
                restored.append(SETPOINT)
        with suppress(Refused):
            has_changed = controls.write_changes(self._found(restored))
            if has_changed and self.kw is not None:
                controls.write_setpoint(self.kw)  # or a timer that is running could still fire
        controls.read()
        self._is_restored = True


def refresh_s(config: DeviceConfig, controls: Controls) -> float:
    """How often an unchanged set-point is written, so that the device does not drop it."""
    if port.REVERSION_S not in controls.nameplate.controls:
        return config.refresh_s
    shown_s = controls.values.get(port.REVERSION_S, 0.0)
    timer_s = min(config.reversion_s, shown_s if shown_s > 0 else math.inf)
    return min(config.refresh_s, timer_s / _REFRESHES)
