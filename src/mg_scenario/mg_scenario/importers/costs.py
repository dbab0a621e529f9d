"""Brings each generator's cost to the form a/2·P² + b·P + c that its source accepts.

P is in MW, and the incremental cost is λ = a·P + b. `typical_lambda` is the median of |b| over the
units whose cost carries over exactly. It sets the scale where a unit's own cost gives none.
"""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_common.units import KW_PER_MW
from mg_scenario.importers.case import Case, Generator, listed

# An approximated unit's incremental cost rises over its range by at least this share of itself.
_LEAST_RISE = 0.1
_LEAST_RANGE_MW = 1e-3

Cost = dict[str, float]


def _check(path: Path, generator: Generator) -> None:
    points = generator.points or []
    values = [*(generator.polynomial or []), *(value for point in points for value in point)]
    if not all(map(math.isfinite, values)):
        raise generator.error(path, "has a cost that is not finite. Give numbers.")
    if len(points) == 1:
        raise generator.error(path, "has a piecewise cost of one point. Give two or more.")
    for (before_mw, _), (after_mw, _) in pairwise(points):
        if after_mw <= before_mw:
            problem = (
                f"has a piecewise cost with a point at {after_mw:g} MW after one at "
                f"{before_mw:g} MW. Give each power once, in rising order."
            )
            raise generator.error(path, problem)


def _pieces(points: list[tuple[float, float]]) -> tuple[Floats, Floats, Floats]:
    """Returns, for each piece of a piecewise cost, its first power in MW, cost there, and slope."""
    corners_mw, totals = np.array(points).T
    return corners_mw[:-1], totals[:-1], np.diff(totals) / np.diff(corners_mw)


def _cost_at(generator: Generator, p_mw: Floats) -> Floats:
    if not generator.points:
        return np.asarray(np.polyval(generator.polynomial or [0.0], p_mw))
    starts_mw, start_costs, slopes = _pieces(generator.points)
    piece = np.clip(np.searchsorted(starts_mw, p_mw) - 1, 0, None)
    return np.asarray(start_costs[piece] + slopes[piece] * (p_mw - starts_mw[piece]))


def _exact(generator: Generator) -> Cost | str:
    """Returns a generator's cost as a, b and c, or a word for why it cannot carry over exactly."""
    kind = generator.kind
    if generator.points:
        starts_mw, start_costs, slopes = _pieces(generator.points)
        if kind.takes_flat_cost and np.allclose(slopes, slopes[0], rtol=1e-12, atol=0):
            return {"a": 0.0, "b": slopes[0], "c": start_costs[0] - slopes[0] * starts_mw[0]}
        return "piecewise"
    if generator.polynomial is None and kind.needs_cost:
        return "no cost"
    *higher, c2, c1, c0 = [0.0, 0.0, 0.0, *(generator.polynomial or [])]
    if any(higher):
        return "above quadratic"
    if c2 > 0 or (c2 == 0 and kind.takes_flat_cost):
        return {"a": 2 * c2, "b": c1, "c": c0}
    return "concave" if c2 else "linear"


def _at_fixed_output(generator: Generator, typical_lambda: float) -> Cost:
    """Returns a convex cost for a unit with equal limits, which matches its cost at that output."""
    p_mw = generator.p_max_kw / KW_PER_MW
    a = _LEAST_RISE * typical_lambda / max(abs(p_mw), _LEAST_RANGE_MW)
    b = typical_lambda - a * p_mw
    (cost,) = _cost_at(generator, np.array([p_mw]))
    return {"a": a, "b": b, "c": cost - (a / 2 * p_mw + b) * p_mw}


def _approximated(generator: Generator, typical_lambda: float) -> Cost:
    """Returns the least-squares quadratic fit to the unit's cost over its range of power.

    `a` is raised if need be, so that the incremental cost rises by at least `_LEAST_RISE` of its
    mean. A unit with no cost gets one from `typical_lambda`, a typical incremental cost.
    """
    low_mw = generator.p_min_kw / KW_PER_MW
    high_mw = generator.p_max_kw / KW_PER_MW
    if low_mw == high_mw:
        return _at_fixed_output(generator, typical_lambda)
    p_mw = np.linspace(low_mw, max(high_mw, low_mw + _LEAST_RANGE_MW), 41)
    range_mw = np.ptp(p_mw)
    if not generator.has_cost:
        # So that such units share in proportion to their range.
        return {"a": 2 * typical_lambda / range_mw, "b": -2 * typical_lambda * low_mw / range_mw}
    cost = _cost_at(generator, p_mw)
    mean_lambda = abs(cost[-1] - cost[0]) / range_mw or typical_lambda
    fitted_a = 2 * np.polyfit(p_mw - p_mw.mean(), cost, 2)[0]
    a = max(fitted_a, _LEAST_RISE * mean_lambda / range_mw)
    b, c = np.polyfit(p_mw, cost - a / 2 * p_mw**2, 1)
    return {"a": a, "b": b, "c": c}


def quadratic_costs(path: Path, case: Case, approximate: bool) -> list[Cost]:
    """Returns each generator's cost as the a, b and c of a/2·P² + b·P + c, with P in MW.

    A cost that does not have this form, or is not convex enough for its source, is fitted if
    `approximate` is true. Otherwise it is refused, unless the unit's output is fixed.
    """
    for generator in case.generators:
        _check(path, generator)
    found = [_exact(generator) for generator in case.generators]
    pairs = list(zip(case.generators, found, strict=True))
    unsuitable = []
    free = []
    for generator, cost in pairs:
        if isinstance(cost, str) and generator.p_max_kw > generator.p_min_kw:
            place = f" in {generator.origin}" if generator.origin else ""
            unsuitable.append(f"{generator.name} ({cost}){place}")
        if not generator.has_cost and cost != "no cost":
            free.append(generator.label)
    if unsuitable and not approximate:
        raise InputError(
            f"{path}: the control laws need a cost that is quadratic and convex, and these have "
            f"none: {listed(unsuitable)}. Give them one, or pass --approximate-costs."
        )
    if unsuitable:
        case.notes.append(
            f"Approximated: {', '.join(unsuitable)}. Each has the least-squares quadratic over its "
            f"range, with an incremental cost that rises by {_LEAST_RISE:.0%} or more. Units with "
            "no cost share in proportion to their range."
        )
    case.note_each("No cost is given, so it is zero", free)
    lambdas = [abs(cost["b"]) for cost in found if not isinstance(cost, str) and cost["b"]]
    typical_lambda = float(np.median(lambdas)) if lambdas else 1.0
    return [
        _approximated(generator, typical_lambda) if isinstance(cost, str) else cost
        for generator, cost in pairs
    ]
