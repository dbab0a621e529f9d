"""Gives each generator of a grid file finite limits of power."""

import math
from pathlib import Path

from mg_common.units import KW_PER_MW, MAX_KW
from mg_scenario.importers.case import Case, Generator

_HEADROOM = 1.5


def limit_kw(value_mw: float) -> float:
    """Converts a limit from MW to kW. A huge one becomes infinite, and NaN (none given) stays."""
    value_kw = float(value_mw) * KW_PER_MW
    return math.copysign(math.inf, value_kw) if abs(value_kw) >= MAX_KW else value_kw


def _positive_sum_kw(values_kw: list[float]) -> float:
    """Returns the sum of the values that are positive and finite."""
    return sum(value for value in values_kw if 0 < value < math.inf)


def _guess_kw(
    generator: Generator, given_kw: float, output_kw: float, ample_kw: float, load_is_met: bool
) -> float:
    """Returns the size to assume for a limit of power that is missing or infinite.

    `ample_kw` is more than the rest of the grid could ask of the unit.
    """
    if generator.kind.follows_pv_profile and output_kw > 0:
        return output_kw
    if generator.has_cost and math.isinf(given_kw):
        return ample_kw  # the dispatch must not meet a limit that the file does not set
    if output_kw > 0:
        return _HEADROOM * output_kw
    meant_to_run = generator.has_cost or generator.balances or "source" in generator.keys
    return ample_kw if meant_to_run or not load_is_met else 0.0


def _rate_condenser(case: Case, generator: Generator, base_mva: float) -> None:
    """Gives a synchronous condenser, which has no active power, a rating from its MVA."""
    given_kw = [limit_kw(size) for size in generator.sizes_mva if 0 < limit_kw(size) < math.inf]
    generator.keys["rating_kw"] = min(given_kw, default=base_mva * KW_PER_MW)
    if not given_kw:
        case.notes.append(f"{generator.label} has no size, so {base_mva:g} MVA is assumed.")


def assume_limits(path: Path, case: Case, load_kw: float, base_mva: float) -> None:
    """Replaces each generator's missing or infinite power limits with guesses, and notes those.

    `load_kw` is the fixed load, less any fixed generation.
    """
    units = case.generators
    dispatched_kw = _positive_sum_kw([x.output_kw for x in units])
    # If the file's dispatch meets the load, a unit that it leaves idle is not needed.
    load_is_met = dispatched_kw >= load_kw > 0
    scale_kw = _HEADROOM * max(abs(load_kw), _positive_sum_kw([abs(x.output_kw) for x in units]))
    most_demand_kw = scale_kw + _positive_sum_kw([-x.p_min_kw for x in units])
    capacity_kw = _positive_sum_kw([x.p_max_kw for x in units])
    most_supply_kw = max(scale_kw, capacity_kw + _HEADROOM * max(-load_kw, 0.0))
    assumed = []
    for unit in units:
        if unit.p_min_kw > unit.p_max_kw or unit.p_min_kw == math.inf or unit.p_max_kw == -math.inf:
            limits = f"{unit.p_min_kw / KW_PER_MW:g} to {unit.p_max_kw / KW_PER_MW:g} MW"
            raise unit.error(path, f"has no output within its limits, {limits}. Mend them.")
        is_battery = unit.keys.get("source") == "battery"
        rated_kw = unit.keys.get("rating_kva", math.inf)
        if not math.isfinite(unit.p_max_kw):
            output_kw = abs(unit.output_kw) if is_battery else unit.output_kw
            guess_kw = _guess_kw(unit, unit.p_max_kw, output_kw, most_demand_kw, load_is_met)
            guess_kw = min(guess_kw, rated_kw)
            if math.isfinite(unit.p_min_kw):
                guess_kw = max(guess_kw, unit.p_min_kw)
            unit.p_max_kw = guess_kw
            unit.assumed += ("p_max_kw",)
            assumed.append(f"{unit.label} may give {unit.p_max_kw / KW_PER_MW:.6g} MW")
        if not math.isfinite(unit.p_min_kw):
            output_kw = abs(unit.output_kw) if is_battery else -unit.output_kw
            guess_kw = _guess_kw(unit, unit.p_min_kw, output_kw, most_supply_kw, load_is_met)
            guess_kw = min(guess_kw, rated_kw)
            unit.p_min_kw = min(-guess_kw, unit.p_max_kw)
            unit.assumed += ("p_min_kw",)
            assumed.append(f"{unit.label} may absorb {-unit.p_min_kw / KW_PER_MW:.6g} MW")
        if not (unit.p_min_kw or unit.p_max_kw):
            _rate_condenser(case, unit, base_mva)
    case.note_each("Assumed, for limits that are infinite or missing", assumed)
