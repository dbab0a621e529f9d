"""Which of a profile's columns belongs to which unit or bus."""

import re
from collections.abc import Container, Iterator
from difflib import get_close_matches
from itertools import chain
from typing import NamedTuple

from mg_common.errors import InputError, listing
from mg_scenario.schema.files import ColumnUse, Filter
from mg_scenario.schema.scenario import Scenario
from mg_scenario.tables.headings import PowerUnit, column_key, power_unit, split_unit
from mg_scenario.tables.numbers import is_number
from mg_scenario.tables.rows import filtered
from mg_scenario.tables.table import Column, Table

_KINDS = {"load": "load", "demand": "load", "consumption": "load", "solar": "solar", "pv": "solar"}
_SAYS_LOAD = re.compile(r"(?<![a-z])(load|demand|consum|verbrauch)")
_SAYS_SOLAR = re.compile(r"(?<![a-z])pv|pv(?![a-z])|solar|(ph|f)otovolt")
_MAY_BE_OUTPUT = re.compile(
    r"(?<![a-z])(gen|prod|yield|export|output|feed|inject|invert|sun|wind|hydro|turbin|chp|diesel"
    r"|discharg)|erzeug|einspeis|ertrag|wechselrichter"
)
_UNITS = "W, kW, MW, Wh, kWh or MWh"
_UNIT_HEADING = re.compile(r"units?|uom|unit_of_measure(ment)?|einheit|eenheid|unité|unidad")
_FILLERS = ("power", "energy")


class ColumnMapping(NamedTuple):
    """A column of load or PV power, with its unit of measure and its microgrid or bus."""

    column: Column
    unit: PowerUnit
    use: ColumnUse  # with its kind


def _kind(table: Table, column: Column, use: ColumnUse, scenario: Scenario) -> str:
    """Returns `load` or `solar` by a column's heading, and raises an error if it may be either."""
    words = {"load": _SAYS_LOAD, "solar": _SAYS_SOLAR}
    key = column_key(" ".join([column.label, *chain(*(use.where or {}).values())]))
    named = {kind for kind, pattern in words.items() if pattern.search(key)}
    pv_names = {unit.name for unit in scenario.microgrids if unit.kind.follows_pv_profile}
    doubtful = use.microgrid in pv_names or _MAY_BE_OUTPUT.search(key)
    if len(named) > 1 or (doubtful and not named):
        problem = "this could be load or output. In `columns`, give it kind: load or kind: solar."
        raise table.error(None, column, problem)
    return named.pop() if named else "load"


def _own_unit(table: Table, column: Column) -> PowerUnit | None:
    """Returns the unit of power or energy in a column's heading, or None.

    The W of P_W is a phase, and not watts, if the table also has P_U and P_V.
    """
    _, unit = split_unit(column.heading)
    keys = {other.key for other in table.columns}
    is_phase = all(re.sub(r"(?<![a-z])w$", x, column.key) in keys - {column.key} for x in "uv")
    return None if is_phase else unit


def _unit_of_the_rows(
    table: Table, column: Column, own: PowerUnit | None, where: Filter
) -> PowerUnit | None:
    """Returns the unit that a separate column, headed such as `Unit`, gives for `column`, or None.

    That is the next column to the right, or else the table's only such column if the heading has no
    unit (`own`). Units that differ between rows, or from `own`, are refused.
    """
    found = [x for x in table.columns if _UNIT_HEADING.fullmatch(x.key)]
    beside = [x for x in found if x.number == column.number + 1]
    found = beside or (found if len(found) == 1 and own is None else [])
    if not found:
        return None
    cells = set(filtered(table, where).own(found[0]).cells) - {""}
    units = {power_unit(cell) for cell in cells}
    if units <= {None}:
        return None
    if len(units | ({own} if own else set())) > 1:
        words = cells | ({own.word} if own else set())
        problem = (
            f"its rows are in {listing(sorted(words))}. Pick those "
            f"of one unit, as in where: {{'{found[0].name}': '{min(cells)}'}}, or mend the heading."
        )
        raise table.error(None, column, problem)
    return units.pop()


def listed_mappings(
    table: Table, uses: list[ColumnUse], where: Filter | None, scenario: Scenario
) -> Iterator[ColumnMapping]:
    """Yields each column listed under `columns`, with its unit, such as kW, and load or solar."""
    for use in uses:
        column = table.column(use.column)
        own = _own_unit(table, column)
        own = _unit_of_the_rows(table, column, own, (where or {}) | (use.where or {})) or own
        given = power_unit(use.unit or "")
        if own and given and (own.kw, own.is_energy) != (given.kw, given.is_energy):
            problem = (
                f"its unit is not the {use.unit} given in `columns`. Remove that, or use scale."
            )
            raise table.error(None, column, problem)
        unit = own or given
        if not unit:
            problem = (
                f"it has no unit, or no plain one. In `columns`, give its unit: {_UNITS}; and any "
                "factor as its scale."
            )
            raise table.error(None, column, problem)
        kind = use.kind or _kind(table, column, use, scenario)
        yield ColumnMapping(column, unit, use.model_copy(update={"kind": kind}))


def _near_miss(words: list[str], unit: PowerUnit | None, names: list[str]) -> str | None:
    """Returns what is wrong with a heading that nearly names a microgrid's power, or None."""
    name = "_".join(words[:-1])
    last = words[-1] if words else ""
    if unit and (name in names or "_".join(words) in names):
        if close := get_close_matches(last, _KINDS, n=1, cutoff=0.75):
            return f"unknown column. Did you mean '{name}_{close[0]}_{unit.word.lower()}'?"
        name = name if name in names else "_".join(words)
        return (
            f"it could be load or output. Head it {name}_load_{unit.word.lower()} or "
            f"{name}_solar_{unit.word.lower()}, or list the columns to use under `columns`."
        )
    if unit and last in _KINDS and get_close_matches(name, names, n=1):
        return (
            f"there is no microgrid '{name}', only {listing(names, 16)}. Rename it, or list the "
            "columns to use under `columns`."
        )
    return None


def _name_and_kind(words: list[str], names: Container[str]) -> tuple[str, str] | None:
    """Returns the microgrid or bus, and `load` or `solar`, in words such as `pv farm`, or None."""
    if not words:
        return None
    for name_words, kind_word in ((words[:-1], words[-1]), (words[1:], words[0])):
        name = "_".join(name_words)
        if kind_word in _KINDS and name in names:
            return name, _KINDS[kind_word]
    return None


def _words_and_unit(column: Column, names: Container[str]) -> tuple[list[str], PowerUnit | None]:
    """Splits a heading into words and a unit such as kW, which is not sought in a leading name.

    `names` are those of the microgrids and buses, so a bus called `mw` is not read as megawatts.
    """
    for end in reversed([found.start() for found in re.finditer(r"[\W_]", column.heading)]):
        if (name := column_key(column.heading[:end])) in names:
            words, unit = split_unit(column.heading[end:])
            return [*name.split("_"), *filter(None, words)], unit
    return split_unit(column.heading)


def mappings_by_heading(
    table: Table, free: list[Column], where: Filter | None, scenario: Scenario
) -> list[ColumnMapping]:
    """Returns the columns headed with a microgrid or bus and load or solar, as farm_load_kw is.

    It looks among `free`, and raises an error if there is none, or if a heading seems misspelt.
    """
    buses = [bus.name for bus in scenario.network.buses] if scenario.network else []
    places = {column_key(name): {"bus": name} for name in buses}
    places |= {f"bus_{key}": place for key, place in places.items()}
    places |= {name.lower(): {"microgrid": name} for name in scenario.names}
    found: dict[tuple[str, str], ColumnMapping] = {}
    for column in free:
        words, unit = _words_and_unit(column, places)
        bare_words = [word for word in words if word not in _FILLERS]
        known = _name_and_kind(words, places) or _name_and_kind(bare_words, places)
        if not known and words and (repeated := power_unit(words[-1])):  # as in farm_load_kw (kW)
            known = _name_and_kind(bare_words[:-1], places)
            if known and unit and repeated != unit:
                units = f"{repeated.word} and {unit.word}"
                raise table.error(None, column, f"it has two units, {units}. Remove one of them.")
        if not known:
            names = [name.lower() for name in scenario.names]
            if is_number(column.first) and (problem := _near_miss(bare_words, unit, names)):
                raise table.error(None, column, problem)
            continue
        if unit is None:
            problem = f"it has no unit. Add its own to the heading: {_UNITS}."
            raise table.error(None, column, problem)
        name, kind = known
        _unit_of_the_rows(table, column, unit, where or {})
        if (name, kind) in found:
            problem = f"{found[name, kind].column.heading} gives the same. Remove one of them."
            raise table.error(None, column, problem)
        use = ColumnUse.model_validate({"column": column.heading, "kind": kind} | places[name])
        found[name, kind] = ColumnMapping(column, unit, use)
    if not found:
        raise InputError(
            f"{table.path}: no heading names a microgrid, as {scenario.names[0]}_load_kw does. Say "
            f"which to use, as in profile: {{file: {table.path.name}, columns: [{{column: HEADING, "
            f"microgrid: {scenario.names[0]}, kind: load}}]}}. It has "
            f"{listing([column.heading for column in free], 16) or 'only a time'}."
        )
    return list(found.values())
