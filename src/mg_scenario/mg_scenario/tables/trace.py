"""Reads a link's delays from a log of ping, or from a table of times and delays."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.schema.fields import MAX_DELAY_MS
from mg_scenario.schema.files import TraceFile
from mg_scenario.tables.headings import column_key
from mg_scenario.tables.layout import read_table
from mg_scenario.tables.losses import ask_about_statuses, loss_shares
from mg_scenario.tables.missing_rows import LOGGED_ROWS, missing_rows
from mg_scenario.tables.no_reading import ask_about_markers, read_values
from mg_scenario.tables.numbers import tidy
from mg_scenario.tables.ping import MAX_PINGS, read_pings
from mg_scenario.tables.ping_lines import is_ping_log
from mg_scenario.tables.sheets import TableSource, is_text_file, over_the_limit, read_long_text
from mg_scenario.tables.table import EMPTY, Column, Table, is_data, numbered
from mg_scenario.tables.timeline import median_step_s, read_timeline

_ROUND_TRIP = re.compile(r"rtt|round_?trip|(^|_)ping|two_?way")
_DELAY = re.compile(rf"{_ROUND_TRIP.pattern}|delay|latenc|latenz|one_?way|(^|_)owd")
_UNITS_MS = {"us": 1e-3, "μs": 1e-3, "ms": 1.0, "s": 1e3, "sec": 1e3, "seconds": 1e3}
_LOST = EMPTY | {"lost", "loss", "timeout", "timed out", "inf", "*"}
_MEASURABLE_MS = 2.0  # above it, a delay of 0 is no rounding


class _Delays(NamedTuple):
    time_s: Floats  # with the end last
    delay_ms: Floats  # NaN for a loss
    notes: list[str]
    what: str = "The replies are in ms"
    round_trip: bool = True
    loss: float = 0.0  # of the messages that are sent while the delay is known
    more_lost: int = 0  # pings with no entry, since a whole gap has only one


def _delay_column(table: Table, options: TraceFile) -> tuple[Column, str]:
    """Returns the column of delays and its unit, and raises an error if either is unclear."""
    found = [column for column in table.columns if _DELAY.search(column.key)]
    if options.column:
        found = [table.column(options.column)]
    if len(found) != 1:
        headings = numbered(found or table.columns)
        raise InputError(f"{table.path}: which of {headings} is the delay? Name it with `column`.")
    own = [word for word in found[0].key.split("_") if word in _UNITS_MS]
    if re.search(r"(?i)[(\[][^)\]]*(\d\s*[mµμu]?s\b|[x×*]\s*\d|/)", found[0].heading):
        own = []  # as in (0.1 ms)
    if len({_UNITS_MS[word] for word in [*own, options.unit] if word}) != 1:
        problem = "the delay needs one unit. Give unit: ms, s or us, or put it in the heading."
        raise table.error(None, found[0], problem)
    return found[0], options.unit or own[0]


def _read_table(source: TableSource, options: TraceFile) -> Table:
    wanted = "" if is_data(options.column or "") else column_key(options.column or "")

    def is_header(cells: list[str]) -> bool:
        keys = list(map(column_key, cells))
        named = any(key.startswith(wanted) if wanted else _DELAY.search(key) for key in keys)
        return named and not any(map(is_data, cells))

    expected = (
        "a time and a delay, such as time_s and delay_ms or rtt_ms. Or name the delay with "
        "`column`, and give the header's line as header_rows, which is 0 if there is none. A log "
        "of ping or fping works too"
    )
    table = read_table(source, options, is_header, expected)
    if len(table.lines) > MAX_PINGS and not options.where:
        raise over_the_limit(source, MAX_PINGS, "rows")
    return table


def _from_table(source: TableSource, options: TraceFile) -> _Delays:
    table = _read_table(source, options)
    column, unit = _delay_column(table, options)
    timeline = read_timeline(table, options, [column])
    table = timeline.table
    column = table.own(column)
    values = read_values(table, column, options.no_reading, _LOST)
    negative = values < 0
    if negative.any():
        table.note(f"Delays below zero count as lost ({negative.sum():,}).")
        values[negative] = np.nan
    shares, loss_columns = loss_shares(table, timeline.others, options)
    values[shares == 1] = np.nan
    if options.no_reading is None:
        ask_about_markers(table, column, values, by_hand=False)
    delay_ms = values[timeline.rows] * _UNITS_MS[unit]
    timeline.others[:] = [other for other in timeline.others if other not in loss_columns]
    timeline.require_one_series(delay_ms)

    round_trip = bool(_ROUND_TRIP.search(column.key))
    zeros = delay_ms == 0
    others_ms = delay_ms[delay_ms > 0]
    logged = round_trip or len(delay_ms) >= LOGGED_ROWS
    if logged and zeros.any() and len(others_ms) and others_ms.min() > _MEASURABLE_MS:
        table.note(f"Delays of 0 count as lost ({zeros.sum():,}). Write 0.1 for a quick reply.")
        delay_ms[zeros] = np.nan
    if options.no_reading is None:
        others = [*timeline.others, *loss_columns]
        ask_about_statuses(table, others, timeline.rows[np.isfinite(delay_ms)].tolist())

    time_s = np.append(timeline.time_s, timeline.time_s[-1] + (timeline.step_s or 1.0))
    known_s = np.diff(time_s) * np.isfinite(delay_ms)
    loss = float(shares[timeline.rows] @ known_s / known_s.sum()) if known_s.any() else 0.0
    if loss:
        table.note(
            f"Its rows lose {loss:.2%} of the messages on average, and up to "
            f"{shares[shares < 1].max():.2%}. The link loses that average at random."
        )
    missing = missing_rows(timeline, options)
    table.note_ignored(x for x in table.columns if x not in timeline.others or x in missing.columns)
    time_s = np.insert(time_s, missing.after + 1, missing.from_s)
    delay_ms = np.insert(delay_ms, missing.after + 1, np.nan)
    more_lost = int((missing.counts - 1).sum())
    what = f"{column.label} is the delay, in {unit}"
    return _Delays(time_s - time_s[0], delay_ms, table.notes, what, round_trip, loss, more_lost)


def _read(source: TableSource, options: TraceFile) -> _Delays:
    is_a_table = options.header_rows is not None or options.delimiter
    if isinstance(source, Path) and is_text_file(source) and not is_a_table:
        text = read_long_text(source).text
        if is_ping_log(text):
            return _Delays(*read_pings(source, text, options))
    return _from_table(source, options)


def read_trace(source: TableSource, options: TraceFile) -> tuple[dict[str, Any], list[str]]:
    """Reads a log of ping or a table of delays. Returns the scenario's `delay_trace`, and notes."""
    time_s, delay_ms, notes, what, round_trip, loss, more_lost = _read(source, options)
    lost = np.isnan(delay_ms)
    if lost.all():
        raise InputError(f"{source}: it holds no reply. For a dead link, use loss: 1.")
    if options.round_trip is not None:
        round_trip = options.round_trip
    if round_trip:
        delay_ms = delay_ms / 2
        notes.append("Round trips are halved, to give the delay each way.")
    else:
        notes.append("Its delays are taken as one way. For round trips, give round_trip: true.")
    if np.nanmax(delay_ms) > MAX_DELAY_MS:
        raise InputError(
            f"{source}: the delay at {time_s[np.nanargmax(delay_ms)]:g} s is over the limit of "
            f"{MAX_DELAY_MS:,.0f} ms. Check its unit, or list it under no_reading for a loss."
        )
    notes.append(
        f"{what}, every {median_step_s(time_s):,.6g} s: lowest {np.nanmin(delay_ms):,.6g}, mean "
        f"{np.nanmean(delay_ms):,.6g} and highest {np.nanmax(delay_ms):,.6g} ms each way."
    )
    if lost.any():
        notes.append(
            f"{lost.sum() + more_lost:,} of {len(lost) + more_lost:,} are lost, each with all that "
            "is sent until the next."
        )
    trace = {
        "time_s": list(map(tidy, time_s[:-1].tolist())),
        "delay_ms": [None if np.isnan(x) else tidy(x) for x in delay_ms.tolist()],
        "length_s": tidy(time_s[-1]),
        "start_s": options.start_s,
        "loss": tidy(loss) or None,
    }
    return trace, notes
