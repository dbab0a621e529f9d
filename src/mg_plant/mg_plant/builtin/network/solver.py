"""The network solver of the phasor model: the Z-bus current-injection iteration.

At each time step it finds the bus voltages V for the present EMFs and loads, from Y·V = I(V):

    V ← Y⁻¹·I(V),   with   I(V) = (Σ E/jX) + (y_load − conj(S)/|V|²)·V

Y holds the branches, the shunts, each source's admittance 1/jX, and each load as the admittance
y_load that it had at the last switching. E/jX is the Norton current of each source at the bus. S is
the power that the load draws at this voltage, so the second term is only the load's departure from
y_load, and one or two iterations usually do. An inverter at a limit adds a third term. That is in
`limiting.py`, as is the power V·conj((E − V)/jX) that each source then gives.

Y⁻¹ is never formed. Its sparse LU factors are, and only after a switching or a load step. If the
iteration does not converge, the voltage is taken to have collapsed.

Reference: Bazrafshan and Gatsis, "Convergence of the Z-Bus Method for Three-Phase Distribution
Load-Flow with ZIP Loads", arXiv:1605.08511.
"""

import math

from mg_common.jit import kernel, linked_kernel
from mg_plant.builtin.demand import node_frequency_pu, node_load_kva
from mg_plant.builtin.network.limiting import (
    fit_to_ratings,
    free_kva,
    held_kva,
    hold_at_limit,
    start_absorbing,
    start_rectangle,
    stop_absorbing,
)
from mg_plant.builtin.state import NO_SOLUTION, POLE_SLIP, Model, Node
from mg_plant.equipment.loads import drawn_power
from mg_plant.equipment.phasors import abs_squared, scaled
from mg_plant.equipment.unit import UnitState, local_load_kw

_LEAST_SQUARED_PU = 1e-100  # lets a bus that was de-energised start from no voltage at all
_MAX_ITERATIONS = 500
# A unit at its limit leaves its admittance in the factors, so the rest converge on it slowly.
_MAX_ITERATIONS_AT_LIMITS = 20_000


@linked_kernel
def gather_loads(model: Model) -> None:
    """Sets each node's `load_pu`: its own load and its AC units' local loads, at 1 pu."""
    per_kw = 1.0 / model.shared[0].base_kw
    for node in model.nodes:
        node.load_pu = node_load_kva(node) * per_kw if node.live else 0j
    for unit in model.units:
        if not unit.dc and model.nodes[unit.node].live:
            model.nodes[unit.node].load_pu += local_load_kw(unit) * per_kw


@kernel
def _inject_currents(model: Model) -> None:
    """Puts the current I(V) that each node's sources and loads inject in the work vector."""
    nodes = model.nodes
    base_kw = model.shared[0].base_kw
    for node in nodes:
        current = node.source_current
        if node.load_pu != 0 or node.load_admittance != 0:
            voltage = node.voltage
            squared_pu = abs_squared(voltage) + _LEAST_SQUARED_PU
            frequency_pu = node_frequency_pu(model, node)
            drawn_pu = drawn_power(node.load_mix, node.load_pu, squared_pu, frequency_pu)
            admittance = scaled(drawn_pu.conjugate(), 1 / squared_pu)
            current += (node.load_admittance - admittance) * voltage
        model.work[node.current_place] = current
    for index in model.limited_units:
        unit = model.units[index]
        node = nodes[unit.node]
        if unit.coupled and node.voltage != 0:
            free = free_kva(unit, node.voltage, base_kw)
            change_pu = (held_kva(model, unit, free) - free) / base_kw
            model.work[node.current_place] += (change_pu / node.voltage).conjugate()


@kernel
def substitute(model: Model) -> None:
    """Solves Y·V = I in the work vector, by forward and back substitution."""
    work = model.work
    for step in model.eliminations:
        work[step.row] -= step.value * work[step.column]


@kernel
def solved_voltage(model: Model, node: Node) -> complex:
    """Returns a node's voltage from the work vector, after `substitute`."""
    return model.work[node.voltage_place] * node.pivot


@kernel
def _iterate(model: Model) -> tuple[float, int]:
    """Does V ← Y⁻¹·I(V) once. Returns the largest change in V, squared, and its node."""
    _inject_currents(model)
    substitute(model)
    largest = 0.0
    place = 0
    for index, node in enumerate(model.nodes):
        voltage = solved_voltage(model, node)
        change = voltage - node.voltage
        node.voltage = voltage
        size = abs_squared(change)
        if not size <= largest:
            if math.isnan(size):
                return math.inf, index
            largest = size
            place = index
    return largest, place


@kernel
def _converge(model: Model) -> tuple[bool, int]:
    """Iterates until the voltages settle. Returns whether they did, and the node moving most."""
    has_limits = len(model.limited_units) > 0
    # An island's inverters *absorb* when they take a surplus that no unit has room for. That may
    # stop once, and then not start again for a while, or the two could alternate.
    may_stop_absorbing = True
    absorb_from = 0
    place = 0
    for iteration in range(_MAX_ITERATIONS_AT_LIMITS if has_limits else _MAX_ITERATIONS):
        change, place = _iterate(model)
        if change == math.inf:
            break
        if change >= model.shared[0].tolerance_pu ** 2:
            if has_limits and iteration >= absorb_from:
                start_absorbing(model)
        elif has_limits and may_stop_absorbing and stop_absorbing(model):
            may_stop_absorbing = False
            absorb_from = iteration + _MAX_ITERATIONS
        elif not fit_to_ratings(model):
            return True, place
    return False, place


@kernel
def update_emf_phasor(unit: UnitState) -> None:
    unit.direction = complex(math.cos(unit.angle_rad), math.sin(unit.angle_rad))
    unit.emf = (unit.emf_pu + unit.emf_offset_pu) * unit.direction


@kernel
def check_synchronism(model: Model, index: int) -> None:
    """Sets the fault POLE_SLIP if this unit's EMF is more than 90° from its bus's voltage."""
    unit = model.units[index]
    slipped = unit.out_of_step or (unit.emf * unit.voltage.conjugate()).real < 0
    if unit.coupled and unit.forms_grid and slipped:
        model.shared[0].fault = POLE_SLIP
        model.shared[0].fault_place = index


@kernel
def _update_output(model: Model, unit: UnitState) -> None:
    unit.voltage = model.nodes[unit.node].voltage
    free = free_kva(unit, unit.voltage, model.shared[0].base_kw)
    unit.output_kw = free.real
    unit.output_kvar = free.imag
    if unit.keeps_limits:
        hold_at_limit(model, unit, free)
    squared_pu = max(abs_squared(unit.voltage), 1e-6)
    squared_kva = unit.output_kw**2 + unit.output_kvar**2
    unit.current_squared = squared_kva / (squared_pu * unit.rating_kva**2)
    unit.emf_kvar = unit.output_kvar + unit.current_squared * unit.coupling_kvar


@linked_kernel
def solve_network(model: Model) -> None:
    """Solves the phasor model's grid for every node's voltage and every unit's output.

    If it finds no solution, or a unit has slipped a pole, it sets the plant's fault.
    """
    nodes = model.nodes
    for unit in model.units:
        nodes[unit.node].source_current = 0
    for unit in model.units:
        update_emf_phasor(unit)
        if unit.coupled:
            nodes[unit.node].source_current += 1j * unit.susceptance_pu * unit.emf
    for index in model.limited_units:
        start_rectangle(model.units[index])

    converged, place = _converge(model)
    if not converged:
        model.shared[0].fault = NO_SOLUTION
        model.shared[0].fault_place = place
        return
    for index, unit in enumerate(model.units):
        _update_output(model, unit)
        check_synchronism(model, index)
