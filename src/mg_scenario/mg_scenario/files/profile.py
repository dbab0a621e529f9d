"""Reads a table of load and solar output against time."""

import re
from pathlib import Path
from typing import Any

from mg_common.errors import InputError, suggest
from mg_scenario.files.table import read_table

_NUMERIC = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")


def read_profile(path: Path, microgrids: list[str]) -> dict[str, Any]:
    """Returns it in the form that a scenario's `profile` has when written out in full."""
    table = read_table(
        path,
        lambda keys: "time_s" in keys and sum(map(bool, keys)) > 1,
        "time_s, in seconds from the start, and columns such as mg1_load_kw or mg2_solar_kw",
    )
    known = {
        f"{name.lower()}_{kind}": (name, kind)
        for name in microgrids
        for kind in ("load_kw", "solar_kw")
    }
    # A column of remarks does no harm, but one of numbers may be a misspelt load.
    columns = [
        column
        for column in table.columns
        if column in (*known, "time_s") or any(_NUMERIC.fullmatch(x[column]) for _, x in table.rows)
    ]
    for column in columns:
        if column != "time_s" and column not in known:
            raise InputError(f"{path}: unknown column {column}. {suggest(column, known)}")
    values = {
        column: [table.number(line, column, row[column]) for line, row in table.rows]
        for column in columns
    }
    times_s = values.pop("time_s")
    for (line, _), before_s, time_s in zip(table.rows[1:], times_s, times_s[1:], strict=False):
        if time_s <= before_s:
            raise table.error(
                line,
                "time_s",
                f"{time_s:g} is not after {before_s:g}. Times must rise; ramp a step quickly.",
            )
    series: dict[str, dict[str, Any]] = {}
    for column, (name, kind) in known.items():
        if column in values:
            series.setdefault(name, {"microgrid": name})[kind] = values[column]
    return {"time_s": times_s, "series": list(series.values())}
