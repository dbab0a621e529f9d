"""Puts the measurements of a site's units, each taken at its own instants, on common ones.

Each goes to the nearest instant that is free, unchanged. Nothing is interpolated. An instant that
jitter leaves empty repeats the measurement before it, if none is missing there.
"""

import numpy as np

from mg_common import wire
from mg_common.arrays import Integers, Records

LONGEST_SPACING = 2.5  # in periods. Two measurements that are further apart have a gap between them


def is_gap(records: Records, times_ns: Integers, period_ns: int) -> Records:
    """Tells, between each measurement and the next, whether the unit was not heard in full."""
    is_next = np.diff(records["seq"].astype(np.int64)) == 1
    return np.asarray(~is_next | (np.diff(times_ns) > LONGEST_SPACING * period_ns))


def _slots(records: Records, times_ns: Integers, period_ns: int) -> tuple[Integers, Integers]:
    """Returns the numbers of the instants that get a measurement, and that measurement's row.

    Of more measurements than there are instants, those furthest from nominal frequency are kept.
    """
    sizes_hz = np.nan_to_num(abs(records["deviation_hz"]), nan=np.inf).tolist()
    slots: list[int] = []
    rows: list[int] = []
    for row, nearest in enumerate(np.rint(times_ns / period_ns).astype(np.int64).tolist()):
        if not slots or slots[-1] <= nearest:
            slots.append(nearest + (bool(slots) and slots[-1] == nearest))
            rows.append(row)
        elif sizes_hz[row] >= sizes_hz[rows[-1]]:
            rows[-1] = row
    return np.array(slots, np.int64), np.array(rows, np.int64)


def filled_instants(
    records: Records, times_ns: Integers, period_ns: int, own_period_ns: int
) -> tuple[Integers, Integers]:
    """Returns the number of each instant at which a unit has a measurement, and its row."""
    slots, rows = _slots(records, times_ns, period_ns)
    gaps_before = np.cumsum(np.append(0, is_gap(records, times_ns, own_period_ns)))
    counts = np.ones(len(slots), np.int64)
    counts[:-1] = np.where(np.diff(gaps_before[rows]), 1, np.diff(slots))
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(slots, counts) + steps, np.repeat(rows, counts)


def no_readings(count: int) -> Records:
    records = np.zeros(count, wire.MEASUREMENT)
    for name in wire.MEASUREMENT.names or ():
        # As from a device, which has no noise or losses to report.
        if records.dtype[name].kind == "f" and not ("noise" in name or name == "loss_kw"):
            records[name] = np.nan
    return records
