"""Finds a table's time, in one column or several, and reads what it shows."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.schema.files import TimedFile
from mg_scenario.tables import dates
from mg_scenario.tables.dates import DAY_S, HOUR_S
from mg_scenario.tables.numbers import is_number, read_number
from mg_scenario.tables.table import Column, Table, numbered

_UNITS_S = {
    **dict.fromkeys(("ms", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "stunde"), HOUR_S),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
}
_DATE_WORDS = {"date", "datetime", "timestamp", "stamp", "datum", "zeitstempel", "fecha", "ts"}
_TIME_WORDS = _DATE_WORDS | {"time", "t", "elapsed", "epoch", "unix", "unixtime", "zeit", "uhrzeit"}
_FILLERS = {"utc", "local", "in", "of", "year", "ending", "start", "end"}
_PARTS = {"hour": HOUR_S, "hours": HOUR_S, "minute": 60.0, "minutes": 60.0, "second": 1.0}
_MINUTES_AND_SECONDS = re.compile(r"(?<![a-z:])m(m|in)?:s(s|ec)?\b", re.IGNORECASE)
_UNIX_S = (0.9e9, 4.2e9)  # the years 1998 to 2103
# A spreadsheet stores a date as a serial number of days.
_SERIAL_DAYS = (30_000, 75_000)  # the years 1982 to 2105
_SERIAL_OF_1970 = 25_569
_ROW_FIX = "Correct it, or give some of the row's text under skip_lines."
_NO_TIME_FIX = (
    "Name the column of time with time_column. If there is none, give time_column: [] and the "
    "seconds between two rows as interval_s."
)


class WallTime(NamedTuple):
    """The time that each row shows, before any clock change is taken out."""

    columns: list[Column]
    seconds: Floats  # since 1970, if dated. NaN in a row that is flagged
    kind: str  # elapsed, clock or dated
    offset_s: Floats | None = None  # ahead of UTC, where the file says
    has_year: bool = True


def names_time(key: str) -> bool:
    """Whether a heading, as `column_key` spells it, has only words for time, as `time_s` does."""
    words = set(key.split("_")) - _FILLERS
    return bool(words) and words <= _TIME_WORDS | set(_UNITS_S)


def format_wall_time(wall_s: float) -> str:
    return str(dates.EPOCH + timedelta(seconds=round(wall_s)))


def _days_s(table: Table, column: Column, each: list[str], order: str | None) -> Floats:
    """Returns each date's midnight in seconds since 1970.

    It raises an error for a bad date, or to ask for `date_order` if day and month could be swapped.
    """
    texts = list(dict.fromkeys(filter(None, each)))
    if order:
        orders = [order]
    elif all("-" in text for text in texts):
        orders = ["dmy", "mdy", "ymd"]
    else:
        orders = ["dmy", "mdy"]
    read = {way: np.array([dates.date_s(text, way) for text in texts], float) for way in orders}
    valid = {way: days_s for way, days_s in read.items() if np.isfinite(days_s).all()}
    if not valid:
        row = max(int(np.isnan(days_s).argmax()) for days_s in read.values())
        like = f"in the order {order}" if order else "like those above it"
        problem = f"'{texts[row]}' is no date {like}. Correct it."
        raise table.error(each.index(texts[row]), column, problem)
    first, *others = valid.values()
    # Dates with points are day first wherever they are used, and within a day it is all one.
    harmless = len(set(texts)) == 1 and "." in texts[0]
    ambiguous = np.any([first != other for other in others], axis=0)
    if ambiguous.any() and not harmless:
        row = int(ambiguous.argmax())
        choices = [
            f"date_order: {way} for {format_wall_time(days_s[row])[:10]}"
            for way, days_s in valid.items()
        ]
        problem = f"in '{texts[row]}' day and month could be swapped."
        problem += f" Give {', or '.join(choices)}."
        raise table.error(each.index(texts[row]), column, problem)
    midnight_s = dict(zip(texts, first.tolist(), strict=True))
    return np.array([midnight_s.get(text, np.nan) for text in each])


def _stamps(table: Table, column: Column, options: TimedFile) -> WallTime:
    """Reads a column of dates or clock times.

    A cell whose form differs from the first cell's goes to `Table.flag`, which raises an error or
    stores it. That row's time is then NaN.
    """
    like = dates.split_stamp(column.first)
    if like is None:
        problem = f"'{column.first}' is not a time in a known form. {_NO_TIME_FIX}"
        raise table.error(column.cells.index(column.first), column, problem)
    cells = column.cells
    days, clock_s, offsets_s = dates.split_stamps(cells)
    is_unlike = np.isnan(clock_s) | (np.array(list(map(bool, days))) != bool(like.date))
    flawed = is_unlike | (np.isnan(offsets_s) != (like.offset_s is None))
    for row in np.flatnonzero(flawed).tolist():
        if not is_unlike[row]:
            problem = "only some times have a zone. Give all or none one."
        elif cells[row]:
            problem = f"'{cells[row]}' is not a time like the others. {_ROW_FIX}"
        else:
            problem = f"the cell is empty. {_ROW_FIX}"
        table.flag(row, column, problem)
        days[row] = ""
    clock_s[flawed] = offsets_s[flawed] = np.nan
    offset_s = None if like.offset_s is None else offsets_s
    if not like.date:
        if _MINUTES_AND_SECONDS.search(column.heading):
            for row, cell in enumerate(cells):
                if cell.count(":") > 1:
                    problem = f"'{cell}' is not minutes:seconds. Correct the heading."
                    raise table.error(row, column, problem)
            return WallTime([column], clock_s / 60, "elapsed")
        return WallTime([column], clock_s, "clock", offset_s)
    days_s = _days_s(table, column, days, options.date_order)
    return WallTime([column], days_s + clock_s, "dated", offset_s)


def _from_days(days: Floats) -> Floats:
    """Converts days to seconds, and rounds them, since spreadsheets save too few digits."""
    time_s = days * DAY_S
    steps_s = abs(np.diff(time_s))
    shortest_step_s = steps_s[steps_s > 0].min(initial=DAY_S)
    return time_s.round(0 if shortest_step_s > 0.9 else 3)


def _numbers(table: Table, column: Column, options: TimedFile) -> WallTime:
    """Reads plain numbers as Unix time, as a spreadsheet's dates, or as elapsed time."""
    values = table.numbers(column, fix=_ROW_FIX)
    words = column.key.split("_")
    unit = next((word for word in [options.time_unit or "", *words] if word in _UNITS_S), None)
    low, high = np.nanmin(values), np.nanmax(values)
    scales_s = [_UNITS_S[unit]] if unit else [1.0, 1e-3, 1e-6, 1e-9]
    for scale_s in scales_s:
        if _UNIX_S[0] < low * scale_s and high * scale_s < _UNIX_S[1] and scale_s <= 1:
            table.note(f"{column.heading} is read as Unix time.")
            return WallTime([column], values * scale_s, "dated", np.zeros(len(values)))
    if unit:
        may_be_days = _UNITS_S[unit] == DAY_S
    else:
        many_decimals = (abs(values - values.round(3)) > 1e-9).any()
        may_be_days = bool(many_decimals or _DATE_WORDS & set(words))
    if may_be_days and _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]:
        table.note(f"{column.heading} is read as a spreadsheet's dates.")
        return WallTime([column], _from_days(values - _SERIAL_OF_1970), "dated")
    if not unit:
        problem = "the time has no unit. Give time_unit: s, min, h, d or ms, or head it time_s."
        raise table.error(None, column, problem)
    return WallTime([column], values * _UNITS_S[unit], "elapsed")


def _is_stamp(column: Column) -> bool:
    """Whether a column holds dates or clock times.

    A number such as 202406011200 counts only in a column that is named for a time.
    """
    plausible = not is_number(column.first) or names_time(column.key)
    return plausible and column.key != "time_s" and bool(dates.split_stamp(column.first))


def _read(table: Table, column: Column, options: TimedFile) -> WallTime:
    if _is_stamp(column) or not is_number(column.first):
        return _stamps(table, column, options)
    return _numbers(table, column, options)


def _calendar(table: Table) -> WallTime | None:
    """Reads dates from the columns year, month and day, or returns None if month or day is absent.

    With no column for the year it takes 2001, or the leap year 2004 if a row is 29 February.
    """
    by_key = {column.key: column for column in table.columns}
    if not {"month", "day"} <= set(by_key):
        return None
    columns = [by_key[key] for key in ("year", "month", "day") if key in by_key]
    rows = np.column_stack([table.numbers(column) for column in columns])
    has_year = "year" in by_key
    year = "" if has_year else "2004-" if (rows == [2, 29]).all(axis=1).any() else "2001-"
    distinct, index_of = np.unique(np.nan_to_num(rows), axis=0, return_inverse=True)
    texts = np.array([year + "-".join(f"{number:g}" for number in row) for row in distinct], object)
    each = np.where(np.isnan(rows).any(axis=1), "", texts[index_of.ravel()]).tolist()
    return WallTime(columns, _days_s(table, columns[-1], each, "ymd"), "dated", None, has_year)


def _part_of_day_s(table: Table, column: Column) -> Floats | None:
    """Returns a column of hours, minutes, seconds or fractions of a day in seconds, or None."""
    if unit_s := _PARTS.get(column.key.removesuffix("_ending")):
        return table.numbers(column) * unit_s
    if names_time(column.key) and is_number(column.first):
        days = table.numbers(column)
        if np.nanmin(days) >= 0 and np.nanmax(days) <= 1:
            return _from_days(days)
    return None


def _with_time_of_day(
    table: Table, day: WallTime, others: list[Column], options: TimedFile
) -> WallTime:
    """Returns the dates in `day` with a time of day added from the columns `others`.

    That is a column of clock times if there is one, or else any of hours, minutes and seconds.
    """
    for column in others:
        if _is_stamp(column) and (clock := _stamps(table, column, options)).kind == "clock":
            columns = [*day.columns, column]
            seconds = day.seconds + clock.seconds
            return day._replace(columns=columns, seconds=seconds, offset_s=clock.offset_s)
    for column in others:
        part_s = _part_of_day_s(table, column)
        if part_s is not None:
            day = day._replace(columns=[*day.columns, column], seconds=day.seconds + part_s)
    return day


def _has_date(column: Column) -> bool:
    stamp = dates.split_stamp(column.first) if _is_stamp(column) else None
    return bool(stamp.date) if stamp else column.key in _DATE_WORDS


def _preference(column: Column) -> tuple[bool, bool, float]:
    """Returns a sort key: dates first, then clock times, then numbers, largest unit first."""
    return not _has_date(column), not _is_stamp(column), -_UNITS_S.get(column.key, 0.0)


def may_be_time(column: Column) -> bool:
    return _is_stamp(column) or names_time(column.key)


def time_candidates(table: Table, options: TimedFile, data_columns: list[Column]) -> list[Column]:
    """Returns the columns that may hold the time, the likeliest first, less `data_columns`."""
    if options.time_column is not None:
        return [table.column(name) for name in options.time_column]
    free = [column for column in table.columns if column not in data_columns]
    plain = [column for column in free if column.key == "time_s"]
    return plain or sorted(filter(may_be_time, free), key=_preference)


def _rivals_s(table: Table, column: Column, options: TimedFile) -> list[Floats]:
    """Returns the times in seconds that a column may hold, or [] if it holds none.

    Dates give an array for each order (dmy, mdy) under which they mostly rise or mostly fall.
    Numbers give one array at most.
    """
    if _is_stamp(column):
        orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    elif is_number(column.first):
        first = read_number(column.first)[0]
        is_unix = any(_UNIX_S[0] < first * scale_s < _UNIX_S[1] for scale_s in (1.0, 1e-3))
        orders = ["ymd"] if is_unix or _TIME_WORDS & set(column.key.split("_")) else []
    else:
        orders = []
    found = []
    for order in orders:
        with suppress(InputError):
            own = options.model_copy(update={"date_order": order})
            seconds = _read(replace(table, notes=[], flaws={}), column, own).seconds
            steps_s = np.diff(seconds[np.isfinite(seconds)])
            if steps_s.any() and abs(np.sign(steps_s[steps_s != 0]).mean()) > 0.5:
                found.append(seconds)
    return found


def _keep_in_step(one_s: Floats, other_s: Floats, tolerance_s: float) -> bool:
    """Whether two columns of time stay equally far apart, as an interval's start and end do.

    Differences of an hour, from a clock change, or of whole days, from midnight, are allowed.
    """
    apart_s = (other_s - one_s)[np.isfinite(other_s - one_s)]
    drift_s = abs(apart_s - apart_s[:1])
    if min(np.nanmax(one_s), np.nanmax(other_s)) < 2 * DAY_S:  # so one has no date
        drift_s = abs(drift_s - DAY_S * (drift_s / DAY_S).round())
    is_off = np.minimum(drift_s, abs(drift_s - HOUR_S)) > tolerance_s
    return bool(is_off.sum() <= 0.05 * len(is_off))


def _is_the_date(other_s: Floats, time_s: Floats) -> bool:
    """Whether `other_s` holds just the dates of the times in `time_s`, with no time of day."""
    return not np.nansum(other_s % DAY_S) and not (abs(time_s - other_s) > 1.5 * DAY_S).any()


def _ask_which_time(
    table: Table, wall: WallTime, options: TimedFile, data_columns: list[Column]
) -> None:
    """Raises an error that asks for `time_column`, if another column's times contradict `wall`."""
    steps_s = abs(np.diff(wall.seconds))
    if not (steps_s > 0).any():
        return
    step_s = float(np.median(steps_s[steps_s > 0]))
    last_data = max((column.number for column in data_columns), default=0)
    for column in table.columns:
        # After the data there may be a counter of running hours, or the time of an interval's peak.
        is_after = column.number > last_data
        if column in (*wall.columns, *data_columns) or (is_after and not _is_stamp(column)):
            continue
        rivals_s = _rivals_s(table, column, options)
        rivals_s = [x for x in rivals_s if not _is_the_date(x, wall.seconds)]
        tolerance_s = step_s if is_after else step_s / 2
        if rivals_s and not any(_keep_in_step(wall.seconds, x, tolerance_s) for x in rivals_s):
            raise InputError(
                f"{table.path}: {numbered([wall.columns[0], column])} hold different times. Name "
                "the right one with time_column. In a profile, each entry of `columns` may have "
                "its own."
            )


def _row_numbers(table: Table, options: TimedFile) -> Floats:
    """Returns each row's index from 0, to serve as time in a table that has no column for it.

    An empty line counts as a row without a reading, unless the whole file is double-spaced.
    """
    if options.where:
        return np.arange(len(table.lines), dtype=float)
    lines = np.array(table.lines) - np.searchsorted(table.skipped_lines, table.lines)
    spacing = 2 if len(lines) > 3 and not (np.diff(lines) % 2).any() else 1
    return np.asarray((lines - lines[0]) / spacing)


def read_wall_time(table: Table, options: TimedFile, data_columns: list[Column]) -> WallTime:
    """Finds a table's columns of time, and returns the time that each row shows."""
    candidates = time_candidates(table, options, data_columns)
    is_chosen = options.time_column is not None
    found = None
    if not (is_chosen or any(_has_date(x) or x.key == "time_s" for x in candidates)):
        found = _calendar(table)
    if not (found or candidates):
        if options.interval_s is None:
            raise InputError(
                f"{table.path}: found no column of time. Name it with time_column, or give the "
                "seconds between two rows as interval_s."
            )
        return WallTime([], _row_numbers(table, options) * options.interval_s, "elapsed")
    found = found or _read(table, candidates[0], options)
    others = [column for column in candidates if column not in found.columns]
    # Other columns complete the time if every date is at midnight, or if an elapsed time repeats.
    if found.kind == "dated":
        in_parts = not (np.nan_to_num(found.seconds) % DAY_S).any()
    else:
        in_parts = found.kind == "elapsed" and not np.diff(found.seconds).all()
    if in_parts:
        found = _with_time_of_day(table, found, others, options)
    if not is_chosen:
        _ask_which_time(table, found, options, data_columns)
    return found
