"""The plant's equations: one time step of the microgrids and of the network between them."""

import cmath
import math

from mg_common.jit import Record, kernel
from mg_common.wire import BREAKER_CLOSED, BREAKER_SYNCHRONISING, NS_PER_S
from mg_plant.state import FREQUENCY_RUNAWAY, NO_SOLUTION, POLE_SLIP, Model

FREQUENCY_LIMIT_SHARE = 0.1  # of nominal; beyond it the grid counts as collapsed
_VOLTAGE_TOLERANCE_PU = 1e-7  # on the last change; the error left is smaller still
_MAX_ITERATIONS = 500
_SYNCHRONISER_S = 0.04
_CLOSING_GAP_PU = 1e-3
_EMF_RETURN_S = 0.3


@kernel
def deviation_hz(unit: Record) -> float:
    return (unit.level - unit.nominal) * unit.hz_per_level


@kernel
def source_kw(unit: Record) -> float:
    """The set-point under droop."""
    if unit.breaker != BREAKER_CLOSED:
        return 0.0
    return unit.setpoint_kw - unit.droop * (unit.level - unit.nominal)


@kernel
def _swing(unit: Record, step_s: float) -> None:
    """AC: M·df/dt = source − output. DC: V·C·dV/dt = source − local load − inverter."""
    surplus_kw, storage_kw_s = source_kw(unit) - unit.output_kw, unit.storage
    if unit.dc:
        surplus_kw -= unit.load_kw + unit.profile_kw
        storage_kw_s *= unit.level * 1e-6  # mF·V·V/s is 1e-6 kW
    # The droop is integrated by the trapezoidal rule, which is stable for any step.
    droop = unit.droop if unit.breaker == BREAKER_CLOSED else 0.0
    unit.level += step_s * surplus_kw / (storage_kw_s + droop * step_s / 2)


@kernel
def _synchronise(model: Model, index: int, step_s: float) -> None:
    """Draws an open generator's frequency, angle and voltage to the grid's."""
    grid, unit = model.grid[0], model.units[index]
    voltage, pull = model.nodes[unit.node].voltage, 1.0 - math.exp(-step_s / _SYNCHRONISER_S)
    unit.angle_rad += pull * cmath.phase(voltage * unit.emf.conjugate())
    unit.emf_offset_pu += pull * (abs(voltage) - abs(unit.emf))
    unit.level = unit.nominal + grid.mean_deviation_hz
    if abs(voltage - unit.emf) < _CLOSING_GAP_PU:
        grid.closing = index


@kernel
def follow_profile(model: Model) -> None:
    grid, times_s = model.grid[0], model.profile_time_s
    now_s = grid.step * grid.step_ns / NS_PER_S
    while grid.profile_row + 1 < len(times_s) and times_s[grid.profile_row + 1] <= now_s:
        grid.profile_row += 1
    row, following = grid.profile_row, min(grid.profile_row + 1, len(times_s) - 1)
    along = 0.0
    if following > row:
        along = max(0.0, (now_s - times_s[row]) / (times_s[following] - times_s[row]))
    for column, index in enumerate(model.profile_units):
        start_kw, end_kw = model.profile_kw[row, column], model.profile_kw[following, column]
        model.units[index].profile_kw = start_kw + along * (end_kw - start_kw)


@kernel
def gather_loads(model: Model) -> None:
    per_kw = 1.0 / model.grid[0].base_kw
    for node in model.nodes:
        node.load_pu = node.network_load_kva * per_kw
    for unit in model.units:
        if not unit.dc:
            model.nodes[unit.node].load_pu += (unit.load_kw + unit.profile_kw) * per_kw


@kernel
def _improve_voltages(model: Model) -> tuple[float, int]:
    """One pass of V = Y⁻¹·I(V). Returns the largest change, squared, and its node."""
    nodes, work = model.nodes, model.work
    for node in nodes:
        current, voltage = node.source_current, node.voltage
        if node.load_pu != 0 or node.load_admittance != 0:
            squared = voltage.real**2 + voltage.imag**2
            current += (node.load_admittance - node.load_pu.conjugate() * (1 / squared)) * voltage
        work[node.inlet] = current
    for step in model.eliminations:
        work[step.row] -= step.value * work[step.column]
    largest, place = 0.0, 0
    for index, node in enumerate(nodes):
        voltage = work[node.outlet] * node.pivot
        change, node.voltage = voltage - node.voltage, voltage
        if not change.real**2 + change.imag**2 <= largest:
            largest, place = change.real**2 + change.imag**2, index
    return largest, place


@kernel
def solve_network(model: Model) -> None:
    """Finds the voltages for the present EMFs and constant-power loads."""
    grid, nodes = model.grid[0], model.nodes
    for unit in model.units:
        nodes[unit.node].source_current = 0
    for unit in model.units:
        direction = complex(math.cos(unit.angle_rad), math.sin(unit.angle_rad))
        unit.emf = (unit.emf_pu + unit.emf_offset_pu) * direction
        if unit.coupled:
            nodes[unit.node].source_current += 1j * unit.susceptance_pu * unit.emf
    for iteration in range(_MAX_ITERATIONS + 1):
        change, place = _improve_voltages(model)
        if change < _VOLTAGE_TOLERANCE_PU**2:
            break
        if iteration == _MAX_ITERATIONS:
            grid.fault, grid.fault_place = NO_SOLUTION, place
            return
    for index, unit in enumerate(model.units):
        voltage = nodes[unit.node].voltage
        current = 1j * unit.susceptance_pu * (unit.emf - voltage) if unit.coupled else 0j
        power = voltage * current.conjugate() * grid.base_kw
        unit.output_kw, unit.output_kvar = power.real, power.imag
        if unit.coupled and (unit.emf * voltage.conjugate()).real < 0:
            grid.fault, grid.fault_place = POLE_SLIP, index


@kernel
def take_step(model: Model) -> None:
    """Leapfrog: the levels move on the old powers, then the angles on the new frequencies."""
    grid = model.grid[0]
    step_s = grid.step_ns / NS_PER_S
    momentum = inertia = 0.0
    for index, unit in enumerate(model.units):
        if unit.coupled:
            _swing(unit, step_s)
            momentum += unit.inertia_kw_s_per_hz * deviation_hz(unit)
            inertia += unit.inertia_kw_s_per_hz
            if not abs(deviation_hz(unit)) < FREQUENCY_LIMIT_SHARE * grid.nominal_hz:
                grid.fault, grid.fault_place = FREQUENCY_RUNAWAY, index
                return
    grid.mean_deviation_hz = momentum / inertia
    for index, unit in enumerate(model.units):
        if unit.breaker == BREAKER_SYNCHRONISING:
            _synchronise(model, index, step_s)
        else:
            unit.angle_rad += 2 * math.pi * (deviation_hz(unit) - grid.mean_deviation_hz) * step_s
            if abs(unit.emf_offset_pu) > 1e-12:
                unit.emf_offset_pu *= math.exp(-step_s / _EMF_RETURN_S)
    grid.step += 1
    if len(model.profile_units):
        follow_profile(model)
        gather_loads(model)
    # Starting from the trend saves about one pass.
    for node in model.nodes:
        node.voltage, node.previous_voltage = 2 * node.voltage - node.previous_voltage, node.voltage
    solve_network(model)
