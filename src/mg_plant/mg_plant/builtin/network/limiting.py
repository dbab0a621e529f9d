"""Holds inverters to their limits while the network solver iterates.

An inverter is a voltage source behind its reactance until its power reaches a limit. There it
becomes a source of constant power, much as a power flow switches a PV bus to PQ. The solver keeps
its admittance in Y, and injects the difference between the held and the free power.

The rating is the circle P² + Q² ≤ S², whose edge is too steep to converge on. So the iteration
clips P and Q to a rectangle. Once it has converged, a unit that is outside its circle gets a
narrower rectangle, with priority for active power, and the iteration goes on. In a resistive grid,
less Q also lowers P, which can leave the unit well inside its circle. The width of the rectangle is
then found by bisection.
"""

import cmath
import math

from mg_common.jit import kernel
from mg_plant.builtin.state import Model
from mg_plant.equipment.swing import asks_beyond_limit, update_limit_side
from mg_plant.equipment.unit import UnitState, reactive_room_kvar

_ROUNDING = 1e-6  # of the rating
_WELL_INSIDE_SHARE = 0.02  # of the rating, like the next
_LEAST_BRACKET_SHARE = 1e-3


@kernel
def free_kva(unit: UnitState, voltage: complex, base_kw: float) -> complex:
    """Returns the P + jQ that a unit would give with no limit: V·I*, with I = (E − V)/jX."""
    current = 1j * unit.susceptance_pu * (unit.emf - voltage) if unit.coupled else 0j
    return voltage * current.conjugate() * base_kw


@kernel
def held_kva(model: Model, unit: UnitState, free: complex) -> complex:
    """Returns `free`, a unit's unlimited P + jQ, clipped to its present limits on P and on Q."""
    floor_kw = unit.floor_kw
    if unit.forms_grid and model.islands[unit.island].absorbing:
        floor_kw = -unit.limit_kva
    kw = min(max(free.real, floor_kw), unit.ceiling_kw) if unit.coupled else 0.0
    kvar = free.imag if unit.forms_grid or not unit.coupled else unit.following_kvar
    if unit.has_reactive_limits and unit.coupled:
        kvar = min(max(kvar, unit.q_min_kvar), unit.q_max_kvar)
    kvar = min(max(kvar, -unit.reactive_limit_kvar), unit.reactive_limit_kvar)
    return complex(kw, kvar)


@kernel
def start_rectangle(unit: UnitState) -> None:
    """Resets a unit's bound on |Q| to what its last active power leaves of its kVA limit."""
    unit.reactive_limit_kvar = reactive_room_kvar(unit.limit_kva, unit.output_kw)
    unit.too_wide_kvar = 0.0
    unit.bisecting = False


@kernel
def _total_above_floors(model: Model) -> None:
    """Stores, for each island, the total kW by which its grid-forming units exceed their minimums.

    The total is infinite if one of those units has no lower limit.
    """
    for island in model.islands:
        island.above_floors_kw = 0.0
    for unit in model.units:
        if unit.coupled and unit.forms_grid:
            above_kw = math.inf
            if unit.keeps_limits:
                free = free_kva(unit, model.nodes[unit.node].voltage, model.shared[0].base_kw)
                above_kw = held_kva(model, unit, free).real - unit.floor_kw
            model.islands[unit.island].above_floors_kw += above_kw


@kernel
def start_absorbing(model: Model) -> None:
    """Sets `absorbing` in each island whose grid-forming units are all at their lower limits.

    The island's inverters may then go below those limits, to take up the surplus power.
    """
    _total_above_floors(model)
    for island in model.islands:
        island.absorbing |= island.above_floors_kw <= 0.0


@kernel
def stop_absorbing(model: Model) -> bool:
    """Clears `absorbing` where no surplus is left, and a unit's droop asks for more than its floor.

    Returns whether it did so in any island.
    """
    _total_above_floors(model)
    stopped = False
    for unit in model.units:
        island = model.islands[unit.island]
        if not (island.absorbing and unit.coupled and unit.forms_grid):
            continue
        at_floor = unit.keeps_limits and asks_beyond_limit(unit, -1, island.deviation_hz)
        if not at_floor and island.above_floors_kw > _ROUNDING * island.forming_kw:
            island.absorbing = False
            stopped = True
    return stopped


@kernel
def _fit_to_rating(unit: UnitState, held: complex) -> bool:
    """Narrows or widens a unit's bound on Q to fit its kVA rating. Returns True if it did."""
    outside = abs(held) > unit.limit_kva * (1.0 + _ROUNDING)
    at_edge = abs(held.imag) == unit.reactive_limit_kvar
    well_inside = at_edge and abs(held) < unit.limit_kva * (1.0 - _WELL_INSIDE_SHARE)
    least_bracket_kvar = _LEAST_BRACKET_SHARE * unit.limit_kva
    if outside:
        unit.too_wide_kvar = abs(held.imag)
        if not unit.bisecting or unit.too_wide_kvar - unit.too_narrow_kvar < least_bracket_kvar:
            unit.reactive_limit_kvar = reactive_room_kvar(unit.limit_kva, held.real)
            if unit.bisecting:  # in vain, so it is not widened again
                unit.too_wide_kvar = 0.0
            return True
    elif well_inside and unit.too_wide_kvar - unit.reactive_limit_kvar > least_bracket_kvar:
        unit.too_narrow_kvar = unit.reactive_limit_kvar
        unit.bisecting = True
    else:
        return False
    unit.reactive_limit_kvar = (unit.too_narrow_kvar + unit.too_wide_kvar) / 2
    return True


@kernel
def fit_to_ratings(model: Model) -> bool:
    """Adjusts each inverter's bound on Q to fit its kVA rating. Returns whether any bound moved."""
    changed = False
    for index in model.limited_units:
        unit = model.units[index]
        free = free_kva(unit, model.nodes[unit.node].voltage, model.shared[0].base_kw)
        changed |= _fit_to_rating(unit, held_kva(model, unit, free))
    return changed


@kernel
def _turn_back(model: Model, unit: UnitState) -> None:
    """Turns a unit's EMF back to the angle δ at which P = E·V·sin(δ)/X gives its clipped output.

    Its Δf gives up as much as that turn takes, but does not pass its island's, since the bus's
    angle may have jumped. So neither δ nor Δf winds up, and both are free to leave the limit.
    """
    across = unit.emf * unit.voltage.conjugate()  # E·V∠δ
    sine = unit.output_kw / model.shared[0].base_kw / (-unit.susceptance_pu * abs(across))
    turn_rad = math.asin(min(max(sine, -1.0), 1.0)) - cmath.phase(across)
    unit.angle_rad += turn_rad
    unit.emf *= cmath.rect(1.0, turn_rad)
    if not unit.dc:  # whose Δf is that of its DC voltage
        slip_hz = model.islands[unit.island].deviation_hz - unit.deviation_hz
        turn_hz = turn_rad / (2 * math.pi * unit.step_s)
        unit.deviation_hz += min(max(turn_hz, min(slip_hz, 0.0)), max(slip_hz, 0.0))


@kernel
def hold_at_limit(model: Model, unit: UnitState, free: complex) -> None:
    """Sets a unit's output to `free`, its unlimited P + jQ, clipped to its limits."""
    held = held_kva(model, unit, free)
    unit.output_kw = held.real
    unit.output_kvar = held.imag
    unit.clipped_kvar = free.imag - held.imag
    if not unit.forms_grid:
        return
    island = model.islands[unit.island]
    unit.absorbing = island.absorbing
    if island.absorbing:  # its floor does not hold it then
        unit.limit_side = 0
    update_limit_side(unit, free.real - held.real, island.deviation_hz)
    if free.real != held.real:
        _turn_back(model, unit)
