"""The clock of a site's log times. It starts at the time of day, and never steps."""

import time

_LEAST_STEP_NS = 2_000_000


def _since_boot_ns() -> int:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)  # which counts a suspension too


class SteadyClock:
    def __init__(self) -> None:
        self._boot_ns = time.time_ns() - _since_boot_ns()
        self._wall_ahead_ns = 0
        self._has_stepped = False

    def now_ns(self) -> int:
        return self._boot_ns + _since_boot_ns()

    def compare_with_wall(self) -> None:
        """Notes how far the wall clock is from this one. Call it before each batch of arrivals."""
        ahead_ns = time.time_ns() - self.now_ns()
        self._has_stepped = abs(ahead_ns - self._wall_ahead_ns) > _LEAST_STEP_NS
        self._wall_ahead_ns = ahead_ns

    def arrival_ns(self, wall_ns: int) -> int:
        """Converts the wall time at which DDS received a message.

        If the wall clock has just stepped, it returns the present: a late time does no harm, but
        an early one would mislead the reader about the sender's clock.
        """
        now_ns = self.now_ns()
        return now_ns if self._has_stepped else min(wall_ns - self._wall_ahead_ns, now_ns)
