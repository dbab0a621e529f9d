"""A logger's markers for a missing reading: those that the user gives, and those to ask about."""

import re

import numpy as np

from mg_common.arrays import Floats
from mg_scenario.tables.numbers import read_number
from mg_scenario.tables.table import EMPTY, Column, Table

# Nines, or the limits of the integer types, wherever a scale has put the decimal mark.
_MARKER_DIGITS = re.compile(r"-?(9{4,}|3276[78]|6553[45]|214748364[78]|429496729[45])0*|-99+0*")
_SMALLEST_MARKER = 99.0
_SMALLEST_BY_SIGN = 999.0  # that is suspect for being the only value below zero
_HUGE = 1e15  # as the largest float32 is


def read_values(
    table: Table, column: Column, markers: list[str] | None, missing: frozenset[str] = EMPTY
) -> Floats:
    """Returns a column's numbers, with NaN for a cell that is among `markers` or `missing`."""
    fix = "Write a plain number. If it stands for no reading, list it under no_reading."
    values = table.numbers(column, missing | {text.lower() for text in markers or []}, fix)
    numbers = [read_number(text, table.decimal_mark or ".")[0] for text in markers or []]
    values[np.isin(values, numbers)] = np.nan
    return values


def _looks_like_a_marker(value: float) -> bool:
    digits = f"{value:.12g}".replace(".", "")
    is_marker = abs(value) >= _SMALLEST_MARKER and _MARKER_DIGITS.fullmatch(digits)
    return bool(is_marker) or abs(value) > _HUGE


def _is_far(value: float, others: Floats) -> bool:
    """Whether a value is so far from the others that it may be a logger's code for no reading.

    A small value must be over ten times their largest size. A large one must be the only negative
    value, or lie further outside their range than that range is wide.
    """
    low, high = others.min(), others.max()
    if abs(value) < _SMALLEST_BY_SIGN:
        return bool(abs(value) > 10 * abs(others).max())
    return bool(value < 0 <= low or max(low - value, value - high) > high - low)


def ask_about_markers(table: Table, column: Column, values: Floats, *, by_hand: bool) -> None:
    """Treats outliers such as -9999, which may mean no reading, as flaws in their rows.

    `Table.flag` raises an error for each, or stores it, and the value is then set to NaN in place.
    Such a number gets only a note if it is near the other values, or if it ends a ramp in a table
    that was written `by_hand`.
    """
    for extreme in (np.fmin, np.fmax):
        while _looks_like_a_marker(value := float(extreme.reduce(values))):
            is_it = values == value
            others = values[~is_it & np.isfinite(values)]
            rows = np.flatnonzero(is_it).tolist()
            text = f"{value:.12g}"
            is_ramp = by_hand and 0 < value <= 99_999 and (is_it[-1] or not others.any())
            if not (others.any() and _is_far(value, others)) or is_ramp:
                table.note(
                    f"{text} in {column.label} is played as it stands (line "
                    f"{table.lines[rows[0]]}). If it is no reading, list it under no_reading."
                )
                break
            problem = (
                f"{text} is far from the other values, and may stand for no reading. Give "
                f"no_reading: [{text}] if it does, or no_reading: [] if it is real."
            )
            for row in rows:
                table.flag(row, column, problem)
            values[is_it] = np.nan
