"""Reads a MATPOWER case file, format version 2."""

import math
from pathlib import Path

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_common.text import read_text
from mg_common.units import KW_PER_MW
from mg_scenario.importers import matlab
from mg_scenario.importers import matrices as m
from mg_scenario.importers.case import Case, Generator
from mg_scenario.importers.limits import limit_kw
from mg_scenario.importers.matpower_tables import CaseTables, read_tables, row_error
from mg_scenario.importers.ratings import add_reactive_limits

# The columns of mpc.gen, by MATPOWER's names, counted from 0.
GEN_BUS = 0
PG = 1  # MW
QG = 2  # Mvar
QMAX = 3
QMIN = 4
VG = 5  # the voltage set-point, pu
MBASE = 6  # MVA
GEN_STATUS = 7
PMAX = 8
PMIN = 9
# The columns of mpc.gencost.
MODEL = 0
NCOST = 3  # the number of coefficients, or of points
COST = 4  # the first of them

# Values of MODEL, and of a bus's type.
_PIECEWISE = 1
_POLYNOMIAL = 2
_PQ = 1
_REFERENCE = 3
_BUS_TYPES = (1, 2, 3, 4)

_MUST_BE_FINITE = {
    "bus": [m.BUS_I, m.BUS_TYPE, m.PD, m.QD, m.GS, m.BS, m.BASE_KV],
    "gen": [GEN_BUS, PG, QG, GEN_STATUS],
    "branch": [m.F_BUS, m.T_BUS, m.BR_R, m.BR_X, m.BR_B, m.TAP, m.SHIFT, m.BR_STATUS],
}


def _check_finite(path: Path, tables: CaseTables) -> None:
    for key, columns in _MUST_BE_FINITE.items():
        values = getattr(tables, key)[:, columns]
        for index, place in np.argwhere(~np.isfinite(values)):
            problem = f"has {values[index, place]} in column {columns[place] + 1}. Give a number."
            raise row_error(path, key, index, problem)


def _bus_rows(path: Path, tables: CaseTables) -> dict[float, int]:
    """Returns the row of each bus number. Refuses a bus that is repeated, missing or of no type."""
    row_of: dict[float, int] = {}
    for index, (number, bus_type) in enumerate(tables.bus[:, [m.BUS_I, m.BUS_TYPE]]):
        if not number.is_integer():
            raise row_error(path, "bus", index, f"is bus {number:g}. Give it a whole number.")
        if row_of.setdefault(number, index) != index:
            problem = (
                f"repeats bus {number:.0f} of row {row_of[number] + 1}. Renumber or merge them."
            )
            raise row_error(path, "bus", index, problem)
        if bus_type not in _BUS_TYPES:
            raise row_error(path, "bus", index, f"has type {bus_type:g}. Write 1, 2, 3 or 4.")
    for key, columns in (("gen", [GEN_BUS]), ("branch", [m.F_BUS, m.T_BUS])):
        numbers = getattr(tables, key)[:, columns]
        for index, place in np.argwhere(~np.isin(numbers, list(row_of))):
            problem = (
                f"names bus {numbers[index, place]:.12g}, which is not in mpc.bus. Mend either."
            )
            raise row_error(path, key, index, problem)
    return row_of


def _add_cost(path: Path, case: Case, generator: Generator, index: int, row: Floats) -> None:
    def refuse(problem: str) -> InputError:
        return row_error(path, "gencost", index, f"is the cost of {generator.name}, and {problem}")

    if row[MODEL] not in (_PIECEWISE, _POLYNOMIAL):
        raise refuse(f"has model {row[MODEL]:g}. Write 1 for points, or 2 for a polynomial.")
    if not (row[NCOST].is_integer() and row[NCOST] >= 1):
        raise refuse(f"has an NCOST of {row[NCOST]:g}. Give the count of coefficients or points.")
    piecewise = row[MODEL] == _PIECEWISE
    count = int(row[NCOST]) * (2 if piecewise else 1)
    values = row[COST : COST + count].tolist()
    padding = row[COST + count :]
    if len(values) < count:
        raise refuse(f"has {len(values)} values where NCOST needs {count}. Mend either.")
    if not all(map(math.isfinite, values)):
        raise refuse("has a value that is not finite. Give a number.")
    if np.nan_to_num(padding).any():
        case.notes.append(f"Left out: the values beyond NCOST in mpc.gencost row {index + 1}.")
    if piecewise:
        generator.points = list(zip(values[::2], values[1::2], strict=True))
    else:
        generator.polynomial = values


def _generator(index: int, row: Floats, bus_type: float) -> Generator:
    generator = Generator(
        f"gen{index + 1}",
        limit_kw(row[PMIN]),
        limit_kw(row[PMAX]),
        keys={"bus": f"{row[GEN_BUS]:.0f}"},
        origin=f"mpc.gen row {index + 1}",
        output_kw=float(row[PG]) * KW_PER_MW,
        balances=bus_type == _REFERENCE,
        sizes_mva=(row[QMAX], row[MBASE]),
    )
    if bus_type != _PQ:
        generator.keys["voltage_pu"] = float(row[VG])
    else:
        generator.output_kvar = float(row[QG]) * KW_PER_MW
    return generator


def _add_generators(path: Path, case: Case, tables: CaseTables, row_of: dict[float, int]) -> None:
    gen = tables.gen
    costs = tables.gencost
    if len(costs) not in (0, len(gen), 2 * len(gen)):
        raise InputError(
            f"{path}: mpc.gencost has {len(costs)} rows, and mpc.gen has {len(gen)}. Give one for "
            "each generator, in service or not."
        )
    running = np.flatnonzero(gen[:, GEN_STATUS] > 0).tolist()
    if not running:
        raise InputError(f"{path}: mpc.gen has no generator in service. Switch one on.")
    for index in running:
        bus_type = tables.bus[row_of[gen[index, GEN_BUS]], m.BUS_TYPE]
        generator = _generator(index, gen[index], bus_type)
        case.generators.append(generator)
        add_reactive_limits(case, generator, gen[index, QMIN], gen[index, QMAX])
        if len(costs):
            _add_cost(path, case, generator, index, costs[index])
        if math.isnan(generator.p_min_kw) and not generator.p_max_kw <= 0:
            generator.p_min_kw = 0.0
            generator.assumed = ("p_min_kw",)
            case.notes.append(f"{generator.label} has NaN for PMIN, so 0 is assumed.")
    case.left_out(len(gen) - len(running), "generators out of service")
    case.left_out(max(0, len(costs) - len(gen)), "costs of reactive power")
    on_pq = [x.label for x in case.generators if x.output_kvar is not None]
    case.note_each("On PQ buses, so with QG in place of VG, as in MATPOWER's power flow", on_pq)


def read_matpower(path: Path) -> Case:
    # Only comments and bus names can be outside ASCII, and neither is used.
    statements = matlab.statements(read_text(path))
    data = [(line, text) for line, text in statements if matlab.is_data(text)]
    code = [(line, text) for line, text in statements if not matlab.is_data(text)]
    matlab.refuse_computed_tables(path, code)
    tables = read_tables(path, data)
    _check_finite(path, tables)
    row_of = _bus_rows(path, tables)
    bus = tables.bus
    branch = tables.branch
    case = Case([], notes=matlab.apply_code(path, code, tables.base_mva, bus, branch))
    _add_generators(path, case, tables, row_of)
    case.note_each("Left out", [f"mpc.{key}" for key in tables.others])
    names = [f"{number:.0f}" for number in bus[:, m.BUS_I]]
    ratings_mva = branch[:, [m.RATE_A, m.RATE_A]]
    g_pu = np.zeros(len(branch))
    m.add_network(path, case, tables.base_mva, names, bus, branch, g_pu, ratings_mva)
    return case
