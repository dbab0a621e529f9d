"""An ideal grid-forming source: an EMF behind a reactance, with inertia and P–f droop.

    AC:  M·dΔf/dt  = P_set − D·Δf − P_output
    DC:  V·C·dV/dt = P_set − K·(V − V₀) − P_load − P_output
    E = E₀ + e,   with the controller's voltage offset e

This is the classical generator model, with the droop as its damping. It is also a droop-controlled
inverter whose measured power passes through a low-pass filter with the time constant M/D. It has
no lag, no voltage regulator and no limit, so droop may carry it past its rating.

Reference: Wang, Mei, Liu, Yi and Cao, "Asynchronous Distributed Power Control of Multi-Microgrid
Systems Based on the Operator Splitting Approach", section VI-A.
"""

from mg_common.wire import BREAKER_CLOSED
from mg_plant.equipment.parameters import Rule
from mg_plant.equipment.sources._source import Source, droop_of
from mg_plant.equipment.swing import droop_power_kw, step_dc_bus, step_swing_equation
from mg_plant.equipment.unit import UnitState
from mg_plant.equipment.unit_keys import POWER_FILTER_S


def step(unit: UnitState, island_hz: float, step_s: float) -> None:
    unit.emf_pu = unit.no_load_pu + unit.voltage_offset_pu
    if unit.dc:
        if unit.coupled:
            slope_kw_per_v = unit.droop_kw_per_v if unit.breaker == BREAKER_CLOSED else 0.0
            step_dc_bus(unit, droop_power_kw(unit), slope_kw_per_v, step_s)
        unit.source_kw = droop_power_kw(unit)
    elif unit.coupled:
        step_swing_equation(unit, droop_power_kw(unit), unit.droop_kw_per_hz, step_s)


# The default droop, filter and coupling are calibrated to the paper's nadir of −0.26 Hz.
SOURCE = Source(
    step,
    shared_defaults={
        "droop_kw_per_hz": droop_of(0.012),
        "inertia_kw_s_per_hz": Rule(
            f"D × {POWER_FILTER_S} s", lambda keys: keys.droop_kw_per_hz * POWER_FILTER_S
        ),
        "coupling_pu": 0.06,
        "emf_pu": 1.03,
        "voltage_pu": None,
    },
    takes_flat_cost=False,
    not_modelled="lag, output limits, voltage regulation or stored energy",
)
