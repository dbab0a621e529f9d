"""The record of one unit in the running plant. Each kind of source adds fields of its own."""

from mg_common.reactive import spare_kvar
from mg_common.records import Index, Record
from mg_plant.equipment.unit_keys import UnitKeys

_STEEPEST = 10.0  # kvar per kW
_FULL_SHARE = 0.998  # of the rating


class UnitState(UnitKeys, Record):
    """A unit's scenario keys, constants and state in the running plant.

    A field that `UnitConfig` also has is initialised from the `UnitConfig`.
    """

    node: Index
    dc: bool
    setpoint_delay_steps: int

    # What its kind of source is like.
    forms_grid: bool
    keeps_limits: bool
    stores_energy: bool
    has_minimum_load: bool
    kind: Index  # its place in `SOURCES`
    has_reactive_limits: bool
    has_loops: bool  # it is an inverter in the dq model

    # Switching.
    coupled: bool  # to its bus. An interlinking converter stays on when its DC source is off
    limit_side: int  # 1 while it is held at `ceiling_kw`, −1 at `floor_kw`, and otherwise 0
    absorbing: bool  # it takes any surplus below `floor_kw`, by raising its frequency
    bisecting: bool
    sensor_stuck: bool
    synchronised: bool  # and waiting for its breaker to close
    out_of_step: bool  # its rotor has slipped a pole, which its EMF need not show
    island: Index
    connected_share: float  # of its local load: what no relay has shed
    breaker: int  # the generator's, as in Measurement.msg
    raised_event: int  # the `event_code` of one that its source has raised, or 0

    # Constants that are worked out once.
    step_s: float  # the plant's time step
    susceptance_pu: float  # −1/X of the coupling, on the grid's base. 0 if it forms no grid
    coupling_kvar: float  # what the coupling takes at the rated current
    noise_key: int  # seeds its sensor's noise
    first_delay_slot: int  # of its ring buffer in `Model.delayed_setpoints`

    # The DC bus. These are 0 in an AC unit.
    dc_nominal_v: float
    hz_per_v: float
    dc_voltage_v: float  # V. The key of this name is `dc_nominal_v` here
    source_kw: float  # what the source gives to the DC bus

    # The internal voltage E∠δ, behind the coupling reactance.
    deviation_hz: float  # Δf: its frequency less nominal
    angle_rad: float  # δ
    emf_pu: float  # E. It starts from the power flow, and not from the key of this name
    no_load_pu: float  # its voltage reference before the offset: E₀, or a regulator's V₀
    emf_offset_pu: float  # added to E to match the bus as the breaker closes. It then decays
    limiter_pu: float  # what a reactive limit adds to its voltage reference
    sag_hz: float  # by which its droop curve is lowered in an overloaded island
    direction: complex  # exp(jδ)
    emf: complex  # the phasor

    # The results of the network solution.
    voltage: complex  # at its bus
    output_kw: float  # into the AC bus
    output_kvar: float
    clipped_kvar: float  # what E would drive beyond that, with no limit
    emf_kvar: float  # behind the coupling, which is where the voltage droop measures it
    current_squared: float  # in per unit of the rated current
    overloaded_s: float  # for how long, without a break. A short-time overload does not count
    reverse_kw: float  # the power that motors a machine, as a meter with a lag reads it
    max_reverse_kw: float  # or 0 if it is no machine

    # Inputs.
    setpoint_kw: float
    voltage_offset_pu: float  # e, which its controller adds to its voltage reference
    setpoint_ns: int  # the stamp of the newest that was accepted
    profile_kw: float  # added to `load_kw`
    solar_kw: float  # the uncontrolled solar output, of which `profile_kw` is net
    available_pv_kw: float
    load_share: float  # of its island's load and losses, in the demand that its controller is told

    # Limits.
    low_kw: float  # the least and the most that its source can give now
    high_kw: float
    floor_kw: float  # the least and the most that the grid may draw from it, if it keeps limits
    ceiling_kw: float
    following_kvar: float  # what it gives, if it follows the grid
    limit_kva: float  # its rating, or more while it may use its short-time overload
    reactive_limit_kvar: float  # what its active power leaves of that
    too_wide_kvar: float  # these two bracket that, while the network solver is `bisecting`
    too_narrow_kvar: float
    peak_s: float  # how long its short-time overload may last, or 0 if it has none
    usable_peak_kw: float  # its `peak_kw` while it may use that, and otherwise 0
    soc: float  # the state of charge, from 0 to 1, if it stores energy


def local_load_kw(unit: UnitState) -> float:
    """Returns a unit's local load at 1 pu, with its profile and after any shedding.

    Outside compiled code, pass a `recarray` of units.
    """
    return (unit.load_kw + unit.profile_kw) * unit.connected_share


def reactive_room_kvar(limit_kva: float, kw: float) -> float:
    """Returns the bound on an inverter's |Q|: √(S² − P²), but a straight line close to P = S.

    The root's slope is infinite there, so a unit at its rating would turn any ripple in P into a
    limit cycle in Q. The line reaches 0 just short of S, and is below the root from 97.6% of S.
    """
    return min(spare_kvar(limit_kva, kw), _STEEPEST * max(_FULL_SHARE * limit_kva - abs(kw), 0.0))


def within_rating_kw(
    low_kw: float, high_kw: float, rating_kva: float, dc_load_kw: float
) -> tuple[float, float]:
    """Returns a source's limits, narrowed to what its converter can carry: |P − P_load| ≤ S.

    A rating that no power within the limits can meet leaves only the nearer limit.
    """
    least_kw = min(max(dc_load_kw - rating_kva, low_kw), high_kw)
    most_kw = min(max(dc_load_kw + rating_kva, low_kw), high_kw)
    return least_kw, most_kw
