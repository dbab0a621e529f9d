"""A battery behind a grid-forming inverter. It stops when it is empty or full.

The inverter is that of `inverter.py`. The battery is an energy reservoir with a constant
efficiency η each way. With P positive while it discharges:

    capacity·d(soc)/dt = −P/η   while it discharges
    capacity·d(soc)/dt = −P·η   while it charges

It has no self-discharge, and its power does not taper near either end.

Reference: the storage state rule of the urbs model (Technical University of Munich), without its
self-discharge.
"""

import math
from dataclasses import replace

from mg_common.events import BATTERY_EMPTY, BATTERY_FULL, event_code
from mg_common.units import S_PER_HOUR
from mg_plant.equipment.parameters import Rule, parameter
from mg_plant.equipment.sources import inverter
from mg_plant.equipment.sources.inverter import (
    set_output_bounds,
    step_active_power,
    step_voltage_droop,
)

_RAN_EMPTY = event_code(BATTERY_EMPTY)
_FILLED = event_code(BATTERY_FULL)
_HYSTERESIS = 0.01  # of its capacity, or it would stop and start at every step
_ROUNDING = 1e-12


class Battery(inverter.Inverter):
    energy_kwh: float = parameter(
        Rule("2 hours at `rating_kw`", lambda keys: 2.0 * keys.rating_kw),
        "the usable capacity",
        "kWh",
        at_least=1e-6,
        at_most=1e12,
    )
    soc: float = parameter(0.5, "the state of charge at the start", at_least=0, at_most=1)
    efficiency: float = parameter(0.95, "η, which applies each way", at_least=0.1, at_most=1)

    empty: bool
    full: bool


def soc_per_s(given_kw: float, energy_kwh: float, efficiency: float) -> float:
    """Returns d(soc)/dt of a battery that gives this power."""
    drawn_kw = given_kw / efficiency if given_kw > 0 else given_kw * efficiency
    return -drawn_kw / S_PER_HOUR / energy_kwh


def limits(unit: Battery) -> None:
    """Sets the power limits, so that no step draws more than is stored, or charges it when full.

    The step that fills it is at full power. A part of that would pass some of the surplus to the
    other units, by an amount that depends on the time step.
    """
    at_an_end = unit.soc <= _ROUNDING or unit.soc >= 1.0 - _ROUNDING
    if at_an_end or _HYSTERESIS < unit.soc < 1.0 - _HYSTERESIS:
        unit.empty = unit.soc <= _ROUNDING
        unit.full = unit.soc >= 1.0 - _ROUNDING
    capacity_kw = unit.energy_kwh * S_PER_HOUR / unit.step_s  # which would empty it in one step
    most_kw = 0.0 if unit.empty else unit.soc * capacity_kw * unit.efficiency
    least_kw = 0.0 if unit.full else -math.inf
    unit.low_kw = min(max(unit.p_min_kw, least_kw), most_kw)
    unit.high_kw = min(max(unit.p_max_kw, least_kw), most_kw)


def step(unit: Battery, island_hz: float, step_s: float) -> None:
    given_kw = step_active_power(unit, island_hz, step_s)
    change = soc_per_s(given_kw, unit.energy_kwh, unit.efficiency) * step_s
    unit.soc = min(max(unit.soc + change, 0.0), 1.0)

    was_empty = unit.empty
    was_full = unit.full
    limits(unit)
    if unit.empty and not was_empty:
        unit.raised_event = _RAN_EMPTY
    elif unit.full and not was_full:
        unit.raised_event = _FILLED

    step_voltage_droop(unit, step_s)
    set_output_bounds(unit, step_s)


SOURCE = replace(
    inverter.SOURCE, step=step, fields=Battery, limits=limits, stores_energy=True, needs_cost=False
)
