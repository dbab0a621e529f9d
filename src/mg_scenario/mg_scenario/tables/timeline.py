"""A table's rows on a rising axis of seconds, with clock changes taken out and gaps found."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats, Integers
from mg_common.errors import InputError, listing
from mg_scenario.schema.files import TimedFile, zone_named
from mg_scenario.tables import dates
from mg_scenario.tables.clock_changes import (
    in_order_of_time,
    likely_offsets,
    offsets_at_instants,
    offsets_in,
)
from mg_scenario.tables.numbers import is_number, read_number
from mg_scenario.tables.rows import ask_about_mixing, ask_about_repeats, filtered, without_summaries
from mg_scenario.tables.table import Column, Table, describe_lines
from mg_scenario.tables.time_columns import (
    WallTime,
    format_wall_time,
    read_wall_time,
    time_candidates,
)

GAP_STEPS = 1.5


def median_step_s(time_s: Floats) -> float:
    """Returns the median step between times. With an even count, it is the lower middle step."""
    steps_s = np.sort(np.diff(time_s))
    return float(steps_s[(len(steps_s) - 1) // 2]) if len(steps_s) else 0.0


@dataclass(frozen=True)
class Timeline:
    """The rising times of a table's rows, and the row to which each belongs."""

    table: Table
    wall: WallTime  # in the order of `time_s`
    rows: Integers  # the table's, in that order
    time_s: Floats  # from the first row, unless the file itself counts from the start
    zero_s: float  # the instant from which `time_s` counts
    others: list[Column]  # which hold neither its time nor its data, and are no filter
    strays_s: dict[int, float] = field(default_factory=dict)  # by row, the times out of order

    @cached_property
    def step_s(self) -> float:
        return median_step_s(self.time_s)

    @cached_property
    def regular_share(self) -> float:
        """The share of the steps that are within a tenth of the median."""
        regular = abs(np.diff(self.time_s) - self.step_s) <= 0.1 * self.step_s
        return float(regular.mean()) if len(regular) else 1.0

    @cached_property
    def gaps(self) -> Integers:
        """The indices into `time_s` after which rows are missing."""
        return np.flatnonzero(np.diff(self.time_s) > GAP_STEPS * self.step_s)

    def describe_gaps(self) -> str:
        steps_s = np.diff(self.time_s)
        worst = self.gaps[steps_s[self.gaps].argmax()]
        return (
            f"Gaps in the rows ({len(self.gaps)}; the longest is {steps_s[worst]:,.10g} s, after "
            f"line {self.table.lines[self.rows[worst]]})"
        )

    def written_times(self) -> list[str]:
        """Returns each time as the file writes it, in the order of `time_s`."""
        cells = [column.cells for column in self.wall.columns]
        return [" ".join(x[row] for x in cells) for row in self.rows.tolist()]

    def counted_from(self, zero_s: float) -> "Timeline":
        shift_s = self.zero_s - zero_s
        strays_s = {row: time_s + shift_s for row, time_s in self.strays_s.items()}
        return replace(self, time_s=self.time_s + shift_s, zero_s=zero_s, strays_s=strays_s)

    def around(self, low_s: float, high_s: float) -> slice:
        """Returns the shortest slice of `time_s` that covers the span from `low_s` to `high_s`."""
        first = np.searchsorted(self.time_s, low_s, "right") - 1
        return slice(max(int(first), 0), int(np.searchsorted(self.time_s, high_s)) + 1)

    def require_one_series(self, values: Floats) -> None:
        """Refuses `values`, in the order of `time_s`, if they seem to mix several series."""
        ask_about_mixing(self.table, self.others, self.rows, values)

    def settle_flaws(self, low_s: float, high_s: float) -> None:
        """Raises an error for the first stored flaw in a row between `low_s` and `high_s`.

        If all the flawed rows lie outside that span, it only adds a note that lists them.
        """
        flaws = self.table.flaws
        if not flaws:
            return
        # Before the first good row, a row whose time is unknown may lie in the window.
        ends = [-1, len(self.table.lines)][:: 1 if self.rows[0] <= self.rows[-1] else -1]
        rows = self.rows[self.around(low_s, high_s)].tolist()
        if low_s < self.time_s[0]:
            rows.append(ends[0])
        if high_s > self.time_s[-1]:
            rows.append(ends[1])
        first, last = min(rows), max(rows)
        for row in sorted(flaws):
            if first <= row <= last or low_s <= self.strays_s.get(row, np.nan) <= high_s:
                raise self.table.error(row, *flaws[row])
        lines = describe_lines([self.table.lines[row] for row in sorted(flaws)])
        _, problem = flaws[min(flaws)]
        first_problem = problem.partition(". ")[0]
        self.table.note(f"Flaws outside the window, at {lines}. In the first, {first_problem}.")

    def moment_s(self, key: str, text: str) -> float:
        """Returns the user's `start` or `end`, given as seconds or a time stamp, as a `time_s`."""
        if is_number(text):
            return read_number(text, ".")[0]
        stamp = dates.split_stamp(text)
        wall = self.wall
        dated = wall.kind == "dated"
        day_s = wall.seconds[0] // dates.DAY_S * dates.DAY_S if dated else 0.0
        if stamp and stamp.date:
            iso = dated and stamp.date[:4].isdecimal()
            day_s = dates.date_s(stamp.date, "ymd") if iso else None
        if stamp is None or day_s is None:
            forms = "12:00 or a number of seconds"
            if dated:
                forms = f"2024-06-01 12:00, {forms}"
            raise InputError(f"{self.table.path}: {key} cannot be '{text}'. Write {forms}.")
        wanted_s = day_s + (stamp.clock_s or 0.0)
        rows_s = wall.seconds
        if stamp.offset_s is not None:
            if wall.offset_s is None:
                problem = f"{key} has a zone, and the file has none. Drop it, or give time_zone."
                raise InputError(f"{self.table.path}: {problem}")
            wanted_s -= stamp.offset_s
            rows_s = rows_s - wall.offset_s
        # The first row that is not earlier. The running maximum skips an hour that comes twice.
        index = int(np.searchsorted(np.maximum.accumulate(rows_s), wanted_s))
        index = min(index, len(rows_s) - 1)
        return float(self.time_s[index] + wanted_s - rows_s[index])


def _offsets_s(table: Table, wall: WallTime, zone: ZoneInfo | None) -> Floats:
    """Returns each row's offset from UTC: by the file, by `zone`, or by a likely clock change."""
    if wall.offset_s is not None:
        return wall.offset_s
    if wall.kind != "dated" or not wall.has_year or _is_in_utc(wall):
        return np.zeros(len(wall.seconds))
    if zone:
        return offsets_in(zone, wall.seconds)
    offsets_s = likely_offsets(wall.seconds)
    if offsets_s.any():
        table.note("Its times have no zone. If its clock never changes, give time_zone: UTC.")
    return offsets_s


def _is_in_utc(wall: WallTime) -> bool:
    return any("utc" in column.key.split("_") for column in wall.columns)


def _taken(wall: WallTime, indices: Integers) -> WallTime:
    offset_s = None if wall.offset_s is None else wall.offset_s[indices]
    return wall._replace(seconds=wall.seconds[indices], offset_s=offset_s)


def _oldest_first(table: Table, wall: WallTime) -> tuple[WallTime, Integers]:
    """Returns the times with the oldest first, and their row indices, without rows of no time.

    A clock time with no date gains a day at each midnight.
    """
    rows = np.flatnonzero(np.isfinite(wall.seconds))
    if not len(rows):
        raise table.error(None, wall.columns[0], "it holds no time. Name another as time_column.")
    steps_s = np.diff((wall.seconds - (0 if wall.offset_s is None else wall.offset_s))[rows])
    mostly_falling = (steps_s < 0).sum() > (steps_s > 0).sum()
    if mostly_falling and (wall.kind == "dated" or len(rows) > 2):
        table.note("Its newest row comes first, so it is read from the bottom up.")
        rows = rows[::-1]
    wall = _taken(wall, rows)
    if wall.kind == "clock":
        midnights = np.cumsum(np.diff(wall.seconds, prepend=0.0) < -dates.DAY_S / 2)
        wall = wall._replace(seconds=wall.seconds + midnights * dates.DAY_S)
    return wall, rows


def _flag_what_does_not_rise(timeline: Timeline) -> NDArray[np.bool_]:
    """Returns a mask of the rows whose time is out of order.

    Each is also reported by `Table.flag`, which raises an error or stores it.
    """
    table, wall, time_s = timeline.table, timeline.wall, timeline.time_s
    strays = np.zeros(len(time_s), bool)
    if (np.diff(time_s) > 0).all():
        return strays
    ask_about_repeats(table, timeline.others, timeline.rows, time_s)
    # One time that is far too late would otherwise put all that follow it in the wrong.
    strays[1:-2] = (time_s[1:-2] > time_s[3:]) & (time_s[2:-1] > time_s[:-3])
    strays[1:] |= time_s[1:] <= np.maximum.accumulate(np.where(strays, -np.inf, time_s))[:-1]
    fix = {
        "elapsed": "ramp a step quickly",
        "clock": "sort the rows, or add their dates",
        "dated": "sort the rows and remove repeats, or check time_zone for a clock change",
    }[wall.kind]
    written = timeline.written_times()
    for index in np.flatnonzero(strays).tolist():
        is_early = time_s[index] <= time_s[index - 1]
        fault = f"is not after {written[index - 1]}" if is_early else "is out of order"
        problem = (
            f"{written[index]} {fault}. Times must rise; {fix}. If the rows are of "
            "several series, pick one with `where`."
        )
        table.flag(int(timeline.rows[index]), wall.columns[0], problem)
    return strays


def _note_the_time(timeline: Timeline, offsets_s: Floats) -> None:
    table, wall = timeline.table, timeline.wall
    changes = np.flatnonzero(np.diff(offsets_s)) + 1
    if len(changes):
        lines = listing([str(table.lines[row]) for row in timeline.rows[changes]])
        table.note(f"The clock changes at line {lines}. The rows keep their true spacing.")
    if wall.kind != "elapsed":
        first = format_wall_time(wall.seconds[0])
        if wall.kind == "clock":
            _date, clock = first.split(" ")
            first = f"{clock} (hours:minutes:seconds)"
        headings = " and ".join(x.heading or f"column {x.number}" for x in wall.columns)
        table.note(f"Time is in {headings}, and counts from its first row, {first}.")


def read_timeline(
    table: Table, options: TimedFile, data_columns: list[Column], *, lenient: bool = False
) -> Timeline:
    """Picks a table's rows by `where`, leaves out its totals, and reads its times.

    If `lenient`, a flaw in one row is not raised, and is kept for `Timeline.settle_flaws`.
    """
    table = filtered(table, options.where)
    times = time_candidates(table, options, data_columns)
    table = replace(without_summaries(table, times, data_columns), flaws={} if lenient else None)
    table.flag_overlong_lines()
    wall, rows = _oldest_first(table, read_wall_time(table, options, data_columns))
    zone = zone_named(options.time_zone or "-") if wall.kind == "dated" and wall.has_year else None
    offsets_s = _offsets_s(table, wall, zone)
    order = in_order_of_time(wall.seconds, offsets_s)
    wall, rows, offsets_s = _taken(wall, order), rows[order], offsets_s[order]
    instants_s = wall.seconds - offsets_s
    if zone:  # whose clock then shows `start` and `end`, whichever clock the file is in
        zone_s = offsets_at_instants(zone, instants_s)
        wall = wall._replace(seconds=instants_s + zone_s, offset_s=zone_s)

    known = [*wall.columns, *data_columns, *map(table.column, options.where or {})]
    others = [column for column in table.columns if column not in known]
    zero_s = 0.0 if wall.kind == "elapsed" else instants_s[0]
    time_s = instants_s if wall.kind == "elapsed" else (instants_s - zero_s).round(6)
    whole = Timeline(table, wall, rows, time_s, zero_s, others)
    strays = _flag_what_does_not_rise(whole)
    kept = np.flatnonzero(~strays)
    timeline = replace(
        whole,
        wall=_taken(wall, kept),
        rows=rows[kept],
        time_s=time_s[kept],
        strays_s=dict(zip(rows[strays].tolist(), time_s[strays].tolist(), strict=True)),
    )
    _note_the_time(timeline, offsets_s[kept])
    return timeline
