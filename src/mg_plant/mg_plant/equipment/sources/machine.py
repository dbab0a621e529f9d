"""A synchronous generator: the classical model, with a governor and a voltage regulator.

    M·dΔf/dt   = P_m − D_d·(Δf − Δf_island) − P_output      swing equation
    T_g·dP_m/dt = P_set − D·Δf − P_m                         governor, within its ramp and limits
    T_r·dE/dt  = V₀ + e − n·Q/rating − V                     integral regulator, with Q–V droop

E is the EMF behind the transient reactance, `coupling_pu`, V is the bus voltage, and e is the
controller's voltage offset. The damper windings act on the slip against the island's centre of
inertia. Excitation limiters take over from the regulator: its error is kept between X·(Q_min − Q)
and X·(Q_max − Q), which brings Q back to a limit that it has passed. M = 2·H·`rating_kw`/f₀, so H
is on kW and not on kVA.

`p_min_kw` bounds the set-point, and not P_m. `builtin/dispatch_limits.py` lowers it in an island
that lacks the load.

Voltage dips are only approximate in this model. With `field_s`, the flux dynamics and the exciter
of `_flux.py` take the place of the third equation, and of the damper term.

Reference: ANDES's GENCLS, and its TGOV1 without the lead–lag stage. The tests compare with both.
The damper term, the ramp limit, the regulator and its limiters are additions to those.
"""

import math

from mg_plant.equipment.parameters import Keys, Rule, parameter
from mg_plant.equipment.sources import _flux
from mg_plant.equipment.sources._flux import Flux, idle_flux, step_exciter, step_flux
from mg_plant.equipment.sources._source import Source, VoltageResponse, coupling_on_kva_pu, droop_of
from mg_plant.equipment.sources.inverter import voltage_lag_gain
from mg_plant.equipment.swing import droop_power_kw, step_swing_equation

_INERTIA_CONSTANT_S = 2.0  # H
_DAMPING_RATIO = 0.2
_PEAK_SHARE = 1.1  # of p_max_kw: the most that the engine gives
_REVERSE_SHARE = 0.1  # of p_max_kw. Reverse-power relays of diesels are set to 5 to 15%
_LOWEST_EMF_PU = 0.2
_HIGHEST_EMF_PU = 2.0
_LEAST_DROOP_PU = 0.005  # for tuning. With none, Q would integrate the offset without end


def _default_damping(keys: Keys) -> float:
    """Returns the default damping in kW/Hz, for a fixed damping ratio ζ against a stiff bus.

    It is 2·ζ·√(K·M), with the inertia M and K = 2π·rating/X, or 0 with flux dynamics.
    """
    if keys.field_s:  # its damper windings are modelled
        return 0.0
    synchronising_kw = 2 * math.pi * keys.rating_kw / keys.coupling_pu
    return 2 * _DAMPING_RATIO * math.sqrt(synchronising_kw * keys.inertia_kw_s_per_hz)


def _default_reverse_kw(keys: Keys) -> float:
    return float(max(_REVERSE_SHARE * keys.p_max_kw, -keys.p_min_kw))


class Machine(Flux):
    governor_s: float = parameter(
        0.3, "T_g, the lag through which set-point and droop act", "s", at_least=0, at_most=600
    )
    ramp_kw_per_s: float = parameter(
        Rule("`rating_kw` in a second", lambda keys: keys.rating_kw),
        "the ramp limit of the engine's power",
        "kW/s",
        at_least=1e-6,
    )
    damping_kw_per_hz: float = parameter(
        Rule(f"a damping ratio of {_DAMPING_RATIO}, or 0 with `field_s`", _default_damping),
        "D_d, on the slip against its island's centre of inertia",
        "kW/Hz",
        at_least=0,
    )
    max_reverse_kw: float = parameter(
        Rule(f"{_REVERSE_SHARE:.0%} of `p_max_kw`, or −`p_min_kw` if more", _default_reverse_kw),
        "the reverse power at which its loading is 1",
        "kW",
        at_least=1e-6,
    )
    voltage_regulator: bool = parameter(True, "`false` holds the EMF, or with `field_s` Efd")
    regulator_s: float = parameter(
        0.2, "T_r, the voltage regulator's time constant", "s", at_least=1e-3, at_most=600
    )

    shaft_kw: float  # P_m


def _step_governor(unit: Machine, step_s: float) -> None:
    """Moves the shaft power on by the trapezoidal rule, within its ramp and its limits.

    A governor whose lag is under half a time step settles in one step.
    """
    gain = step_s / (max(unit.governor_s, unit.step_s / 2) + step_s / 2)
    change_kw = gain * (droop_power_kw(unit) - unit.shaft_kw)
    ramp_kw = unit.ramp_kw_per_s * step_s
    unit.shaft_kw += min(max(change_kw, -ramp_kw), ramp_kw)
    unit.shaft_kw = min(max(unit.shaft_kw, min(unit.p_min_kw, 0.0)), _PEAK_SHARE * unit.p_max_kw)


def _regulated_pu(unit: Machine) -> float:
    """Returns the voltage that the regulator controls: the bus's, plus the Q–V droop n·Q/rating."""
    return abs(unit.voltage) + unit.voltage_droop_pu * unit.emf_kvar / unit.rating_kva


def _regulator_error_pu(unit: Machine) -> float:
    """Returns the voltage regulator's error, clamped by the reactive power limiters.

    It stores the amount of clamping in `limiter_pu`. With an exciter, the clamp is centred on the
    steady-state error Efd/K, and not on 0.
    """
    error_pu = unit.no_load_pu + unit.voltage_offset_pu - _regulated_pu(unit)
    unit.limiter_pu = 0.0
    if unit.has_reactive_limits:
        pu_per_kvar = unit.coupling_pu / unit.rating_kw
        least_pu = unit.lagged_error_pu + pu_per_kvar * (unit.q_min_kvar - unit.output_kvar)
        most_pu = unit.lagged_error_pu + pu_per_kvar * (unit.q_max_kvar - unit.output_kvar)
        limited_pu = min(max(error_pu, least_pu), most_pu)
        unit.limiter_pu = limited_pu - error_pu
        return limited_pu
    return error_pu


def _step_regulator(unit: Machine, step_s: float) -> None:
    error_pu = _regulator_error_pu(unit)
    change_pu = voltage_lag_gain(unit, unit.regulator_s, step_s) * error_pu
    # After synchronising, it goes on from the EMF with which its breaker closed.
    emf_pu = unit.emf_pu + unit.emf_offset_pu + change_pu
    unit.emf_pu = min(max(emf_pu, _LOWEST_EMF_PU), _HIGHEST_EMF_PU)
    unit.emf_offset_pu = 0.0


def _step_excitation(unit: Machine, step_s: float) -> None:
    """Moves the EMF on by one step, through the voltage regulator if there is one.

    Otherwise the controller's voltage offset is added directly to the EMF or the field voltage.
    """
    if unit.field_s:
        if unit.voltage_regulator:
            step_exciter(unit, _regulator_error_pu(unit), step_s)
        else:
            unit.field_pu = unit.resting_field_pu + unit.voltage_offset_pu
        step_flux(unit, step_s)
    elif unit.voltage_regulator:
        _step_regulator(unit, step_s)
    else:
        unit.emf_pu = unit.no_load_pu + unit.voltage_offset_pu


def step(unit: Machine, island_hz: float, step_s: float) -> None:
    if not unit.coupled:
        unit.shaft_kw = 0.0
        if unit.field_s:
            idle_flux(unit)
        return
    _step_governor(unit, step_s)
    damper_kw = unit.damping_kw_per_hz * (unit.deviation_hz - island_hz)
    # Only a damper too stiff for the step is taken implicitly, since that adds to the inertia.
    too_stiff = max(0.0, 2.0 * (unit.damping_kw_per_hz - unit.inertia_kw_s_per_hz / unit.step_s))
    step_swing_equation(unit, unit.shaft_kw - damper_kw, too_stiff, step_s)
    _step_excitation(unit, step_s)


def start(unit: Machine) -> None:
    unit.shaft_kw = unit.output_kw
    if unit.field_s:
        _flux.start_flux(unit)
    if unit.voltage_regulator:
        unit.no_load_pu = _regulated_pu(unit) - unit.limiter_pu + unit.lagged_error_pu


def _voltage_response(keys: Keys) -> VoltageResponse:
    if keys.field_s:
        return _flux.flux_voltage_response(keys)
    reactance_pu = coupling_on_kva_pu(keys)
    if not keys.voltage_regulator:
        return VoltageResponse(reactance_pu)
    droop_pu = max(keys.voltage_droop_pu, _LEAST_DROOP_PU)
    return VoltageResponse(droop_pu, keys.regulator_s, keys.regulator_s * reactance_pu / droop_pu)


def _network_reactance_pu(keys: Keys) -> float:
    if keys.field_s:
        return float(keys.x_subtransient_pu * keys.rating_kw / keys.rating_kva)
    return float(keys.coupling_pu)


def _lag_s(keys: Keys) -> float:
    """Returns the governor's lag, plus the time to ramp through a tenth of the rating."""
    return keys.governor_s + 0.1 * keys.rating_kw / keys.ramp_kw_per_s


SOURCE = Source(
    step,
    shared_defaults={
        "droop_kw_per_hz": droop_of(0.04),
        "inertia_kw_s_per_hz": Rule(
            f"H = {_INERTIA_CONSTANT_S:g} s",
            lambda keys: 2 * _INERTIA_CONSTANT_S * keys.rating_kw / keys.nominal_hz,
        ),
        "coupling_pu": 0.25,
        "emf_pu": None,  # the regulator's droop then gives the bus voltage at the start
        "voltage_pu": None,
        "voltage_droop_pu": 0.04,
    },
    fields=Machine,
    start=start,
    lag_s=_lag_s,
    voltage_response=_voltage_response,
    network_reactance_pu=_network_reactance_pu,
    key_problem=_flux.flux_key_problem,
    start_problem=_flux.flux_start_problem,
    keeps_reactive_limits=lambda keys: keys.voltage_regulator,
    types=("ac",),
    is_inverter=False,
    has_minimum_load=True,
)
