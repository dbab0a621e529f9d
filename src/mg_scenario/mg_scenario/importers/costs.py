"""Brings each generator's cost to the form a/2·P² + b·P + c with a above 0."""

from pathlib import Path

import numpy as np

from mg_common.errors import InputError
from mg_common.wire import KW_PER_MW
from mg_scenario.importers.case import Case, Generator

# An approximated unit's marginal cost rises over its range by at least this share of itself.
_LEAST_RISE = 0.1

Cost = dict[str, float]


def _exact(generator: Generator) -> Cost | str:
    """The cost, or a word for why it does not carry over."""
    if generator.points:
        return "piecewise"
    *higher, c2, c1, c0 = [0.0, 0.0, 0.0, *(generator.polynomial or [])]
    if c2 > 0 and not any(higher):
        return {"a": 2 * c2, "b": c1, "c": c0}
    if any(higher):
        return "above quadratic"
    return "no cost" if generator.polynomial is None else "concave" if c2 else "linear"


def _approximated(generator: Generator, typical_price: float) -> Cost:
    low_mw, high_mw = generator.p_min_kw / KW_PER_MW, generator.p_max_kw / KW_PER_MW
    p_mw = np.linspace(low_mw, max(high_mw, low_mw + 1e-3), 41)
    if generator.points:
        corners_mw, totals = np.array(generator.points).T
        pieces = zip(corners_mw, totals, np.diff(totals) / np.diff(corners_mw), strict=False)
        starts_mw, start_costs, slopes = np.array(list(pieces)).T
        piece = np.clip(np.searchsorted(starts_mw, p_mw) - 1, 0, None)
        cost = start_costs[piece] + slopes[piece] * (p_mw - starts_mw[piece])
    elif generator.polynomial is None:  # so that such units share in proportion to their range
        return {
            "a": 2 * typical_price / np.ptp(p_mw),
            "b": -2 * typical_price * low_mw / np.ptp(p_mw),
        }
    else:
        cost = np.polyval(generator.polynomial, p_mw)
    mean_price = abs(cost[-1] - cost[0]) / np.ptp(p_mw) or typical_price
    a = max(2 * np.polyfit(p_mw - p_mw.mean(), cost, 2)[0], _LEAST_RISE * mean_price / np.ptp(p_mw))
    b, c = np.polyfit(p_mw, cost - a / 2 * p_mw**2, 1)
    return {"a": a, "b": b, "c": c}


def quadratic_costs(path: Path, case: Case, approximate: bool) -> list[Cost]:
    found = [_exact(generator) for generator in case.generators]
    pairs = list(zip(case.generators, found, strict=True))
    # A unit with no range cannot move, so the shape of its cost does not matter.
    odd = [f"{x.name} ({y})" for x, y in pairs if isinstance(y, str) and x.p_max_kw > x.p_min_kw]
    if odd and not approximate:
        more = f" and {len(odd) - 10} more" if len(odd) > 10 else ""
        raise InputError(
            f"{path}: the control laws need a cost that is quadratic and convex, and these have "
            f"none: {', '.join(odd[:10])}{more}. Give them one, or pass --approximate-costs."
        )
    if odd:
        case.notes.append(
            f"Approximated: {', '.join(odd)}. Each has the least-squares quadratic over its range, "
            f"with a marginal cost that rises by {_LEAST_RISE:.0%} or more. Units with no cost "
            "share in proportion to their range."
        )
    prices = [abs(x["b"]) for x in found if not isinstance(x, str) and x["b"]]
    typical_price = float(np.median(prices)) if prices else 1.0
    return [_approximated(x, typical_price) if isinstance(y, str) else y for x, y in pairs]
