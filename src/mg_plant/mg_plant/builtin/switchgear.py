"""Breakers and lines: which islands there are, which are energised, and their LU factors."""

from copy import deepcopy
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_common import wire
from mg_common.arrays import Floats
from mg_common.groups import groups
from mg_common.records import Rows, zeros
from mg_common.units import NS_PER_S
from mg_plant.builtin import state
from mg_plant.builtin.building import build_model
from mg_plant.builtin.compiling import plant_kernels
from mg_plant.builtin.demand import node_load_kva
from mg_plant.builtin.dq.companions import Companions
from mg_plant.builtin.dynamics import follow_profile, step_sources
from mg_plant.builtin.network.admittance import (
    Entries,
    branch_admittances,
    branch_table,
    diagonal,
    eliminations,
    shunt_admittances,
)
from mg_plant.builtin.network.solver import gather_loads, solve_network
from mg_plant.config import PlantConfig, Profiled
from mg_plant.equipment.loads import drawn_powers

_METER_SETTLING_CYCLES = 3

BusPair = frozenset[str]
"""The names of two buses, which stand for every branch between them."""


class Switchgear:
    """Switches generators and lines in the plant's `model`, and keeps its islands up to date.

    After any change to a switch or a load, call `reconnect`.
    """

    def __init__(self, config: PlantConfig) -> None:
        self.config = config
        self.unit_index = {unit.name: index for index, unit in enumerate(config.units)}
        self.model = build_model(config)
        self.open_lines: set[BusPair] = set()
        self.waiting_lines: list[BusPair] = []  # open, until they pass the synchro-check
        self._network = config.network
        self._open_at_last_search: set[BusPair] | None = None
        # An interlinking converter has no breaker, but it stops when its island collapses.
        self._stopped_converters = np.zeros(len(config.units), bool)

        self._load_kernels()
        if len(self.model.profile_targets):
            follow_profile(self.model, True)
            follow_profile(self.model, False)
        step_sources(self.model, 0.0)
        self.model.units["raised_event"] = 0  # a battery that starts full is no event
        self._companions = Companions(config, self.model) if config.detailed else None
        self.reconnect()
        if self._companions:
            self._companions.set_steady_state(self.model)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """Restores a pickled copy, and loads its compiled code, which a new process lacks."""
        vars(self).update(attributes)
        self._load_kernels()

    def _load_kernels(self) -> None:
        for load in plant_kernels(self.model):
            load()

    def switch_generator(self, index: int, *, on: bool) -> None:
        """Opens a unit's breaker, or closes it. An AC grid-forming unit synchronises first."""
        unit = self.model.units[index]
        if not on:
            unit["breaker"] = wire.BREAKER_OPEN
            if not unit["dc"]:
                self._reset_to_nominal(index)
        elif unit["breaker"] == wire.BREAKER_OPEN:
            synchronises = unit["forms_grid"] and not unit["dc"]
            unit["breaker"] = wire.BREAKER_SYNCHRONISING if synchronises else wire.BREAKER_CLOSED

    def switch_line(self, line: BusPair, *, close: bool) -> None:
        """Opens or closes a line. Between live islands, it waits for its synchro-check."""
        self.waiting_lines = [other for other in self.waiting_lines if other != line]
        if not close:
            self.open_lines.add(line)
        elif line in self.open_lines and self.is_between_live_islands(line):
            self.waiting_lines.append(line)
        else:
            self.open_lines.discard(line)

    def trip(self, island: int) -> None:
        """Opens the breakers of an island's grid-forming units, and lets no line close onto it."""
        island_of_node = self.model.nodes["island"]
        self.waiting_lines = [
            line
            for line in self.waiting_lines
            if all(island_of_node[self._network.nodes[bus]] != island for bus in line)
        ]
        units = self.model.units
        tripped = (units["island"] == island) & units["forms_grid"]
        units["breaker"][tripped] = wire.BREAKER_OPEN
        self._reset_to_nominal(tripped)
        self._stopped_converters |= tripped & units["dc"]

    def is_between_live_islands(self, line: BusPair) -> bool:
        one, other = (self.model.nodes[self._network.nodes[bus]] for bus in line)
        return bool(one["live"] and other["live"] and one["island"] != other["island"])

    def reconnect(self) -> None:
        """Finds the islands and which are energised, and factorises and solves the grid."""
        if self._open_at_last_search != self.open_lines:
            self._find_islands()
        self._energise()
        self._choose_judged_nodes()
        self._total_islands()
        if not self.model.nodes["live"].any():
            self.model.shared["fault"] = state.NO_SOLUTION
            return
        self._solve()
        resuming = self._stopped_converters & self.model.nodes["live"][self.model.units["node"]]
        if resuming.any():
            self._lock_on_to_returning_voltage(resuming)
            self.reconnect()

    def _reset_to_nominal(self, which: Any) -> None:
        units = self.model.units
        units["deviation_hz"][which] = 0.0
        units["dc_voltage_v"][which] = units["dc_nominal_v"][which]

    def _lock_on_to_returning_voltage(self, resuming: NDArray[np.bool_]) -> None:
        """Restarts these interlinking converters, with their EMFs at their buses' voltages."""
        units = self.model.units
        voltage = self._solved_as_phasors(deepcopy(self.model)).units["voltage"]
        units["angle_rad"][resuming] = np.angle(voltage[resuming])
        units["emf_offset_pu"][resuming] = (abs(voltage) - units["emf_pu"])[resuming]
        self._stopped_converters &= ~resuming

    def _find_islands(self) -> None:
        network = self._network
        nodes = self.model.nodes
        self._open_at_last_search = set(self.open_lines)
        self._closed = np.ones(len(network.lines), bool)
        if self.open_lines:
            self._closed[:] = [frozenset(ends) not in self.open_lines for ends in network.lines]
        for watched in (self.model.rated_branches, self.model.power_meters):
            watched["closed"] = self._closed[watched["branch"]]
        branches = list(compress(network.branches, self._closed))
        self._admittances = branch_admittances(branch_table(branches)) + shunt_admittances(network)

        deviation_by_node_hz = self.model.islands["deviation_hz"][nodes["island"]]
        ends = [(branch.start, branch.end) for branch in branches]
        nodes["island"] = groups(len(nodes), ends) if self.open_lines else 0
        self.model.units["island"] = nodes["island"][self.model.units["node"]]
        islands = zeros(state.Island, nodes["island"].max() + 1)
        islands["deviation_hz"][nodes["island"]] = deviation_by_node_hz
        self.model = replace(self.model, islands=islands)

    def _forming_units(self) -> NDArray[np.bool_]:
        """Returns whether each unit is grid-forming and connected to its bus now."""
        units = self.model.units
        closed = units["breaker"] == wire.BREAKER_CLOSED
        return units["forms_grid"] & np.where(units["dc"], ~self._stopped_converters, closed)

    def _sum_by_island(self, of_units: Any) -> Floats:
        return np.bincount(self.model.units["island"], of_units, len(self.model.islands)).astype(
            float
        )

    def _energise(self) -> None:
        """Stores which islands and nodes are energised, and which units are connected to them.

        An island is energised if it has a connected grid-forming unit. Such a unit that is switched
        on in a dead island closes its breaker at once, as a black start.
        """
        units = self.model.units
        nodes = self.model.nodes
        live = self._sum_by_island(self._forming_units()) > 0

        # A black start: a unit that is switched on in a dead island has nothing to synchronise to.
        switched_on = units["forms_grid"] & (units["breaker"] != wire.BREAKER_OPEN)
        for index in np.flatnonzero(switched_on & ~nodes["live"][units["node"]]):
            unit = units[index]
            if not live[unit["island"]]:
                unit["breaker"] = wire.BREAKER_CLOSED
                unit["emf_offset_pu"] = 0.0
                self._reset_to_nominal(index)
                self._stopped_converters[index] = False
                live[unit["island"]] = True

        following = ~units["forms_grid"] & (units["breaker"] == wire.BREAKER_CLOSED)
        units["coupled"] = self._forming_units() | (following & live[units["island"]])
        self.model.islands["live"] = live
        was_live = nodes["live"].copy()
        nodes["live"] = live[nodes["island"]]
        if self.config.detailed:
            steps = _METER_SETTLING_CYCLES / self.config.nominal_hz * NS_PER_S / self.config.step_ns
            settling_steps = self.model.dq_buses["settling_steps"]
            settling_steps[~was_live] = round(steps)
            settling_steps[~nodes["live"]] = 0
        nodes["voltage"][~nodes["live"]] = 0

    def _choose_judged_nodes(self) -> None:
        """Sets `judged` at each energised or loaded node, so its voltage counts in the verdict."""
        units = self.model.units
        nodes = self.model.nodes
        targets = self.model.profile_targets
        loaded_units = (units["load_kw"] + units["profile_kw"]) != 0
        loaded_units[targets["index"][targets["quantity"] == Profiled.LOCAL_LOAD]] = True
        loaded_nodes = (nodes["network_load_kva"] != 0) | (nodes["shunt_load_kw"] > 0)
        nodes["judged"] = nodes["live"] | loaded_nodes
        nodes["judged"][units["node"][loaded_units]] = True
        nodes["judged"][targets["index"][targets["quantity"] == Profiled.NODE_LOAD]] = True
        if self.config.detailed:  # a meter that is still rising from 0 shows no undervoltage
            nodes["judged"][self.model.dq_buses["settling_steps"] > 0] = False

    def _total_islands(self) -> None:
        units = self.model.units
        nodes = self.model.nodes
        islands = self.model.islands
        served_kw = np.real(node_load_kva(nodes[:].view(np.recarray))) * nodes["live"]
        islands["network_load_kw"] = np.bincount(nodes["island"], served_kw, len(islands))
        islands["forming_kw"] = self._sum_by_island(units["rating_kw"] * self._forming_units())
        islands["bias_hz"] = 0.0
        islands["deviation_hz"][~islands["live"]] = 0.0
        island_rating_kw = self._sum_by_island(units["rating_kw"])
        units["load_share"] = units["rating_kw"] / island_rating_kw[units["island"]]
        shed = (nodes["connected_share"] < 1).any() or (units["connected_share"] < 1).any()
        self.model.shared["all_served"] = nodes["live"].all() and not shed
        self.model.shared["reference_island"] = islands["forming_kw"].argmax()

    def _synchro_checks(self) -> Rows[state.SynchroCheck]:
        checks = zeros(state.SynchroCheck, len(self.waiting_lines))
        for check, line in zip(checks, self.waiting_lines, strict=True):
            index = [frozenset(ends) for ends in self._network.lines].index(line)
            branch = branch_table([self._network.branches[index]])
            check["start"] = branch.start[0]
            check["end"] = branch.end[0]
            check["tap"] = branch.tap[0]
        return checks

    def _solve(self) -> None:
        gather_loads(self.model)
        model = replace(self.model, synchro_checks=self._synchro_checks())
        if self._companions:
            self.model = _factorised(model, self._companions.matrix(model, self._closed))
        else:
            self.model = self._solved_as_phasors(model)

    def _solved_as_phasors(self, model: state.Model) -> state.Model:
        units = model.units
        nodes = model.nodes
        # With the loads in the matrix as admittances, only their small remainder is iterated on.
        squared_pu = abs(nodes["voltage"]) ** 2
        squared_pu[squared_pu == 0] = 1.0
        drawn_pu = drawn_powers(nodes["load_mix"], nodes["load_pu"], squared_pu, 1.0)
        nodes["load_admittance"] = drawn_pu.conj() / squared_pu
        sources = np.bincount(units["node"], units["susceptance_pu"] * units["coupled"], len(nodes))

        matrix = self._admittances + diagonal(nodes["load_admittance"] + 1j * sources)
        model = _factorised(model, matrix)
        solve_network(model)
        nodes["previous_voltage"] = nodes["voltage"]
        return model


def _factorised(model: state.Model, matrix: Entries) -> state.Model:
    nodes = model.nodes
    # A de-energised island gets a path to earth, or its part of the matrix would be singular.
    matrix += diagonal(np.where(nodes["live"], 0j, 1.0))
    factors = eliminations(matrix, len(nodes))
    nodes["current_place"] = factors.current_place
    nodes["voltage_place"] = factors.voltage_place
    nodes["pivot"] = factors.pivot
    return replace(model, eliminations=factors.steps)
