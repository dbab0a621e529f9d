"""Finds a wall clock's offsets from UTC, so that daylight saving can be taken out."""

from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_scenario.schema.files import zone_named
from mg_scenario.tables.dates import DAY_S, EPOCH, HOUR_S

_QUARTER_S = HOUR_S / 4  # clocks change only at a whole one
# One for each of the common rules by which clocks change.
_LIKELY_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
)


def _offsets_s(time_s: Floats, moment: Callable[[float], datetime]) -> Floats:
    """Returns the offset from UTC at each time. `moment` turns a time into an aware datetime."""

    def look_up(times_s: Floats) -> Floats:
        distinct_s, indices = np.unique(times_s, return_inverse=True)
        offsets = (moment(x).utcoffset() or timedelta() for x in distinct_s.tolist())
        return np.array([offset.total_seconds() for offset in offsets])[indices]

    # Once for each day, with a margin since some clocks change at midnight, and then more finely.
    days = np.floor(time_s / DAY_S)
    offsets_s = look_up((days - 0.2) * DAY_S)
    changing = offsets_s != look_up((days + 1.2) * DAY_S)
    offsets_s[changing] = look_up(time_s[changing] // _QUARTER_S * _QUARTER_S)
    return offsets_s


def offsets_at_instants(zone: ZoneInfo, utc_s: Floats) -> Floats:
    """Returns the zone's offset from UTC, in seconds, at each Unix time."""
    return _offsets_s(utc_s, lambda time_s: datetime.fromtimestamp(time_s, zone))


def _both_offsets_s(zone: ZoneInfo, wall_s: Floats) -> list[Floats]:
    """Returns two arrays of offsets from UTC for local clock times, equal but for a repeated hour.

    When clocks go back, the first has the offset before the change, and the second the one after.
    """

    def on_pass(fold: int) -> Callable[[float], datetime]:
        return lambda time_s: (EPOCH + timedelta(seconds=time_s)).replace(tzinfo=zone, fold=fold)

    first_s = _offsets_s(wall_s, on_pass(0))
    return [first_s, np.minimum(first_s, _offsets_s(wall_s, on_pass(1)))]


def _readings(zone: ZoneInfo, wall_s: Floats) -> list[Floats]:
    """Returns the rows' offsets from UTC, once for each way that a file may record a clock change.

    The rows of the repeated hour may be in true order, or sorted by clock time. And a row may be
    stamped with the end of its interval, so that 03:00 still belongs to the hour before.
    """
    found = []
    for shift_s in (0.0, -1.0):
        first_s, second_s = _both_offsets_s(zone, wall_s + shift_s)
        in_time, by_clock = first_s.copy(), first_s.copy()
        for row in np.flatnonzero(first_s[1:] != second_s[1:]) + 1:
            if wall_s[row] - first_s[row] <= wall_s[row - 1] - in_time[row - 1]:
                in_time[row] = second_s[row]
            if wall_s[row] == wall_s[row - 1]:
                by_clock[row] = second_s[row]
        found += [in_time, by_clock] if (first_s != second_s).any() else [in_time]
    return found


def _step_s(wall_s: Floats) -> float:
    steps_s = np.diff(wall_s)
    return float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else 0.0


def in_order_of_time(wall_s: Floats, offsets_s: Floats) -> Integers:
    """Returns the rows' indices in order of UTC, if they are sorted by a local clock that changed.

    Any other rows keep their order.
    """
    if np.ptp(offsets_s) and (np.diff(wall_s) >= 0).all():
        return np.argsort(wall_s - offsets_s, kind="stable")
    return np.arange(len(wall_s))


def _steps_s(wall_s: Floats, offsets_s: Floats) -> Floats:
    return np.diff((wall_s - offsets_s)[in_order_of_time(wall_s, offsets_s)])


def offsets_in(zone: ZoneInfo, wall_s: Floats) -> Floats:
    """Returns each local clock time's offset from UTC in this zone, in seconds.

    In the hour that comes twice, it picks the offsets that best keep the times rising.
    """
    return min(_readings(zone, wall_s), key=lambda x: (_steps_s(wall_s, x) <= 0).sum())


def likely_offsets(wall_s: Floats) -> Floats:
    """Returns the offsets that take a daylight-saving change out of times that have no zone.

    They are zero, unless the rows jump by an hour just when clocks change somewhere.
    """
    step_s = _step_s(wall_s)
    tolerance_s = 0.2 * min(step_s, HOUR_S)

    def irregular_steps(offsets_s: Floats) -> int:
        return int((abs(_steps_s(wall_s, offsets_s) - step_s) > tolerance_s).sum())

    best_s = np.zeros(len(wall_s))
    jumps_s = abs(np.diff(wall_s) - step_s)
    if not (abs(jumps_s - HOUR_S) <= tolerance_s).any():
        return best_s
    for zone in filter(None, map(zone_named, _LIKELY_ZONES)):
        best_s = min(best_s, offsets_in(zone, wall_s), key=irregular_steps)
        if not irregular_steps(best_s):
            break
    return best_s - best_s[0]
