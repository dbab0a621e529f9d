"""The network solver of the dq model: nodal analysis with BDF2 companion models.

BDF2, the second-order backward difference, is A-stable and damps what a step h cannot resolve:

    dx/dt ≈ (1.5·x − history)/h,   with   history = 2·x_last − 0.5·x_before_that

It turns each inductor and capacitor into its companion model, an admittance beside a known
current. For a line, L·di/dt + (R + jω₀L)·i = v becomes

    i = y·v + y·(L/h)·history,   with   y = 1/(R + jω₀L + 1.5·L/h)

The lines, the loads and the inverters then make one linear system, Y·V = I. `companions.py` builds
Y, which changes only at a switching. Each step here gathers I, and solves on the LU factors of Y.

Reference: this is Gear's second-order method as circuit simulators use it; see "Transient
Simulation" in the manual of Circulax.
"""

import math

from mg_common.jit import kernel, linked_kernel
from mg_common.units import NS_PER_S
from mg_plant.builtin.demand import node_frequency_pu
from mg_plant.builtin.dq.inverter import (
    history,
    keep_power_limits,
    limit_current,
    norton_current,
    set_thevenin_source,
    update_states,
)
from mg_plant.builtin.dq_state import DqBranch, DqBus
from mg_plant.builtin.network.solver import (
    check_synchronism,
    solved_voltage,
    substitute,
    update_emf_phasor,
)
from mg_plant.builtin.state import NO_SOLUTION, Model, Node, Shared
from mg_plant.equipment.loads import drawn_beside_rl
from mg_plant.equipment.phasors import abs_squared, scaled

_LOAD_RESPONSE_S = 0.02
_LOWEST_SQUARED_PU = 0.7**2  # below this every load becomes an impedance
_TOLERANCE = 1e-6
_MAX_ITERATIONS = 200


@kernel
def steady_trim(model: Model, node: Node, bus: DqBus, following_pu: complex) -> complex:
    """Returns the steady-state current that a node's load draws beyond that of its series R–L.

    The dq model has each load as a series R–L plus this correcting current, the trim.
    `following_pu`, the output of grid-following sources at the node, counts as negative load.
    """
    squared_pu = max(abs_squared(node.voltage), _LOWEST_SQUARED_PU)
    frequency_pu = node_frequency_pu(model, node)
    drawn_pu = drawn_beside_rl(node.load_mix, node.load_pu, squared_pu, frequency_pu)
    power_pu = scaled(drawn_pu - following_pu, 1.0 / squared_pu)
    power_pu += scaled(node.load_pu - bus.sized_for, bus.series_rl_share)
    return power_pu.conjugate() * bus.voltage - (1.0 - bus.series_rl_share) * bus.load


@kernel
def _load_history(bus: DqBus, per_step: float) -> complex:
    return bus.load_admittance * history(bus.load, bus.load_before, bus.load_l * per_step)


@kernel
def _line_history(line: DqBranch, per_step: float) -> complex:
    return line.admittance * history(line.current, line.current_before, line.inductance * per_step)


@kernel
def _gather_history_currents(model: Model, per_step: float) -> None:
    buses = model.dq_buses
    trim_gain = 1.0 / (1.0 + per_step * _LOAD_RESPONSE_S)
    for index, node in enumerate(model.nodes):
        bus = buses[index]
        bus.injection = history(bus.voltage, bus.voltage_before, bus.capacitance * per_step)
        if bus.loaded:
            bus.trim += trim_gain * (steady_trim(model, node, bus, bus.following_pu) - bus.trim)
            bus.trim *= model.islands[node.island].rotation
            bus.injection -= bus.trim + _load_history(bus, per_step)
            bus.following_pu = 0j
    for line in model.dq_branches:
        current = _line_history(line, per_step)
        buses[line.start].injection -= current * line.inverse_tap.conjugate()
        buses[line.end].injection += current


@kernel
def _solve(model: Model, per_step: float) -> tuple[bool, int]:
    """Solves the grid repeatedly, until the inverters' current limiters settle.

    Returns whether they settled and, if they did not, the node of an unsettled inverter.
    """
    nodes = model.nodes
    place = 0
    for _ in range(_MAX_ITERATIONS):
        for index, node in enumerate(nodes):
            model.work[node.current_place] = model.dq_buses[index].injection
        for index, unit in enumerate(model.units):
            current = norton_current(model.dq_units[index], per_step)
            model.work[nodes[unit.node].current_place] += current
        substitute(model)

        settled = True
        for index, unit in enumerate(model.units):
            if unit.has_loops:
                voltage = solved_voltage(model, nodes[unit.node])
                if not limit_current(model.dq_units[index], voltage, per_step) < _TOLERANCE**2:
                    settled = False
                    place = unit.node
        if settled:
            return True, place
    return False, place


@kernel
def meter_gain(shared: Shared) -> float:
    """Returns the share of its error that a meter removes in one step.

    Meters have a lag of half a cycle, so that a switching spike is no overvoltage.
    """
    return min(2.0 * shared.nominal_hz / (NS_PER_S / shared.step_ns), 1.0)


@kernel
def _update_buses_and_lines(model: Model, per_step: float) -> None:
    buses = model.dq_buses
    gain = meter_gain(model.shared[0])
    for index, node in enumerate(model.nodes):
        bus = buses[index]
        voltage = solved_voltage(model, node) if node.live else 0j
        bus.voltage_before, bus.voltage = bus.voltage, voltage
        if bus.loaded:
            load = bus.load_admittance * voltage + _load_history(bus, per_step)
            bus.load_before, bus.load = bus.load, load
        metered = node.voltage * model.islands[node.island].rotation
        node.voltage = metered + scaled(voltage - metered, gain)
        if bus.settling_steps:
            bus.settling_steps -= 1
            node.judged |= bus.settling_steps == 0
    for line in model.dq_branches:
        across = buses[line.start].voltage * line.inverse_tap - buses[line.end].voltage
        current = line.admittance * across + _line_history(line, per_step)
        line.current_before, line.current = line.current, current


@kernel
def read_meters(model: Model, index: int) -> None:
    """Stores a unit's squared current and its Q at the bus, and its P if it is grid-following."""
    shared = model.shared[0]
    unit = model.units[index]
    c = model.dq_units[index]
    if not unit.forms_grid:
        unit.output_kw = unit.ceiling_kw if unit.coupled else 0.0
        unit.output_kvar = unit.following_kvar if unit.coupled else 0.0
        unit.emf_kvar = unit.output_kvar
        squared_pu = max(abs_squared(unit.voltage), _LOWEST_SQUARED_PU)
        squared_kva = unit.output_kw**2 + unit.output_kvar**2
        unit.current_squared = squared_kva / (squared_pu * unit.rating_kva**2)
        return
    speed = 1.0  # the frequency over nominal, which scales a real inductor's reactance
    if unit.has_loops:
        speed += model.islands[unit.island].deviation_hz / shared.nominal_hz
    coupling_loss_pu = abs_squared(c.output) * speed / -unit.susceptance_pu
    unit.output_kvar = unit.emf_kvar - coupling_loss_pu * shared.base_kw
    current = c.inductor * (shared.base_kw / unit.rating_kva) if unit.coupled else 0j
    unit.current_squared = abs_squared(current)


@linked_kernel
def step_circuit(model: Model) -> None:
    """Moves the dq model's inverters, branches and loads on by one time step."""
    shared = model.shared[0]
    per_step = NS_PER_S / shared.step_ns
    for island in model.islands:
        turn_rad = 2 * math.pi * (island.deviation_hz + island.bias_hz) / per_step
        island.rotation = complex(math.cos(turn_rad), math.sin(turn_rad))
    for index, unit in enumerate(model.units):
        update_emf_phasor(unit)
        set_thevenin_source(unit, model.dq_units[index], per_step)
        if unit.coupled and not unit.forms_grid:
            following_kva = complex(unit.ceiling_kw, unit.following_kvar)
            model.dq_buses[unit.node].following_pu += following_kva / shared.base_kw
    _gather_history_currents(model, per_step)

    settled, place = _solve(model, per_step)
    if not settled:
        shared.fault = NO_SOLUTION
        shared.fault_place = place
        return

    _update_buses_and_lines(model, per_step)
    for index, unit in enumerate(model.units):
        converter = model.dq_units[index]
        unit.voltage = model.nodes[unit.node].voltage
        update_states(unit, converter, model.dq_buses[unit.node].voltage, per_step, shared.base_kw)
        read_meters(model, index)
        if unit.keeps_limits and unit.forms_grid:
            island_hz = model.islands[unit.island].deviation_hz
            keep_power_limits(unit, converter, island_hz, shared.base_kw)
        check_synchronism(model, index)
