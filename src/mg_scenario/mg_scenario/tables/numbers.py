"""Numbers as spreadsheets write them, with either decimal mark and with thousands set apart."""

import datetime
import math
import re
from typing import Any

import numpy as np

from mg_common.arrays import Floats

MARKS = {"point": ".", "comma": ","}

_MINUS_SIGN = "\u2212"
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][+-]?\d+)?")
# By the decimal mark: a number whose thousands are set apart by the other mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS_AS_ONE = str.maketrans("23456789", "11111111")


class Exact(str):
    """A cell that a workbook or pandas holds as a number, so its decimal mark is not in doubt."""


class Percent(Exact):
    """A cell that a workbook shows as a percentage. Its text is the fraction: 0.5 for 50%."""


def as_cell(value: Any) -> str:
    """Returns a value from a workbook or from pandas as a cell's text."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    return "" if value is None else " ".join(str(value).split())


def doubtful_mark(cell: str) -> str | None:
    """Returns the mark in a cell such as `1,250`, which may be 1250 or 1.25, or else None."""
    mark = cell[-4:-3]
    if mark not in (".", ",") or isinstance(cell, Exact):
        return None
    return mark if _MAYBE_THOUSANDS.fullmatch(cell.replace(_MINUS_SIGN, "-")) else None


def read_number(cell: str, decimal_mark: str | None = None) -> tuple[float, str | None]:
    """Returns a cell's value, or NaN for no number, and the decimal mark that it proves, or None.

    `decimal_mark` decides whether a cell such as `1,250` is 1.25 or 1250.
    """
    text = cell.replace(_MINUS_SIGN, "-")
    if doubtful := doubtful_mark(cell):
        replacement = "." if doubtful == decimal_mark else ""
        return float(text.replace(doubtful, replacement)), None
    found = _PLAIN.fullmatch(text)
    if not found and _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
        found = _PLAIN.fullmatch(text)
    if found:
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            value = math.nan
        shown = None if isinstance(cell, Exact) else found[1] or found[2]
        return value, shown
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return float(text.replace(other_mark(mark), "").replace(",", ".")), mark
    return math.nan, None


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def is_number(cell: str) -> bool:
    return not math.isnan(read_number(cell)[0])


def forms_of(text: str) -> set[str]:
    """Returns the distinct lines of a column's text, with the digits 2 to 9 turned into 1.

    So 207.5 has the form 101.1. A form keeps the cell's sign, points, commas and leading zero. A
    long column has only a few forms, which are quick to examine.
    """
    return set(text.translate(_DIGITS_AS_ONE).split("\n"))


def read_plain(text: str, forms: set[str], marks: str) -> Floats:
    """Converts a column's lines to numbers all at once, with NaN for each that is not plain.

    A plain number has only a sign, digits, and one of the decimal `marks`.
    """
    plain = rf"-?[0-9]{{1,30}}(?:[{marks}][0-9]+)?"
    if not all(map(re.compile(plain).fullmatch, forms)):
        text = re.sub(rf"(?m)^(?!{plain}$).*", "nan", text)
    return np.fromstring(text.replace(",", "."), sep="\n")


def shown_marks(forms: set[str]) -> set[str]:
    """Returns which of "." and "," some cell proves to be the decimal mark, as `1,5` does."""
    shown = (read_number(form)[1] for form in forms if "." in form or "," in form)
    return set(filter(None, shown))


def groups_thousands(forms: set[str], decimal_mark: str) -> bool:
    """Whether some cell proves that thousands are separated, as `1,250.5` does for the mark "."."""
    return any(_GROUPED[decimal_mark].fullmatch(x) and not doubtful_mark(x) for x in forms)


def tidy(value: float) -> float:
    """Rounds to 12 significant digits, which drops the noise that converting units leaves."""
    return float(f"{value:.12g}") + 0.0  # the sum turns -0.0 into 0.0
