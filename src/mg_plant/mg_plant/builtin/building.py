"""The plant's arrays, as they are at the start."""

import math
from collections.abc import Iterator
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np

from mg_common.arrays import Complexes, Records
from mg_common.channels import PLANT_FRAME
from mg_common.draws import stream_key
from mg_common.records import Rows, layout_of, zeros
from mg_common.units import NS_PER_S, to_ns
from mg_plant.builtin import state
from mg_plant.builtin.branch_loading import rated_branches
from mg_plant.builtin.dq_state import DqBranch, DqBus, DqUnit
from mg_plant.builtin.network.admittance import coupling_x_pu
from mg_plant.builtin.protection.criteria import clear_states, timed_criteria
from mg_plant.builtin.protection.frequency_meter import steady_phase_history
from mg_plant.builtin.protection.power_meter import power_meters
from mg_plant.builtin.protection.relays import steps_in
from mg_plant.builtin.state import Elimination
from mg_plant.config import PlantConfig, UnitConfig, Watched
from mg_plant.equipment.sources import SOURCES

_MOST_HISTORY_ROWS = 500
_TOLERANCE_PU = 1e-7  # the error that the network solver leaves is smaller still

_FROM_KIND = ("forms_grid", "keeps_limits", "stores_energy", "has_minimum_load")


def _set_constants(units: Records, config: PlantConfig) -> None:
    """Fills in each unit's scenario keys, its source's traits, and the derived constants."""
    for name in {field.name for field in fields(UnitConfig)} & set(state.UNIT.names or ()):
        units[name] = [getattr(unit, name) for unit in config.units]
    kinds = [unit.kind for unit in config.units]
    for name in _FROM_KIND:
        units[name] = [getattr(kind, name) for kind in kinds]
    units["kind"] = [list(SOURCES).index(unit.source) for unit in config.units]
    units["dc_nominal_v"] = units["dc_voltage_v"]
    reactive_limits_kvar = [units["q_min_kvar"], units["q_max_kvar"]]
    units["has_reactive_limits"] = np.isfinite(reactive_limits_kvar).any(axis=0)
    units["has_loops"] = [bool(unit.inner) for unit in config.units]
    units["step_s"] = config.step_ns / NS_PER_S
    units["noise_key"] = [stream_key(config.seed, "noise", unit.name) for unit in config.units]

    reactance_pu = np.array([coupling_x_pu(config.network, unit) for unit in config.units])
    units["susceptance_pu"] = np.where(units["forms_grid"], -1 / reactance_pu, 0.0)
    coupling_kvar = units["coupling_pu"] / units["rating_kw"] * units["rating_kva"] ** 2
    units["coupling_kvar"] = np.where(units["forms_grid"], coupling_kvar, 0.0)

    slots = _delay_slots(units)
    units["first_delay_slot"] = np.cumsum(slots) - slots


def _delay_slots(units: Any) -> Records:
    """Returns the size of each unit's ring buffer of delayed set-points."""
    steps = units["setpoint_delay_steps"]
    return np.where(steps > 0, steps + 1, 0)


def _set_operating_point(units: Records, config: PlantConfig, voltage: Complexes) -> None:
    """Sets each unit's state from the power flow of the start. `voltage` is that of each node."""
    start = config.start
    first_emf = len(voltage)
    units["emf_pu"] = start.magnitude_pu[first_emf:]
    units["no_load_pu"] = units["emf_pu"]
    units["angle_rad"] = start.angle_rad[first_emf:]
    units["deviation_hz"] = start.deviation_hz
    units["setpoint_kw"] = start.setpoint_kw
    units["output_kw"] = start.output_kw
    units["output_kvar"] = start.output_kvar
    units["voltage"] = voltage[units["node"]]
    units["limiter_pu"] = start.limiter_pu
    units["coupled"] = True
    units["connected_share"] = 1.0
    dc = units["dc"]
    units["dc_voltage_v"][dc] += start.deviation_hz / units["hz_per_v"][dc]

    emf = units["emf_pu"] * np.exp(1j * units["angle_rad"])
    emf_kva = (units["output_kw"] + 1j * units["output_kvar"]) * emf / units["voltage"]
    units["emf_kvar"] = np.where(units["forms_grid"], emf_kva.imag, 0.0)

    units["low_kw"] = units["p_min_kw"]
    units["high_kw"] = units["p_max_kw"]
    units["limit_kva"] = units["rating_kva"]
    units["available_pv_kw"] = units["p_max_kw"]


def _start_source(units: Records, index: int, unit: UnitConfig) -> None:
    """Stores the parameters specific to this unit's kind of source, and initialises the source."""
    for name, value in unit.parameters.items():
        units[name][index] = value
    if unit.kind.start:
        # A source's functions read fields as attributes, which outside a kernel takes a copy.
        names = state.UNIT.names or ()
        record = SimpleNamespace(**dict(zip(names, units[index].item(), strict=True)))
        unit.kind.start(record)
        units[index] = tuple(getattr(record, name) for name in names)


def _units(config: PlantConfig, voltage: Complexes) -> Any:
    units = np.zeros(len(config.units), state.UNIT)
    _set_constants(units, config)
    _set_operating_point(units, config, voltage)
    for index, unit in enumerate(config.units):
        _start_source(units, index, unit)
    return units


def start_problems(config: PlantConfig) -> Iterator[tuple[int, str, str]]:
    """Yields (unit index, scenario key, reason) for each unit that cannot start in steady state."""
    if not any(unit.kind.start_problem for unit in config.units):
        return
    units = _units(config, _nodes(config)["voltage"]).view(np.recarray)
    for index, unit in enumerate(config.units):
        if unit.kind.start_problem and (found := unit.kind.start_problem(units[index])):
            yield index, *found


def _nodes(config: PlantConfig) -> Rows[state.Node]:
    network = config.network
    nodes = zeros(state.Node, len(network.load_kw))
    nodes["network_load_kva"] = network.load_kva
    nodes["shunt_load_kw"] = network.shunt_load_kw
    nodes["load_mix"] = network.load_mixes
    nodes["live"] = True
    nodes["connected_share"] = 1.0
    phasors = config.start.magnitude_pu * np.exp(1j * np.array(config.start.angle_rad))
    nodes["voltage"] = phasors[: len(nodes)]
    return nodes


def _shared(config: PlantConfig, history_steps: int) -> Rows[state.Shared]:
    shared = zeros(state.Shared, 1)
    shared["nominal_hz"] = config.nominal_hz
    shared["base_kw"] = config.network.base_kw
    shared["frequency_noise_hz"] = config.frequency_noise_hz
    shared["dc_voltage_noise_v"] = config.dc_voltage_noise_v
    shared["step_ns"] = config.step_ns
    shared["measurement_steps"] = config.measurement_steps
    shared["history_steps"] = history_steps
    shared["synchro_rad"] = math.radians(config.synchro_limits.angle_deg)
    shared["synchro_hz"] = config.synchro_limits.frequency_hz
    shared["synchro_pu"] = config.synchro_limits.voltage_pu
    shared["tolerance_pu"] = _TOLERANCE_PU
    shared["reported_step"] = -1
    _clear(shared["unserved_share"])
    shared["has_peaks"] = any(unit.parameters.get("peak_s") for unit in config.units)
    shared["detailed"] = config.detailed
    return shared


def _clear(extremes: Any) -> None:
    extremes["lowest"] = np.inf
    extremes["highest"] = -np.inf


def _no_extremes(kind: type, count: int) -> Any:
    records: Any = zeros(kind, count)
    _clear(records.view(layout_of(state.Extremes)))
    return records


def _relays_and_criteria(config: PlantConfig, voltage: Complexes) -> dict[str, Any]:
    """Returns the fields of `Model` that hold the relays, the criteria, and what they measure with.

    Each bus whose frequency is watched gets one meter, which starts from the bus's `voltage`.
    """
    relays = zeros(state.Relay, len(config.relays))
    relays["operate_steps"] = [steps_in(x.for_s, config.step_ns) for x in config.relays]
    relays["restore_steps"] = [steps_in(x.restore_s, config.step_ns) for x in config.relays]
    criteria, past_sums = timed_criteria(config.criteria, config.step_ns)

    meter_at_node: dict[int, int] = {}
    branches: dict[Watched, list[int]] = {Watched.BRANCH_LOADING: [], Watched.BRANCH_POWER: []}
    conditions = [*config.relays, *config.criteria]
    for relay, given in zip([*relays, *criteria["relay"]], conditions, strict=True):
        relay["watched"] = given.watched
        index = relay["index"] = given.indices[0]
        relay["lowest"] = given.lowest_normal
        relay["highest"] = given.highest_normal
        if given.watched in (Watched.BUS_FREQUENCY, Watched.BUS_ROCOF):
            relay["meter"] = meter_at_node.setdefault(index, len(meter_at_node))
        if (listed := branches.get(given.watched)) is not None:
            relay["first_branch"] = len(listed)
            listed += given.indices
            relay["end_branch"] = len(listed)

    meters = zeros(state.FrequencyMeter, len(meter_at_node))
    meters["node"] = list(meter_at_node)
    meters["last_voltage"] = voltage[meters["node"]]
    meters["deviation_hz"] = config.start.deviation_hz
    return {
        "relays": relays,
        "criteria": criteria,
        "past_sums": past_sums,
        "watched_branches": np.array(branches[Watched.BRANCH_LOADING], np.int64),
        "power_meters": power_meters(config.network.branches, branches[Watched.BRANCH_POWER]),
        "frequency_meters": meters,
    }


def build_model(config: PlantConfig) -> state.Model:
    """Returns the plant's arrays at time 0, without the islands and the LU factors.

    `Switchgear` works out those two.
    """
    network = config.network
    nodes = _nodes(config)
    units = _units(config, nodes["voltage"])
    islands = zeros(state.Island, 1)
    islands["deviation_hz"] = config.start.deviation_hz

    window_steps = max(1, round(to_ns(config.rocof_window_s) / config.step_ns))
    history_steps = math.ceil(window_steps / _MOST_HISTORY_ROWS)
    history_rows = round(window_steps / history_steps)

    columns = config.profile.columns
    targets = zeros(state.ProfileTarget, len(columns))
    targets["quantity"] = [column.quantity for column in columns]
    targets["index"] = [column.index for column in columns]
    profile_kw = np.zeros((len(config.profile.time_s), len(columns)))
    for place, column in enumerate(columns):
        profile_kw[:, place] = column.values_kw

    rated = rated_branches(network.branches, network.ratings)
    _clear(rated["squared_loading"])
    _clear(rated["overloaded_s"])
    watching = _relays_and_criteria(config, nodes["voltage"])
    meters = watching["frequency_meters"]
    report = state.ReportViews.of(np.zeros(1, config.report_layout))
    clear_states(report.criteria)

    dq = config.detailed
    return state.Model(
        shared=_shared(config, history_steps),
        units=units,
        frames=PLANT_FRAME.blank([unit.channels for unit in config.units]),
        nodes=nodes,
        islands=islands,
        synchro_checks=zeros(state.SynchroCheck, 0),
        rated_branches=rated,
        **watching,
        phase_history=steady_phase_history(config, len(meters)),
        limited_units=np.flatnonzero(units["keeps_limits"]),
        delayed_units=np.flatnonzero(units["setpoint_delay_steps"]),
        delayed_setpoints=zeros(state.DelayedSetpoint, _delay_slots(units).sum()),
        eliminations=zeros(Elimination, 0),
        work=np.zeros(len(nodes), complex),
        dq_units=zeros(DqUnit, len(units) if dq else 0),
        dq_branches=zeros(DqBranch, len(network.branches) if dq else 0),
        dq_buses=zeros(DqBus, len(nodes) if dq else 0),
        profile_time_s=np.array(config.profile.time_s, float),
        profile_targets=targets,
        profile_kw=profile_kw,
        unit_extremes=_no_extremes(state.UnitExtremes, len(units)),
        voltage_extremes=_no_extremes(state.Extremes, len(nodes)),
        history_hz=np.full((history_rows, len(units) + len(meters)), config.start.deviation_hz),
        bus_nodes=np.array(list(network.nodes.values()), np.int64),
        report=report,
    )
