"""The result of one check, and the search for a quantity's worst value."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mg_analysis.signals.extremes import Trace

NOT_RECORDED = "not recorded"
FROM_WORST = [False, None, True]


@dataclass(frozen=True)
class Check:
    name: str
    holds: bool | None  # None if the recording cannot tell
    worst: float | None = None
    limit: float | None = None
    where: str | None = None
    at_s: float | None = None
    unit: str = ""
    note: str = ""
    key: str = ""  # of the scenario, which sets the limit


class Scope(NamedTuple):
    """The whole run, or one island for as long as it lasts."""

    start_s: float = -np.inf
    end_s: float = np.inf
    microgrids: Any = slice(None)  # columns
    buses: Any = slice(None)
    ends_run: bool = True
    energised: bool = True

    @property
    def is_island(self) -> bool:
        return bool(np.isfinite(self.start_s))


def blank_check(name: str, unit: str, key: str) -> Check:
    return Check(name, None, unit=unit, key=f"requirements.{key}")


def plain(value: Any, digits: int = 6) -> float:
    return round(float(value), digits) + 0.0


def within_bounds(
    blank: Check, found: Trace | None, scope: Scope, columns: Any, low: Any, high: Any
) -> Check | None:
    """Fills in `blank` with the value that comes closest to its bounds, or goes furthest beyond.

    Gives None if there is no value. A bound is None, one number, or a number for each column.
    """
    if found is None:
        return replace(blank, note=NOT_RECORDED)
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
            worst = replace(
                blank,
                holds=excess <= 0,
                worst=value,
                limit=limit,
                where=found.names[column],
                at_s=plain(time_s[row] - spans[f"{field}_ago_s"][row, column], 3),
            )
    if worst and worst.holds and not found.complete:
        return replace(worst, holds=None, note=f"{NOT_RECORDED} in full")
    return worst
