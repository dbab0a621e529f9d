"""The electrical side of a scenario, with every default worked out."""

import math

import numpy as np

from mg_common.wire import KW_PER_MW
from mg_control.dispatch import DispatchProblem
from mg_plant import config
from mg_scenario.files.document import KeyPath, ScenarioError
from mg_scenario.resolve.communication import groups
from mg_scenario.schema.network import Line, Network
from mg_scenario.schema.scenario import Microgrid, Scenario

# With the default coupling, these two are calibrated to the paper's dip of 0.26 Hz.
_DROOP_SHARE = 0.012  # of nominal frequency, for the full rating
_INERTIA_OVER_DROOP_S = 0.125
_DC_VOLTAGE_V = 750.0
_DC_VOLTAGE_PER_FREQUENCY = 5.0  # the inverter runs 1% slow when the DC bus is 5% low
_MAX_SWING_PER_STEP_RAD = 0.5


def dispatch_problem(scenario: Scenario) -> DispatchProblem:
    rows = [(m.cost.a, m.cost.b, m.cost.c, m.p_min_kw, m.p_max_kw) for m in scenario.microgrids]
    return DispatchProblem(*np.array(rows).T)


def _rating_kw(microgrid: Microgrid) -> float:
    return microgrid.rating_kw or max(abs(microgrid.p_min_kw), abs(microgrid.p_max_kw))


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
        path, ends_kv = ("network", "lines", index), [kv[name] for name in line.between]
        rows.append((path, line.between, _line_in_pu(line, ends_kv, network.base_mva, path)))
    for index, x in enumerate(network.branches):
        values = [x.r_pu, x.x_pu, x.g_pu, x.b_pu, x.ratio, x.shift_deg]
        rows.append((("network", "branches", index), x.between, values))
    for where, _, values in rows:
        if math.hypot(*values[:2]) < 1e-9:
            raise ScenarioError(where, "has no impedance. Give it one, or list it under switches.")
    return [config.Branch(nodes[one], nodes[other], *values) for _, (one, other), values in rows]


def plant_network(scenario: Scenario) -> config.Network:
    network = scenario.network
    full_kw = sum(bus.load_kw for bus in network.buses) if network else 0.0
    if scenario.network_load_kw and not full_kw:
        raise ScenarioError(("network_load_kw",), "there is no network load to scale. Remove it.")
    if network is None:
        base_kw = sum(map(_rating_kw, scenario.microgrids))
        return config.Network(base_kw, {"common": 0}, [], [0.0], [0.0], [0.0], [0.0])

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
    )


def _unit(m: Microgrid, node: int, nominal_hz: float) -> config.Unit:
    rating_kw = _rating_kw(m)
    droop = m.droop_kw_per_hz or rating_kw / (_DROOP_SHARE * nominal_hz)
    storage = m.inertia_kw_s_per_hz or droop * _INERTIA_OVER_DROOP_S
    nominal, hz_per_level = nominal_hz, 1.0
    if m.type == "dc":
        # By default it answers the grid as an AC microgrid of its rating would.
        nominal = m.dc_voltage_v or _DC_VOLTAGE_V
        hz_per_level = 1 / (m.inverter_v_per_hz or _DC_VOLTAGE_PER_FREQUENCY * nominal / nominal_hz)
        droop = m.droop_kw_per_v or droop * hz_per_level
        storage = m.capacitance_mf or droop * _INERTIA_OVER_DROOP_S / nominal * 1e6
    return config.Unit(
        name=m.name,
        node=node,
        dc=m.type == "dc",
        rating_kw=rating_kw,
        p_min_kw=m.p_min_kw,
        p_max_kw=m.p_max_kw,
        load_kw=m.load_kw,
        nominal=nominal,
        storage=storage,
        droop=droop,
        hz_per_level=hz_per_level,
        coupling_pu=m.coupling_pu,
        emf_pu=m.emf_pu,
        voltage_pu=m.voltage_pu,
    )


def plant_units(scenario: Scenario, network: config.Network) -> list[config.Unit]:
    units = [
        _unit(microgrid, network.nodes[microgrid.bus or "common"], scenario.plant.frequency_hz)
        for microgrid in scenario.microgrids
    ]
    for unit in units:
        stiffness_kw = unit.rating_kw / unit.coupling_pu
        swing_per_s = math.sqrt(2 * math.pi * stiffness_kw / unit.inertia_kw_s_per_hz)
        if scenario.plant.step_ms > (limit_ms := 1000 * _MAX_SWING_PER_STEP_RAD / swing_per_s):
            raise ScenarioError(
                ("plant", "step_ms"),
                f"is too long for {unit.name}, which swings at {swing_per_s / 2 / math.pi:.3g} Hz. "
                f"Keep it below {limit_ms:.3g}, or give it more inertia or capacitance.",
            )
    return units


def plant_profile(scenario: Scenario) -> config.Profile:
    if scenario.profile is None:
        return config.Profile([0.0], [], [])
    index_of = {name: index for index, name in enumerate(scenario.names)}
    net_kw: dict[int, np.ndarray] = {}
    for series in scenario.profile.series:
        total = net_kw.setdefault(
            index_of[series.microgrid], np.zeros(len(scenario.profile.time_s))
        )
        total += np.subtract(series.load_kw or 0.0, series.solar_kw or 0.0)
    return config.Profile(
        scenario.profile.time_s, list(net_kw), [x.tolist() for x in net_kw.values()]
    )
