"""Reads a table of generating units, which then meet at one lossless bus."""

from pathlib import Path

from mg_common.errors import InputError
from mg_common.wire import KW_PER_MW
from mg_scenario.files.table import Table, column_key, read_table
from mg_scenario.files.text import is_unicode
from mg_scenario.importers.case import Case, Generator

_POWERS = ("p_max", "p_min", "load")
# Headings without their underscores, and the key and factor that each stands for.
_NUMBERS = {
    **{f"{key}kw".replace("_", ""): (f"{key}_kw", 1.0) for key in _POWERS},
    **{f"{key}mw".replace("_", ""): (f"{key}_kw", KW_PER_MW) for key in _POWERS},
    **{prefix + key: (key, 1.0) for key in "abc" for prefix in ("", "cost")},
    "c2": ("a", 2.0),
    "c1": ("b", 1.0),
    "c0": ("c", 1.0),
    "ratehz": ("rate_hz", 1.0),
    "timerhz": ("timer_hz", 1.0),
}
_WORDS = {
    **dict.fromkeys(("name", "unit", "microgrid", "generator"), "name"),
    **dict.fromkeys(("inservice", "status"), "in_service"),
    "type": "type",
}
_IN_SERVICE = dict.fromkeys(("", "1", "1.0", "true", "yes", "y", "on"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "off"), False
)
_TOTALS = ("total", "totals", "sum", "subtotal", "grand_total", "summe", "gesamt")
_ASSUMED_LOADING = 0.6


def _meaning(column: str) -> str | None:
    heading = column.replace("_", "")
    return _NUMBERS[heading][0] if heading in _NUMBERS else _WORDS.get(heading)


def _columns(table: Table) -> dict[str, str]:
    """The column that gives each key."""
    columns: dict[str, str] = {}
    for column in table.columns:
        if column.replace("_", "") in ("pmax", "pmin", "load"):
            raise InputError(f"{table.path}: column {column} has no unit. Add _kw or _mw to it.")
        if (key := _meaning(column)) and columns.setdefault(key, column) != column:
            raise InputError(
                f"{table.path}: {columns[key]} and {column} both give {key}. Keep one."
            )
    if "p_max_kw" not in columns:
        raise InputError(f"{table.path}: there is no column p_max_kw or p_max_mw. Add one.")
    return columns


def _generator(table: Table, columns: dict[str, str], line: int, row: dict[str, str]) -> Generator:
    values = {
        key: table.number(line, column, row[column]) * _NUMBERS[heading][1]
        for key, column in columns.items()
        if (heading := column.replace("_", "")) in _NUMBERS and (row[column] or key == "p_max_kw")
    }
    costs = [values.pop(key, 0.0) for key in "abc"]
    name = row.get(columns.get("name", "")) or f"unit{table.rows.index((line, row)) + 1}"
    generator = Generator(
        name, values.pop("p_min_kw", 0.0), values.pop("p_max_kw"), keys=dict(values)
    )
    generator.polynomial = [costs[0] / 2, *costs[1:]] if any(costs) else None
    if kind := row.get(columns.get("type", ""), "").lower():
        if kind not in ("ac", "dc"):
            raise table.error(line, "type", f"cannot be '{kind}'. Write ac or dc.")
        generator.keys["type"] = kind
    return generator


def _is_total(row: dict[str, str]) -> bool:
    return any(column_key(cell) in _TOTALS for cell in list(row.values())[:2])


def read_unit_table(path: Path) -> Case:
    table = read_table(
        path,
        lambda keys: sum(_meaning(key) is not None for key in keys) >= 2,
        "name, a, b and p_max_kw (or c2, c1 and p_max_mw)",
    )
    columns, case = _columns(table), Case([])
    units = [entry for entry in table.rows if not _is_total(entry[1])]
    case.left_out(len(table.rows) - len(units), "rows of totals")
    if table.delimiter and not is_unicode(path):
        case.notes.append("The file is not UTF-8, so names are read as Windows-1252. Check them.")
    for line, row in units:
        if (state := row.get(columns.get("in_service", ""), "").lower()) not in _IN_SERVICE:
            raise table.error(line, columns["in_service"], f"cannot be '{state}'. Write 1 or 0.")
        if _IN_SERVICE[state]:
            case.generators.append(_generator(table, columns, line, row))
    if not case.generators:
        raise InputError(f"{path}: no unit is in service. Switch one on.")
    case.left_out(len(units) - len(case.generators), "units out of service, with their load")
    if unknown := [column for column in table.columns if not _meaning(column)]:
        case.notes.append(f"Left out: the columns {', '.join(unknown)}.")
    if columns.get("a", "c2").replace("_", "") != "c2":
        case.notes.append("Cost is read as a/2·P² + b·P + c with P in MW. For c2·P², head it c2.")
    if "load_kw" not in columns:
        case.notes.append(
            f"No load is given, so each unit gets {_ASSUMED_LOADING:.0%} of its range."
        )
        for x in case.generators:
            x.keys["load_kw"] = x.p_min_kw + _ASSUMED_LOADING * (x.p_max_kw - x.p_min_kw)
    case.notes.append("All units meet at one lossless bus.")
    return case
