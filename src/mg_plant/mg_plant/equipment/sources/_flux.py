"""A synchronous machine's flux dynamics and its exciter, which `field_s` switches on.

The machine is the sixth-order round-rotor model, GENROU, without saturation, stator resistance or
leakage. The d axis has the field winding, and a damper winding whose current is u:

    u = E′q − E″q − (X′d − X″)·Id
    T′do·dE′q/dt = Efd − E′q − (Xd − X′d)·(Id + u/X′d)
    dE″q/dt      = u/T″do + X″/X′d·dE′q/dt

The q axis has the same equations for E′d and E″d, with its own data, −Iq for Id, and no Efd.
Both axes have the same X″, so the grid sees the EMF E″ behind that reactance. In the rotor's frame
a phasor is q − jd. The exciter is the simplified excitation system SEXS: a lead–lag, then a gain
with a lag, whose output Efd is limited without windup.

    Efd = K · (1 + s·TA)/(1 + s·TB) · 1/(1 + s·TE) · (V_ref − V − n·Q/rating)

All values are per unit of `rating_kva`, as on a data sheet.

Reference: GENROU and SEXS, as ANDES documents them. The tests compare with both.
"""

import cmath
import math
from collections.abc import Collection
from itertools import pairwise

from mg_plant.equipment.parameters import Keys, Rule, left_out, parameter
from mg_plant.equipment.sources._source import Problem, VoltageResponse, coupling_on_kva_pu
from mg_plant.equipment.unit import UnitState

_SUBTRANSIENT_SHARE = 0.65  # X″ over X′d, by default
_SLIPPED_RAD = math.radians(170)  # between the rotor and the bus voltage
_RINGING_WEIGHT = 2.5  # the exciter's loop rings, so for tuning its lag counts this many times
_REACTANCE = {"at_least": 1e-3, "at_most": 10.0}
_TIME = {"at_least": 1e-3, "at_most": 600.0}


class Flux(UnitState):
    field_s: float = parameter(
        left_out(0.0), "T′do. It switches the flux dynamics on", "s", **_TIME
    )
    xd_pu: float = parameter(2.8, "Xd, on `rating_kva` like the next four", "pu", **_REACTANCE)
    xq_pu: float = parameter(1.7, "Xq", "pu", **_REACTANCE)
    xd_transient_pu: float = parameter(
        Rule("`coupling_pu`, taken to that base", coupling_on_kva_pu), "X′d", "pu", **_REACTANCE
    )
    xq_transient_pu: float = parameter(0.55, "X′q", "pu", **_REACTANCE)
    x_subtransient_pu: float = parameter(
        Rule(
            f"{_SUBTRANSIENT_SHARE} × X′d", lambda keys: _SUBTRANSIENT_SHARE * keys.xd_transient_pu
        ),
        "X″, on both axes",
        "pu",
        **_REACTANCE,
    )
    q_transient_s: float = parameter(0.2, "T′qo", "s", **_TIME)
    d_subtransient_s: float = parameter(0.04, "T″do", "s", **_TIME)
    q_subtransient_s: float = parameter(0.02, "T″qo", "s", **_TIME)
    exciter_gain: float = parameter(100.0, "K, of the exciter", at_least=1, at_most=1e4)
    exciter_ta_over_tb: float = parameter(0.1, "TA/TB", above=0, at_most=10)
    exciter_tb_s: float = parameter(5.0, "TB", "s", **_TIME)
    exciter_te_s: float = parameter(0.1, "TE", "s", at_least=0, at_most=600)
    exciter_min_pu: float = parameter(0.0, "EMIN, the least Efd", "pu", at_least=-100, at_most=100)
    exciter_max_pu: float = parameter(8.0, "EMAX, the ceiling of Efd", "pu", above=0, at_most=100)

    transient_q: float  # E′q
    transient_d: float
    subtransient_q: float  # E″q
    subtransient_d: float
    field_pu: float  # Efd
    lagged_error_pu: float  # the state of the lead–lag
    resting_field_pu: float  # Efd at the start


def _current_pu(unit: Flux, emf: complex) -> complex:
    """Returns the stator current, in the frame in which `emf` is given."""
    return (complex(unit.output_kw, unit.emf_kvar) / (unit.rating_kva * emf)).conjugate()


def _settle(unit: Flux, current: complex) -> None:
    """Puts the fluxes and the exciter in steady state for the present EMF and this stator current.

    `current` is a phasor with the EMF as its angle reference.
    """
    behind_xq = unit.emf_pu + 1j * (unit.xq_pu - unit.x_subtransient_pu) * current  # on the q axis
    to_rotor = behind_xq.conjugate() / abs(behind_xq)
    current_q = (current * to_rotor).real
    current_d = -(current * to_rotor).imag
    unit.subtransient_q = unit.emf_pu * to_rotor.real
    unit.subtransient_d = -unit.emf_pu * to_rotor.imag
    transient_drop = (unit.xd_transient_pu - unit.x_subtransient_pu) * current_d
    unit.transient_q = unit.subtransient_q + transient_drop
    unit.transient_d = (unit.xq_pu - unit.xq_transient_pu) * current_q
    unit.field_pu = unit.transient_q + (unit.xd_pu - unit.xd_transient_pu) * current_d
    unit.lagged_error_pu = unit.field_pu / unit.exciter_gain


def start_flux(unit: Flux) -> None:
    _settle(unit, _current_pu(unit, complex(unit.emf_pu)))
    unit.resting_field_pu = unit.field_pu


def idle_flux(unit: Flux) -> None:
    """Holds a machine whose breaker is open at no load, with the EMF that its synchroniser sets."""
    unit.emf_pu += unit.emf_offset_pu
    unit.emf_offset_pu = 0.0
    unit.out_of_step = False
    _settle(unit, 0j)


def step_exciter(unit: Flux, error_pu: float, step_s: float) -> None:
    """Moves the field voltage Efd on by one step, for this error in the regulated voltage."""
    lead_pu = unit.exciter_ta_over_tb * (error_pu - unit.lagged_error_pu)
    wanted_pu = unit.exciter_gain * (unit.lagged_error_pu + lead_pu)
    gain = step_s / (max(unit.exciter_te_s, unit.step_s / 2) + step_s / 2)
    field_pu = unit.field_pu + gain * (wanted_pu - unit.field_pu)
    unit.field_pu = min(max(field_pu, unit.exciter_min_pu), unit.exciter_max_pu)
    if unit.field_pu != field_pu:  # to its controller, that is a reactive limit
        unit.limiter_pu = (unit.field_pu - wanted_pu) / unit.exciter_gain
    lag_gain = step_s / (unit.exciter_tb_s + step_s)
    unit.lagged_error_pu += lag_gain * (error_pu - unit.lagged_error_pu)


def _step_axis(
    emfs_pu: tuple[float, float],
    reactances_pu: tuple[float, float, float],
    open_circuit_s: tuple[float, float],
    field_pu: float,
    current_pu: float,
    step_s: float,
) -> tuple[float, float]:
    """Returns one axis's E′ and E″ a step later.

    The tuples are (E′, E″), (X, X′, X″) and (T′o, T″o). The step is by backward Euler, and includes
    the change in current that a stiff bus would cause, so it is stable at any length.
    """
    transient, subtransient = emfs_pu
    x, x_transient, x_subtransient = reactances_pu
    transient_s, subtransient_s = open_circuit_s
    damper_pu = transient - subtransient - (x_transient - x_subtransient) * current_pu
    reaction_pu = (x - x_transient) * (current_pu + damper_pu / x_transient)

    transient_gain = step_s / (transient_s + step_s * x / x_transient)
    change_pu = transient_gain * (field_pu - transient - reaction_pu)
    damper_gain = step_s / (subtransient_s + step_s * x_transient / x_subtransient)
    subtransient += damper_gain * damper_pu + x_subtransient / x_transient * change_pu
    return transient + change_pu, subtransient


def step_flux(unit: Flux, step_s: float) -> None:
    """Moves the fluxes on by one step, and sets the EMF's magnitude and angle from E″."""
    before = complex(unit.subtransient_q, -unit.subtransient_d)
    current = _current_pu(unit, before)
    current_q = current.real
    current_d = -current.imag
    voltage = before - 1j * unit.x_subtransient_pu * current
    unit.out_of_step = abs(cmath.phase(voltage)) > _SLIPPED_RAD

    unit.transient_q, unit.subtransient_q = _step_axis(
        (unit.transient_q, unit.subtransient_q),
        (unit.xd_pu, unit.xd_transient_pu, unit.x_subtransient_pu),
        (unit.field_s, unit.d_subtransient_s),
        unit.field_pu,
        current_d,
        step_s,
    )
    unit.transient_d, unit.subtransient_d = _step_axis(
        (unit.transient_d, unit.subtransient_d),
        (unit.xq_pu, unit.xq_transient_pu, unit.x_subtransient_pu),
        (unit.q_transient_s, unit.q_subtransient_s),
        0.0,
        -current_q,
        step_s,
    )

    after = complex(unit.subtransient_q, -unit.subtransient_d)
    unit.emf_pu = abs(after)
    unit.angle_rad += cmath.phase(after * before.conjugate())


def flux_voltage_response(keys: Keys) -> VoltageResponse:
    """Returns the droop and lags with which a machine with flux dynamics follows a voltage offset.

    Each lag is the mean delay of a step response: the voltage's on open circuit, and the reactive
    power's on a stiff bus.
    """
    if not keys.voltage_regulator:
        short_circuit_s = keys.field_s * keys.xd_transient_pu / keys.xd_pu
        return VoltageResponse(keys.xd_pu, keys.field_s, short_circuit_s)
    transient_gain = keys.exciter_gain * keys.exciter_ta_over_tb
    voltage_lag_s = _RINGING_WEIGHT * (keys.field_s / (1 + transient_gain) + keys.exciter_te_s)
    own_droop_pu = keys.xd_pu / keys.exciter_gain
    droop_pu = keys.voltage_droop_pu + own_droop_pu
    lags_s = keys.exciter_tb_s * (1 - keys.exciter_ta_over_tb) + keys.exciter_te_s
    lags_s += keys.field_s * keys.xd_transient_pu / keys.xd_pu
    return VoltageResponse(droop_pu, voltage_lag_s, max(lags_s, 0.0) * own_droop_pu / droop_pu)


def flux_key_problem(keys: Keys, given: Collection[str]) -> Problem | None:
    """Returns a key of the flux model that contradicts another, and why, if there is one."""
    own = [key for key in given if key in vars(Flux)]
    if not keys.field_s:
        return (own[0], "is for flux dynamics. Add field_s, or remove it.") if own else None
    if "regulator_s" in given:
        return "regulator_s", "is not used with field_s, which brings an exciter. Remove it."
    if "xd_transient_pu" in given and "coupling_pu" in given:
        return "coupling_pu", "xd_transient_pu gives the same reactance. Keep one of them."
    for axis in (["xd_pu", "xd_transient_pu"], ["xq_pu", "xq_transient_pu"]):
        for outer, inner in pairwise([*axis, "x_subtransient_pu"]):
            outer_pu, inner_pu = getattr(keys, outer), getattr(keys, inner)
            if inner_pu > outer_pu and inner in given:
                return inner, f"is above {outer}, which is {outer_pu:.4g}. Lower it."
            if inner_pu > outer_pu:
                return outer, f"is {outer_pu:.4g}, below {inner}, {inner_pu:.4g}. Raise it."
    return None


def flux_start_problem(unit: Flux) -> Problem | None:
    """Returns a key and a reason if the initial field voltage is beyond its limits, or None."""
    if not unit.field_s or unit.exciter_min_pu <= unit.field_pu <= unit.exciter_max_pu:
        return None
    key = "exciter_min_pu" if unit.field_pu < unit.exciter_min_pu else "exciter_max_pu"
    return key, (
        f"the start needs a field voltage of {unit.field_pu:.3g} pu, which is beyond this limit. "
        "Widen it, or change voltage_pu so that the machine carries less reactive power."
    )
