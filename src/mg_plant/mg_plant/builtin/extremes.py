"""Tracks the extremes of every judged quantity, at every step."""

import math

from mg_common.jit import kernel, linked_kernel
from mg_common.units import NS_PER_S
from mg_common.wire import OVERLOADED
from mg_plant.builtin.branch_loading import squared_loading
from mg_plant.builtin.demand import count_unserved
from mg_plant.builtin.dynamics import metered_deviation_hz
from mg_plant.builtin.state import Extremes, Model
from mg_plant.equipment.loading import active_loading
from mg_plant.equipment.phasors import abs_squared
from mg_plant.equipment.unit import UnitState

_LEAST_REACTIVE_SHARE = 0.1  # of the rating, or a limit near zero would magnify any excess
_REVERSE_METER_S = 0.5


@kernel
def _note(extremes: Extremes, value: float, step: int) -> None:
    extremes.now = value
    if value < extremes.lowest:
        extremes.lowest = value
        extremes.lowest_step = step
    if value > extremes.highest:
        extremes.highest = value
        extremes.highest_step = step


@kernel
def _reactive_loading(unit: UnitState) -> float:
    """Returns a unit's Q over its reactive limit, so that 1 means at the limit.

    Beyond the limit it is 1 + excess / limit, where the divisor is at least a tenth of the rating.
    """
    kvar = unit.output_kvar
    if unit.q_min_kvar <= kvar <= unit.q_max_kvar:
        return kvar / (unit.q_max_kvar if kvar > 0 else unit.q_min_kvar) if kvar else 0.0
    if not unit.coupled:
        return 0.0
    limit_kvar = unit.q_max_kvar if kvar > unit.q_max_kvar else unit.q_min_kvar
    base_kvar = max(abs(limit_kvar), _LEAST_REACTIVE_SHARE * unit.rating_kva)
    return 1.0 + abs(kvar - limit_kvar) / base_kvar


@kernel
def _loading(unit: UnitState, most_kw: float, most_kva: float) -> float:
    """Returns the largest of a unit's P over its limit, Q over its limit, and S over `most_kva`."""
    kw = unit.source_kw if unit.dc else unit.output_kw
    active = active_loading(kw, unit.p_min_kw, most_kw, unit.rating_kw)
    apparent = math.sqrt(unit.output_kw**2 + unit.output_kvar**2) / most_kva
    if unit.has_reactive_limits:
        return max(active, apparent, _reactive_loading(unit))
    return max(active, apparent)


@kernel
def _reverse_loading(unit: UnitState) -> float:
    """Returns a machine's reverse power over `max_reverse_kw`. Call it once in each step.

    The power passes through a first-order lag, so that a swing of the rotor is not motoring.
    """
    gain = unit.step_s / (_REVERSE_METER_S + unit.step_s)
    unit.reverse_kw += gain * (max(-unit.output_kw, 0.0) - unit.reverse_kw)
    if unit.reverse_kw < 1e-12:  # subnormal numbers are slow
        unit.reverse_kw = 0.0
    return unit.reverse_kw / unit.max_reverse_kw


@kernel
def _track_branches(model: Model) -> None:
    shared = model.shared[0]
    for branch in model.rated_branches:
        squared = squared_loading(model, branch)
        _note(branch.squared_loading, squared, shared.step)
        if squared > OVERLOADED**2:
            overloaded_s = branch.overloaded_s.now + shared.step_ns / NS_PER_S
            _note(branch.overloaded_s, overloaded_s, shared.step)
        else:
            branch.overloaded_s.now = 0.0


@linked_kernel
def track_extremes(model: Model) -> None:
    """Updates the present, lowest and highest value of each reported quantity, such as the RoCoF.

    It also adds this step to the overload timers and to the energy not served.
    """
    shared = model.shared[0]
    step = shared.step
    # The RoCoF is the change in Δf since the oldest row of the history, over the time between.
    history_hz = model.history_hz
    oldest = shared.history_row
    rocof_due = step >= shared.history_due_step
    per_window_s = NS_PER_S / (len(history_hz) * shared.history_steps * shared.step_ns)

    for index, unit in enumerate(model.units):
        own = model.unit_extremes[index]
        deviation_hz = metered_deviation_hz(model, unit) + model.islands[unit.island].bias_hz
        if model.nodes[unit.node].live:
            _note(own.deviation_hz, deviation_hz, step)
            if rocof_due:
                change_hz = deviation_hz - history_hz[oldest, index]
                _note(own.rocof_hz_per_s, change_hz * per_window_s, step)
            if unit.dc:
                _note(own.dc_voltage_pu, unit.dc_voltage_v / unit.dc_nominal_v, step)
        if rocof_due:
            history_hz[oldest, index] = deviation_hz
        loading = _loading(unit, unit.p_max_kw, unit.rating_kva)
        if unit.max_reverse_kw:
            loading = max(loading, _reverse_loading(unit))
        overloaded = loading > OVERLOADED
        if overloaded and unit.usable_peak_kw:
            overloaded = _loading(unit, unit.usable_peak_kw, unit.limit_kva) > OVERLOADED
        unit.overloaded_s = unit.overloaded_s + unit.step_s if overloaded else 0.0
        _note(own.ac_power_kw, unit.output_kw, step)
        _note(own.loading, loading, step)
        _note(own.overloaded_s, unit.overloaded_s, step)
        _note(own.current_squared, unit.current_squared, step)
        if unit.stores_energy:
            _note(own.soc, unit.soc, step)
    if rocof_due:
        for index, meter in enumerate(model.frequency_meters):
            column = len(model.units) + index
            meter.rocof_hz_per_s = (meter.deviation_hz - history_hz[oldest, column]) * per_window_s
            history_hz[oldest, column] = meter.deviation_hz
        shared.history_row = oldest + 1 if oldest + 1 < len(history_hz) else 0
        shared.history_due_step = step + shared.history_steps

    for index, node in enumerate(model.nodes):
        if node.judged:
            squared = abs_squared(node.voltage)
            _note(model.voltage_extremes[index], squared, step)
    _track_branches(model)
    _note(shared.unserved_share, count_unserved(model), step)
