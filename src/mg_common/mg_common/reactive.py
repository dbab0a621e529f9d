"""What the controllers, the plant and the verdict agree on about reactive power."""

import math
from typing import TypeVar

from mg_common.arrays import Floats

AT_LIMIT_SHARE = 0.002  # of its rating. A unit that is this close to a reactive limit is at it
MAX_VOLTAGE_OFFSET_PU = 0.2  # unless the scenario gives another

Numbers = TypeVar("Numbers", float, Floats)


def spare_kvar(rating_kva: float, kw: float) -> float:
    """Returns √(S² − P²), the reactive power available within the rating S at active power P."""
    return math.sqrt(max(rating_kva**2 - kw**2, 0.0))


def reactive_range_kvar(
    q_min_kvar: float, q_max_kvar: float, rating_kva: float, kw: float
) -> tuple[float, float]:
    """Returns a unit's lowest and highest Q: its own limits, narrowed to ±√(S² − P²)."""
    most_kvar = spare_kvar(rating_kva, kw)
    return max(q_min_kvar, -most_kvar), min(q_max_kvar, most_kvar)


def headroom(from_kvar: Numbers, to_kvar: Numbers, rating_kva: Numbers) -> Numbers:
    """Returns the margin from `from_kvar` up to `to_kvar`, as a share of the rating.

    One of the two is a unit's Q, and the other its limit. The tolerance `AT_LIMIT_SHARE` is
    subtracted, so a result of 0 or below means that the unit is at the limit.
    """
    return (to_kvar - from_kvar) / rating_kva - AT_LIMIT_SHARE
