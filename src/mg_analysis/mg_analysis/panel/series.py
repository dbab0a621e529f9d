"""The recent messages of one topic, and whether they still come."""

from collections import deque
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from mg_common import wire
from mg_common.arrays import Floats, Records

WINDOW_S = 20.0
FEWEST_KEPT = 3  # messages of a topic, however old, which show its period
PATIENCE_S = 2.0
_PERIODS = 3
_MOST_KEPT = 50_000  # even if their stamps stand still


class Arrivals:
    """The times at which a topic's last messages came."""

    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=FEWEST_KEPT)

    def add(self, times_s: Iterable[float]) -> None:
        self._times_s.extend(times_s)

    @property
    def last_s(self) -> float:
        return self._times_s[-1] if self._times_s else -np.inf

    @property
    def patience_s(self) -> float:
        """The age at which a message is old: three periods, and at least `PATIENCE_S`."""
        if len(self._times_s) < FEWEST_KEPT:  # a single gap may have been an outage
            return PATIENCE_S
        return max(PATIENCE_S, _PERIODS * min(b - a for a, b in pairwise(self._times_s)))

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.last_s <= self.patience_s


class Series:
    """The last `WINDOW_S` of a topic. Each record has a time on the plots' axis."""

    def __init__(self, layout: np.dtype) -> None:
        self.records: Records = np.zeros(0, layout)
        self.arrivals = Arrivals()
        self._arrived_s: Floats = np.zeros(0)

    def times_s(self, *, by_stamp: bool) -> Floats:
        return wire.stamps_s(self.records) if by_stamp else self._arrived_s

    def append(self, records: Records, arrived_s: list[float], *, by_stamp: bool) -> None:
        self.arrivals.add(arrived_s)
        self.records = np.concatenate([self.records, records], dtype=records.dtype)
        self._arrived_s = np.append(self._arrived_s, arrived_s)
        times_s = self.times_s(by_stamp=by_stamp)
        outside = np.flatnonzero((times_s < times_s[-1] - WINDOW_S) | (times_s > times_s[-1] + 1))
        start = max(outside[-1] + 1 if len(outside) else 0, len(times_s) - _MOST_KEPT)
        self.records = self.records[start:]
        self._arrived_s = self._arrived_s[start:]
