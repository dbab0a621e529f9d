"""Reads a pandapower network that was saved with `to_json`."""

import json
import logging
import warnings
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.converter.pypower import to_ppc

from mg_common.errors import InputError
from mg_common.text import read_text
from mg_common.units import KW_PER_MW
from mg_scenario.importers.case import Case
from mg_scenario.importers.matrices import VMAX, VMIN, add_network
from mg_scenario.importers.pandapower_units import number_in, take_generators
from mg_scenario.importers.ratings import pandapower_ratings_mva
from mg_scenario.importers.voltages import NO_LOWER_PU, NO_UPPER_PU

# These exchange power in ways that the plant has no model for.
_UNSUPPORTED = ("dcline", "xward", "svc", "tcsc", "ssc", "vsc", "line_dc")
# The elements of fixed power, and the sign with which each counts as load.
_FIXED_SIGNS = {"load": 1, "storage": 1, "sgen": -1, "asymmetric_load": 1, "asymmetric_sgen": -1}
_POWERS = r"^([pq](_[abc])?_(mw|mvar)|scaling)$"


def _load(path: Path) -> Any:
    text = read_text(path)
    try:
        if json.loads(text).get("_class") != "pandapowerNet":
            raise ValueError("it has no pandapowerNet")
        return pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises all kinds
        raise InputError(
            f"{path}: not a pandapower network ({error}). Save it with pandapower.to_json."
        ) from None


def _check_values(path: Path, net: Any) -> None:
    for key in ("f_hz", "sn_mva"):
        if not (isinstance(net[key], Real) and 0 < float(net[key]) < np.inf):
            raise InputError(f"{path}: the network's {key} is {net[key]!r}. Give a number above 0.")
    for kind in ("ext_grid", "gen", *_FIXED_SIGNS):
        table = net[kind][net[kind].in_service]
        for index in table.index[~table.bus.isin(net.bus.index)]:
            raise InputError(f"{path}: {kind} {index} is at a bus that does not exist. Move it.")
        for key, column in table.filter(regex=_POWERS).items():
            for index in table.index[~np.isfinite(pd.to_numeric(column, errors="coerce"))]:
                raise InputError(f"{path}: {kind} {index} has no {key}. Give a number.")
        # The converter multiplies by in_service, which does not clear a NaN.
        net[kind] = net[kind].fillna(dict.fromkeys(net[kind].filter(regex=_POWERS), 0.0))


def _fixed_kw(net: Any, kind: str, buses: Any) -> float:
    table = net[kind][net[kind].in_service & net[kind].bus.isin(buses)]
    all_phases_mw = table.filter(regex=r"^p(_[abc])?_mw$").sum(axis=1)
    return float((all_phases_mw * table.scaling).sum()) * KW_PER_MW


def _note_loads(net: Any, case: Case) -> None:
    in_service = net.bus.index[net.bus.in_service]
    for kind in ("asymmetric_load", "asymmetric_sgen"):
        if count := int(net[kind].in_service.sum()):
            case.notes.append(
                f"The three phases of each {kind} ({count}) are summed, to "
                f"{_fixed_kw(net, kind, in_service):,.6g} kW in all. The plant is balanced."
            )
    varying = net.load[net.load.in_service].filter(regex="^const_[zi]").any(axis=1)
    case.left_out(int(varying.sum()), "the dependence of loads on voltage, as in runopp")


def _voltage_limits_pu(net: Any) -> list[tuple[int, float, float]]:
    """Returns (bus, lowest, highest) for each bus's own voltage limits, and for each gen's."""
    gens = net.gen[net.gen.in_service]
    limits_pu = []
    for table, buses in ((net.bus, net.bus.index), (gens, gens.bus)):
        for bus, row in zip(buses, table.to_dict("records"), strict=True):
            low_pu = number_in(row, "min_vm_pu", NO_LOWER_PU)
            high_pu = number_in(row, "max_vm_pu", NO_UPPER_PU)
            limits_pu.append((bus, low_pu, high_pu))
    return limits_pu


def read_pandapower(path: Path) -> Case:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = _load(path)
        _check_values(path, net)
        case = Case([], frequency_hz=float(net.f_hz))
        for kind in ("line", "trafo", "trafo3w", "shunt", "bus"):
            case.left_out(int((~net[kind].in_service).sum()), f"{kind} elements out of service")
        for kind in [*_UNSUPPORTED, "controller"]:
            if kind in net and len(net[kind]):
                case.left_out(int(net[kind].in_service.sum()), f"{kind} elements")
                net[kind] = net[kind].iloc[:0]
        for kind in ("line", "trafo", "trafo3w"):
            own_limits = net[kind].filter(["max_loading_percent"]).astype(float).fillna(100) != 100
            case.left_out(int(own_limits.sum().sum()), f"a max_loading_percent of {kind}s")
        limits_pu = _voltage_limits_pu(net)
        take_generators(path, net, case)
        _note_loads(net, case)
        if not case.generators:
            raise InputError(
                f"{path}: no gen, ext_grid or controllable sgen is in service. Add one."
            )
        # The converter wants a slack bus, and the plant has none, so any will do.
        net.gen["in_service"] = net.ext_grid["in_service"] = False
        net.poly_cost = net.poly_cost.iloc[:0]
        net.pwl_cost = net.pwl_cost.iloc[:0]
        pandapower.create_ext_grid(net, case.generators[0].keys["bus"])
        try:
            ppc = to_ppc(
                net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf"
            )
        except Exception as error:  # pandapower raises all kinds
            raise InputError(
                f"{path}: pandapower cannot model it ({error}). Mend it there."
            ) from None
    _add_matrices(path, case, net, ppc, limits_pu)
    return case


def _asymmetry(net: Any) -> str:
    """Returns a message that names an element which differs between its two directions."""
    pairs = [("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu"), ("gf_pu", "gt_pu"), ("bf_pu", "bt_pu")]
    for kind in ("trafo", "impedance"):
        for index, row in net[kind][net[kind].in_service].to_dict("index").items():
            name = f"{kind} {index}" + (f" ({row['name']})" if row.get("name") else "")
            for key in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
                if number_in(row, key, 0.5) != 0.5:
                    return f"{name} has {key} = {row[key]:g}, and only 0.5 is modelled. Set that."
            for one, other in pairs:
                if number_in(row, one, 0.0) != number_in(row, other, 0.0):
                    return f"{name} differs between its two directions. Make {one} equal {other}."
    return "a branch differs between its two directions. Make it symmetric."


def _add_matrices(
    path: Path, case: Case, net: Any, ppc: dict[str, Any], limits_pu: list[tuple[int, float, float]]
) -> None:
    """Sets the case's network from the matrices that pandapower's converter has made.

    A bus is named by its pandapower index, or `aux` and a number if the converter made it.
    """
    bus = ppc["bus"].real
    branch = ppc["branch"].real
    row_of = net._pd2ppc_lookups["bus"]
    names = [f"aux{row}" for row in range(len(bus))]
    in_service = net.bus.index[net.bus.in_service]
    # The converter drops buses that nothing joins.
    dropped = in_service[row_of[in_service] >= len(bus)]
    lost_kw = sum(sign * _fixed_kw(net, kind, dropped) for kind, sign in _FIXED_SIGNS.items())
    case.left_out(len(dropped), f"unconnected buses, with {lost_kw:,.6g} kW of load")
    stranded = [x.label for x in case.generators if x.keys["bus"] in dropped]
    case.note_each("Left out: generators at unconnected buses", stranded)
    case.generators = [x for x in case.generators if x.keys["bus"] not in dropped]
    bus[:, VMIN] = NO_LOWER_PU
    bus[:, VMAX] = NO_UPPER_PU
    for index, low_pu, high_pu in limits_pu:  # buses that a switch joins get the tightest
        if index in in_service and index not in dropped:
            row = bus[row_of[index]]
            row[VMIN] = max(row[VMIN], low_pu)
            row[VMAX] = min(row[VMAX], high_pu)
    for index in in_service.difference(dropped)[::-1]:  # and the lowest index as their name
        names[row_of[index]] = str(index)
    for generator in case.generators:
        generator.keys["bus"] = names[row_of[generator.keys["bus"]]]
    if any(np.any(value) for key, value in ppc.items() if key.endswith("_asym")):
        raise InputError(f"{path}: {_asymmetry(net)}")
    g_pu = ppc.get("branch_g", np.zeros(len(branch)))
    ratings_mva = pandapower_ratings_mva(net, ppc)
    add_network(path, case, ppc["baseMVA"], names, bus, branch, g_pu, ratings_mva)
