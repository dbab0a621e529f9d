"""A table's columns, their numbers, and the account of what was left out."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError, listing, suggest
from mg_scenario.tables import numbers
from mg_scenario.tables.headings import column_key, split_unit
from mg_scenario.tables.sheets import TableSource

# Cells that mean no reading, in lower case.
_NO_READING_WORDS = ("nan", "na", "n/a", "#n/a", "#nv", "null", "none", "unavailable", "unknown")
EMPTY = frozenset(("", "-", "--", "–", *_NO_READING_WORDS))

_MARK_BY_DELIMITER = {";": ",", ",": "."}
_DATE_OR_CLOCK = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}.*|[^=]*\b\d+:\d\d.*")
_PLAIN_NUMBER = "Write a plain number, such as 1250.5."


def is_data(cell: str) -> bool:
    """Whether a cell is a number, a date or a clock time, and so is no heading."""
    return numbers.is_number(cell) or bool(_DATE_OR_CLOCK.fullmatch(cell))


def without_brackets(heading: str) -> str:
    return re.split(r"\s*[(\[]", heading)[0]


def describe_lines(lines: Sequence[int]) -> str:
    """Returns rising line numbers as text, such as "lines 1 to 3, 9"."""
    runs = np.split(np.array(lines), np.flatnonzero(np.diff(lines) > 1)[:7] + 1)
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:7]]
    more = f" and {len(runs[7]):,} more" if len(runs) > 7 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(spans)}{more}"


def left_out(lines: Sequence[int], reason: str) -> list[str]:
    """Returns a list with the note that these lines were left out, or an empty one for no lines."""
    return [f"Left out: {describe_lines(lines)} ({reason})."] if len(lines) else []


@dataclass(frozen=True)
class Column:
    number: int  # from 1
    name: str  # as in the header
    heading: str  # with any unit from the row under it
    other_names: tuple[str, ...]  # from the header's other rows
    # A text file's cells are kept as the lines of one string, in a tenth of a list's memory.
    content: str | list[str] = field(compare=False, repr=False)

    @property
    def cells(self) -> list[str]:
        """The cells as a list. Each access may build it anew, so read it once before a loop."""
        return self.content.split("\n") if isinstance(self.content, str) else self.content

    @property
    def text(self) -> str:
        """Returns the cells as lines of one string, with an empty line for a workbook's number."""
        if isinstance(self.content, str):
            return self.content
        return "\n".join(cell if type(cell) is str else "" for cell in self.content)

    @cached_property
    def forms(self) -> set[str]:
        return numbers.forms_of(self.text)

    @property
    def key(self) -> str:
        return column_key(self.heading)

    @property
    def label(self) -> str:
        """Returns the column's name for messages: its heading, or else its number."""
        above = [name for name in self.other_names if name not in self.heading]
        return " ".join([*above, self.heading]).strip() or str(self.number)

    @property
    def spellings(self) -> tuple[str, ...]:
        """The names by which a user may ask for the column."""
        return self.heading, self.name, without_brackets(self.name)

    @cached_property
    def first(self) -> str:
        """The first cell that is not empty."""
        cells: Iterable[str] = self.content
        if isinstance(self.content, str):
            cells = (found[0] for found in re.finditer(".+", self.content))
        return next((cell for cell in cells if cell.lower() not in EMPTY), "")

    def only(self, kept: list[bool]) -> "Column":
        cells = list(compress(self.cells, kept))
        return replace(self, content="\n".join(cells) if isinstance(self.content, str) else cells)


@dataclass(frozen=True)
class Table:
    path: TableSource
    columns: list[Column]
    lines: list[int]  # of its rows
    delimiter: str  # empty if it has none
    decimal_mark: str | None  # if the user has said
    mark_option: str  # how they say it, with {} for `point` or `comma`
    overlong_lines: list[int]  # which have more cells than headings
    skipped_lines: list[int]  # which are no rows, although they are not empty
    notes: list[str]  # on what was assumed or left out
    # If it is not None, `flag` collects each flaw here by its row, since it may not matter.
    flaws: dict[int, tuple[Column | None, str]] | None = None

    def error(self, row: int | None, column: Column | None, problem: str) -> InputError:
        """Returns an error that names the file, and the line and the column if they are given."""
        line = "" if row is None else f", line {self.lines[row]}"
        place = "" if column is None else f", column {column.label}"
        return InputError(f"{self.path}{line}{place}: {problem}")

    def flag(self, row: int, column: Column | None, problem: str) -> None:
        """Raises an error for a flaw in one row, or stores the flaw if `flaws` is not None."""
        if self.flaws is None:
            raise self.error(row, column, problem)
        self.flaws.setdefault(row, (column, problem))

    def flag_overlong_lines(self) -> None:
        problem = (
            "more cells than headings. If these are decimal commas, save the file with semicolons "
            "between the cells. To leave the line out, give some of its text under skip_lines."
        )
        for row in np.flatnonzero(np.isin(self.lines, self.overlong_lines)).tolist():
            self.flag(row, None, problem)

    def note(self, *texts: str) -> None:
        self.notes.extend(text for text in texts if text not in self.notes)

    def note_ignored(self, used: Iterable[Column]) -> None:
        known = set(used)
        others = [x.label for x in self.columns if x not in known and (x.heading or x.first)]
        if others:
            self.note(f"Left out: the columns {listing(others, 20)}.")

    def column(self, name: str) -> Column:
        """Returns the column that a user names, and refuses a name that fits none or several.

        The name may be the column's heading, with or without the unit, a cell in a header row above
        the heading, or the column's number from 1.
        """
        own = [(x, x.spellings) for x in self.columns]
        above = [
            (x, (x.label, *x.other_names, "_".join(split_unit(x.heading)[0]))) for x in self.columns
        ]
        for spellings, normalised in ((own, str.lower), (own, column_key), (above, column_key)):
            wanted = normalised(name)
            found = [x for x, names in spellings if wanted in map(normalised, names)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: '{name}' fits {numbered(found)}. Write the heading in full, or "
                    "give the column's number."
                )
            if found:
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        fix = suggest(name, [x.label for x in self.columns], guess=False)
        raise InputError(
            f"{self.path}: there is no column '{name}'. {fix} Or give its number, from 1. If the "
            "headings are on another line, give that as header_rows."
        )

    def only(self, kept: Iterable[bool], reason: str = "") -> "Table":
        """Returns the table with only the `kept` rows. With a reason, a note lists the others."""
        kept = list(kept)
        if all(kept):
            return self
        if reason:
            self.note(
                *left_out([x for x, on in zip(self.lines, kept, strict=True) if not on], reason)
            )
        columns = [column.only(kept) for column in self.columns]
        return replace(self, columns=columns, lines=list(compress(self.lines, kept)))

    def own(self, column: Column) -> Column:
        """Returns this table's version of a column that was taken before rows were left out."""
        return self.columns[column.number - 1]

    def numbers(
        self, column: Column, missing: frozenset[str] = frozenset(), fix: str = _PLAIN_NUMBER
    ) -> Floats:
        """Returns a column's numbers, with NaN for a cell whose text is among `missing`.

        Any other text goes to `flag`, which raises an error that ends in `fix`, or stores it.
        """
        mark = self.decimal_mark or self._mark_for(column)
        content = column.content
        text = content if isinstance(content, str) else "\n".join(content)
        values = numbers.read_plain(text, column.forms, mark or ".,")
        other_rows = np.flatnonzero(np.isnan(values)).tolist()
        cells = column.cells if other_rows else []
        for row in other_rows:
            cell = cells[row]
            if cell.lower() in missing:
                continue
            value, shown = numbers.read_number(cell, mark)
            if math.isnan(value):
                found = f"'{cell}' is not a number" if cell else "the cell is empty"
                self.flag(row, column, f"{found}. {fix}")
            elif self.decimal_mark and shown not in (None, mark):
                problem = f"'{cell}' has another decimal mark than you gave. Correct one of them."
                self.flag(row, column, problem)
            else:
                values[row] = value
        return values

    def shares(self, column: Column, missing: frozenset[str], *, in_percent: bool) -> Floats:
        """Returns a column's values as fractions of 1.

        A cell with a per cent sign is divided by 100, and so is a plain number if `in_percent`.
        """
        cells = column.cells
        signed = np.array([cell.endswith("%") for cell in cells])
        bare = [cell[:-1].strip() if cell.endswith("%") else cell for cell in cells]
        is_fraction = np.array([isinstance(cell, numbers.Percent) for cell in cells])
        values = self.numbers(replace(column, content=bare), missing)
        return np.where(signed | (in_percent & ~is_fraction), values / 100, values)

    @cached_property
    def _shown_marks(self) -> set[str]:
        return {mark for column in self.columns for mark in numbers.shown_marks(column.forms)}

    def _mark_for(self, column: Column) -> str | None:
        """Returns the decimal mark for cells such as `1,250`, or None if there is no such cell.

        The column's other cells decide, or else the table's, or else the delimiter. If the mark
        stays in doubt, it raises an error that asks the user for it.
        """
        doubtful = set(filter(None, map(numbers.doubtful_mark, column.forms)))
        if not doubtful:
            return None
        shown = numbers.shown_marks(column.forms) or self._shown_marks
        if shown:
            mark = next(iter(shown)) if len(shown) == 1 else None
        else:
            mark = _MARK_BY_DELIMITER.get(self.delimiter)
        unsettled = doubtful - {mark}
        if unsettled and not (
            mark and any(numbers.groups_thousands(x.forms, mark) for x in self.columns)
        ):
            marks = map(numbers.doubtful_mark, column.cells)
            row = next(row for row, own in enumerate(marks) if own in unsettled)
            raise self._ambiguous_number(row, column)
        if not shown and mark == ",":
            self.note("With semicolons between the cells, a comma is read as the decimal mark.")
        return mark

    def _ambiguous_number(self, row: int, column: Column) -> InputError:
        cell = column.cells[row]
        own = cell[-4]  # the mark before the last three digits
        option = {mark: self.mark_option.format(word) for word, mark in numbers.MARKS.items()}
        as_decimal, _ = numbers.read_number(cell, own)
        problem = (
            f"'{cell}' could be {cell.replace(own, '')} or {as_decimal:g}. Give "
            f"{option[numbers.other_mark(own)]} for the first, or {option[own]} for the second."
        )
        return self.error(row, column, problem)


def numbered(columns: Iterable[Column]) -> str:
    return listing([f"{x.label} (column {x.number})" for x in columns], 12)
