"""Finds the table in a file: its sheet or delimiter, its header and its rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice, product
from typing import NamedTuple

from mg_common.errors import InputError
from mg_scenario.schema.files import TableFile
from mg_scenario.tables import numbers
from mg_scenario.tables.frames import PandasTable
from mg_scenario.tables.headings import looks_like_a_unit
from mg_scenario.tables.sheets import (
    MAX_CELLS,
    NO_DELIMITER,
    SPACES,
    RawTable,
    Row,
    TableSource,
    is_text_file,
    over_the_limit,
    raw_tables,
)
from mg_scenario.tables.table import EMPTY, Column, Table, is_data, left_out

_HEAD_ROWS = 100  # among which the header is looked for
_BLOCK_ROWS = 1000  # few enough to stay in the processor's cache
_ONE_WORD = re.compile(r"[^;,|()]+(\([^()]*\))?|[-+\d.,]+")
# Besides those of power, the units that a row under the headings may give.
_UNIT = re.compile(
    r"[(\[]?\s*(\S{1,4}\s*(/|per)\s*\(?([kmg]?w\S{0,6}( h\)?)?|hr?)"
    r"|[$€£]|[mµμu]?s|sec|seconds|min|minutes|h|hours|hz|utc)\s*[)\]]?",
    re.IGNORECASE,
)


class _Header(NamedTuple):
    raw: RawTable
    names: list[str]
    units: list[str]
    others: list[list[str]]  # its other rows, which give the columns more names
    lines: list[int]  # of all of those


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) or (len(cell) <= 12 and looks_like_a_unit(cell))


def _is_bare_unit(cell: str) -> bool:
    """Whether a cell is a unit alone, such as `kW`, unlike `load_kw` or a cost's heading `a`."""
    first_word = re.split(r"[\s(\[]", cell.lstrip("(["))[0]
    return _is_unit(cell) and _is_unit(first_word) and cell.lower() != "a" and "_" not in cell


def _is_unit_row(cells: list[str]) -> bool:
    only_dashes = "-" in cells and set(cells[1:]) <= {"", "-"}
    has_unit = any(_UNIT.fullmatch(cell) or _is_bare_unit(cell) for cell in cells)
    return (only_dashes or has_unit) and not any(map(is_data, cells))


def _may_give_units(cells: list[str]) -> bool:
    """Whether a row under the headings may hold units.

    It may if it has a known unit and no data, or if its first cell is empty and the rest is text.
    """
    has_words = any(cell.lower() not in EMPTY for cell in cells)
    is_text = has_words and len(cells) > 1 and not any(map(is_data, cells))
    return _is_unit_row(cells) or (is_text and not cells[0])


def _is_comment(cells: list[str]) -> bool:
    is_a_spreadsheets_error = re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0])
    return cells[0].startswith("#") and not any(cells[1:]) and not is_a_spreadsheets_error


def _names_as_many(cells: list[str], like: list[str]) -> bool:
    """Whether `cells` may be headings above the row `like`: no data, and about as many filled."""
    enough = sum(map(bool, cells)) >= max(sum(map(bool, like[1:])), 2)
    return enough and not any(map(is_data, cells))


def _first_data(rows: list[Row]) -> list[str] | None:
    """Returns the row of data under the header `rows[0]`, or None if no data follows it.

    A true header has data under it, unlike the lines of a preamble about the meter.
    """
    for _, cells in rows[1:3]:
        if not (_may_give_units(cells) or _is_comment(cells)):
            return cells if is_data(cells[0]) or sum(map(is_data, cells)) > 1 else None
    return None


def _header_at(raw: RawTable, head: list[Row], index: int) -> _Header:
    """Returns the header at this row, with any row of units under it and rows of names above."""
    rows = [cells for _, cells in head]
    if index and _is_unit_row(rows[index]) and _names_as_many(rows[index - 1], rows[index]):
        index -= 1
    below = rows[index + 1] if index + 1 < len(rows) else [""]
    has_units = _may_give_units(below)
    first = index
    while first and _names_as_many(rows[first - 1], rows[index]):
        first -= 1
    lines = [line for line, _ in head[first : index + 1 + has_units]]
    return _Header(raw, rows[index], below if has_units else [], rows[first:index], lines)


def _fits(raw: RawTable, names: list[str], data: list[str] | None) -> bool:
    """Whether a header and its first row of data look right when split at `raw`'s delimiter.

    Any line can be split at spaces, or left whole. In those two cases the row of data must have as
    many cells as the header.
    """
    if raw.delimiter == SPACES and not all(map(_ONE_WORD.fullmatch, names)):
        return False
    if raw.delimiter in (SPACES, NO_DELIMITER):
        is_one_value = data is not None and (numbers.is_number(data[0]) or data[0] in EMPTY)
        return len(data or []) == len(names) and (len(names) > 1 or is_one_value)
    return len(names) > 1 or (not raw.delimiter and len(data or []) == 1)


def _head(raw: RawTable, count: int = _HEAD_ROWS) -> list[Row]:
    """Returns the first `count` rows, and stops early without an error at one that cannot be read.

    With a wrong delimiter, a quotation mark may seem to stay open.
    """
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(raw.rows(), count))
    return rows


def _found_headers(
    candidates: list[RawTable], is_header: Callable[[list[str]], bool]
) -> list[_Header]:
    """Returns every row that may be the header, with those that have data under them first."""
    found = []
    for raw in candidates:
        head = _head(raw)
        for index, (_, cells) in enumerate(head):
            if not is_header(cells):
                continue
            data = _first_data(head[index:])
            if _fits(raw, cells, data):
                found.append((data is None, _header_at(raw, head, index)))
    return [header for _, header in sorted(found, key=lambda entry: entry[0])]


def _given_header(source: TableSource, candidates: list[RawTable], lines: list[int]) -> _Header:
    """Returns the header on the lines in `header_rows`, joining each column's cells as its name.

    If no line is given, the columns have no names and are known by their numbers.
    """
    last = max(lines, default=0)
    # The delimiter should split the header too, but that may be only a title over the rows.
    for is_a_title, raw in product((False, True), candidates):
        head = _head(raw, last + 10)
        named = [cells for line, cells in head if line in lines]
        data = next((cells for line, cells in head if line > last and any(map(is_data, cells))), [])
        if data and _fits(raw, data if is_a_title or not named else named[-1], data):
            if raw.delimiter and not any(map(numbers.is_number, data)):
                continue
            units = named.pop() if len(named) > 1 and _is_unit_row(named[-1]) else []
            width = max(map(len, [*named, data]))
            names = [" ".join(chain(*(x[i : i + 1] for x in named))).strip() for i in range(width)]
            return _Header(raw, names, units, named, [line for line in lines if line])
    raise InputError(f"{source}: found no rows of numbers after line {last}. Correct header_rows.")


def _kept_rows(header: _Header, options: TableFile, skipped: dict[str, list[int]]) -> Iterator[Row]:
    """Yields the rows of data, and adds each other row's line number to `skipped[reason]`."""
    last = max(header.lines, default=0)
    repeated = [header.names, header.units, *header.others]
    first_cells = {cells[0].lower() for cells in repeated if cells}
    texts = [text.lower() for text in options.skip_lines]
    for line, cells in header.raw.rows():
        if line <= last:
            if line not in header.lines:
                skipped["above the rows"].append(line)
        elif cells[0][:1] == "#" and _is_comment(cells):
            skipped["comments"].append(line)
        elif cells[0].lower() in first_cells and _is_among(cells, repeated):
            skipped["the header again"].append(line)
        elif texts and any(text in " ".join(cells).lower() for text in texts):
            skipped["skip_lines"].append(line)
        else:
            yield line, cells


def _is_among(cells: list[str], rows: list[list[str]]) -> bool:
    return any(list(map(str.lower, cells)) == list(map(str.lower, row)) for row in rows)


def _column(header: _Header, index: int, content: str | list[str]) -> Column:
    name = header.names[index]
    unit, *others = (x[index] if index < len(x) else "" for x in [header.units, *header.others])
    has_factor = re.search(r"\d", unit)
    heading = f"{name} ({unit.strip('()[] ')})" if _is_unit(unit) or has_factor else name
    return Column(index + 1, name, heading, tuple(filter(None, others)), content)


def _read_rows(source: TableSource, header: _Header, options: TableFile, mark_option: str) -> Table:
    """Returns the table of the rows under a header."""
    named = [index for index, name in enumerate(header.names) if name]
    width = named[-1] + 1 if named and not options.header_rows else len(header.names)
    packs = is_text_file(source)
    skipped: dict[str, list[int]] = defaultdict(list)
    rows = _kept_rows(header, options, skipped)
    lines: list[int] = []
    overlong_lines = []
    parts: list[list[str]] = [[] for _ in range(width)]
    while block := list(islice(rows, _BLOCK_ROWS)):
        lines += [line for line, _ in block]
        if len(lines) * width > MAX_CELLS:
            raise over_the_limit(source, MAX_CELLS, "cells")
        overlong_lines += [line for line, x in block if len(x) > width and any(x[width:])]
        if header.raw.delimiter == "," and any(len(x) == len(header.names) for _, x in block):
            # The 250 of an unquoted 1,250 may have moved into an empty last column.
            longer = ((line, x[width - 1]) for line, x in block if len(x) > len(header.names))
            overlong_lines += [
                line for line, last in longer if re.fullmatch(r"\d{3}(\.\d+)?", last)
            ]
        padded = (x if len(x) == width else (x + [""] * width)[:width] for _, x in block)
        for part, cells in zip(parts, zip(*padded, strict=True), strict=True):
            part += ["\n".join(cells)] if packs else cells
    if not lines:
        last = max(header.lines, default=0)
        raise InputError(f"{source}: no rows follow the header on line {last}. Add some.")
    columns = [_column(header, i, "\n".join(x) if packs else x) for i, x in enumerate(parts)]
    notes = list(header.raw.notes)
    notes += [note for reason, own in skipped.items() for note in left_out(own, reason)]
    mark = numbers.MARKS.get(options.decimal_mark or "")
    delimiter = header.raw.delimiter
    skipped_lines = sorted(chain(*skipped.values()))
    return Table(
        source, columns, lines, delimiter, mark, mark_option, overlong_lines, skipped_lines, notes
    )


def _ask_about_commas(table: Table, options: TableFile) -> None:
    """Raises an error that asks for `delimiter` if rows such as 700,5 may be one number or two.

    It is for a table with no header.
    """
    if table.delimiter == "," and len(table.columns) == 2 and not options.delimiter:
        whole, fraction = (column.cells for column in table.columns)
        if all(x.lstrip("-").isdecimal() for x in whole) and "".join(fraction).isdecimal():
            problem = (
                f"'{whole[0]},{fraction[0]}' may be two cells or one number. Give delimiter: comma "
                "for the first, or delimiter: semicolon for the second."
            )
            raise table.error(0, None, problem)


def read_table(
    source: TableSource,
    options: TableFile,
    is_header: Callable[[list[str]], bool],
    expected: str,
    mark_option: str = "decimal_mark: {}",
) -> Table:
    """Reads the table under `header_rows`, or else under the first row that `is_header` accepts.

    For messages, `expected` says what a header must name, and `mark_option` how the user gives the
    decimal mark.
    """
    candidates = raw_tables(source, options)
    if isinstance(source, PandasTable):
        headers = [_Header(candidates[0], next(source.rows()), [], [], [1])]
    elif options.header_rows is not None:
        chosen = options.delimiter or options.sheet
        as_given = [x._replace(delimiter="") for x in candidates] if chosen else candidates
        headers = [_given_header(source, as_given, options.header_rows)]
    else:
        headers = _found_headers(candidates, is_header)
    if not headers:
        raise InputError(f"{source}: found no header row. It must name {expected}.")
    header = headers[0]
    raw = header.raw
    if raw.delimiter not in ("", SPACES, NO_DELIMITER):
        cells = raw.text.count(raw.delimiter) + raw.text.count("\n")
        if cells > MAX_CELLS:
            raise over_the_limit(source, MAX_CELLS, "cells")
    table = _read_rows(source, header, options, mark_option)
    if not header.lines:
        _ask_about_commas(table, options)
    return table
