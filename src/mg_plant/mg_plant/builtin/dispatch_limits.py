"""The limits of each unit's set-point, which its controller and the central optimum both follow.

They are the source's present limits, with two changes:

- A converter carries the source's power less any DC load, so |P − P_load| ≤ `rating_kva`.
- A machine's minimum load is a rule of operation, and its governor can go below it. If the lower
  limits of an island's units add up to more than its load and losses, all its machines' minimums
  fall by the same share, until that surplus is gone. The control laws can then restore frequency.
"""

from mg_common.jit import kernel
from mg_common.wire import BREAKER_CLOSED
from mg_plant.builtin.state import Model
from mg_plant.equipment.unit import UnitState, local_load_kw, within_rating_kw


@kernel
def _dc_load_kw(unit: UnitState) -> float:
    return local_load_kw(unit) if unit.dc and unit.coupled else 0.0


@kernel
def dispatch_limits_kw(unit: UnitState) -> tuple[float, float]:
    """Returns the lowest and the highest set-point that a unit can follow now."""
    if unit.dc or unit.keeps_limits:
        return within_rating_kw(unit.low_kw, unit.high_kw, unit.rating_kva, _dc_load_kw(unit))
    return unit.low_kw, unit.high_kw


@kernel
def _runs_with_minimum_load(unit: UnitState) -> bool:
    return unit.has_minimum_load and unit.p_min_kw > 0 and unit.breaker == BREAKER_CLOSED


@kernel
def lower_minimum_loads(model: Model) -> None:
    """Sets each machine's `low_kw` to its `p_min_kw`, or less if its island lacks the load."""
    for island in model.islands:
        island.surplus_kw = 0.0
        island.minimum_load_kw = 0.0
    for unit in model.units:
        island = model.islands[unit.island]
        if unit.has_minimum_load:
            unit.low_kw = unit.p_min_kw
        if _runs_with_minimum_load(unit):
            island.minimum_load_kw += unit.p_min_kw
        if unit.breaker == BREAKER_CLOSED:
            island.surplus_kw += dispatch_limits_kw(unit)[0]
        island.surplus_kw -= unit.output_kw + _dc_load_kw(unit)
    for unit in model.units:
        island = model.islands[unit.island]
        if _runs_with_minimum_load(unit) and island.surplus_kw > 0:
            unit.low_kw *= max(1.0 - island.surplus_kw / island.minimum_load_kw, 0.0)
