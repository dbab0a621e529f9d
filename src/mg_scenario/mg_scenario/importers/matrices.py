"""A grid from bus and branch matrices in MATPOWER's layout, which pandapower can also give."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_common.groups import groups
from mg_common.units import KW_PER_MW, MAX_KW
from mg_scenario.importers.case import Case
from mg_scenario.importers.limits import assume_limits
from mg_scenario.importers.ratings import rating_keys
from mg_scenario.importers.voltages import add_voltage_limits, settle_setpoints

# The columns of the bus matrix, by MATPOWER's names, counted from 0.
BUS_I = 0  # the bus's number
BUS_TYPE = 1
PD = 2  # load, MW
QD = 3  # load, Mvar
GS = 4  # shunt, MW drawn at 1 pu
BS = 5  # shunt, Mvar injected at 1 pu
BASE_KV = 9
VMAX = 11  # pu
VMIN = 12
# The columns of the branch matrix.
F_BUS = 0  # from
T_BUS = 1  # to
BR_R = 2  # series resistance, pu
BR_X = 3  # series reactance, pu
BR_B = 4  # total charging susceptance, pu
RATE_A = 5  # the long-term rating, MVA, or 0 for none
TAP = 8  # off-nominal turns ratio, or 0 for a line
SHIFT = 9  # degrees
BR_STATUS = 10

_ISOLATED = 4  # a bus's type
_LEAST_IMPEDANCE_PU = 1e-8  # files write less than this for a plain connection


def _nonzero(**values: float) -> dict[str, float]:
    return {key: float(value) for key, value in values.items() if value}


def _bus(name: str, row: Floats) -> dict[str, Any]:
    return {"name": name} | _nonzero(
        kv=row[BASE_KV],
        load_kw=row[PD] * KW_PER_MW,
        load_kvar=row[QD] * KW_PER_MW,
        shunt_kw=row[GS] * KW_PER_MW,
        shunt_kvar=-row[BS] * KW_PER_MW,
    )


def _branch(between: list[str], row: Floats, g_pu: float, ratings_mva: Floats) -> dict[str, Any]:
    branch = {"between": between, "r_pu": float(row[BR_R]), "x_pu": float(row[BR_X])}
    branch |= _nonzero(g_pu=g_pu, b_pu=row[BR_B], shift_deg=row[SHIFT])
    if row[TAP] not in (0, 1):
        branch["ratio"] = float(row[TAP])
    return branch | rating_keys(ratings_mva)


def _branches_and_switches(
    path: Path, case: Case, branches: list[dict[str, Any]]
) -> dict[str, Any]:
    """Returns the network's `branches` and `switches`. A branch of no impedance is a switch."""
    connecting = [one for one in branches if one["between"][0] != one["between"][1]]
    case.left_out(len(branches) - len(connecting), "branches from a bus to itself")
    real = []
    switches = []
    for one in connecting:
        if math.hypot(one["r_pu"], one["x_pu"]) >= _LEAST_IMPEDANCE_PU:
            real.append(one)
        elif set(one) - {"rating_kva"} == {"between", "r_pu", "x_pu"}:
            switches.append(one["between"])
        else:
            raise InputError(
                f"{path}: the branch between buses {' and '.join(one['between'])} has a tap, a "
                "shift or charging, but no impedance. Give it a reactance."
            )
    case.note_first(
        f"Branches of under {_LEAST_IMPEDANCE_PU:g} pu are unrated closed switches",
        ["-".join(between) for between in switches],
    )
    return {"branches": real} | ({"switches": switches} if switches else {})


def _place_reactive_power(case: Case, buses: list[dict[str, Any]]) -> None:
    """Subtracts from each bus's load the kvar that the file gives for grid-following units there.

    In the plant such a unit supplies no reactive power itself.
    """
    by_name = {bus["name"]: bus for bus in buses}
    followers = [x for x in case.generators if x.output_kvar and not x.kind.forms_grid]
    for follower in followers:
        bus = by_name[follower.keys["bus"]]
        bus["load_kvar"] = bus.get("load_kvar", 0.0) - (follower.output_kvar or 0.0)
    case.note_each("Reactive power is counted in the bus's load", [x.label for x in followers])


def add_network(
    path: Path,
    case: Case,
    base_mva: float,
    names: list[str],
    bus: Floats,
    branch: Floats,
    branch_g_pu: Floats,
    ratings_mva: Floats,
) -> None:
    """Sets the case's network from the matrices, keeping the island with the most generation.

    Generators' `bus` must be among `names`. `ratings_mva` has a column for each end of a branch.
    """
    row_of = {number: row for row, number in enumerate(bus[:, BUS_I])}
    in_service = bus[:, BUS_TYPE] != _ISOLATED
    ends = [(row_of[start], row_of[end]) for start, end in branch[:, [F_BUS, T_BUS]]]
    closed = [
        i for i, pair in enumerate(ends) if branch[i, BR_STATUS] and in_service[list(pair)].all()
    ]
    island = groups(len(bus), [ends[index] for index in closed])
    row_by_name = {name: row for row, name in enumerate(names)}
    rows = [row_by_name[generator.keys["bus"]] for generator in case.generators]
    if not in_service[rows].any():
        raise InputError(f"{path}: every generator is at an isolated bus. Connect one.")
    # A limit that is not known yet counts as the largest.
    limits_kw = np.nan_to_num([x.p_max_kw for x in case.generators], nan=MAX_KW, posinf=MAX_KW)
    capacity_kw = (limits_kw.clip(0) + 1.0) * in_service[rows]
    main_island = np.bincount(island[rows], weights=capacity_kw).argmax()
    kept = island == main_island

    case.left_out(len(branch) - len(closed), "branches out of service")
    lost_kw = bus[~kept, PD].sum() * KW_PER_MW
    case.left_out((~kept).sum(), f"buses outside the main island, with {lost_kw:,.6g} kW of load")
    outside = [x.label for x, row in zip(case.generators, rows, strict=True) if not kept[row]]
    case.note_each("Left out: generators outside the main island", outside)
    case.generators = [x for x, row in zip(case.generators, rows, strict=True) if kept[row]]
    if (bus[kept, BASE_KV] == 0).any():
        case.notes.append("Some base voltages are 0. No value needs them: all are per unit.")

    buses = [_bus(names[row], bus[row]) for row in np.flatnonzero(kept)]
    add_voltage_limits(path, case, buses, bus[kept][:, [VMIN, VMAX]].tolist())
    branches = [
        _branch([names[end] for end in ends[i]], branch[i], branch_g_pu[i], ratings_mva[i])
        for i in closed
        if kept[ends[i][0]]
    ]
    case.network = {"base_mva": float(base_mva), "buses": buses}
    case.network |= _branches_and_switches(path, case, branches)
    fused = [(row_by_name[a], row_by_name[b]) for a, b in case.network.get("switches", [])]
    node_of = dict(zip(names, groups(len(bus), fused), strict=True))
    settle_setpoints(path, case, node_of)
    load_kw = float(bus[kept][:, [PD, GS]].sum()) * KW_PER_MW
    assume_limits(path, case, load_kw, base_mva)
    _place_reactive_power(case, buses)
    case.notes.append(
        "The grid is islanded, loads draw constant power, and each generator is an AC microgrid "
        "with the default inertia, droop and coupling. A voltage set-point holds at the start only."
    )
    if any("rating_kva" in one for one in case.network["branches"]):
        case.notes.append("Each branch's rating limits its current, and is in kVA at 1 pu.")
    case.notes.append(
        "An ideal source does not keep to its reactive limits, but the verdict checks them. Its "
        "MVA is left out."
    )
