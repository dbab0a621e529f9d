"""A grid-forming inverter with P–f and Q–V droop, which keeps to its limits and its rating.

    M·dΔf/dt  = P_set − D·Δf − P_output
    T·dQf/dt  = Q − Qf,   with T = M/D: both droops share one power filter
    E         = E₀ + e − n·Qf / rating + E_limiter

e is the controller's voltage offset, and Q is measured behind the coupling reactance. The network
solver holds P_output within the limits (see `network/limiting.py`). In a DC unit the first
equation is that of the DC bus; the limits are then the DC source's, and the rating is the
interlinking converter's.

E_limiter is 0 until Q passes a reactive limit. It then integrates X·(Q_limit − Q), until it is back
at 0. An interlinking converter's limits include what its active power leaves of its rating.

With a short-time overload, the inverter may give `peak_kw` for `peak_s` in all. It earns that time
back at a tenth of the rate. `builtin/overload.py` lowers its frequency meanwhile.

Reference: the droop-controlled inverter of Pogaku, Prodanovic and Green, as the Microgrid example
of ORNL's GridKit implements it, here without its inner loops. `dq/inverter.py` adds those.
"""

import math

from mg_common.events import PEAK_ENDED, event_code
from mg_plant.equipment.parameters import left_out, parameter
from mg_plant.equipment.sources import ideal
from mg_plant.equipment.sources._source import Source
from mg_plant.equipment.swing import (
    droop_power_at_kw,
    droop_power_kw,
    step_dc_bus,
    step_swing_equation,
)
from mg_plant.equipment.unit import UnitState, reactive_room_kvar

_PEAK_ENDED = event_code(PEAK_ENDED)
_PEAK_RECOVERY_SHARE = 0.1  # of the rate at which an overload uses its time up
_OVERLOAD_FROM = 1.001  # of a continuous rating
_LIMITER_PER_S = 15.0
_LIMITER_METER_S = 0.02  # or the limiter would undamp the coupling inductor's ringing
_MOST_LIMITER_PU = 0.5
_NO_PEAK = left_out(0.0)


class Inverter(UnitState):
    peak_kw: float = parameter(_NO_PEAK, "its short-time overload", "kW", above=0, at_most=1e9)
    peak_s: float = parameter(_NO_PEAK, "how long that may last", "s", at_least=0.01, at_most=3600)

    filtered_kvar: float  # Qf
    limiter_kvar: float  # Q, as the reactive limiter reads it
    peak_used_s: float
    may_peak: bool  # False from when its time is used up until it has earned all of it back


def voltage_lag_gain(unit: UnitState, time_constant_s: float, step_s: float) -> float:
    """Returns the share of its error that a lag in the voltage loop removes in one step.

    In the phasor model a change in E changes Q at once. The lag is therefore taken by the backward
    Euler rule together with that feedback, as on a stiff bus, which is stable for any step.
    """
    if unit.has_loops:  # its current cannot jump, so the trapezoidal rule will do
        return step_s / (time_constant_s + step_s / 2)
    loop_gain = unit.voltage_droop_pu / unit.coupling_pu * unit.rating_kw / unit.rating_kva
    return step_s / (time_constant_s + step_s * (1.0 + loop_gain))


def _most_kw(unit: Inverter) -> float:
    """Returns the most that the source may give now: `peak_kw`, or else its continuous limit.

    `peak_kw` is not available once the overload time is used up, or if the battery is empty.
    """
    return unit.peak_kw if unit.may_peak and unit.high_kw >= unit.p_max_kw else unit.high_kw


def _step_peak_timer(unit: Inverter, step_s: float) -> None:
    given_kw = unit.source_kw if unit.dc else unit.output_kw
    given_kva = abs(complex(unit.output_kw, unit.output_kvar))
    overloaded = (
        given_kw > _OVERLOAD_FROM * unit.p_max_kw or given_kva > _OVERLOAD_FROM * unit.rating_kva
    )
    if unit.may_peak and overloaded:
        unit.peak_used_s += step_s
        if unit.peak_used_s >= unit.peak_s:
            unit.may_peak = False
            unit.raised_event = _PEAK_ENDED
    elif not overloaded:
        unit.peak_used_s = max(unit.peak_used_s - _PEAK_RECOVERY_SHARE * step_s, 0.0)
        unit.may_peak |= unit.peak_used_s == 0.0
    unit.usable_peak_kw = unit.peak_kw if unit.may_peak else 0.0
    unit.limit_kva = max(unit.usable_peak_kw / unit.rating_kw, 1.0) * unit.rating_kva


def _dc_source_kw(unit: Inverter) -> float:
    """Returns the droop's power, clamped to the DC source's range, which always includes 0."""
    return min(max(droop_power_kw(unit), min(unit.low_kw, 0.0)), max(_most_kw(unit), 0.0))


def step_active_power(unit: Inverter, island_hz: float, step_s: float) -> float:
    """Moves Δf or the DC voltage on, and returns the kW that the source gave during the step."""
    if not unit.coupled:
        return 0.0
    if unit.dc:
        source_kw = _dc_source_kw(unit)
        at_limit = source_kw != droop_power_kw(unit)
        step_dc_bus(unit, source_kw, 0.0 if at_limit else unit.droop_kw_per_v, step_s)
        return source_kw
    source_kw = droop_power_kw(unit)
    if unit.absorbing:  # at the island's Δf, so that the droop still damps swings between units
        source_kw += max(unit.floor_kw - droop_power_at_kw(unit, island_hz), 0.0)
    step_swing_equation(unit, source_kw, unit.droop_kw_per_hz, step_s)
    return unit.output_kw


def _step_reactive_limiter(unit: Inverter, step_s: float) -> None:
    if not unit.coupled:
        unit.limiter_pu = 0.0
        return
    unlimited_kvar = unit.output_kvar + unit.clipped_kvar
    unit.limiter_kvar += (unlimited_kvar - unit.limiter_kvar) * step_s / (_LIMITER_METER_S + step_s)
    pu_per_kvar = _LIMITER_PER_S * step_s * unit.coupling_pu / unit.rating_kw
    room_kvar = unit.reactive_limit_kvar if unit.dc else math.inf
    least_kvar, most_kvar = max(unit.q_min_kvar, -room_kvar), min(unit.q_max_kvar, room_kvar)
    # Each of these is where the integrator would go under one limit. It rests at 0 between them.
    under_most_pu = unit.limiter_pu + pu_per_kvar * (most_kvar - unit.limiter_kvar)
    under_least_pu = unit.limiter_pu + pu_per_kvar * (least_kvar - unit.limiter_kvar)
    limiter_pu = min(max(0.0, under_least_pu), under_most_pu)
    unit.limiter_pu = min(max(limiter_pu, -_MOST_LIMITER_PU), _MOST_LIMITER_PU)


def step_voltage_droop(unit: Inverter, step_s: float) -> None:
    """Moves the filtered Q on by one step, and sets the EMF by the Q–V droop and the limiter."""
    filter_s = unit.inertia_kw_s_per_hz / unit.droop_kw_per_hz
    error_kvar = unit.emf_kvar - unit.filtered_kvar
    unit.filtered_kvar += voltage_lag_gain(unit, filter_s, step_s) * error_kvar
    reference_pu = unit.no_load_pu + unit.voltage_offset_pu
    unit.emf_pu = reference_pu - unit.voltage_droop_pu * unit.filtered_kvar / unit.rating_kva
    if unit.has_reactive_limits or unit.dc:
        _step_reactive_limiter(unit, step_s)
        unit.emf_pu += unit.limiter_pu


def set_output_bounds(unit: Inverter, step_s: float) -> None:
    """Sets the bounds on the unit's AC power, and moves the timer of any short-time overload on."""
    if unit.peak_s:
        _step_peak_timer(unit, step_s)
    if unit.dc:
        unit.source_kw = _dc_source_kw(unit)
        unit.floor_kw = -unit.limit_kva
        unit.ceiling_kw = unit.limit_kva
    else:
        unit.floor_kw = max(min(unit.low_kw, 0.0), -unit.rating_kva)
        unit.ceiling_kw = min(max(_most_kw(unit), 0.0), unit.limit_kva)


def step(unit: Inverter, island_hz: float, step_s: float) -> None:
    step_active_power(unit, island_hz, step_s)
    step_voltage_droop(unit, step_s)
    set_output_bounds(unit, step_s)


def start(unit: Inverter) -> None:
    unit.filtered_kvar = unit.emf_kvar
    unit.no_load_pu = unit.emf_pu + unit.voltage_droop_pu * unit.filtered_kvar / unit.rating_kva
    unit.no_load_pu -= unit.limiter_pu
    unit.limiter_kvar = unit.output_kvar
    unit.reactive_limit_kvar = reactive_room_kvar(unit.rating_kva, unit.output_kw)
    unit.may_peak = unit.peak_s > 0


SOURCE = Source(
    step,
    shared_defaults={**ideal.SOURCE.shared_defaults, "voltage_droop_pu": 0.05},
    fields=Inverter,
    start=start,
    keeps_reactive_limits=lambda keys: True,
    keeps_limits=True,
)
