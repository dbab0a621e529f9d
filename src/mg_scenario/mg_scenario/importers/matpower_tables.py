"""The tables of a MATPOWER case file, as numbers that have been checked."""

import math
import re
import statistics
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.importers import matlab

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}


@dataclass(frozen=True)
class CaseTables:
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    others: list[str]  # the fields that are not read


def row_error(path: Path, key: str, index: int, problem: str) -> InputError:
    return InputError(f"{path}: mpc.{key} row {index + 1} {problem}")


def _table(path: Path, key: str, text: str) -> Floats:
    lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", text.strip("[]")))
    rows = [cells for cells in lines if cells]
    if not rows:
        return np.zeros((0, _LEAST_COLUMNS[key]))
    width = statistics.mode(map(len, rows))
    table = []
    for index, cells in enumerate(rows):
        values = [matlab.number(cell) for cell in cells]
        if None in values:
            cell = cells[values.index(None)]
            problem = f"has `{cell[:40]}`, which is no number. Write it as one."
            raise row_error(path, key, index, problem)
        if len(cells) < _LEAST_COLUMNS[key]:
            problem = f"has {len(cells)} columns of the {_LEAST_COLUMNS[key]} needed. Complete it."
            raise row_error(path, key, index, problem)
        if len(cells) != width:
            problem = (
                f"has {len(cells)} columns, and another has {width}. Give all rows one length, "
                "with points as decimal marks."
            )
            raise row_error(path, key, index, problem)
        table.append(values)
    return np.array(table, float)


def read_tables(path: Path, data: list[tuple[int, str]]) -> CaseTables:
    values = {}
    for _, statement in data:
        target, _, value = statement.partition("=")
        values[target.strip().removeprefix("mpc.")] = value.strip()
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in values:
            raise InputError(f"{path}: mpc.{key} is missing. Give a case in MATPOWER's format 2.")
    base_mva = matlab.number(values["baseMVA"].strip("[]"))
    if base_mva is None or not 0 < base_mva < math.inf:
        raise InputError(f"{path}: mpc.baseMVA is {values['baseMVA'][:40]}. Give a number above 0.")
    tables = {key: _table(path, key, values.get(key, "")) for key in _LEAST_COLUMNS}
    if not len(tables["bus"]):
        raise InputError(f"{path}: mpc.bus is empty. Add the buses.")
    others = sorted(set(values) - {*tables, "baseMVA", "version"})
    return CaseTables(base_mva, **tables, others=others)
