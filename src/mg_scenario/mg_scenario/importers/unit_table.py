"""Reads a table of generating units, which then meet at one lossless bus."""

import re
from pathlib import Path

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError, suggest
from mg_common.units import KW_PER_MW
from mg_plant.equipment.sources import DEFAULT, SOURCES
from mg_scenario.importers.case import Case, Generator
from mg_scenario.importers.table_costs import is_cost, read_costs
from mg_scenario.schema.files import TableFile
from mg_scenario.tables.headings import column_key, split_unit
from mg_scenario.tables.layout import read_table
from mg_scenario.tables.numbers import MARKS
from mg_scenario.tables.rows import TOTAL_WORDS
from mg_scenario.tables.table import Column, Table

# Headings without their unit and their underscores, and the key that each stands for.
_KEYS = {
    **dict.fromkeys(("pmax", "maxp", "maxpower"), "p_max_kw"),
    **dict.fromkeys(("pmin", "minp", "minpower"), "p_min_kw"),
    **dict.fromkeys(("load", "demand"), "load_kw"),
    **dict.fromkeys(("energy", "maxe"), "energy_kwh"),
    **dict.fromkeys(("name", "unit", "microgrid", "generator"), "name"),
    **dict.fromkeys(("inservice", "status"), "in_service"),
    **dict.fromkeys(("soc", "socpercent"), "soc"),
    **{"ratehz": "rate_hz", "timerhz": "timer_hz", "type": "type", "source": "source"},
}
_NUMBERS = ("p_max_kw", "p_min_kw", "load_kw", "energy_kwh", "soc", "rate_hz", "timer_hz")
_IN_SERVICE = {
    **dict.fromkeys(("", "1", "1.0", "true", "yes", "y", "on"), True),
    **dict.fromkeys(("0", "0.0", "false", "no", "n", "off"), False),
}
_SOURCE_WORDS = {"solar": "pv", "storage": "battery", "bess": "battery"} | {x: x for x in SOURCES}
_ASSUMED_LOADING = 0.6
_TOTALS = re.compile(rf"(grand_|sub_?)?{TOTAL_WORDS}")


def _key(heading: str) -> str | None:
    words, _ = split_unit(heading)
    return _KEYS.get("".join(words))


def _columns(table: Table) -> dict[str, Column]:
    """Returns the table's columns by the key that each gives, such as `p_max_kw`."""
    columns: dict[str, Column] = {}
    for column in table.columns:
        if key := _key(column.heading):
            if key in columns:
                problem = f"{columns[key].heading} gives {key} too. Keep one."
                raise table.error(None, column, problem)
            columns[key] = column
        elif column.key.replace("_", "").startswith(("pmax", "pmin")):
            raise table.error(None, column, "its unit is unknown. Use W, kW or MW.")
    if "p_max_kw" not in columns:
        raise InputError(f"{table.path}: there is no column p_max_kw or p_max_mw. Add one.")
    source = columns.get("source")
    if source and source.first and not _SOURCE_WORDS.keys() & map(column_key, source.cells):
        del columns["source"]
        table.note(
            f"The column {source.heading} names no kind of source ({', '.join(SOURCES)}), so it "
            "is taken for a remark."
        )
    return columns


def _without_totals(table: Table) -> Table:
    """Returns the table without its rows of totals.

    Such a row has a name like Total, and a maximum power that is empty or the sum of other rows'.
    """
    columns = _columns(table)
    names = [x.cells for x in dict.fromkeys([table.columns[0], columns.get("name")]) if x]
    is_named = [
        any(_TOTALS.fullmatch(column_key(x)) for x in row) for row in zip(*names, strict=True)
    ]
    if not any(is_named):
        return table
    sizes = table.numbers(columns["p_max_kw"], frozenset([""]))
    on = np.ones(len(sizes), bool)
    if "in_service" in columns:
        on = np.array([_IN_SERVICE.get(cell.lower(), True) for cell in columns["in_service"].cells])
    kept = np.ones(len(sizes), bool)
    group_start = 0
    for row in np.flatnonzero(is_named).tolist():
        sums = [
            np.nansum((sizes * counted)[first:row])
            for first in (0, group_start)
            for counted in (kept, kept & on)
        ]
        below = np.nansum(sizes[row + 1 :])
        if np.isnan(sizes[row]) or np.isclose([*sums, below], sizes[row], rtol=0.01).any():
            kept[row] = False
            group_start = row + 1
        else:
            table.note(f"Line {table.lines[row]} is no sum of the others, so it is read as a unit.")
    return table.only(kept.tolist(), "totals")


def _in_service(table: Table) -> Table:
    column = _columns(table).get("in_service")
    if column is None:
        return table
    for row, cell in enumerate(column.cells):
        if cell.lower() not in _IN_SERVICE:
            raise table.error(row, column, f"cannot be '{cell}'. Write 1 or 0.")
    on = [_IN_SERVICE[cell.lower()] for cell in column.cells]
    if not any(on):
        raise InputError(f"{table.path}: no unit is in service. Switch one on.")
    if not all(on):
        table.note(f"Left out: units out of service, with their load ({on.count(False)}).")
    return table.only(on)


def _values(table: Table, key: str, column: Column) -> Floats:
    """Returns a column's numbers in the unit of `key`, with NaN for an empty cell."""
    missing = frozenset([] if key == "p_max_kw" else [""])
    if key == "soc":
        in_percent = "%" in column.heading or "percent" in column.key
        return table.shares(column, missing, in_percent=in_percent)
    values = table.numbers(column, missing)
    if key in ("p_min_kw", "load_kw") and (empty := np.isnan(values).sum()):
        table.note(f"Empty cells in {column.heading} keep the default ({empty}).")
    if not key.endswith(("_kw", "_kwh")):
        return values
    _, unit = split_unit(column.heading)
    energy = key.endswith("_kwh")
    if unit is None or unit.is_energy != energy:
        wanted = "energy. Add its own, kWh or MWh" if energy else "power. Add its own: W, kW or MW"
        raise InputError(f"{table.path}: column {column.heading} has no unit of {wanted}.")
    return values * unit.kw


def _type_and_source(table: Table, columns: dict[str, Column], row: int) -> dict[str, str]:
    """Returns a row's `type` (ac or dc) and `source`. The column `type` may name the source."""
    found = {}
    for key in ("type", "source"):
        cell = columns[key].cells[row] if key in columns else ""
        word = column_key(cell)
        types = ["ac", "dc"] if key == "type" else []
        if word in types:
            found["type"] = word
        elif word in _SOURCE_WORDS:
            found["source"] = _SOURCE_WORDS[word]
        elif word:
            fix = suggest(word, [*types, *SOURCES], guess=False)
            raise table.error(row, columns[key], f"cannot be '{cell}'. {fix}")
    return found


def _generators(table: Table, columns: dict[str, Column], cost_form: str | None) -> list[Generator]:
    values = {key: _values(table, key, columns[key]) for key in _NUMBERS if key in columns}
    words = [_type_and_source(table, columns, row) for row in range(len(table.lines))]
    kinds = [SOURCES[own.get("source", DEFAULT)] for own in words]
    free = [not kind.needs_cost for kind in kinds]
    costs = read_costs(table, values["p_max_kw"] / KW_PER_MW, cost_form, free)
    generators = []
    for row, kind in enumerate(kinds):
        keys = {key: float(x[row]) for key, x in values.items() if not np.isnan(x[row])}
        name = columns["name"].cells[row] if "name" in columns else ""
        generator = Generator(str(name) or f"unit{row + 1}", 0.0, keys.pop("p_max_kw"))
        generator.p_min_kw = keys.pop("p_min_kw", kind.default_p_min_kw(generator.p_max_kw))
        generator.keys = words[row] | keys
        generator.origin = f"line {table.lines[row]}"
        generator.polynomial = None if costs is None else costs[row].tolist()
        generators.append(generator)
    return generators


def read_unit_table(
    path: Path, cost_form: str | None = None, decimal_mark: str | None = None
) -> Case:
    if decimal_mark and decimal_mark.lower() not in MARKS:
        raise InputError(f"--decimal-mark cannot be '{decimal_mark}'. Write point or comma.")
    table = read_table(
        path,
        TableFile.model_validate({"file": path, "decimal_mark": decimal_mark}),
        lambda cells: sum(bool(_key(cell) or is_cost(cell)) for cell in cells) >= 2,
        "name, a, b and p_max_kw (or c2, c1 and p_max_mw)",
        "--decimal-mark {}",
    )
    table = _without_totals(table)
    table.flag_overlong_lines()
    table = _in_service(table)
    columns = _columns(table)
    generators = _generators(table, columns, cost_form)
    table.note_ignored([*columns.values(), *(x for x in table.columns if is_cost(x.heading))])
    if "load_kw" not in columns:
        table.note(f"No load is given, so each unit gets {_ASSUMED_LOADING:.0%} of its range.")
        for generator in generators:
            range_kw = generator.p_max_kw - generator.p_min_kw
            generator.keys["load_kw"] = generator.p_min_kw + _ASSUMED_LOADING * range_kw
    return Case(generators, notes=[*table.notes, "All units meet at one lossless bus."])
