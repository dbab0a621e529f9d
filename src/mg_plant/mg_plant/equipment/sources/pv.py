"""PV behind a grid-following inverter. It can be curtailed.

    T·dP/dt = P_set − D·Δf − P,   with 0 ≤ P ≤ the available PV power
    T·dQ/dt = rating·e/e₁ − Q,    with |Q| ≤ √(rating² − P²), and within its reactive limits

It is a source of constant power with a frequency–watt droop, and a first-order lag that is
integrated by the backward Euler rule. Δf is that of its island's centre of inertia, as from an
ideal phase-locked loop. It has no inertia and sets no voltage, so it cannot energise an island.
It has no voltage reference either, so the controller's voltage offset e asks it for reactive
power. With no offset it runs at unity power factor.

Reference: the active-power path of WECC's distributed PV model, PVD1, as ANDES implements it,
here with no deadband and no tripping.
"""

from mg_common.reactive import reactive_range_kvar
from mg_plant.equipment.parameters import parameter
from mg_plant.equipment.sources._source import Source, VoltageResponse, droop_of
from mg_plant.equipment.swing import droop_power_kw
from mg_plant.equipment.unit import UnitState


class Pv(UnitState):
    response_s: float = parameter(0.05, "T, the lag of its output", "s", at_least=0, at_most=600)
    offset_at_rating_pu: float = parameter(
        0.1, "e₁, the voltage offset at which Q is `rating_kva`", "pu", at_least=1e-3, at_most=1
    )

    power_kw: float  # P


def limits(unit: Pv) -> None:
    """Sets the power limits from the PV power that is available now."""
    unit.high_kw = min(max(unit.available_pv_kw, 0.0), unit.p_max_kw, unit.rating_kva)
    unit.low_kw = min(unit.p_min_kw, unit.high_kw)


def _step_reactive_power(unit: Pv, step_s: float) -> None:
    wanted_kvar = unit.rating_kva * unit.voltage_offset_pu / unit.offset_at_rating_pu
    change_kvar = (wanted_kvar - unit.following_kvar) * step_s / (unit.response_s + unit.step_s)
    low_kvar, high_kvar = reactive_range_kvar(
        unit.q_min_kvar, unit.q_max_kvar, unit.rating_kva, unit.power_kw
    )
    within_kvar = min(max(unit.following_kvar + change_kvar, low_kvar), high_kvar)
    unit.following_kvar = within_kvar if unit.coupled else 0.0


def step(unit: Pv, island_hz: float, step_s: float) -> None:
    limits(unit)
    unit.deviation_hz = island_hz
    change_kw = (droop_power_kw(unit) - unit.power_kw) * step_s / (unit.response_s + unit.step_s)
    unit.power_kw = min(max(unit.power_kw + change_kw, 0.0), unit.high_kw) if unit.coupled else 0.0
    # With its floor at its ceiling, the network solver injects exactly this power.
    unit.floor_kw = unit.power_kw
    unit.ceiling_kw = unit.power_kw
    _step_reactive_power(unit, step_s)


def start(unit: Pv) -> None:
    unit.power_kw = unit.output_kw


SOURCE = Source(
    step,
    shared_defaults={"droop_kw_per_hz": droop_of(0.05)},
    fields=Pv,
    start=start,
    limits=limits,
    lag_s=lambda keys: keys.response_s,
    voltage_response=lambda keys: VoltageResponse(
        keys.offset_at_rating_pu, keys.response_s, keys.response_s
    ),
    types=("ac",),
    forms_grid=False,
    is_inverter=False,
    keeps_limits=True,
    follows_pv_profile=True,
    needs_cost=False,
)
