"""A network from bus and branch matrices in MATPOWER's layout, which pandapower can also give."""

from typing import Any

import numpy as np

from mg_common.wire import KW_PER_MW, Floats
from mg_scenario.importers.case import Case
from mg_scenario.resolve.communication import groups

BUS_I, BUS_TYPE, PD, QD, GS, BS, BASE_KV = 0, 1, 2, 3, 4, 5, 9
F_BUS, T_BUS, BR_R, BR_X, BR_B, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 4, 8, 9, 10
_ISOLATED = 4


def _given(**values: float) -> dict[str, float]:
    return {key: float(value) for key, value in values.items() if value}


def add_network(
    case: Case, base_mva: float, names: list[str], bus: Floats, branch: Floats, branch_g_pu: Floats
) -> None:
    """Keeps the island that has the most generation. Generators' `bus` must be among `names`."""
    row_of = {number: row for row, number in enumerate(bus[:, BUS_I])}
    alive = bus[:, BUS_TYPE] != _ISOLATED
    ends = [(row_of[start], row_of[end]) for start, end in branch[:, [F_BUS, T_BUS]]]
    closed = [i for i, pair in enumerate(ends) if branch[i, BR_STATUS] and alive[list(pair)].all()]
    island = groups(len(bus), [ends[index] for index in closed])
    row_by_name = {name: row for row, name in enumerate(names)}
    rows = [row_by_name[generator.keys["bus"]] for generator in case.generators]
    capacity_kw = [generator.p_max_kw + 1.0 for generator in case.generators] * alive[rows]
    kept = island == np.bincount(island[rows], capacity_kw).argmax()

    case.left_out(len(branch) - len(closed), "branches out of service")
    lost_kw = bus[~kept, PD].sum() * KW_PER_MW
    case.left_out((~kept).sum(), f"buses outside the main island, with {lost_kw:,.6g} kW of load")
    case.left_out((~kept[rows]).sum(), "generators outside the main island")
    case.generators = [x for x, row in zip(case.generators, rows, strict=True) if kept[row]]
    if (bus[kept, BASE_KV] == 0).any():
        case.notes.append("Some base voltages are 0. No value needs them: all are per unit.")

    buses = [
        {"name": name}
        | _given(kv=row[BASE_KV], load_kw=row[PD] * KW_PER_MW, load_kvar=row[QD] * KW_PER_MW)
        | _given(shunt_kw=row[GS] * KW_PER_MW, shunt_kvar=-row[BS] * KW_PER_MW)
        for name, row, keep in zip(names, bus, kept, strict=True)
        if keep
    ]
    branches: list[dict[str, Any]] = []
    switches = []
    for index in closed:
        row, between = branch[index], [names[end] for end in ends[index]]
        if not kept[ends[index][0]] or between[0] == between[1]:
            continue
        if row[BR_R] == row[BR_X] == 0:
            switches.append(between)
            continue
        branches.append(
            {"between": between, "r_pu": float(row[BR_R]), "x_pu": float(row[BR_X])}
            | _given(g_pu=branch_g_pu[index], b_pu=row[BR_B], shift_deg=row[SHIFT])
            | _given(ratio=0.0 if row[TAP] == 1 else row[TAP])
        )
    case.network = {"base_mva": float(base_mva), "buses": buses, "branches": branches}
    if switches:
        case.network["switches"] = switches
    case.notes.append(
        "The grid is islanded, loads draw constant power, and each generator is an AC microgrid "
        "with the default inertia, droop and coupling. It holds its voltage set-point at the start."
    )
    case.notes.append("Left out: line ratings, and limits on voltage and reactive power.")
