"""The rows of a CSV file, a workbook or a DataFrame, as text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mg_common.errors import InputError, require_extra, suggest
from mg_common.text import MAX_TABLE_MB, TextFile, read_bytes, read_text_file
from mg_scenario.schema.files import TableFile
from mg_scenario.tables.frames import PandasTable
from mg_scenario.tables.numbers import Exact, Percent, as_cell

MAX_LINES = 1_500_000
MAX_CELLS = 12_000_000
MAX_WORKBOOK_CELLS = 5_000_000
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
SPACES = " "
NO_DELIMITER = "\0"  # which no text holds, so that each line is one cell
_DELIMITERS = {"semicolon": ";", "tab": "\t", "comma": ",", "bar": "|", "space": SPACES}
_MAX_UNPACKED_MB = 500
_BLOCK = 2**20

TableSource = Path | PandasTable
Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""


class RawTable(NamedTuple):
    """Rows of text in which no header has been found yet.

    It is a workbook's sheet, a table from pandas, or a text file split at one delimiter.
    """

    rows: Callable[[], Iterator[Row]]  # that are not empty
    notes: list[str]  # on what was assumed in reading it
    delimiter: str = ""
    text: str = ""  # the whole file, if it is text


def is_text_file(source: TableSource) -> bool:
    return isinstance(source, Path) and source.suffix.lower() not in WORKBOOK_SUFFIXES


def over_the_limit(source: TableSource, most: int, what: str) -> InputError:
    return InputError(f"{source}: it has over the limit of {most:,} {what}. Shorten it.")


def read_long_text(path: Path) -> TextFile:
    """Reads a table's or a log's file, within the limits on its size and its lines."""
    file = read_text_file(path, MAX_TABLE_MB)
    if file.text.count("\n") > MAX_LINES:
        raise over_the_limit(path, MAX_LINES, "lines")
    return file


def _lines(text: str) -> Iterator[str]:
    """Yields each line with its newline, in a fraction of the memory of a list or a StringIO."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yields each non-empty line's number and cells: its words for `SPACES`, or else one cell."""
    for line, content in enumerate(_lines(text), 1):
        if content := content.strip():
            yield line, content.split() if delimiter == SPACES else [content.strip('"')]


def _csv_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """Yields the rows that are not empty, as the module `csv` splits them."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                row = _on_one_line(f"{path}, line {line}", row, delimiter)
            cells = list(map(str.strip, row))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise _open_quote(f"{path}, line {line}") from None


def _open_quote(place: str) -> InputError:
    return InputError(f"{place}: a quotation mark is not closed, or a cell is too long. Mend it.")


def _on_one_line(place: str, row: list[str], delimiter: str) -> list[str]:
    """Returns the row with line breaks in its cells turned into spaces.

    It refuses a cell that seems to hold later rows, as it does after an unclosed quotation mark.
    """
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    if any(x.count(delimiter) >= max(len(row) - 1, 1) and x[0].isdecimal() for x in later_lines):
        raise _open_quote(place)
    return [cell.replace("\n", " ") for cell in row]


def _text_by_delimiter(path: Path, options: TableFile) -> list[RawTable]:
    """Returns a text file as one raw table for each possible delimiter, or for the given one."""
    text, notes = read_long_text(path)
    delimiters = [";", "\t", ",", "|", NO_DELIMITER, SPACES]
    if options.delimiter:
        delimiters = [_DELIMITERS[options.delimiter]]
    tables = []
    for delimiter in delimiters:
        split = _split_rows if delimiter in (NO_DELIMITER, SPACES) else partial(_csv_rows, path)
        tables.append(RawTable(partial(split, text, delimiter), notes, delimiter, text))
    return tables


def _workbook_cell(cell: Any) -> str:
    text = as_cell(cell.value)
    # A per cent sign in quotes or after a backslash is only decoration.
    if isinstance(text, Exact) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return Percent(text)
    return text


def _refuse_a_huge_workbook(path: Path, data: io.BytesIO) -> None:
    """Refuses a workbook that is too large, judged from its raw XML since loading takes minutes."""
    with zipfile.ZipFile(data) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_MB * 2**20:
            raise over_the_limit(path, _MAX_UNPACKED_MB, "MB when it is unpacked")
        count = 0
        for name in filter(re.compile(r"xl/worksheets/.*xml").match, archive.namelist()):
            with archive.open(name) as part:
                count += sum(x.count(b"<c ") for x in iter(partial(part.read, _BLOCK), b""))
    if count > MAX_WORKBOOK_CELLS:
        raise over_the_limit(path, MAX_WORKBOOK_CELLS, "cells")


def _workbook_rows(path: Path, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state a smaller size than they write
    rows = []
    count = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        count += max(len(row), 1)  # with the empty ones, which the XML leaves out
        if count > MAX_WORKBOOK_CELLS:
            raise over_the_limit(path, MAX_WORKBOOK_CELLS, "cells")
        if any(cells := list(map(_workbook_cell, row))):
            rows.append((line, cells))
    return rows


def _workbook_sheets(path: Path, options: TableFile) -> list[RawTable]:
    require_extra("import", "openpyxl", f"{path}: reading a workbook")
    import openpyxl

    data = io.BytesIO(read_bytes(path, MAX_TABLE_MB))
    try:
        _refuse_a_huge_workbook(path, data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            wanted = (options.sheet or "").lower()
            sheets = [x for x in book.worksheets if wanted in ("", x.title.lower())]
            if not sheets:
                fix = suggest(wanted, book.sheetnames, guess=False)
                raise InputError(f"{path}: there is no sheet '{options.sheet}'. {fix}")
            note = "Only the sheet {} is read."
            return [
                RawTable(
                    _workbook_rows(path, x).__iter__, [note.format(x.title)] if sheets[1:] else []
                )
                for x in sheets
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own
        raise InputError(f"{path}: not a readable xlsx file ({error}). Save it again.") from None


def raw_tables(source: TableSource, options: TableFile) -> list[RawTable]:
    """Returns the candidates for the table: one per sheet or per delimiter, the likeliest first."""
    if isinstance(source, PandasTable):
        if source.data.empty:
            raise InputError(f"{source}: it is empty. Give it some rows.")
        if source.data.size > MAX_CELLS:
            raise over_the_limit(source, MAX_CELLS, "cells")
        return [RawTable(lambda: enumerate(source.rows(), 1), [])]
    return (_text_by_delimiter if is_text_file(source) else _workbook_sheets)(source, options)
