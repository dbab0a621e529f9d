"""Reads a table of load and solar output against time."""

import re
from typing import Any

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.schema.fields import MAX_VALUES
from mg_scenario.schema.files import ProfileFile
from mg_scenario.schema.scenario import Scenario
from mg_scenario.tables.headings import column_key, split_unit
from mg_scenario.tables.layout import read_table
from mg_scenario.tables.numbers import tidy
from mg_scenario.tables.power import EMPTY_MEANS, PowerSeries, area, read_power
from mg_scenario.tables.profile_columns import ColumnMapping, listed_mappings, mappings_by_heading
from mg_scenario.tables.sheets import TableSource
from mg_scenario.tables.table import Table, is_data, without_brackets
from mg_scenario.tables.time_columns import may_be_time, names_time
from mg_scenario.tables.timeline import Timeline, read_timeline

_CLOCKS_OF_A_DAY = 23  # headings, as in a table of hours
_NEM12_RECORD = re.compile(r"100,NEM12\b|300,20\d{6}(,[\d.]+){48}")  # its header, or a day

_Place = tuple[str | None, str | None]  # a microgrid or a bus


def _refuse_a_day_in_a_row(source: TableSource, cells: list[str]) -> None:
    clocks = sum(bool(re.fullmatch(r"\d\d?:\d\d.{0,9}", cell)) for cell in cells)
    if clocks >= _CLOCKS_OF_A_DAY or _NEM12_RECORD.match(",".join(cells)):
        raise InputError(
            f"{source}: each row holds a whole day, and a profile needs a row for each time. "
            "Reshape it in pandas, by DataFrame.stack, and give the Series as the profile."
        )


def _read_table(source: TableSource, options: ProfileFile) -> Table:
    wanted = {column_key(use.column) for use in options.columns or [] if not is_data(use.column)}

    def is_header(cells: list[str]) -> bool:
        _refuse_a_day_in_a_row(source, cells)
        keys = [column_key(cell) for cell in cells]
        if wanted & {*keys, *(column_key(without_brackets(cell)) for cell in cells)}:
            return True
        named = any(map(names_time, keys)) or any(split_unit(cell)[1] for cell in cells)
        return named and any(cells[1:] or cells) and not any(map(is_data, cells[:2]))

    expected = (
        "a time, such as time_s, and powers with their unit, such as mg1_load_kw. Or give the "
        "header's line as header_rows, or header_rows: 0 if there is none"
    )
    return read_table(source, options, is_header, expected)


def _mappings(table: Table, options: ProfileFile, scenario: Scenario) -> list[ColumnMapping]:
    if options.columns:
        return list(listed_mappings(table, options.columns, options.where, scenario))
    chosen = list(map(table.column, options.time_column or []))
    free = [column for column in table.columns if not (column in chosen or may_be_time(column))]
    return mappings_by_heading(table, free, options.where, scenario)


def _timelines(table: Table, mappings: list[ColumnMapping], options: ProfileFile) -> list[Timeline]:
    """Returns the times of the rows of each column in `mappings`, all counted from one instant."""
    read: dict[str, Timeline] = {}
    each = []
    columns = [mapping.column for mapping in mappings]
    for use in (mapping.use for mapping in mappings):
        own = {
            "where": (options.where or {}) | (use.where or {}),
            "time_column": options.time_column if use.time_column is None else use.time_column,
        }
        if repr(own) not in read:
            has_window = bool(options.start or options.end)
            settings = options.model_copy(update=own)
            read[repr(own)] = read_timeline(table, settings, columns, lenient=has_window)
        each.append(repr(own))
    if len({(x.wall.kind, x.wall.offset_s is None) for x in read.values()}) > 1:
        raise InputError(f"{table.path}: its columns of time differ in form. Write them alike.")
    zero_s = min(timeline.zero_s for timeline in read.values())
    aligned = {key: timeline.counted_from(zero_s) for key, timeline in read.items()}
    return [aligned[key] for key in each]


def _window_s(timelines: list[Timeline], options: ProfileFile) -> tuple[float, float]:
    """Returns `start` and `end` in seconds, infinite if not given. Refuses a span with no rows."""
    earliest = min(timelines, key=lambda timeline: timeline.time_s[0])
    start_s = earliest.moment_s("start", options.start) if options.start else -np.inf
    end_s = earliest.moment_s("end", options.end) if options.end else np.inf
    for timeline in timelines:
        time_s = timeline.time_s
        low_s, high_s = max(time_s[0], start_s), min(time_s[-1], end_s)
        if low_s > high_s or (low_s == high_s and len(time_s) > 1):
            timeline.settle_flaws(start_s, end_s)
            written = timeline.written_times()
            first, last = (written[end] or f"{time_s[end]:g} s" for end in (0, -1))
            raise InputError(
                f"{timeline.table.path}: no rows lie between start and end. The file runs from "
                f"{first} to {last}; choose a window within that."
            )
    if options.start or options.end:
        first = options.start or "its first row"
        earliest.table.note(f"It is played from {first} to {options.end or 'its last'}.")
    return start_s, end_s


def _times_s(each_s: list[Floats], window_s: tuple[float, float]) -> Floats:
    """Returns the profile's times: those of all series that lie within `window_s`, and both ends.

    The ends are those of `window_s`, or of the data where that is shorter.
    """
    low_s = max(min(time_s[0] for time_s in each_s), window_s[0])
    high_s = min(max(time_s[-1] for time_s in each_s), window_s[1])
    distinct = {id(time_s): time_s for time_s in each_s}.values()
    inside_s = [time_s[(time_s > low_s) & (time_s < high_s)] for time_s in distinct]
    return np.unique(np.concatenate([[low_s, high_s], *inside_s]))


def _refuse_too_many(source: TableSource, rows: int, mappings: list[ColumnMapping]) -> None:
    if rows * (len(mappings) + 1) > MAX_VALUES:
        raise InputError(
            f"{source}: {rows:,} rows of {len(mappings) + 1} columns are over the limit of "
            f"{MAX_VALUES:,} values. Pick a window with start and end, or fewer columns."
        )


def _note_gaps(timeline: Timeline, options: ProfileFile) -> None:
    if len(timeline.gaps) and (timeline.wall.kind != "elapsed" or timeline.regular_share > 0.7):
        meaning = EMPTY_MEANS[options.empty or "bridge"]
        timeline.table.note(f"{timeline.describe_gaps()} are {meaning}.")


def _note_series(
    table: Table, mapping: ColumnMapping, power: PowerSeries, times_s: Floats, kw: Floats
) -> None:
    use = mapping.use
    rows = "".join(f" where {name} is {' or '.join(x)}" for name, x in (use.where or {}).items())
    scaled = f" times {use.scale:g}" if use.scale != 1 else ""
    every = f", every {power.step_s:,.6g} s" if power.step_s else ""
    mean_kw = area(times_s, kw) / np.ptp(times_s) if len(kw) > 1 else kw[0]
    table.note(
        f"{mapping.column.label}{rows} is {use.kind} at {use.microgrid or f'bus {use.bus}'}, in "
        f"{mapping.unit.word}{scaled}{every}: lowest {tidy(kw.min()):,.6g}, "
        f"mean {tidy(mean_kw):,.6g} and highest {tidy(kw.max()):,.6g} kW."
    )
    if use.kind == "solar" and kw.sum() < 0:
        table.note(
            f"{mapping.column.label} is mostly below zero, so it draws power. If the meter counts "
            "output as negative, give it scale: -1 in `columns`."
        )


def _series(totals_kw: dict[_Place, dict[str, Floats]], scenario: Scenario) -> list[dict[str, Any]]:
    """Returns the profile's `series`: units in the scenario's order, and then buses by name."""
    index_of = {name: index for index, name in enumerate(scenario.names)}

    def order(place: _Place) -> tuple[str, int]:
        microgrid, bus = place
        return bus or "", index_of.get(microgrid or "", 0)

    series = []
    for microgrid, bus in sorted(totals_kw, key=order):
        entry: dict[str, Any] = {"microgrid": microgrid, "bus": bus}
        for key, kw in totals_kw[microgrid, bus].items():
            entry[key] = list(map(tidy, kw.tolist()))
        series.append(entry)
    return series


def read_profile(
    source: TableSource, options: ProfileFile, scenario: Scenario
) -> tuple[dict[str, Any], list[str]]:
    """Reads a table of load and solar output. Returns the scenario's `profile`, and notes."""

    table = _read_table(source, options)
    mappings = _mappings(table, options, scenario)
    filters = [options.where, *(use.where for use in options.columns or [])]
    if not (options.start or options.end or any(filters)):  # before the times take seconds to read
        _refuse_too_many(source, len(table.lines), mappings)

    timelines = _timelines(table, mappings, options)
    window_s = _window_s(timelines, options)
    _refuse_too_many(source, len(_times_s([x.time_s for x in timelines], window_s)), mappings)
    powers = [
        read_power(x, mapping, options, window_s)
        for x, mapping in zip(timelines, mappings, strict=True)
    ]
    for timeline in {id(x): x for x in timelines}.values():
        timeline.settle_flaws(*window_s)
        _note_gaps(timeline, options)
    table.note_ignored(x for x in table.columns if any(x not in y.others for y in timelines))

    times_s = _times_s([power.time_s for power in powers], window_s)
    _refuse_too_many(source, len(times_s), mappings)
    totals_kw: dict[_Place, dict[str, Floats]] = {}
    for mapping, power in zip(mappings, powers, strict=True):
        kw = np.interp(times_s, power.time_s, power.kw)
        _note_series(table, mapping, power, times_s, kw)
        own = totals_kw.setdefault((mapping.use.microgrid, mapping.use.bus), {})
        key = f"{mapping.use.kind}_kw"
        own[key] = own.get(key, 0.0) + kw
    if options.speed != 1:
        table.note(f"It is played {options.speed:g} times as fast.")
    zero_s = window_s[0] if options.start else 0.0
    time_s = list(map(tidy, ((times_s - zero_s) / options.speed).tolist()))
    return {"time_s": time_s, "series": _series(totals_kw, scenario)}, table.notes
