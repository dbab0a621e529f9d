"""Which of a table's rows belong to one series against time."""

import re
from collections.abc import Iterator

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_common.errors import InputError, listing, suggest
from mg_scenario.schema.files import Filter
from mg_scenario.tables.dates import split_stamp
from mg_scenario.tables.headings import column_key
from mg_scenario.tables.numbers import is_number
from mg_scenario.tables.table import Column, Table, is_data

TOTAL_WORDS = "totals?|sum|summe|gesamt"
_STATISTIC = re.compile(
    rf"(?im)^\W*((grand|sub)[ _-]?)?({TOTAL_WORDS}|average|mean|min(imum)?|max(imum)?"
    r"|mittelwert)[^\w\n]*$"
)
# A heading that says whose each row is.
_IDENTIFIER = re.compile(
    r"(^|_)(id|entity|sensor|meter|device|channel|tag|name|series|variable|field|metric|register"
    r"|obis|phase|site|host|target|destination|dst|ip|address|server|probe|link|interface|node)$"
)
_HOST = re.compile(r"\d+(\.\d+){3}|[a-z][\w-]*(\.[a-z][\w-]*)+", re.IGNORECASE)
_SIGNS_OF_AN_AMOUNT = "$€£¥%-+ \xa0"  # a cost follows the power, and so would seem to explain it
_MOST_SERIES = 1000
_MOST_FOOTNOTES = 5  # that have a number where the values are


def filtered(table: Table, where: Filter | None) -> Table:
    """Returns the table with only the rows whose cells have the values in `where`."""
    for name, wanted in (where or {}).items():
        column = table.column(name)
        cells = [cell.lower() for cell in column.cells]
        for value in wanted:
            if value.lower() not in cells:
                fix = suggest(value, list(dict.fromkeys(column.cells))[:_MOST_SERIES], guess=False)
                raise table.error(None, column, f"no row has '{value}', as `where` asks. {fix}")
        if not wanted:
            raise table.error(None, column, "`where` keeps no row. Give it a value.")
        kept = {value.lower() for value in wanted}
        count = len(table.lines)
        table = table.only(cell in kept for cell in cells)
        table.note(
            f"{len(table.lines):,} of {count:,} rows have {listing(wanted)} in {column.label}, and "
            "make one series."
        )
    return table


def _rows_matching(column: Column, pattern: re.Pattern[str]) -> Iterator[int]:
    text = column.text
    row = start = 0
    for found in pattern.finditer(text):
        row += text.count("\n", start, found.end())
        start = found.end()
        yield row


def without_summaries(table: Table, times: list[Column], data_columns: list[Column]) -> Table:
    """Returns the table without its rows of totals and its footnotes, which have no time."""
    if not times:
        return table
    cells = [column.cells for column in times]

    def has_time(row: int) -> Iterator[bool]:
        return (
            x[row][:1].isdecimal() or is_number(x[row]) or bool(split_stamp(x[row])) for x in cells
        )

    labelled = dict.fromkeys([*times, *table.columns[:2]])
    words = {
        row for x in labelled if x not in data_columns for row in _rows_matching(x, _STATISTIC)
    }
    totals = {row for row in words if not all(has_time(row))}
    end = len(table.lines)
    while end > 1 and (end - 1 in totals or not any(has_time(end - 1))):
        end -= 1
    if end < len(table.lines):
        # These are no footnotes, and are refused later: many values, or one with no label.
        firsts = table.columns[0].cells
        values = [table.own(column).cells for column in data_columns]
        tail = [row for row in range(end, len(table.lines)) if row not in totals]
        with_value = [row for row in tail if any(is_number(x[row]) for x in values)]
        for row in with_value:
            has_label = cells[0][row] or (firsts[row] and not is_data(firsts[row]))
            if not has_label or len(with_value) > _MOST_FOOTNOTES:
                end = row + 1
    kept = np.arange(len(table.lines)) < end
    kept[list(totals)] = False
    return table.only(kept.tolist(), "no time") if kept.any() else table


def _holds_names(column: Column) -> bool:
    return bool(_IDENTIFIER.search(column_key(column.name)) or _HOST.fullmatch(column.first))


def _labels(column: Column, rows: Integers) -> tuple[list[str], np.ndarray] | None:
    """Returns a column's distinct labels, and the index of each row's label among them.

    It returns None if the column does not look like names that divide the rows into series.
    """
    first = column.first.strip(_SIGNS_OF_AN_AMOUNT)
    is_text = first and not (is_data(first) or split_stamp(first))
    if not (is_text or _holds_names(column)):
        return None
    cells = column.cells
    code_of: dict[str, int] = {}
    codes = np.array([code_of.setdefault(cells[row], len(code_of)) for row in rows.tolist()])
    return (list(code_of), codes) if 1 < len(code_of) < min(len(rows), _MOST_SERIES) else None


def _question(table: Table, column: Column, names: list[str]) -> InputError:
    name = column.name or column.number
    problem = (
        f"the rows seem to be of several series: {listing(names)}. Pick one, as in "
        f"where: {{'{name}': '{names[0]}'}}. If they are one series, list them all there."
    )
    return table.error(None, column, problem)


def ask_about_repeats(table: Table, others: list[Column], rows: Integers, time_s: Floats) -> None:
    """Raises an error that asks for `where`, if times repeat because the table has several series.

    The sign of that is a column in `others` whose labels split the rows into groups with their
    times in order.
    """
    out_of_order = np.count_nonzero(time_s[1:] <= np.maximum.accumulate(time_s)[:-1])
    for column in others:
        if (found := _labels(column, rows)) is None:
            continue
        names, codes = found
        order = np.argsort(codes, kind="stable")
        steps_s = np.diff(time_s[order])[np.diff(codes[order]) == 0]
        still_out_of_order = min((steps_s <= 0).sum(), (steps_s >= 0).sum())
        # With only a few repeats, as at a clock change, nearly all times rise under any label.
        few = min(0.01 * len(steps_s), 0.1 * out_of_order)
        if len(steps_s) >= len(names) and still_out_of_order < few:
            raise _question(table, column, names)


def ask_about_mixing(table: Table, others: list[Column], rows: Integers, values: Floats) -> None:
    """Raises an error that asks for `where`, if the rows seem to alternate between several series.

    The sign of that is a column in `others` whose labels alternate, and either look like the names
    of meters or hosts, or account for the jumps in the values.
    """
    known = np.isfinite(values)
    for column in others:
        if (found := _labels(column, rows)) is None:
            continue
        names, codes = found
        turns = np.count_nonzero(np.diff(codes))
        if turns < len(names):
            continue
        order = np.argsort(codes[known], kind="stable")
        within = abs(np.diff(values[known][order]))[np.diff(codes[known][order]) == 0].sum()
        ratio = 3 if turns > 8 else 10  # since a few rows may fall that way by chance
        jumps = abs(np.diff(values[known])).sum()
        explains = turns >= max(3, 0.4 * len(rows)) and 0 < ratio * within < jumps
        if (explains and all(names)) or _holds_names(column):
            raise _question(table, column, names)
