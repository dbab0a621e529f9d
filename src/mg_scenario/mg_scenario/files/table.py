"""Reads a table from CSV or xlsx, as spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mg_common.errors import InputError
from mg_scenario.files.text import read_bytes, read_text

_DELIMITERS = ";\t,|"
_COMMA_DECIMAL = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)
_POINT_DECIMAL = re.compile(r"[+-]?\d*\.\d+(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Rows = list[tuple[int, list[str]]]


def column_key(heading: str) -> str:
    """`P max (kW)` and `p_max_kw` are the same column."""
    return re.sub(r"\W+", "_", heading.lower()).strip("_")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[str]
    rows: list[tuple[int, dict[str, str]]]  # each with its line number
    delimiter: str

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that cannot be a thousands separator."""
        cells = {cell for _, row in self.rows for cell in row.values()}
        plain = [cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell)]
        patterns = {",": _COMMA_DECIMAL, ".": _POINT_DECIMAL}
        return {mark for mark, pattern in patterns.items() if any(map(pattern.fullmatch, plain))}

    def error(self, line: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}, column {column}: {problem}")

    def number(self, line: int, column: str, cell: str) -> float:
        if _MAYBE_THOUSANDS.fullmatch(cell):
            mark = cell[-4]
            usual = {"."} if self.delimiter != ";" else set()
            if (self._decimal_marks or usual) != {mark}:
                raise self.error(
                    line,
                    column,
                    f"'{cell}' could be {cell.replace(mark, '')} or {cell.replace(mark, '.')}0. "
                    "Save numbers without thousands separators, or with a fourth decimal.",
                )
        text = cell.replace("\u2212", "-")
        try:
            value = float(text.replace(",", ".") if _COMMA_DECIMAL.fullmatch(text) else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            found = f"'{cell}' is not a number" if cell else "the cell is empty"
            raise self.error(line, column, f"{found}. Write a plain number, such as 1250.5.")
        return value


def _csv_rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _xlsx_sheets(path: Path) -> list[Rows]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path}: xlsx needs the extra: pip install '.[import]'.") from None
    data = read_bytes(path)
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [
            [
                (line, ["" if cell is None else str(cell) for cell in row])
                for line, row in enumerate(sheet.iter_rows(values_only=True), 1)
            ]
            for sheet in book.worksheets
        ]
    except Exception as error:  # openpyxl has no error type of its own
        raise InputError(f"{path}: not a readable xlsx file ({error}). Save it again.") from None


def _table(path: Path, rows: Rows, delimiter: str) -> Table:
    """`rows` starts at the header."""
    (header_line, header), *body = rows
    keys = [column_key(heading) for heading in header]
    columns = [key for key in keys if key]
    if repeated := [key for key in columns if columns.count(key) > 1]:
        raise InputError(
            f"{path}, line {header_line}: column {repeated[0]} appears twice. Remove one."
        )
    records = []
    for line, raw in body:
        cells = [cell.strip() for cell in raw]
        remark = any(cells) and cells[0].startswith("#") and not any(cells[1:])
        if not any(cells) or remark or list(map(column_key, cells)) == keys:
            continue
        last_named = max(index for index, key in enumerate(keys) if key)
        if any(cells[last_named + 1 :]):
            raise InputError(
                f"{path}, line {line}: more cells than headings. If these are decimal commas, "
                "save the file with semicolons between the cells."
            )
        cells += [""] * (len(keys) - len(cells))
        records.append((line, {key: cell for key, cell in zip(keys, cells, strict=False) if key}))
    if not records:
        raise InputError(f"{path}: no rows follow the header on line {header_line}. Add some.")
    return Table(path, columns, records, delimiter)


def read_table(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Table:
    """Reads from the first row whose column keys satisfy `is_header`."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        candidates = [(rows, "") for rows in _xlsx_sheets(path)]
    else:
        # Headings and numbers are ASCII in every code page, so this guess cannot change a value.
        text = read_text(path, code_page="cp1252")
        try:
            candidates = [(_csv_rows(text, delimiter), delimiter) for delimiter in _DELIMITERS]
        except csv.Error as error:
            raise InputError(f"{path}: not a CSV table ({error}). Save it again as CSV.") from None
    for rows, delimiter in candidates:
        for start, (_, row) in enumerate(rows[:50]):
            if is_header([column_key(cell) for cell in row]):
                return _table(path, rows[start:], delimiter)
    raise InputError(f"{path}: found no header row. It must name {expected}.")
