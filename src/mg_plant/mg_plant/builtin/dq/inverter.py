"""An inverter's LC filter, coupling inductor and cascaded PI loops, in the averaged dq model.

    il* = F·io + jω₀Cf·vo + PI(E − vo), limited in magnitude      voltage loop
    vi  = jω₀Lf·il + PI(il* − il)                                 current loop
    Lf·dil/dt = vi − vo − (Rf + jω₀Lf)·il                         filter inductor
    Cf·dvo/dt = il − io − jω₀Cf·vo                                filter capacitor
    Lc·dio/dt = vo − V − jω₀Lc·io                                 coupling inductor

E comes from the source's droops, and V is the bus voltage. With each derivative replaced by BDF2,
these are linear in the new values. So the inverter becomes a Norton source for one step, and is
solved together with the grid. Only the current limit is iterated on.

Reference: the inverter of Pogaku, Prodanovic and Green, as the Microgrid example of ORNL's GridKit
implements it. The current limit and its anti-windup are additions.
"""

import math

from mg_common.jit import kernel
from mg_plant.builtin.dq_state import DqUnit
from mg_plant.equipment.phasors import abs_squared, scaled
from mg_plant.equipment.swing import update_limit_side
from mg_plant.equipment.unit import UnitState, reactive_room_kvar

BDF2_LEAD = 1.5  # dx/dt = (1.5·x − 2·x_last + 0.5·x_before_that) / h
# A quicker power limit would undamp the coupling inductors' own ringing.
_POWER_LIMIT_PER_S = 15.0
_POWER_METER_S = 0.02
_REACTIVE_ROOM_S = 0.3  # the lag of the bound on Q, which is steep in P near the rating


@kernel
def history(last: complex, before: complex, factor: float) -> complex:
    """Returns BDF2's history term, 2·x_last − 0.5·x_before_that, times a factor such as L/h."""
    return scaled(last, 2.0 * factor) - scaled(before, 0.5 * factor)


@kernel
def _integral_so_far(last: complex, before: complex) -> complex:
    """Returns an integrator's new value, before this step's error is added."""
    return history(last, before, 1 / BDF2_LEAD)


@kernel
def set_thevenin_source(unit: UnitState, c: DqUnit, per_step: float) -> None:
    """Sets a unit's Thévenin source for this step, from its EMF and history. `per_step` is 1/h."""
    if not unit.has_loops:
        c.source = unit.emf
        return
    voltage_integral = _integral_so_far(c.voltage_integral, c.voltage_integral_before)
    current_integral = _integral_so_far(c.current_integral, c.current_integral_before)
    inductor_history = history(c.inductor, c.inductor_before, c.filter_l * per_step)
    capacitor_history = history(c.capacitor, c.capacitor_before, c.filter_c * per_step)

    c.known_reference = c.voltage_gain * unit.emf + voltage_integral * unit.direction
    c.known_bridge_voltage = inductor_history + current_integral * unit.direction
    driving = c.current_gain * c.known_reference + c.known_bridge_voltage
    c.source = (capacitor_history + driving * c.inductor_admittance) * c.capacitor_impedance


@kernel
def _open_circuit_voltage(c: DqUnit) -> complex:
    return c.source + c.clipped * (c.current_gain * c.inductor_admittance) * c.capacitor_impedance


@kernel
def norton_current(c: DqUnit, per_step: float) -> complex:
    """Returns the current that a unit's Norton equivalent injects at its bus in this step."""
    coupling_history = history(c.output, c.output_before, c.coupling_l * per_step)
    return c.admittance * (_open_circuit_voltage(c) + coupling_history)


@kernel
def _at_bus_voltage(c: DqUnit, voltage: complex, per_step: float) -> tuple[complex, ...]:
    """Returns the output current, capacitor voltage and unlimited current reference at this V."""
    output = norton_current(c, per_step) - c.admittance * voltage
    capacitor = _open_circuit_voltage(c) - c.output_impedance * output
    from_capacitor = complex(-c.voltage_gain, c.filter_b) * capacitor
    return output, capacitor, c.feedforward * output + from_capacitor + c.known_reference


@kernel
def limit_current(c: DqUnit, voltage: complex, per_step: float) -> float:
    """Updates `c.clipped`, the correction that keeps the current reference within its limit.

    Returns (the change in that correction / the limit)², as a measure of convergence.
    """
    _, _, wanted = _at_bus_voltage(c, voltage, per_step)
    squared = abs_squared(wanted)
    clipped = 0j
    if not squared <= c.current_limit**2:
        clipped = wanted * (c.current_limit / math.sqrt(squared) - 1.0)
    change = clipped - c.clipped
    c.clipped = clipped
    return abs_squared(change) / c.current_limit**2


@kernel
def _step_integrators(
    unit: UnitState, c: DqUnit, voltage_error: complex, current_error: complex, per_step: float
) -> None:
    to_own_frame = unit.direction.conjugate()
    weight = to_own_frame * (1 / (BDF2_LEAD * per_step))

    integral = _integral_so_far(c.voltage_integral, c.voltage_integral_before)
    integral += c.voltage_ki * voltage_error * weight
    # Anti-windup by back-calculation: the integrator gives back what the limit took.
    given_back = c.anti_windup_gain * c.clipped * to_own_frame
    c.voltage_integral_before = c.voltage_integral + given_back
    c.voltage_integral = integral + given_back

    integral = _integral_so_far(c.current_integral, c.current_integral_before)
    integral += c.current_ki * current_error * weight
    c.current_integral_before = c.current_integral
    c.current_integral = integral


@kernel
def update_states(
    unit: UnitState, c: DqUnit, voltage: complex, per_step: float, base_kw: float
) -> None:
    """Sets a unit's new states and its power, from its bus's solved voltage."""
    output, capacitor, wanted = _at_bus_voltage(c, voltage, per_step)
    power_kva = capacitor * output.conjugate() * base_kw
    unit.output_kw = power_kva.real
    unit.emf_kvar = power_kva.imag
    inductor = output
    if unit.has_loops:
        reference = wanted + c.clipped
        across = c.current_gain * reference + c.known_bridge_voltage - capacitor
        inductor = across * c.inductor_admittance
        _step_integrators(unit, c, unit.emf - capacitor, reference - inductor, per_step)
        if unit.dc:  # its DC bus also supplies the energy that the filter stores
            past = history(c.inductor, c.inductor_before, per_step)
            slope = BDF2_LEAD * per_step * inductor - past
            bridge_pu = (capacitor + c.filter_l * slope) * inductor.conjugate()
            unit.output_kw = bridge_pu.real * base_kw if unit.coupled else 0.0
    c.output_before, c.output = c.output, output
    c.capacitor_before, c.capacitor = c.capacitor, capacitor
    c.inductor_before, c.inductor = c.inductor, inductor


@kernel
def keep_power_limits(unit: UnitState, c: DqUnit, island_hz: float, base_kw: float) -> None:
    """Holds a unit at a limit that its power has passed, until its droop asks to leave.

    Meanwhile its Δf may not lead it further out than the island's does, and its angle also turns by
    dδ/dt = −k·X·(P − P_limit), with the filtered power P, the coupling reactance X and a gain k.
    It also updates the bound on Q that the rating leaves.
    """
    c.metered_kw += (unit.output_kw - c.metered_kw) * unit.step_s / (_POWER_METER_S + unit.step_s)
    within_kw = min(max(unit.output_kw, unit.floor_kw), unit.ceiling_kw)
    update_limit_side(unit, unit.output_kw - within_kw, island_hz)
    unit.absorbing = unit.limit_side < 0
    change_kvar = reactive_room_kvar(unit.limit_kva, unit.output_kw) - unit.reactive_limit_kvar
    unit.reactive_limit_kvar += change_kvar * unit.step_s / (_REACTIVE_ROOM_S + unit.step_s)
    if not unit.limit_side:
        return
    excess_kw = c.metered_kw - (unit.ceiling_kw if unit.limit_side > 0 else unit.floor_kw)
    unit.angle_rad += _POWER_LIMIT_PER_S * unit.step_s * excess_kw / (base_kw * unit.susceptance_pu)
    slip_hz = unit.deviation_hz - island_hz
    if unit.limit_side * slip_hz > 0:
        unit.angle_rad -= 2 * math.pi * slip_hz * unit.step_s
        if not unit.dc:  # whose Δf is that of its DC voltage
            unit.deviation_hz = island_hz
