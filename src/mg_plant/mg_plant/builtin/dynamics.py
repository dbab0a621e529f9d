"""One time step of the units, and of the grid between them.

The plant is a differential-algebraic system, which is solved in partitioned form:

1. Each source moves its Δf on by the swing equation, from the powers of the last step.
2. Each angle moves on by dδ/dt = 2π·Δf, from the new Δf and any synchroniser's bias.
3. The grid is solved for the new EMFs, which gives the powers for the next step.

The first two are the semi-implicit (symplectic) Euler method. Unlike the explicit one, it adds no
energy to the oscillations between sources. In the phasor model, angles are taken against the
centre of inertia of the largest island, so that they stay small.
"""

import math

from mg_common.jit import kernel, linked_kernel, switch
from mg_common.units import NS_PER_S
from mg_common.wire import BREAKER_SYNCHRONISING
from mg_plant.builtin.dq.circuit import step_circuit
from mg_plant.builtin.network.solver import gather_loads, solve_network
from mg_plant.builtin.overload import lower_overloaded_islands
from mg_plant.builtin.state import FREQUENCY_RUNAWAY, Model
from mg_plant.builtin.synchronising import synchronise_generator, synchronise_islands
from mg_plant.config import FREQUENCY_LIMIT_SHARE, Profiled
from mg_plant.equipment.sources import SOURCES
from mg_plant.equipment.unit import UnitState

_EMF_OFFSET_DECAY_S = 0.3
_LIMITED_WEIGHT = 1e-9  # a unit at its limit follows the others, unless there are none
_LOCAL_LOAD = int(Profiled.LOCAL_LOAD)
_NODE_LOAD = int(Profiled.NODE_LOAD)
_AVAILABLE_PV = int(Profiled.AVAILABLE_PV)
_LOCAL_SOLAR = int(Profiled.LOCAL_SOLAR)

SOURCE_STEPS = [linked_kernel(source.step) for source in SOURCES.values()]
_step_source = switch(SOURCE_STEPS)


@kernel
def metered_deviation_hz(model: Model, unit: UnitState) -> float:
    """Returns a unit's Δf, or its island's if the unit is disconnected or at a power limit.

    The bias that a synchroniser adds to an island's frequency is left out.
    """
    if unit.coupled and not unit.limit_side:
        return unit.deviation_hz
    return model.islands[unit.island].deviation_hz


@kernel
def _profile_position(model: Model) -> tuple[int, int, float]:
    """Returns the profile's rows on either side of now, and the share of the way between them."""
    shared = model.shared[0]
    times_s = model.profile_time_s
    now_s = shared.step * shared.step_ns / NS_PER_S
    while shared.profile_row + 1 < len(times_s) and times_s[shared.profile_row + 1] <= now_s:
        shared.profile_row += 1
    row = shared.profile_row
    if row + 1 == len(times_s):
        return row, row, 0.0
    return row, row + 1, max(0.0, (now_s - times_s[row]) / (times_s[row + 1] - times_s[row]))


@linked_kernel
def follow_profile(model: Model, pv: bool) -> None:
    """Sets the available PV power if `pv`, and otherwise the loads, from the profile."""
    row, next_row, along = _profile_position(model)
    for column, target in enumerate(model.profile_targets):
        if (target.quantity == _AVAILABLE_PV) != pv:
            continue
        start_kw = model.profile_kw[row, column]
        now_kw = start_kw + along * (model.profile_kw[next_row, column] - start_kw)
        if target.quantity == _LOCAL_LOAD:
            model.units[target.index].profile_kw = now_kw
        elif target.quantity == _NODE_LOAD:
            model.nodes[target.index].profile_kw = now_kw
        elif target.quantity == _AVAILABLE_PV:
            model.units[target.index].available_pv_kw = now_kw
        elif target.quantity == _LOCAL_SOLAR:
            model.units[target.index].solar_kw = now_kw
        else:
            model.nodes[target.index].solar_kw = now_kw


@linked_kernel
def step_sources(model: Model, step_s: float) -> None:
    """Moves every source on by one step, and stores the Δf of each island's centre of inertia.

    It sets the plant's fault if a frequency runs away. A step of 0 only updates the power limits.
    """
    shared = model.shared[0]
    for island in model.islands:
        island.momentum = 0.0
        island.inertia = 0.0
    for index, unit in enumerate(model.units):
        island = model.islands[unit.island]
        _step_source(unit.kind, unit, island.deviation_hz, step_s)
        if unit.raised_event:
            shared.changed = True
        if unit.coupled and unit.forms_grid:
            weight = unit.inertia_kw_s_per_hz * (_LIMITED_WEIGHT if unit.limit_side else 1.0)
            island.momentum += weight * unit.deviation_hz
            island.inertia += weight
            if not abs(unit.deviation_hz) < FREQUENCY_LIMIT_SHARE * shared.nominal_hz:
                shared.fault = FREQUENCY_RUNAWAY
                shared.fault_place = index
    for island in model.islands:
        island.deviation_hz = island.momentum / island.inertia if island.inertia else 0.0


@kernel
def _release_delayed_setpoints(model: Model) -> None:
    for index in model.delayed_units:
        unit = model.units[index]
        slot = unit.first_delay_slot + model.shared[0].step % (unit.setpoint_delay_steps + 1)
        delayed = model.delayed_setpoints[slot]
        if delayed.waiting:
            unit.setpoint_kw = delayed.kw
            unit.voltage_offset_pu = delayed.voltage_offset_pu
            delayed.waiting = False


@kernel
def frame_hz(model: Model) -> float:
    """Returns the Δf of the rotating frame in which the angles are taken."""
    shared = model.shared[0]
    return 0.0 if shared.detailed else model.islands[shared.reference_island].deviation_hz


@kernel
def _step_angles(model: Model, step_s: float) -> None:
    reference_hz = frame_hz(model)
    for unit in model.units:
        if unit.breaker == BREAKER_SYNCHRONISING:
            synchronise_generator(model, unit, step_s, reference_hz)
            continue
        ahead_hz = unit.deviation_hz + model.islands[unit.island].bias_hz - reference_hz
        unit.angle_rad += 2 * math.pi * ahead_hz * step_s
        if abs(unit.emf_offset_pu) > 1e-12:
            unit.emf_offset_pu *= math.exp(-step_s / _EMF_OFFSET_DECAY_S)


@kernel
def _extrapolate_voltages(model: Model) -> None:
    """Guesses each node's next voltage from its trend, which saves the solver an iteration."""
    for node in model.nodes:
        latest = node.voltage
        node.voltage = 2 * latest - node.previous_voltage
        node.previous_voltage = latest


@kernel
def take_step(model: Model) -> None:
    """Moves the sources, the loads and the grid on by one time step."""
    shared = model.shared[0]
    step_s = shared.step_ns / NS_PER_S
    has_profile = len(model.profile_targets) > 0
    _release_delayed_setpoints(model)
    shared.step += 1

    if has_profile:  # first, so that no source gives more than is available by then
        follow_profile(model, True)
    if shared.has_peaks:
        lower_overloaded_islands(model, step_s)
    step_sources(model, step_s)
    if has_profile:
        follow_profile(model, False)
        gather_loads(model)
    if len(model.synchro_checks):
        synchronise_islands(model)
    _step_angles(model, step_s)

    if shared.detailed:
        if not shared.fault:
            step_circuit(model)
    else:
        _extrapolate_voltages(model)
        if not shared.fault:
            solve_network(model)
