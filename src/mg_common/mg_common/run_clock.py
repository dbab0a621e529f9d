"""The run's time on a host whose wall clock need not agree with the plant's."""

_DRIFT = 1e-3  # far more than two quartz clocks differ by


class RunClock:
    """Estimates the run's time from the stamps of the measurements that were delayed least."""

    def __init__(self) -> None:
        self._origin_ns: int | None = None
        self._last_origin_ns = self._last_arrival_ns = self._now_ns = 0

    @property
    def started(self) -> bool:
        return self._origin_ns is not None

    def observe(self, stamp_ns: int, arrival_ns: int) -> None:
        """Corrects the clock by one measurement's stamp, and its arrival on the monotonic clock."""
        origin_ns = arrival_ns - stamp_ns
        if self._origin_ns is None:
            self._origin_ns = origin_ns
        else:
            drifted_ns = self._origin_ns + int(_DRIFT * (arrival_ns - self._last_arrival_ns))
            # Two in a row must agree, so that one wrong stamp cannot move the clock.
            self._origin_ns = min(drifted_ns, max(origin_ns, self._last_origin_ns))
        self._last_origin_ns, self._last_arrival_ns = origin_ns, arrival_ns

    def now_ns(self, monotonic_ns: int) -> int:
        """Returns the run's time at this reading of the monotonic clock. It always rises."""
        assert self._origin_ns is not None
        self._now_ns = max(self._now_ns + 1, monotonic_ns - self._origin_ns)
        return self._now_ns
