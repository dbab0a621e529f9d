"""The rule that a quantity stays within its limits at every time step."""

from dataclasses import replace
from typing import Any

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import Trace


def within_limits(
    found: Trace, scope: Scope, columns: Any, *, low: Any = None, high: Any = None
) -> Result | None:
    """Judges whether a quantity stays between `low` and `high` during the scope.

    `columns` selects the units, buses or branches. A limit is one number, or a number for each
    column. The result has the value nearest to a limit, or furthest beyond one. It is None if there
    is no value.
    """
    rows = found.rows(scope.start_s, scope.end_s)
    spans = found.spans[rows]
    time_s = found.time_s[rows]
    places = np.arange(len(found.names))[columns]
    worst = None
    worst_excess = -np.inf
    for field, sign, bounds in (("lowest", -1, low), ("highest", 1, high)):
        if bounds is None or not (len(spans) and len(places)):
            continue
        limits = np.broadcast_to(bounds, len(found.names))
        extremes = (np.max if sign > 0 else np.min)(spans[field], axis=0)
        column = places[(sign * (extremes - limits))[places].argmax()]
        row = (sign * spans[field][:, column]).argmax()
        value = plain(extremes[column])
        limit = plain(limits[column])
        excess = sign * (value - limit)
        if np.isfinite(value) and excess > worst_excess:
            worst_excess = excess
            at_s = plain(time_s[row] - spans[f"{field}_ago_s"][row, column], 3)
            worst = Result(excess <= 0, value, limit, found.names[column], at_s)
    return worst


def within_magnitude(found: Trace, scope: Scope, most: float) -> Result | None:
    """Judges whether a quantity stays within ±`most` at every unit in the scope."""
    result = within_limits(found, scope, scope.units, low=-most, high=most)
    if result is None or result.worst is None:
        return result
    return replace(result, worst=abs(result.worst), limit=most)
