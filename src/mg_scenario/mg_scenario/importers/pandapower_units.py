"""The elements of a pandapower network that become microgrids, as `runopp` understands them."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from mg_common.units import KW_PER_MW
from mg_plant.equipment.sources import DEFAULT, SOURCES
from mg_scenario.importers.case import Case, Generator
from mg_scenario.importers.limits import limit_kw
from mg_scenario.importers.ratings import add_reactive_limits

_HOLD_VOLTAGE = ("ext_grid", "gen")
_CONSUMERS = ("storage", "load")  # their power counts what they take
_SOLAR_TYPES = ("pv", "solar", "photovoltaic")


def number_in(row: Any, key: str, missing: float = math.nan) -> float:
    value = row.get(key)
    return missing if pd.isna(value) else float(value)


def _word_in(row: Any, key: str) -> str:
    value = row.get(key)
    return "" if pd.isna(value) else str(value).strip()


def _is_controllable(kind: str, row: Any) -> bool:
    """Whether an element is dispatched. An ext_grid always is, whatever its `controllable` says.

    For an ext_grid, pandapower uses that column only to let the voltage vary.
    """
    if kind == "ext_grid":
        return True
    flag = row.get("controllable")
    return kind == "gen" if pd.isna(flag) else bool(flag)


def _points(
    path: Path, generator: Generator, ranges: list[list[float]], sign: int
) -> list[tuple[float, float]]:
    if not ranges or any(len(one) != 3 for one in ranges):
        raise generator.error(path, "has a pwl_cost that is not [[from, to, price], ...]. Mend it.")
    start_mw, _, price = ranges[0]
    points = [(start_mw, sign * start_mw * price)]
    for low_mw, high_mw, price in ranges:
        end_mw, total = points[-1]
        if low_mw != end_mw:
            problem = (
                f"has a pwl_cost that jumps from {end_mw:g} to {low_mw:g} MW. Join its ranges."
            )
            raise generator.error(path, problem)
        points.append((high_mw, total + sign * (high_mw - low_mw) * price))
    return points


def _add_cost(
    path: Path, case: Case, generator: Generator, net: Any, kind: str, index: int
) -> None:
    def own(table: Any) -> list[Any]:
        return list(table[(table.et == kind) & (table.element == index)].itertuples())

    polynomials = own(net.poly_cost)
    curves = own(net.pwl_cost[net.pwl_cost.power_type == "p"])
    if len(polynomials) + len(curves) > 1:
        raise generator.error(path, "has several costs in poly_cost and pwl_cost. Keep one.")
    consumes = kind in _CONSUMERS
    sign = -1 if consumes else 1
    for cost in polynomials:
        if consumes and cost.cp2_eur_per_mw2 > 0:
            problem = (
                f"has a cp2_eur_per_mw2 above 0. runopp reverses its sign for a {kind}, which "
                "makes the cost concave. For a convex cost, make it negative."
            )
            raise generator.error(path, problem)
        given = [cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur]
        generator.polynomial = [sign * float(coefficient) for coefficient in given]
        if consumes and (cost.cp2_eur_per_mw2 or cost.cp0_eur):
            case.notes.append(f"As in runopp, {generator.label} costs −cp2·p² + cp1·p − cp0.")
    for cost in curves:
        generator.points = _points(path, generator, cost.points, sign)
        if consumes and len(cost.points) > 1:
            case.notes.append(
                f"As in runopp, the pwl_cost ranges of {generator.label} count what it gives."
            )


def _source(path: Path, generator: Generator, kind: str, row: Any) -> str | None:
    if source := _word_in(row, "source").lower():
        if source not in SOURCES:
            raise generator.error(
                path, f"has source '{source}'. Write one of {', '.join(SOURCES)}."
            )
        return source
    if kind == "sgen" and _word_in(row, "type").lower() in _SOLAR_TYPES:
        return "pv"
    return "battery" if kind == "storage" else None


def _add_energy(path: Path, case: Case, generator: Generator, row: Any) -> None:
    """Sets a battery's `energy_kwh` and `soc`, counting only the energy above min_e_mwh."""
    full_mwh = number_in(row, "max_e_mwh")
    empty_mwh = number_in(row, "min_e_mwh", 0.0)
    share = number_in(row, "soc_percent") / 100
    usable_share = 1.0
    missing = ["efficiency"]
    if math.isfinite(full_mwh):
        if not 0 <= empty_mwh < full_mwh:
            problem = f"stores {empty_mwh:g} to {full_mwh:g} MWh. Mend min_e_mwh or max_e_mwh."
            raise generator.error(path, problem)
        generator.keys["energy_kwh"] = (full_mwh - empty_mwh) * KW_PER_MW
        usable_share -= empty_mwh / full_mwh
    else:
        missing.append("energy_kwh")
    if math.isnan(share):
        missing.append("soc")
    elif not 0 <= share <= 1:
        raise generator.error(path, f"has a soc_percent of {100 * share:g}. Give 0 to 100.")
    else:
        soc = max(round(1 - (1 - share) / usable_share, 12), 0.0)
        generator.keys["soc"] = soc
        if soc in (0, 1):
            state = "full, and cannot charge" if soc else "empty, and cannot discharge"
            case.notes.append(f"{generator.label} starts {state}. runopp ignores that.")
    case.notes.append(f"{generator.label} is a battery, with the default {', '.join(missing)}.")


def _set_limits(path: Path, case: Case, generator: Generator, kind: str, row: Any) -> None:
    if not _is_controllable(kind, row):
        generator.p_min_kw = generator.p_max_kw = generator.output_kw = row.p_mw * KW_PER_MW
        scaling = "" if row.scaling == 1 else f", without its scaling of {row.scaling:g}"
        case.notes.append(
            f"{generator.label} is not controllable. As in runopp, it stays at {row.p_mw:g} MW"
            f"{scaling}."
        )
        return
    low_kw = limit_kw(number_in(row, "min_p_mw"))
    high_kw = limit_kw(number_in(row, "max_p_mw"))
    if low_kw > high_kw:
        raise generator.error(path, "has a min_p_mw above its max_p_mw. Mend them.")
    one_way = kind in ("gen", "sgen", "load") and generator.keys.get("source") != "battery"
    unbounded = math.isnan(low_kw) or (generator.kind.follows_pv_profile and math.isinf(low_kw))
    if unbounded and one_way and not high_kw < 0:
        low_kw = 0.0
        generator.assumed += ("p_max_kw" if kind == "load" else "p_min_kw",)
        case.notes.append(f"{generator.label} has no min_p_mw, so 0 is assumed.")
    if kind in _CONSUMERS:
        low_kw, high_kw = -high_kw, -low_kw
    if generator.kind.follows_pv_profile and not low_kw >= 0:
        problem = "is PV, which cannot absorb. Mend its limits, or give it another `source`."
        raise generator.error(path, problem)
    generator.p_min_kw, generator.p_max_kw = low_kw, high_kw


def _add_rating(case: Case, generator: Generator, row: Any) -> None:
    rating_kva = limit_kw(number_in(row, "sn_mva"))
    if not 0 < rating_kva < math.inf:
        return
    generator.keys["rating_kva"] = rating_kva
    if any(rating_kva < limit < math.inf for limit in (generator.p_max_kw, -generator.p_min_kw)):
        case.notes.append(f"{generator.label} is rated by its sn_mva, below its limit of power.")


def _generator(path: Path, case: Case, net: Any, kind: str, index: int, row: Any) -> Generator:
    name = _word_in(row, "name") or f"{kind}{index}"
    generator = Generator(name, 0.0, 0.0, keys={"bus": int(row.bus)}, origin=f"{kind} {index}")
    if source := _source(path, generator, kind, row):
        generator.keys["source"] = source
    sign = -1 if kind in _CONSUMERS else 1
    kw_per_mw = KW_PER_MW * number_in(row, "scaling", 1.0) * sign
    generator.output_kw = number_in(row, "p_mw", 0.0) * kw_per_mw
    if kind not in _HOLD_VOLTAGE:
        generator.output_kvar = number_in(row, "q_mvar") * kw_per_mw
    elif generator.kind.forms_grid:
        generator.keys["voltage_pu"] = number_in(row, "vm_pu")
    else:
        case.notes.append(f"Left out: the vm_pu of {generator.label}, since PV holds no voltage.")
    _set_limits(path, case, generator, kind, row)
    low_mvar, high_mvar = number_in(row, "min_q_mvar"), number_in(row, "max_q_mvar")
    if kind in _CONSUMERS:
        low_mvar, high_mvar = -high_mvar, -low_mvar
    add_reactive_limits(case, generator, low_mvar, high_mvar)
    _add_cost(path, case, generator, net, kind, index)
    if source not in (None, DEFAULT):
        _add_rating(case, generator, row)
    if source == "battery":
        _add_energy(path, case, generator, row)
    generator.balances = kind == "ext_grid" or number_in(row, "slack") == 1
    generator.sizes_mva = number_in(row, "max_q_mvar"), number_in(row, "sn_mva")
    return generator


def take_generators(path: Path, net: Any, case: Case) -> None:
    """Adds the gens and dispatchable elements to `case`, and sets them out of service in `net`.

    The elements that stay in service count as fixed load.
    """
    taken = set()
    for kind in (*_HOLD_VOLTAGE, "sgen", *_CONSUMERS):
        table = net[kind]
        fixed = []
        running = table.in_service & table.bus.isin(net.bus.index[net.bus.in_service])
        case.left_out(int((~running).sum()), f"{kind} elements out of service")
        for index, row in table[running].iterrows():
            if kind == "gen" or _is_controllable(kind, row):
                case.generators.append(_generator(path, case, net, kind, index, row))
                table.loc[index, "in_service"] = False
                taken.add((kind, index))
            elif kind != "load" or _word_in(row, "source"):
                fixed.append(f"{kind} {index}")
        case.note_first("Not controllable, so part of the load, at p_mw × scaling", fixed)
    costs = [*net.poly_cost.itertuples(), *net.pwl_cost.itertuples()]
    priced = {(cost.et, cost.element) for cost in costs}
    unused = [f"{kind} {index}" for kind, index in sorted(priced - taken)]
    case.note_each("Left out: the costs of what is not dispatched", unused)
    reactive = net.poly_cost.filter(like="cq").any(axis=1).sum()
    reactive += (net.pwl_cost.power_type != "p").sum()
    case.left_out(int(reactive), "costs of reactive power")
