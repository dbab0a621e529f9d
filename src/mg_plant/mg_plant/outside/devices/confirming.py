"""Judges by the power that flows whether a device follows what it was sent.

A device at the set-point P_set gives P = P_set − D·Δf. Its droop D may be absent, dead-banded or
at a limit, so a reading is explained by any set-point from P to P + D·Δf. PV may also give less.
"""

import math
from collections import deque
from typing import NamedTuple

from mg_common.devices import Confirmation
from mg_plant.config import UnitConfig
from mg_plant.device_config import DeviceConfig

_ACCURACY_SHARE = 0.05  # of the rating: what IEEE 1547 asks of a measurement of active power
_DROOP_MARGIN = 1.2
_STEADY_SHARE = 0.02  # of the rating, within which PV must stay at its fallback
_PROGRESS_SHARE = 0.01  # of the rating, by which a slow device must come nearer in each `stale_s`


class Span(NamedTuple):
    """A range of set-points."""

    low_kw: float
    high_kw: float

    @classmethod
    def of(cls, *kw: float) -> "Span":
        return cls(min(kw, default=math.inf), max(kw, default=-math.inf))

    def joined(self, other: "Span") -> "Span":
        return Span(min(self.low_kw, other.low_kw), max(self.high_kw, other.high_kw))

    def above_kw(self, other: "Span") -> float:
        """How far all of this range lies above all of the other. Negative if it does not."""
        return self.low_kw - other.high_kw

    def distance_kw(self, other: "Span") -> float:
        return max(self.above_kw(other), other.above_kw(self), 0.0)


NOTHING = Span.of()
ANYTHING = Span(-math.inf, math.inf)


class Confirmer:
    """Compares each reading with the set-points that were sent, and keeps the `result`.

    A command is confirmed if it explains the power. The fallback is confirmed only if, besides,
    no set-point that the device may have held before would explain it. Either must be so for
    `stale_s`, and so must a contradiction, which counts only after the device's `response_s`.
    """

    def __init__(self, config: DeviceConfig, unit: UnitConfig, rating_kw: float) -> None:
        self.result = Confirmation.CANNOT_TELL
        self.earlier = NOTHING  # the set-points, other than the fallback, that it may still hold
        self.is_settled = False  # since the fallback was sent, there was time for a result
        self.approached_s = -math.inf  # when the power last came nearer to the fallback
        self.p_kw = math.nan  # these two are of the last reading that there was
        self.droop_kw = 0.0
        meter_hz = unit.sensor_resolution_hz + abs(unit.sensor_bias_hz)
        self.tolerance_kw = _ACCURACY_SHARE * rating_kw + unit.droop_kw_per_hz * meter_hz
        self._config = config
        self._rating_kw = rating_kw
        self._droop_kw_per_hz = _DROOP_MARGIN * unit.droop_kw_per_hz
        self._needs_sun = unit.kind.follows_pv_profile
        self._commands: deque[tuple[float, float]] = deque()  # the time and kW of the recent ones
        self._fallback: Span | None = None
        self._contradiction: Span | None = None  # what explained the power when it disobeyed
        self._disagrees = False  # the latest reading does, even if it is too soon for that to count
        self._nearest_kw = math.inf  # to the fallback, that the power has come
        self._proving_kw = math.nan  # the power at `_proves_s`
        # Times on the monotonic clock.
        self._sent_s = math.inf  # the first command, or the fallback
        self._proves_s = math.inf  # since when the readings have done so
        self._contradicts_s = math.inf

    @property
    def final_result(self) -> Confirmation:
        """The result if no more readings are to come, so that a doubt counts against the device."""
        is_doubted = self._disagrees or math.isfinite(self._contradicts_s)
        return Confirmation.NOT_CONFIRMED if is_doubted else self.result

    def note_command(self, now_s: float, kw: float) -> None:
        if not self._commands:
            self._expect(now_s, None)
        self._commands.append((now_s, kw))
        while len(self._commands) > 1 and self._commands[1][0] < now_s - self._config.response_s:
            self._commands.popleft()
        self.earlier = self.earlier.joined(Span.of(kw))

    def note_fallback(self, now_s: float, kw: float | None) -> None:
        """Notes that the fallback was sent. `kw` is None if the device is to control itself."""
        if kw is None or (self._needs_sun and kw >= self._rating_kw):
            self._expect(now_s, ANYTHING)
        else:
            self._expect(now_s, Span.of(kw))

    def note_reading(self, now_s: float, p_kw: float, deviation_hz: float) -> None:
        """Updates `result`. `p_kw` is NaN if the device gave no reading, or is out of service."""
        wanted = self._fallback or Span.of(*(kw for _, kw in self._commands))
        age_s = now_s - self._sent_s
        if math.isnan(p_kw):
            shown = Span.of(0.0) if self._needs_sun else self.earlier
            agrees = self._disagrees = False
        else:
            self.p_kw, self.droop_kw = p_kw, self._droop_kw_per_hz * deviation_hz
            shown = Span.of(p_kw, p_kw + self.droop_kw)
            agrees = shown.distance_kw(wanted) <= self.tolerance_kw
            self._disagrees = self._contradicts(shown, wanted)
        contradicts = self._disagrees and age_s > self._config.response_s
        self._update_earlier(now_s, shown, wanted, contradicts)
        self._time_the_proof(now_s, proves=agrees and not self._is_ambiguous(shown))
        if agrees:
            self._contradicts_s = math.inf
        elif contradicts:
            self._time_the_contradiction(now_s, shown)

        is_confirmed = now_s - self._proves_s >= self._config.stale_s
        if contradicts and now_s - self._contradicts_s >= self._config.stale_s:
            self._contradiction = shown
        elif is_confirmed or (agrees and not self._needs_sun):
            self._contradiction = None  # a cloud, or a lost reading, leaves it standing
        if is_confirmed:
            self.result = Confirmation.CONFIRMED
            self.earlier = NOTHING if self._fallback else wanted.joined(shown)
        elif self._contradiction and self._contradicts(self._contradiction, wanted):
            self.result = Confirmation.NOT_CONFIRMED
        else:
            self.result = Confirmation.CANNOT_TELL
        is_open = math.isfinite(min(self._proves_s, self._contradicts_s))
        self.is_settled = is_confirmed or not (is_open or age_s <= self._config.judging_s)

    def _expect(self, now_s: float, fallback: Span | None) -> None:
        self._fallback = fallback
        self._commands.clear()
        self._sent_s = now_s
        self._proves_s = self._contradicts_s = self._nearest_kw = math.inf
        self.is_settled = False
        if self.result is Confirmation.CONFIRMED:
            self.result = Confirmation.CANNOT_TELL

    def _time_the_proof(self, now_s: float, *, proves: bool) -> None:
        """Starts the time of a proof, and again if PV's power moves, as under a passing cloud."""
        has_moved = abs(self.p_kw - self._proving_kw) > _STEADY_SHARE * self._rating_kw
        is_passing = self._needs_sun and self._fallback not in (None, ANYTHING) and has_moved
        if not proves:
            self._proves_s = math.inf
        elif math.isinf(self._proves_s) or is_passing:
            self._proves_s, self._proving_kw = now_s, self.p_kw

    def _time_the_contradiction(self, now_s: float, shown: Span) -> None:
        """Starts the time of a contradiction, and again while the power ramps to the fallback."""
        self._contradicts_s = min(self._contradicts_s, now_s)
        distance_kw = shown.distance_kw(self._fallback) if self._fallback else math.inf
        if distance_kw < self._nearest_kw - _PROGRESS_SHARE * self._rating_kw:
            self._nearest_kw = distance_kw
            self._contradicts_s = self.approached_s = now_s

    def _update_earlier(self, now_s: float, shown: Span, wanted: Span, contradicts: bool) -> None:
        if not self._fallback:
            if self.earlier != ANYTHING:
                # PV may hold a higher set-point than its power shows.
                highest_kw = self.earlier.high_kw if self._needs_sun else -math.inf
                self.earlier = shown.joined(wanted).joined(Span(math.inf, highest_kw))
        elif self.earlier == NOTHING:
            if contradicts:  # it has lost a fallback that was confirmed, which is now sent anew
                self.earlier = shown
                self._sent_s = now_s - self._config.response_s
        elif wanted != ANYTHING:
            # After a second try, a change is as likely to come from the sun or an empty battery.
            is_late = min(now_s, self._proves_s) - self._sent_s > 2 * self._config.judging_s
            lacks_sun = self._needs_sun and wanted.above_kw(shown) > self.tolerance_kw
            if is_late or lacks_sun:
                self.earlier = self.earlier.joined(shown)

    def _contradicts(self, shown: Span, wanted: Span) -> bool:
        gap_kw = shown.above_kw(wanted) if self._needs_sun else shown.distance_kw(wanted)
        return gap_kw > self.tolerance_kw

    def _is_ambiguous(self, shown: Span) -> bool:
        """Whether something other than the fallback could explain the power too."""
        if self._fallback is None:
            return False
        if self._fallback == ANYTHING:
            return not self._contradicts(shown, self.earlier)
        needs_droop = Span.of(self.p_kw).distance_kw(self._fallback) > self.tolerance_kw
        if needs_droop and not self._config.is_droop_given:
            return True
        return shown.distance_kw(self.earlier) <= self.tolerance_kw
