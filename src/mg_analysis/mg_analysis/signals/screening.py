"""Sorts out the recorded messages that their receivers would have ignored."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mg_common import wire
from mg_common.arrays import Records
from mg_common.units import NS_PER_S

_TIME_OF_DAY_S = 1e9


def on_run_clock(records: Records) -> NDArray[np.bool_]:
    """Tells which messages are stamped with the run's time, and not with the time of day."""
    return np.asarray(records["stamp_sec"] < _TIME_OF_DAY_S)


def is_finite(records: Records) -> NDArray[np.bool_]:
    """Tells, for each message, whether all the numbers that its receiver needs are finite."""
    names: Sequence[str] = wire.ESSENTIAL_MEASUREMENTS
    if records.dtype != wire.MEASUREMENT:
        names = [name for name in records.dtype.names or () if records.dtype[name].kind == "f"]
    return np.asarray(np.isfinite(sum(records[name] for name in names)))


def screened(records: Records) -> Records:
    """Drops the non-finite, repeated and out-of-order messages, as a node does."""
    keep = is_finite(records)
    stamps_ns = np.where(keep, wire.stamps_ns(records), -1)

    # A lone stamp that is far ahead of the next must not shut out all that follow it.
    following_ns = stamps_ns[1:]
    far_ahead = (following_ns >= 0) & (stamps_ns[:-1] > following_ns + NS_PER_S)
    is_lone = np.roll(stamps_ns, 1)[:-1] <= following_ns
    keep[:-1] &= ~(far_ahead & is_lone)

    newest_before_ns = np.maximum.accumulate(np.where(keep, stamps_ns, -1))[:-1]
    keep[1:] &= following_ns > newest_before_ns
    return records if keep.all() else records[keep]


def with_gaps_as_outages(records: Records) -> Records:
    """Returns a copy of a device's measurements in which a missing reading is an outage.

    There the power, set-point and demand are 0 and the breaker is open, so that the other units can
    still be judged.
    """
    records = records.copy()
    gaps = ~is_finite(records)
    for name in ("p_kw", "setpoint_kw", "demand_kw"):
        records[name][gaps] = 0.0
    records["breaker"][gaps] = wire.BREAKER_OPEN
    return records
