"""Reads dates and clock times as exports write them, and guesses at no other text."""

import math
import re
from datetime import datetime
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats

DAY_S = 86_400.0
HOUR_S = 3600.0
EPOCH = datetime(1970, 1, 1)
ORDERS = ("dmy", "mdy", "ymd")

_CLOCK = re.compile(
    r"(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?$",
    re.IGNORECASE,
)
_LATEST_CLOCK_S = 25 * HOUR_S  # beside a date
_BEFORE_CLOCK = " \t\xa0,_"
_INTERVAL = re.compile(r"(.*\d:\d\d.*?)\s+(?:-|–|to)\s+.*\d:\d\d.*|(\d\d?:\d\d)[-–]\d\d?:\d\d")
# The abbreviations of time zones that are understood, and their hours ahead of UTC.
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "bst"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "edt": -4, "est": -5, "cdt": -5, "cst": -6},
    **{"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "aest": 10, "aedt": 11},
}
_FORMATS_WITH_MONTH_NAME = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
# As in 20240601T1200Z.
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:[T:_]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?)?(Z?)")


class Stamp(NamedTuple):
    date: str  # empty if it has none
    clock_s: float | None
    offset_s: float | None  # ahead of UTC


@lru_cache(100_000)
def _read_clock(text: str) -> tuple[float, float | None] | None:
    """Returns a clock time's seconds since midnight and its offset from UTC, or None.

    Of an interval, such as 12:00-12:15, it takes the start.
    """
    if interval := _INTERVAL.fullmatch(text):
        text = interval[1] or interval[2]
    clock = _CLOCK.fullmatch(text)
    if not clock:
        return None
    hours = int(clock["h"])
    zone = (clock["zone"] or "").lower()
    if zone and zone not in _ZONE_HOURS:
        return None
    if clock["half"]:  # a.m. or p.m.
        hours %= 12
        if clock["half"].lower().startswith("p"):
            hours += 12
    offset_s = _ZONE_HOURS[zone] * HOUR_S if zone else None
    if clock["sign"]:
        size_s = int(clock["zh"]) * HOUR_S + int(clock["zm"] or 0) * 60
        offset_s = size_s if clock["sign"] == "+" else -size_s
    seconds = float((clock["s"] or "0").replace(",", "."))
    return hours * HOUR_S + int(clock["m"]) * 60 + seconds, offset_s


def _before_clock(text: str) -> str:
    return text.partition(":")[0].rstrip("0123456789")


def split_stamp(text: str) -> Stamp | None:
    """Splits a time stamp into its date, time of day and UTC offset. Other text gives None.

    Dates and clock times recur in a long file, so each part is read on its own, and cached.
    """
    if compact := _COMPACT.fullmatch(text):
        date, hour, minute, second, zone = compact.groups()
        text = f"{date[:4]}-{date[4:6]}-{date[6:]}"
        if hour:
            text += f" {hour}:{minute or '00'}:{second or '00'}{zone}"
    if ":" not in text:
        return Stamp(text, None, None) if is_date(text) else None
    before = _before_clock(text)
    clock = _read_clock(text[len(before) :])
    date = before.removesuffix("T").removesuffix("t").rstrip(_BEFORE_CLOCK)
    if clock is None or (date and (clock[0] >= _LATEST_CLOCK_S or not is_date(date))):
        return None
    return Stamp(date, *clock)


def split_stamps(cells: list[str]) -> tuple[list[str], Floats, Floats]:
    """Returns each cell's date, seconds since midnight and UTC offset in seconds.

    The seconds are NaN for a cell that is no time stamp, and the offset for one with no zone.
    """
    days = []
    clocks = []
    date = lead = ""  # the last date, and the same with what sets it apart from the clock
    for cell in cells:
        # Most rows have the date of the row before, which spares half of the work.
        clock = _read_clock(cell[len(lead) :]) if lead and cell.startswith(lead) else None
        if clock is None or clock[0] >= _LATEST_CLOCK_S:
            stamp = split_stamp(cell) or Stamp("", math.nan, None)
            date = stamp.date
            lead = _before_clock(cell) if date and ":" in cell and cell.startswith(date) else ""
            clock = stamp.clock_s or 0.0, stamp.offset_s
        days.append(date)
        clocks.append(clock)
    clock_s, offset_s = (np.array(list(map(itemgetter(x), clocks)), float) for x in (0, 1))
    return days, clock_s, offset_s


@lru_cache(4096)
def date_s(text: str, order: str) -> float | None:
    """Returns a date's midnight in seconds since 1970, or None if the text is no date.

    Only a date of numbers alone needs the `order`, such as `dmy`.
    """
    parts = re.split(r"[-./,\s]+", text.strip("."))
    if len(parts) != 3:
        return None
    formats: tuple[str, ...] = _FORMATS_WITH_MONTH_NAME
    if all(map(str.isdecimal, parts)):
        fields = "ymd" if len(parts[0]) == 4 else order
        year = "Y" if len(parts[fields.index("y")]) == 4 else "y"
        formats = (" ".join(f"%{code}" for code in fields.replace("y", year)),)
    for form in formats:
        try:
            return (datetime.strptime(" ".join(parts), form) - EPOCH).total_seconds()
        except ValueError:
            continue
    return None


@lru_cache(4096)
def is_date(text: str) -> bool:
    return any(date_s(text, order) is not None for order in ORDERS)
