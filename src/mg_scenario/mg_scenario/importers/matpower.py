"""Reads a MATPOWER case file, format version 2."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matpowercaseframes import CaseFrames

from mg_common.errors import InputError
from mg_common.wire import KW_PER_MW, Floats
from mg_scenario.files.text import read_text
from mg_scenario.importers import matlab
from mg_scenario.importers.case import Case, Generator
from mg_scenario.importers.matrices import BUS_I, F_BUS, T_BUS, add_network

GEN_BUS, QMAX, VG, MBASE, GEN_STATUS, PMAX, PMIN = 0, 3, 5, 6, 7, 8, 9
_PIECEWISE = 1
_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}


def _assignments(path: Path, data: list[tuple[int, str]]) -> dict[str, str]:
    """Each value. Tables get one row to a line, the only layout that the reader takes."""
    found = {}
    for line, statement in data:
        target, _, value = (part.strip() for part in statement.partition("="))
        if (key := target.removeprefix("mpc.")) in _COLUMNS:
            rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", value.strip("[]"))]
            widths = {len(row) for row in rows if row}
            if len(widths) > 1 or min(widths, default=99) < _COLUMNS[key]:
                problem = f"needs rows of one length, with {_COLUMNS[key]} columns or more"
                raise InputError(f"{path}, line {line}: {target} {problem}. Mend the table.")
            value = "[\n" + "".join("\t".join(row) + ";\n" for row in rows if row) + "]"
            if not widths:
                continue
        found[key] = value
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in found:
            raise InputError(f"{path}: mpc.{key} is missing. Give a case in MATPOWER's format 2.")
    return found


def _tables(path: Path, values: dict[str, str]) -> tuple[float, dict[str, Floats]]:
    keys = [key for key in _COLUMNS if key in values]
    text = "function mpc = case\nmpc.version = '2';\n"
    text += "".join(f"mpc.{key} = {values[key]};\n" for key in ["baseMVA", *keys])
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Path(folder, "case.m").write_text(text, "utf-8")
        try:
            frames = CaseFrames(str(Path(folder, "case.m")))
            return float(frames.baseMVA), {x: np.array(getattr(frames, x), float) for x in keys}
        except (ValueError, IndexError, TypeError) as error:
            raise InputError(f"{path}: cannot read its tables ({error}). Mend them.") from None


def _generator(name: str, row: Floats, cost: Floats | None) -> Generator:
    generator = Generator(name, row[PMIN] * KW_PER_MW, row[PMAX] * KW_PER_MW)
    generator.keys = {"bus": f"{row[GEN_BUS]:.0f}", "voltage_pu": float(row[VG])}
    if not (row[PMIN] or row[PMAX]):  # a synchronous condenser
        generator.keys["rating_kw"] = float(min(row[QMAX], row[MBASE]) or 1.0) * KW_PER_MW
    if cost is not None and cost[0] == _PIECEWISE:
        points = cost[4 : 4 + 2 * int(cost[3])]
        generator.points = list(zip(points[::2], points[1::2], strict=False))
    elif cost is not None:
        generator.polynomial = cost[4 : 4 + int(cost[3])].tolist()
    return generator


def read_matpower(path: Path) -> Case:
    # Only comments and bus names can be outside ASCII, and neither is used.
    statements = matlab.statements(read_text(path, code_page="cp1252"))
    data = [entry for entry in statements if matlab.is_data(entry[1])]
    code = [entry for entry in statements if not matlab.is_data(entry[1])]
    matlab.refuse_computed_tables(path, code)
    values = _assignments(path, data)
    base_mva, tables = _tables(path, values)
    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    notes = matlab.apply_code(path, code, base_mva, bus, branch)
    for key, numbers in (("gen", gen[:, GEN_BUS]), ("branch", branch[:, [F_BUS, T_BUS]])):
        if len(unknown := np.setdiff1d(numbers, bus[:, BUS_I])):
            raise InputError(f"{path}: mpc.{key} names bus {unknown[0]:g}. Add it to mpc.bus.")

    costs = [*tables.get("gencost", []), *[None] * len(gen)]
    case = Case(
        [
            _generator(f"gen{i + 1}", row, costs[i])
            for i, row in enumerate(gen)
            if row[GEN_STATUS] > 0
        ],
        notes=notes,
    )
    if not case.generators:
        raise InputError(f"{path}: mpc.gen has no generator in service. Switch one on.")
    case.left_out(len(gen) - len(case.generators), "generators out of service")
    case.left_out(max(0, len(tables.get("gencost", [])) - len(gen)), "costs of reactive power")
    if others := sorted(set(values) - {*_COLUMNS, "baseMVA", "version"}):
        case.notes.append(f"Left out: {', '.join(f'mpc.{key}' for key in others)}.")
    names = [f"{number:.0f}" for number in bus[:, BUS_I]]
    add_network(case, base_mva, names, bus, branch, np.zeros(len(branch)))
    return case
