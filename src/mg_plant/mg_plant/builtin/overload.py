"""Lowers the frequency of an overloaded island of inverters, so that load can be shed.

A machine that is overloaded slows down. An inverter on its short-time overload does not: its droop
alone would leave the frequency close to nominal until its time is up, and the island would then
collapse with no warning. So while an island's load is beyond the continuous ratings of all its
units, each inverter that has a `peak_s` ramps its droop curve down:

    M·dΔf/dt = P_set − D·(Δf + sag) − P_output
    d(sag)/dt = 4% of f₀ / peak_s,   up to 4% of f₀

`peak_s` is the shortest in the island. When the overload ends, the sag decays within 0.1 s.

This stands for the outcome of a local overload controller, which lowers its inverter's frequency
until either the other units take the excess or load is shed. The transfer to other units is left to
`network/limiting.py`.
"""

import math

from mg_common.jit import kernel, linked_kernel
from mg_common.wire import BREAKER_CLOSED
from mg_plant.builtin.state import Model
from mg_plant.equipment.unit import UnitState, local_load_kw

_MOST_SAG_SHARE = 0.04  # of nominal frequency
_SAG_DECAY_S = 0.1
_ROUNDING = 1e-3  # of the island's rating


@kernel
def _continuous_kw(unit: UnitState) -> float:
    """Returns the most that a unit can give the grid continuously, or inf if it has no limits."""
    if not unit.keeps_limits:
        return math.inf
    source_kw = max(unit.high_kw, 0.0) if unit.breaker == BREAKER_CLOSED else 0.0
    return min(source_kw - local_load_kw(unit) if unit.dc else source_kw, unit.rating_kva)


@linked_kernel
def lower_overloaded_islands(model: Model, step_s: float) -> None:
    """Ramps down the P–f droop curves of the inverters in each overloaded island, by one step.

    Only inverters with a short-time overload rating take part. In other islands the curves recover.
    """
    for island in model.islands:
        island.overload_kw = 0.0
        island.peak_s = math.inf
    for unit in model.units:
        if unit.coupled and unit.forms_grid:
            island = model.islands[unit.island]
            island.overload_kw += unit.output_kw - _continuous_kw(unit)
            if unit.peak_s:
                island.peak_s = min(island.peak_s, unit.peak_s)

    most_hz = _MOST_SAG_SHARE * model.shared[0].nominal_hz
    for unit in model.units:
        island = model.islands[unit.island]
        if unit.peak_s and island.overload_kw > _ROUNDING * island.forming_kw:
            unit.sag_hz = min(unit.sag_hz + most_hz * step_s / island.peak_s, most_hz)
        else:
            unit.sag_hz *= _SAG_DECAY_S / (_SAG_DECAY_S + step_s)
            if unit.sag_hz < 1e-12:
                unit.sag_hz = 0.0
