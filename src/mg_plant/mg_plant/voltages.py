"""Solves the network for the present EMFs, loads and limits."""

import cmath
import math

from mg_common.jit import Record, kernel
from mg_plant.state import NO_SOLUTION, POLE_SLIP, Model

_VOLTAGE_TOLERANCE_PU = 1e-7  # on the last change; the error left is smaller still
_MAX_ITERATIONS = 500
# A unit at its limit leaves its admittance in the factors, so the rest converge on it slowly.
_MAX_ITERATIONS_AT_LIMITS = 20_000


@kernel
def load_factor(node: Record) -> float:
    """What its loads draw, over what they would at 1 pu."""
    squared = node.voltage.real**2 + node.voltage.imag**2
    return (1.0 + node.impedance_share * (squared - 1.0)) * node.live


@kernel
def gather_loads(model: Model) -> None:
    per_kw = 1.0 / model.grid[0].base_kw
    for node in model.nodes:
        node.load_pu = node.network_load_kva * per_kw * node.live
    for unit in model.units:
        if not unit.dc and model.nodes[unit.node].live:
            model.nodes[unit.node].load_pu += (unit.load_kw + unit.profile_kw) * per_kw


@kernel
def _free_kva(unit: Record, voltage: complex, base_kw: float) -> complex:
    current = 1j * unit.susceptance_pu * (unit.emf - voltage) if unit.coupled else 0j
    return voltage * current.conjugate() * base_kw


@kernel
def _held_kva(unit: Record, free_kva: complex) -> complex:
    """Active power comes first, and reactive power gets what is left of the rating."""
    kw = min(max(free_kva.real, unit.floor_kw), unit.ceiling_kw) * unit.coupled
    room_kvar = math.sqrt(max(unit.rating_kva**2 - kw**2, 0.0))
    return complex(kw, min(max(free_kva.imag, -room_kvar), room_kvar))


@kernel
def _improve_voltages(model: Model) -> tuple[float, int]:
    """One pass of V = Y⁻¹·I(V). Returns the largest change, squared, and its node."""
    nodes, work, base_kw = model.nodes, model.work, model.grid[0].base_kw
    for node in nodes:
        current, voltage = node.source_current, node.voltage
        if (node.load_pu != 0 or node.load_admittance != 0) and voltage != 0:
            squared = voltage.real**2 + voltage.imag**2
            per_squared = (1 - node.impedance_share) / squared + node.impedance_share
            current += (node.load_admittance - node.load_pu.conjugate() * per_squared) * voltage
        work[node.inlet] = current
    for index in model.held_units:
        unit = model.units[index]
        voltage = nodes[unit.node].voltage
        if unit.coupled and voltage != 0:
            free_kva = _free_kva(unit, voltage, base_kw)
            change_pu = (_held_kva(unit, free_kva) - free_kva) / base_kw
            work[nodes[unit.node].inlet] += (change_pu / voltage).conjugate()
    for step in model.eliminations:
        work[step.row] -= step.value * work[step.column]
    largest, place = 0.0, 0
    for index, node in enumerate(nodes):
        voltage = work[node.outlet] * node.pivot
        change, node.voltage = voltage - node.voltage, voltage
        size = change.real**2 + change.imag**2
        if size > largest:
            largest, place = size, index
        elif math.isnan(size):
            return math.inf, index
    return largest, place


@kernel
def _hold(unit: Record, free_kva: complex, base_kw: float) -> None:
    """Turns the EMF back to the angle of the limit, so that it does not wind up beyond it."""
    held_kva = _held_kva(unit, free_kva)
    unit.output_kw, unit.output_kvar = held_kva.real, held_kva.imag
    unit.limited = unit.forms_grid and held_kva.real != free_kva.real
    if unit.limited:
        across = unit.emf * unit.voltage.conjugate()
        sine = held_kva.real / base_kw / (-unit.susceptance_pu * abs(across))
        turn_rad = math.asin(min(max(sine, -1.0), 1.0)) - cmath.phase(across)
        unit.angle_rad += turn_rad
        unit.emf *= cmath.rect(1.0, turn_rad)


@kernel
def solve_network(model: Model) -> None:
    grid, nodes = model.grid[0], model.nodes
    for unit in model.units:
        nodes[unit.node].source_current = 0
    for unit in model.units:
        direction = complex(math.cos(unit.angle_rad), math.sin(unit.angle_rad))
        unit.emf = (unit.emf_pu + unit.emf_offset_pu) * direction
        if unit.coupled:
            nodes[unit.node].source_current += 1j * unit.susceptance_pu * unit.emf
    most = _MAX_ITERATIONS_AT_LIMITS if len(model.held_units) else _MAX_ITERATIONS
    for iteration in range(most + 1):
        change, place = _improve_voltages(model)
        if change < _VOLTAGE_TOLERANCE_PU**2:
            break
        if iteration == most or change == math.inf:
            grid.fault, grid.fault_place = NO_SOLUTION, place
            return
    for index, unit in enumerate(model.units):
        unit.voltage = nodes[unit.node].voltage
        power = _free_kva(unit, unit.voltage, grid.base_kw)
        unit.output_kw, unit.output_kvar = power.real, power.imag
        if unit.keeps_limits:
            _hold(unit, power, grid.base_kw)
        if unit.coupled and unit.forms_grid and (unit.emf * unit.voltage.conjugate()).real < 0:
            grid.fault, grid.fault_place = POLE_SLIP, index
