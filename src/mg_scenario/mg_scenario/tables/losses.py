"""The columns of a table of delays that tell of losses: flags, statuses and loss rates."""

import re
from collections import Counter

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import listing
from mg_scenario.schema.files import TraceFile
from mg_scenario.tables.numbers import Percent, is_number
from mg_scenario.tables.table import EMPTY, Column, Table

_FAILURE = r"(lost|timed?[ _-]?out|unreachable|fail(ed|ure)?|dropped|no[ _]reply|down|offline)"
_HAS_FAILURE = re.compile(rf"\b{_FAILURE}\b|unreachable")
# Outside a column of statuses, a cell must be no more than this. A remark is not.
_IS_FAILURE = re.compile(
    rf"((request|destination|host|net(work)?|packet|ping|general) ?)*{_FAILURE}\W*"
)
_STATUS_HEADING = re.compile(
    r"(^|_)(status|statuscode|code|result|state|outcome|error|response|reply|ergebnis)($|_)"
)
_LOSS_HEADING = re.compile(
    r"(?<!path_)(?<![a-z])(packet)?(loss|lost)(?![a-z])(?!_db)|verlust|perte"
)
_MOST_IN_A_ROW = 1001  # pings that one row sums up
_MOST_STATUSES = 12
_NO = ("0", "0.0", "false", "no")
_YES = ("1", "1.0", "true", "yes")
# By a column's heading, the cells that mark a row as lost.
_FLAGS = {
    **dict.fromkeys(("ok", "success", "received", "reply", "replied", "alive", "reachable"), _NO),
    **dict.fromkeys(("timeout", "timed_out", "failed", "error", "dropped"), _YES),
}


def _loss_unit(table: Table, column: Column, options: TraceFile) -> str:
    if options.loss_unit:
        return options.loss_unit
    cells = column.cells
    in_heading = "%" in column.heading or re.search("percent|pct", column.key)
    if in_heading or any(isinstance(cell, Percent) or cell.endswith("%") for cell in cells):
        return "percent"
    for row, cell in enumerate(cells):
        if is_number(cell) and cell not in (*_NO, *_YES):
            problem = (
                f"{cell} may be a percentage, a share of 1, or a mark that the whole row is lost. "
                "Give loss_unit: percent, share or flag; or ignore."
            )
            raise table.error(row, column, problem)
    return "flag"


def _shares(table: Table, column: Column, options: TraceFile) -> Floats | None:
    """Returns each row's share of lost messages, or None if the column says nothing of that."""
    if _LOSS_HEADING.search(column.key):
        unit = _loss_unit(table, column, options)
        if unit == "flag":
            return np.array(
                [x.lower() not in EMPTY and x.lower() not in _NO for x in column.cells], float
            )
        if unit == "ignore":
            return None
        shares = np.nan_to_num(table.shares(column, EMPTY, in_percent=unit == "percent"))
        if (wrong := (shares < 0) | (shares > 1)).any():
            raise table.error(int(wrong.argmax()), column, "this is no loss rate. Check loss_unit.")
        return shares
    flags = _FLAGS.get(column.key, ())
    says_failure = (
        _HAS_FAILURE.search if _STATUS_HEADING.search(column.key) else _IS_FAILURE.fullmatch
    )
    cells = column.cells
    given = [text.lower() for text in options.no_reading or []]
    if is_number(column.first) and not _STATUS_HEADING.search(column.key):
        given = []  # a marker for the delay may be an ordinary number here
    failures = {x for x in set(cells) if x.lower() in (*flags, *given) or says_failure(x.lower())}
    if not failures:
        return None
    marked = np.array([cell in failures for cell in cells], float)
    table.note(f"The rows that {column.label} marks as failed count as lost ({marked.sum():,.0f}).")
    return marked


def loss_shares(
    table: Table, columns: list[Column], options: TraceFile
) -> tuple[Floats, list[Column]]:
    """Returns the share of its messages that each row loses, and the columns that say so."""
    by_key = {column.key.removeprefix("packets_"): column for column in columns}
    counts = [by_key[key] for key in ("sent", "received") if key in by_key]
    found = {}
    if len(counts) == 2 and all(is_number(column.first) for column in counts):
        sent, received = (table.numbers(column, EMPTY) for column in counts)
        if np.nanmax(sent) < _MOST_IN_A_ROW:  # or else they are times
            lost = np.nan_to_num((sent - received) / np.maximum(sent, 1))
            found = dict.fromkeys(counts, np.clip(lost, 0, 1))
    for column in columns:
        if column not in found and (shares := _shares(table, column, options)) is not None:
            found[column] = shares
    return np.max([np.zeros(len(table.lines)), *found.values()], axis=0), list(found)


def ask_about_statuses(table: Table, columns: list[Column], delivered_rows: list[int]) -> None:
    """Raises an error that asks which statuses mean a loss, if the delivered rows have several."""
    for column in columns:
        if _STATUS_HEADING.search(column.key) and not re.search("time|_ms|_s$", column.key):
            cells = column.cells
            counts = Counter(cells[row].lower() for row in delivered_rows)
            if 1 < len(counts) <= _MOST_STATUSES:
                rarest = next(x for x, _ in reversed(counts.most_common()) if x)
                problem = (
                    f"which of {listing([x for x in counts if x])} mean a loss? List them, as in "
                    f"no_reading: ['{rarest}'], or give no_reading: [] if none does."
                )
                raise table.error(None, column, problem)
