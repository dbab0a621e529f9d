"""The plant: builds its arrays, applies events, and explains a collapse."""

from collections import deque
from dataclasses import replace

import numpy as np

from mg_common import wire
from mg_common.draws import stream_key
from mg_common.errors import InputError, TickgridError, suggest
from mg_common.recording import Event
from mg_plant import state
from mg_plant.config import MAX_KW, PlantConfig
from mg_plant.dynamics import FREQUENCY_LIMIT_SHARE, follow_profile, gather_loads, solve_network
from mg_plant.network import (
    ELIMINATION,
    branch_admittances,
    coupling_x_pu,
    diagonal,
    eliminations,
    shunt_admittances,
)
from mg_plant.stepping import advance, receive_setpoint


class CollapseError(TickgridError):
    pass


class Plant:
    def __init__(self, config: PlantConfig) -> None:
        self.config = config
        self.units = {unit.name: index for index, unit in enumerate(config.units)}
        self._scheduled = deque(sorted(config.events, key=lambda event: event.time_s))
        self._admittances = branch_admittances(config.network.branches) + shunt_admittances(
            config.network
        )
        self.model = _build_model(config)
        self._grid = self.model.grid[0]
        follow_profile(self.model)
        self._schedule()
        self._reconnect()

    @property
    def time_ns(self) -> int:
        return int(self._grid["step"]) * self.config.step_ns

    def attend(self, reason: int) -> list[Event]:
        """Deals with the reason that `advance` gave, and returns the events that it applied."""
        if reason == state.FAILED:
            raise CollapseError(self._explain(*self._fault()))
        if reason == state.CLOSING:
            unit = self.model.units[self._grid["closing"]]
            if unit["breaker"] == wire.BREAKER_SYNCHRONISING:
                unit["breaker"] = wire.BREAKER_CLOSED
            self._grid["closing"] = -1
            self._reconnect()
        elif reason == state.EVENT_DUE:
            event = self._scheduled.popleft()
            self._schedule()
            return [self.apply(event)]
        return []

    def apply(self, event: Event) -> Event:
        """Applies an event now, and returns it with the time at which it took effect."""
        if event.microgrid not in self.units and not event.bus:
            raise InputError(
                f"There is no microgrid '{event.microgrid}'. {suggest(event.microgrid, self.units)}"
            )
        pair = (event.microgrid, event.peer)
        if event.type.startswith("link_") and not {pair, pair[::-1]} & set(self.config.links):
            raise InputError(f"There is no link between '{event.microgrid}' and '{event.peer}'.")
        if event.type == "load_step":
            self._step_load(event)
        elif event.type.startswith("generator_"):
            self._switch_generator(self.units[event.microgrid], event.type == "generator_on")
        return replace(event, time_s=self.time_ns / wire.NS_PER_S)

    def _schedule(self) -> None:
        time_ns = wire.to_ns(self._scheduled[0].time_s) if self._scheduled else wire.NEVER_NS
        self._grid["event_step"] = -(-time_ns // self.config.step_ns)

    def _step_load(self, event: Event) -> None:
        if not abs(event.kw) <= MAX_KW:
            raise InputError(f"A load step must be a number of kW, of size {MAX_KW:g} at most.")
        local_kw, network_kva = self.model.units["load_kw"], self.model.nodes["network_load_kva"]
        if event.microgrid:
            index = self.units[event.microgrid]
            local_kw[index] += event.kw
            if self.config.units[index].dc:
                return  # the network sees it only through the inverter
        elif event.bus != "all":
            network_kva[self.config.network.nodes[event.bus]] += event.kw
        elif total_kw := local_kw.sum() + network_kva.real.sum():
            local_kw *= 1 + event.kw / total_kw
            network_kva *= 1 + event.kw / total_kw
        else:
            local_kw += event.kw * self.model.units["load_share"]
        self._reconnect()

    def _switch_generator(self, index: int, on: bool) -> None:
        unit = self.model.units[index]
        if not on:
            unit["breaker"] = wire.BREAKER_OPEN
            if not unit["dc"]:
                unit["level"] = unit["nominal"]
        elif unit["breaker"] == wire.BREAKER_OPEN:
            unit["breaker"] = wire.BREAKER_CLOSED if unit["dc"] else wire.BREAKER_SYNCHRONISING
        self._reconnect()

    def _reconnect(self) -> None:
        """Factorises the network again after a breaker or a load has changed."""
        units, nodes = self.model.units, self.model.nodes
        units["coupled"] = units["dc"] | (units["breaker"] == wire.BREAKER_CLOSED)
        if not units["coupled"].any():
            self._grid["fault"] = state.NO_SOLUTION
            return
        self._grid["network_load_kw"] = nodes["network_load_kva"].real.sum()
        gather_loads(self.model)
        # With the loads in the matrix as admittances, only their small remainder is iterated on.
        nodes["load_admittance"] = nodes["load_pu"].conj() / abs(nodes["voltage"]) ** 2
        sources = np.bincount(units["node"], units["susceptance_pu"] * units["coupled"], len(nodes))
        matrix = self._admittances + diagonal(nodes["load_admittance"] + 1j * sources)
        steps, nodes["inlet"], nodes["outlet"], nodes["pivot"] = eliminations(matrix, len(nodes))
        self.model = self.model._replace(eliminations=steps)
        solve_network(self.model)
        nodes["previous_voltage"] = nodes["voltage"]

    def _fault(self) -> tuple[str, str, str]:
        """What happened, where, and the likely cause."""
        units, fault, place = self.model.units, self._grid["fault"], self._grid["fault_place"]
        running = units["breaker"] == wire.BREAKER_CLOSED
        if not running.any():
            return "the grid went dark", "every bus", "no generator is on"
        load_kw = (units["load_kw"] + units["profile_kw"]).sum() + self._grid["network_load_kw"]
        low_kw, high_kw = units["p_min_kw"][running].sum(), units["p_max_kw"][running].sum()
        cause = ""
        if not low_kw <= load_kw <= high_kw:
            cause = (
                f"the load is {load_kw:,.1f} kW, and the running generators cover "
                f"{low_kw:,.1f} to {high_kw:,.1f} kW"
            )
        unstable = "the control steps are too large; try control.steps=auto"
        if fault == state.NO_SOLUTION:
            bus = next(name for name, node in self.config.network.nodes.items() if node == place)
            return "the voltage collapsed", f"bus {bus}", cause or "the network cannot carry this"
        name = self.config.units[place].name
        if fault == state.DIVERGED_CONTROLLER:
            return "the control law diverged", name, unstable
        cause = cause or f"a step too large for this microgrid to ride through, or {unstable}"
        if fault == state.POLE_SLIP:
            return "synchronism was lost", name, cause
        quantity = "DC voltage and the frequency" if units["dc"][place] else "frequency"
        return f"the {quantity} ran more than {FREQUENCY_LIMIT_SHARE:.0%} off", name, cause

    def _explain(self, what: str, where: str, cause: str) -> str:
        return f"At {self.time_ns / wire.NS_PER_S:.3f} s {what} at {where}. Likely cause: {cause}."


def _build_model(config: PlantConfig) -> state.Model:
    network, start, first = config.network, config.start, len(config.network.load_kw)
    grid = np.zeros(1, state.GRID)
    for name in ("nominal_hz", "step_ns", "measurement_steps"):
        grid[name] = getattr(config, name)
    grid["frequency_noise_hz"] = config.frequency_noise_hz
    grid["dc_voltage_noise_v"] = config.dc_voltage_noise_v
    grid["base_kw"], grid["closing"] = network.base_kw, -1
    grid["mean_deviation_hz"] = start.deviation_hz

    units = np.zeros(len(config.units), state.UNIT)
    for name in [*state.COPIED, "node", "dc"]:
        units[name] = [getattr(unit, name) for unit in config.units]
    ratings_kw = np.array([unit.rating_kw for unit in config.units])
    units["load_share"] = ratings_kw / ratings_kw.sum()
    units["susceptance_pu"] = [-1 / coupling_x_pu(network, unit) for unit in config.units]
    units["emf_pu"], units["angle_rad"] = start.magnitude_pu[first:], start.angle_rad[first:]
    units["level"] = units["nominal"] + start.deviation_hz / units["hz_per_level"]
    units["setpoint_kw"] = start.setpoint_kw
    units["noise_key"] = [stream_key(config.seed, "noise", unit.name) for unit in config.units]

    nodes = np.zeros(first, state.NODE)
    nodes["network_load_kva"] = np.array(network.load_kw) + 1j * np.array(network.load_kvar)
    nodes["voltage"] = (start.magnitude_pu * np.exp(1j * np.array(start.angle_rad)))[:first]

    profile = config.profile
    table_kw = np.array(profile.net_load_kw, float).reshape(len(profile.units), len(profile.time_s))
    return state.Model(
        grid=grid,
        units=units,
        measurements=np.zeros(len(units), wire.MEASUREMENT),
        nodes=nodes,
        eliminations=np.zeros(0, ELIMINATION),
        work=np.zeros(first, complex),
        profile_time_s=np.array(profile.time_s, float),
        profile_units=np.array(profile.units, np.int64),
        profile_kw=np.array(table_kw.T, order="C"),
    )


def compile_kernels(config: PlantConfig) -> None:
    """Compiles, or loads, all that the node calls, so that no timer waits for it."""
    model = Plant(config).model
    receive_setpoint(model, 0, np.zeros(1, wire.SETPOINT)[0], 0)
    advance(model, 0)
