"""Reads a pandapower network that was saved with `to_json`."""

import json
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
from pandapower.converter.pypower import to_ppc

from mg_common.errors import InputError
from mg_common.wire import KW_PER_MW
from mg_scenario.files.text import read_text
from mg_scenario.importers.case import Case, Generator
from mg_scenario.importers.matrices import add_network

_UNLIMITED_MW = 1e6  # pandapower writes 1e9 for "no limit"
_HEADROOM = 1.5
# These exchange power in ways that the plant has no model for.
_UNSUPPORTED = (
    "dcline",
    "xward",
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "line_dc",
    "asymmetric_load",
    "asymmetric_sgen",
)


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


def _limit_mw(row: Any, key: str) -> float | None:
    value = row.get(key)
    return float(value) if isinstance(value, float | int) and abs(value) < _UNLIMITED_MW else None


def _add_cost(generator: Generator, net: Any, kind: str, index: int) -> None:
    def own(table: Any) -> Any:
        return table[(table.et == kind) & (table.element == index)]

    for cost in own(net.poly_cost).itertuples():
        generator.polynomial = [cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur]
    for cost in own(net.pwl_cost[net.pwl_cost.power_type == "p"]).itertuples():
        start_mw, _, price = cost.points[0]
        generator.points = [(start_mw, start_mw * price)]
        for low_mw, high_mw, price in cost.points:
            generator.points.append((high_mw, generator.points[-1][1] + (high_mw - low_mw) * price))


def _take_generators(net: Any, case: Case) -> None:
    """Moves the dispatchable elements into the case. The rest stay, as negative load."""
    load_mw = float((net.load.p_mw * net.load.scaling * net.load.in_service).sum())
    supply_mw = float(net.gen.p_mw.sum() + net.sgen.p_mw.sum())
    for kind in ("ext_grid", "gen", "sgen", "storage"):
        fixed = 0
        case.left_out(int((~net[kind].in_service).sum()), f"{kind} elements out of service")
        for index, row in net[kind][net[kind].in_service].iterrows():
            name = row["name"] if isinstance(row["name"], str) and row["name"] else f"{kind}{index}"
            generator = Generator(name, 0.0, 0.0, keys={"bus": int(row.bus)})
            _add_cost(generator, net, kind, index)
            priced = generator.polynomial or generator.points
            if kind == "storage" or (
                kind == "sgen" and not (priced or row.get("controllable") is True)
            ):
                fixed += 1
                continue
            high_mw = _limit_mw(row, "max_p_mw")
            if high_mw is None:
                high_mw = _HEADROOM * (abs(row.get("p_mw", 0.0)) or max(load_mw, supply_mw))
                case.notes.append(f"{name} has no max_p_mw, so {high_mw:.6g} MW is assumed.")
            generator.p_max_kw = high_mw * KW_PER_MW
            low_mw = _limit_mw(row, "min_p_mw")
            if low_mw is None and kind == "ext_grid":
                low_mw = -high_mw
                case.notes.append(f"{name} has no min_p_mw, so it may absorb {high_mw:.6g} MW.")
            generator.p_min_kw = (low_mw or 0.0) * KW_PER_MW
            if not (generator.p_max_kw or generator.p_min_kw):
                generator.keys["rating_kw"] = (
                    _limit_mw(row, "max_q_mvar") or net.sn_mva
                ) * KW_PER_MW
            generator.keys |= (
                {"voltage_pu": float(row.vm_pu)} if "vm_pu" in row else {"emf_pu": 1.0}
            )
            case.generators.append(generator)
            if kind == "sgen":
                net.sgen.loc[index, "in_service"] = False
        if fixed:
            case.notes.append(
                f"{fixed} {kind} elements are not dispatched, and count as fixed load."
            )


def read_pandapower(path: Path) -> Case:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = _load(path)
        case = Case([], frequency_hz=float(net.f_hz))
        for kind in ("line", "trafo", "trafo3w", "load", "shunt", "bus"):
            case.left_out(int((~net[kind].in_service).sum()), f"{kind} elements out of service")
        for kind in [*_UNSUPPORTED, "controller"]:
            if kind in net and len(net[kind]):
                case.left_out(int(net[kind].in_service.sum()), f"{kind} elements")
                net[kind] = net[kind].iloc[:0]
        _take_generators(net, case)
        case.generators = [x for x in case.generators if net.bus.in_service[x.keys["bus"]]]
        if not case.generators:
            raise InputError(
                f"{path}: no gen, ext_grid or controllable sgen is in service. Add one."
            )
        # The converter wants a slack bus, and the plant has none, so any will do.
        net.gen["in_service"] = net.ext_grid["in_service"] = False
        net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
        pandapower.create_ext_grid(net, case.generators[0].keys["bus"])
        try:
            ppc = to_ppc(
                net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf"
            )
        except Exception as error:  # pandapower raises all kinds
            raise InputError(
                f"{path}: pandapower cannot model it ({error}). Mend it there."
            ) from None
    _add_matrices(path, case, net, ppc)
    return case


def _add_matrices(path: Path, case: Case, net: Any, ppc: dict[str, Any]) -> None:
    """Buses keep their pandapower index as a name. Those that the converter made get `aux`."""
    bus, branch, row_of = ppc["bus"].real, ppc["branch"].real, net._pd2ppc_lookups["bus"]
    names = [f"aux{row}" for row in range(len(bus))]
    alive = net.bus.index[net.bus.in_service]
    lone = alive[row_of[alive] >= len(bus)]  # the converter drops buses that nothing joins
    loads = net.load[net.load.bus.isin(lone) & net.load.in_service]
    lost_kw = (loads.p_mw * loads.scaling).sum() * KW_PER_MW
    case.left_out(len(lone), f"unconnected buses, with {lost_kw:,.6g} kW of load")
    joined = [x for x in case.generators if x.keys["bus"] not in lone]
    case.left_out(len(case.generators) - len(joined), "generators at unconnected buses")
    case.generators = joined
    for index in alive.difference(lone)[::-1]:
        names[row_of[index]] = str(index)
    for generator in case.generators:
        generator.keys["bus"] = names[row_of[generator.keys["bus"]]]
    if any(np.any(value) for key, value in ppc.items() if key.endswith("_asym")):
        raise InputError(f"{path}: a branch differs between its two directions. Make it symmetric.")
    add_network(
        case, ppc["baseMVA"], names, bus, branch, ppc.get("branch_g", np.zeros(len(branch)))
    )
