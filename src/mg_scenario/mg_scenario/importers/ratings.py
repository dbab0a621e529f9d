"""The ratings of a grid file's branches, and the reactive limits of its generators."""

import math
from typing import Any

import numpy as np

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_scenario.importers.case import Case, Generator
from mg_scenario.importers.limits import limit_kw


def rating_keys(ends_mva: Floats) -> dict[str, Any]:
    """Returns a branch's key `rating_kva` from the MVA at its two ends, or {} if it is unrated.

    Files write 0, NaN or a huge number for an end that has no rating.
    """
    ends_kva = [kva if 0 < kva < math.inf else None for kva in map(limit_kw, ends_mva)]
    if ends_kva[0] == ends_kva[1]:
        return {"rating_kva": ends_kva[0]} if ends_kva[0] else {}
    return {"rating_kva": ends_kva}


def add_reactive_limits(
    case: Case, generator: Generator, low_mvar: float, high_mvar: float
) -> None:
    if not generator.kind.forms_grid:  # it gives no reactive power
        return
    if low_mvar > high_mvar:
        case.notes.append(
            f"Left out: the reactive limits of {generator.label}, which are reversed."
        )
        return
    for key, mvar in (("q_min_kvar", low_mvar), ("q_max_kvar", high_mvar)):
        if math.isfinite(limit_kw(mvar)):
            generator.keys[key] = float(mvar) * KW_PER_MW


def pandapower_ratings_mva(net: Any, ppc: dict[str, Any]) -> Floats:
    """Returns the rating at both ends of each branch that `to_ppc` has made.

    pandapower's loading is a current over a rated current. Each rating here is that current, as a
    power at its bus's nominal voltage.
    """
    rows_of = net._pd2ppc_lookups["branch"]
    in_service = ppc["internal"]["branch_is"]
    ratings_mva = np.full((len(in_service), 2), np.nan)

    def bus_kv(buses: Any) -> Floats:
        return np.asarray(net.bus.vn_kv[buses], float)

    def winding_mva(table: Any, side: str, rated_mva: Any) -> Floats:
        return np.asarray(rated_mva / table[f"vn_{side}_kv"], float) * bus_kv(table[f"{side}_bus"])

    if "line" in rows_of:
        line = net.line
        rated_ka = np.asarray(line.max_i_ka * line.df * line.parallel, float)
        ends_kv = np.column_stack([bus_kv(line.from_bus), bus_kv(line.to_bus)])
        ratings_mva[slice(*rows_of["line"])] = math.sqrt(3) * rated_ka[:, None] * ends_kv
    if "trafo" in rows_of:
        rated_mva = net.trafo.sn_mva * net.trafo.df * net.trafo.parallel
        for end, side in enumerate(("hv", "lv")):
            ratings_mva[slice(*rows_of["trafo"]), end] = winding_mva(net.trafo, side, rated_mva)
    if "trafo3w" in rows_of:
        # Each is a star of three branches: from the HV bus, to the MV bus and to the LV bus.
        star = np.split(ratings_mva[slice(*rows_of["trafo3w"])], 3)
        for rows, side, end in zip(star, ("hv", "mv", "lv"), (0, 1, 1), strict=True):
            rows[:, end] = winding_mva(net.trafo3w, side, net.trafo3w[f"sn_{side}_mva"])
    return np.asarray(ratings_mva[in_service])
