"""The swing equation of an AC unit, and its counterpart on a DC bus.

    AC:  M·dΔf/dt  = P_source − P_output
    DC:  V·C·dV/dt = P_source − P_load − P_output,   and the converter runs at Δf = k·(V − V₀)

M is the inertia in kW·s/Hz. It is 2·H·rating/f₀ for a machine, and the droop times the time
constant of the power filter for an inverter. C is the capacitance of the DC bus, and k is
`hz_per_v`. P_output goes into the AC grid, and comes from the last network solution.

An inverter that meets a power limit stays there for as long as its droop, taken at the island's
frequency, asks for more. Both plant models use that rule, in `update_limit_side`.

The step is explicit in P_output. The caller gives the slope D at which P_source falls as Δf or V
rises. That part is integrated by the trapezoidal rule, which is stable for any step:

    Δf ← Δf + h·(P_source − P_output) / (M + D·h/2)

Reference: Wang, Mei, Liu, Yi and Cao, "Asynchronous Distributed Power Control of Multi-Microgrid
Systems Based on the Operator Splitting Approach", section VI-A.
"""

from mg_common.units import KJ_PER_MF_V2
from mg_common.wire import BREAKER_CLOSED
from mg_plant.equipment.unit import UnitState, local_load_kw


def droop_power_kw(unit: UnitState) -> float:
    """Returns the power that a unit's droop asks for, or 0 unless its breaker is closed.

    That is P_set − D·Δf, or P_set − K·(V − V₀) on a DC bus.
    """
    if unit.breaker != BREAKER_CLOSED:
        return 0.0
    setpoint_kw = unit.setpoint_kw - unit.droop_kw_per_hz * unit.sag_hz
    if unit.dc:
        return setpoint_kw - unit.droop_kw_per_v * (unit.dc_voltage_v - unit.dc_nominal_v)
    return setpoint_kw - unit.droop_kw_per_hz * unit.deviation_hz


def droop_power_at_kw(unit: UnitState, deviation_hz: float) -> float:
    """Returns the power that an AC unit's droop asks for at this Δf, in place of its own."""
    return droop_power_kw(unit) + unit.droop_kw_per_hz * (unit.deviation_hz - deviation_hz)


def asks_beyond_limit(unit: UnitState, side: int, island_hz: float) -> bool:
    """Returns whether droop asks for more than the ceiling (`side` 1) or less than the floor (−1).

    An interlinking converter does so while its DC bus calls for a Δf on that side of the island's.
    """
    if unit.dc:
        return side * (unit.deviation_hz - island_hz) > 0
    limit_kw = unit.ceiling_kw if side > 0 else unit.floor_kw
    return side * (droop_power_at_kw(unit, island_hz) - limit_kw) > 0


def update_limit_side(unit: UnitState, excess_kw: float, island_hz: float) -> None:
    """Puts a unit at a limit if its power has an excess, and releases it when its droop asks."""
    if not unit.coupled:
        unit.limit_side = 0
    elif excess_kw:
        unit.limit_side = 1 if excess_kw > 0 else -1
    elif not asks_beyond_limit(unit, unit.limit_side, island_hz):
        unit.limit_side = 0


def step_swing_equation(
    unit: UnitState, source_kw: float, slope_kw_per_hz: float, step_s: float
) -> None:
    """Moves a unit's Δf on by one step, with its source giving `source_kw`.

    Pass the droop gain as the slope if `source_kw` follows Δf at once, and 0 if it lags. The slope
    only improves the integration, so 0 will also do inside a deadband or at a limit.
    """
    surplus_kw = source_kw - unit.output_kw
    inertia = unit.inertia_kw_s_per_hz + slope_kw_per_hz * step_s / 2
    unit.deviation_hz += step_s * surplus_kw / inertia


def step_dc_bus(unit: UnitState, source_kw: float, slope_kw_per_v: float, step_s: float) -> None:
    """Moves a unit's DC voltage on by one step, and with it its converter's Δf."""
    surplus_kw = source_kw - unit.output_kw - local_load_kw(unit)
    charge_kw_s_per_v = unit.capacitance_mf * unit.dc_voltage_v * KJ_PER_MF_V2
    unit.dc_voltage_v += step_s * surplus_kw / (charge_kw_s_per_v + slope_kw_per_v * step_s / 2)
    unit.deviation_hz = unit.hz_per_v * (unit.dc_voltage_v - unit.dc_nominal_v)
