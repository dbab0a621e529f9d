"""Puts the time stamps of a site's controller on the recorder's clock.

A message that was stamped s and arrived at a gives a − s as the offset between the two clocks plus
its delay. So the least delayed messages give the offset, as in NTP's clock filter (RFC 5905,
Section 10). For message i it is

    offset_i = min over the messages j that arrived no earlier of (a_j − s_j + DRIFT·(a_j − a_i)).

Only later messages count. A backlog ends in a fresh message, which puts it right. A clock that
starts again or stands still has a greater offset from then on, which does not affect what came
before. So no message needs to say from which process it came.
"""

from collections.abc import Sequence

import numpy as np

from mg_common.arrays import Integers
from mg_common.site_recording import Session

_DRIFT = 0.001  # of two clocks that NTP slews in opposite directions


class UnitClock:
    """One unit's clock, from the arrivals and the stamps of its messages on any topics."""

    def __init__(
        self, arrivals_ns: Integers, stamps_ns: Integers, sessions: Sequence[Session]
    ) -> None:
        order = np.argsort(arrivals_ns, kind="stable")
        self._arrivals_ns = arrivals_ns[order]
        drift_ns = self._drift_ns(self._arrivals_ns)
        bounds_ns = self._arrivals_ns - stamps_ns[order] + drift_ns
        # The recorder's own clock may differ from one of its processes to the next.
        firsts = np.searchsorted(self._arrivals_ns, [x.start_ns for x in sessions[1:]])
        least_ns = [np.minimum.accumulate(x[::-1])[::-1] for x in np.split(bounds_ns, firsts)]
        self._offsets_ns = np.concatenate(least_ns) - drift_ns

    def _drift_ns(self, arrivals_ns: Integers) -> Integers:
        return np.asarray((arrivals_ns - arrivals_ns[:1]) * _DRIFT).astype(np.int64)

    def log_times_ns(self, arrivals_ns: Integers, stamps_ns: Integers) -> Integers:
        """Returns when these messages were sent, which is never after they arrived."""
        rows = np.searchsorted(self._arrivals_ns, arrivals_ns)
        offsets_ns = np.append(
            self._offsets_ns, self._offsets_ns[-1:] if len(self._offsets_ns) else 0
        )
        return np.asarray(np.minimum(stamps_ns + offsets_ns[rows], arrivals_ns))
