"""A scenario's network and profile, as the plant has them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats
from mg_common.groups import groups
from mg_common.units import KW_PER_MW
from mg_plant import config
from mg_plant.config import Profiled
from mg_plant.equipment.loads import DEFAULT_LOAD, LOAD_PARAMETERS, LOADS
from mg_plant.equipment.parameters import parameters_of
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.resolve.units import rating_kw
from mg_scenario.schema.network import Bus, Line, Network
from mg_scenario.schema.scenario import Scenario, Series


def _line_in_pu(line: Line, kv: list[float | None], base_mva: float, path: KeyPath) -> list[float]:
    if kv[0] is None or kv[0] != kv[1]:
        problem = "a line in ohms needs the same kv at both buses. Set kv, or use `branches`."
        raise ScenarioError((*path, "between"), problem)
    base_ohm = kv[0] ** 2 / base_mva
    return [line.r_ohm / base_ohm, line.x_ohm / base_ohm, 0.0, line.b_us * 1e-6 * base_ohm]


def _branches(network: Network, nodes: dict[str, int]) -> list[config.Branch]:
    kv = {bus.name: bus.kv for bus in network.buses}
    rows: list[tuple[KeyPath, tuple[str, str], list[float]]] = []
    for index, line in enumerate(network.lines):
        path = ("network", "lines", index)
        ends_kv = [kv[name] for name in line.between]
        rows.append((path, line.between, _line_in_pu(line, ends_kv, network.base_mva, path)))
    for index, x in enumerate(network.branches):
        values = [x.r_pu, x.x_pu, x.g_pu, x.b_pu, x.ratio, x.shift_deg]
        rows.append((("network", "branches", index), x.between, values))
    for where, _, values in rows:
        if math.hypot(*values[:2]) < 1e-9:
            raise ScenarioError(where, "has no impedance. Give it one, or list it under switches.")
    return [config.Branch(nodes[one], nodes[other], *values) for _, (one, other), values in rows]


def rated_kva(network: Network) -> dict[int, tuple[float | None, float | None]]:
    """Returns the kVA rating of both ends of each rated branch, by its place in `all_branches`."""
    kv = {bus.name: bus.kv or 0.0 for bus in network.buses}
    found: dict[int, tuple[float | None, float | None]] = {}
    for index, line in enumerate(network.lines):
        if line.is_rated:
            kva = line.rating_kva or math.sqrt(3) * kv[line.between[0]] * (line.rating_a or 0.0)
            found[index] = kva, kva
    for index, branch in enumerate(network.branches, len(network.lines)):
        if branch.rating_kva:
            found[index] = branch.rating_kva
    return found


def _ratings(network: Network) -> list[config.Rating]:
    base_kva = network.base_mva * KW_PER_MW
    return [
        config.Rating(index, (start_kva or math.inf) / base_kva, (end_kva or math.inf) / base_kva)
        for index, (start_kva, end_kva) in rated_kva(network).items()
    ]


def _load_fields(scenario: Scenario, node: NDArray[np.int32]) -> dict[str, list[float]]:
    """Returns each field of `LoadMix`, a load's make-up, for each node, given each bus's node.

    A key that a bus does not give is taken from `plant`. Buses that switches join into one node are
    averaged, weighted by their load.
    """
    buses = scenario.network.buses if scenario.network else [Bus(name="common")]
    given = {key: np.array([getattr(bus, key) for bus in buses], float) for key in LOAD_PARAMETERS}
    by_bus = {k: np.where(np.isnan(x), getattr(scenario.plant, k), x) for k, x in given.items()}

    shares = [kind.share for kind in LOADS.values() if kind is not DEFAULT_LOAD]
    total = np.sum([by_bus[key] for key in shares], axis=0)
    if total.max() > 1 + 1e-9:
        index = int(total.argmax())
        own = [key for key in shares if given[key][index] > 0]
        used = [key for key in shares if by_bus[key][index]]
        path = ("network", "buses", index, own[0]) if own else ("plant", used[0])
        problem = f"{' and '.join(used)} add up to {total.max():g}, which is above 1. Lower one."
        raise ScenarioError(path, problem)
    by_bus[DEFAULT_LOAD.share] = np.maximum(1 - total, 0.0)

    load_kw = np.array([abs(bus.load_kw) + 1e-9 for bus in buses])
    fields = {}
    for kind in LOADS.values():
        for key in dict.fromkeys([kind.share, *parameters_of(kind.fields)]):
            weights = load_kw if key == kind.share else load_kw * (by_bus[kind.share] + 1e-12)
            means = np.bincount(node, weights * by_bus[key]) / np.bincount(node, weights)
            fields[key] = means.tolist()
    return fields


def plant_network(scenario: Scenario) -> config.Network:
    """Returns the grid in per unit, with buses that a switch joins merged. Refuses a split grid."""
    network = scenario.network
    full_kw = sum(bus.load_kw for bus in network.buses) if network else 0.0
    if scenario.network_load_kw and not full_kw:
        raise ScenarioError(("network_load_kw",), "there is no network load to scale. Remove it.")
    if network is None:
        base_kw = sum(map(rating_kw, scenario.microgrids))
        return config.Network(
            base_kw,
            nodes={"common": 0},
            branches=[],
            load_kw=[0.0],
            load_kvar=[0.0],
            shunt_kw=[0.0],
            shunt_kvar=[0.0],
            shunt_load_kw=[0.0],
            load_fields=_load_fields(scenario, np.zeros(1, np.int32)),
            lines=[],
        )

    index_of = {bus.name: index for index, bus in enumerate(network.buses)}
    node = groups(len(index_of), [(index_of[a], index_of[b]) for a, b in network.switches])
    nodes = dict(zip(index_of, node.tolist(), strict=True))
    branches = _branches(network, nodes)
    island = groups(node.max() + 1, [(branch.start, branch.end) for branch in branches])[node]
    if island.any():
        index = int(np.flatnonzero(island)[0])
        raise ScenarioError(
            ("network", "buses", index),
            f"nothing connects bus {network.buses[index].name} to bus {network.buses[0].name}. "
            "Add a line, or remove the bus.",
        )

    def by_node(key: str, scale: float = 1.0) -> list[float]:
        return list(
            np.bincount(node, [getattr(bus, key) * scale for bus in network.buses]).tolist()
        )

    scale = 1.0 if scenario.network_load_kw is None else scenario.network_load_kw / (full_kw or 1)
    return config.Network(
        network.base_mva * KW_PER_MW,
        nodes,
        branches,
        by_node("load_kw", scale),
        by_node("load_kvar", scale),
        by_node("shunt_kw"),
        by_node("shunt_kvar"),
        by_node("shunt_load_kw"),
        _load_fields(scenario, node),
        [branch.between for branch in network.all_branches],
        _ratings(network),
    )


def _columns_of(
    series: Series, scenario: Scenario, network: config.Network
) -> Iterator[tuple[Profiled, int, Floats]]:
    """Yields the quantity, the unit or node, and the values of each column that a series gives.

    Solar power counts as negative load, except at a unit whose source is PV.
    """
    if series.microgrid:
        index = scenario.names.index(series.microgrid)
        load = Profiled.LOCAL_LOAD
        solar = Profiled.LOCAL_SOLAR
        has_pv_source = scenario.microgrids[index].kind.follows_pv_profile
    else:
        index = network.nodes[series.bus or ""]
        load = Profiled.NODE_LOAD
        solar = Profiled.NODE_SOLAR
        has_pv_source = False
    if series.load_kw is not None:
        yield load, index, np.array(series.load_kw)
    if series.solar_kw is not None and has_pv_source:
        yield Profiled.AVAILABLE_PV, index, np.array(series.solar_kw)
    elif series.solar_kw is not None:
        yield load, index, -np.array(series.solar_kw)
        yield solar, index, np.array(series.solar_kw)


def plant_profile(scenario: Scenario, network: config.Network) -> config.Profile:
    """Returns the plant's load and PV profile, with the series for the same unit or node summed."""
    if scenario.profile is None:
        return config.Profile([0.0], [])
    totals_kw: dict[tuple[Profiled, int], Any] = defaultdict(float)
    for series in scenario.profile.series:
        for quantity, index, values_kw in _columns_of(series, scenario, network):
            totals_kw[quantity, index] += values_kw
    columns = [config.ProfileColumn(*target, kw.tolist()) for target, kw in totals_kw.items()]
    return config.Profile(scenario.profile.time_s, columns)
