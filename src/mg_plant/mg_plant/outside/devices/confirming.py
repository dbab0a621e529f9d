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

ACCURACY_SHARE = 0.05  # of the rating: what IEEE 1547 asks of a measurement of active power
_DROOP_MARGIN = 1.2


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
        self.is_settled = False  # since the fallback was sent, there was time for a result
        self.disagrees = False  # the latest reading does, even if it is too soon for that to count
        self.earlier = NOTHING  # the set-points, other than the fallback, that it may still hold
        self._config = config
        self._rating_kw = rating_kw
        self._droop_kw_per_hz = _DROOP_MARGIN * unit.droop_kw_per_hz
        meter_hz = unit.sensor_resolution_hz + abs(unit.sensor_bias_hz)
        self._tolerance_kw = ACCURACY_SHARE * rating_kw + unit.droop_kw_per_hz * meter_hz
        self._needs_sun = unit.kind.follows_pv_profile
        self._commands: deque[tuple[float, float]] = deque()  # the time and kW of the recent ones
        self._fallback: Span | None = None
        self._contradiction: Span | None = None  # what explained the power when it disobeyed
        # Times on the monotonic clock.
        self._sent_s = math.inf  # the first command, or the fallback
        self._proves_s = math.inf  # since when the readings have done so
        self._contradicts_s = math.inf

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
        shown = Span.of(p_kw, p_kw + self._droop_kw_per_hz * deviation_hz)
        wanted = self._fallback or Span.of(*(kw for _, kw in self._commands))
        age_s = now_s - self._sent_s
        if math.isnan(p_kw):
            shown = Span.of(0.0) if self._needs_sun else self.earlier
            agrees = self.disagrees = False
        else:
            agrees = shown.distance_kw(wanted) <= self._tolerance_kw
            self.disagrees = self._contradicts(shown, wanted)
        contradicts = self.disagrees and age_s > self._config.response_s
        self._update_earlier(now_s, shown, wanted, contradicts)
        proves = agrees and not self._is_ambiguous(shown)
        self._proves_s = min(self._proves_s, now_s) if proves else math.inf
        if agrees or contradicts:
            self._contradicts_s = min(self._contradicts_s, now_s) if contradicts else math.inf

        is_confirmed = now_s - self._proves_s >= self._config.stale_s
        if contradicts and now_s - self._contradicts_s >= self._config.stale_s:
            self._contradiction = shown
        elif is_confirmed or (agrees and not self._needs_sun):
            self._contradiction = None  # which a cloud, or a lost reading, does not bring about
        if is_confirmed:
            self.result = Confirmation.CONFIRMED
            self.earlier = NOTHING if self._fallback else wanted.joined(shown)
        elif self._contradiction and self._contradicts(self._contradiction, wanted):
            self.result = Confirmation.NOT_CONFIRMED
        else:
            self.result = Confirmation.CANNOT_TELL
        may_change = proves or contradicts or age_s <= self._config.judging_s
        self.is_settled = is_confirmed or not may_change

    def _expect(self, now_s: float, fallback: Span | None) -> None:
        self._fallback = fallback
        self._commands.clear()
        self._sent_s = now_s
        self._proves_s = self._contradicts_s = math.inf
        self.is_settled = False
        if self.result is Confirmation.CONFIRMED:
            self.result = Confirmation.CANNOT_TELL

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
        elif wanted != ANYTHING and math.isinf(self._proves_s):
            # After a second try, a change is as likely to come from the sun or an empty battery.
            is_late = now_s - self._sent_s > 2 * self._config.judging_s
            self.earlier = self.earlier.joined(shown if is_late else NOTHING)

    def _contradicts(self, shown: Span, wanted: Span) -> bool:
        gap_kw = shown.above_kw(wanted) if self._needs_sun else shown.distance_kw(wanted)
        return gap_kw > self._tolerance_kw

    def _is_ambiguous(self, shown: Span) -> bool:
        """Whether a set-point from before the fallback would explain the power too."""
        if self._fallback == ANYTHING:
            return not self._contradicts(shown, self.earlier)
        return bool(self._fallback) and shown.distance_kw(self.earlier) <= self._tolerance_kw
