"""A node's log, on /rosout and the terminal, throttled without losing the last word.

rclpy's own throttle would drop "the link is back" for coming soon after "the link is overdue".
"""

import time
from dataclasses import dataclass

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.logging import LoggingSeverity

from mg_common.errors import printable

INFO, WARNING, ERROR = range(3)  # as the levels of /diagnostics
_SEVERITIES = (LoggingSeverity.INFO, LoggingSeverity.WARN, LoggingSeverity.ERROR)
_BURST_LINES = 4
_PERIOD_S = 2.0


@dataclass
class _Subject:
    quiet_at_s: float = 0.0  # when it will have earned a whole burst again
    waiting: tuple[int, str] | None = None
    skipped: int = 0


class ThrottledLog:
    """Each subject may have a few lines at once, and then its newest one in each period."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._subjects: dict[object, _Subject] = {}

    def write(self, about: object, level: int, text: str) -> None:
        subject = self._subjects.setdefault(about, _Subject())
        subject.skipped += subject.waiting is not None
        subject.waiting = level, text
        self.catch_up()

    def catch_up(self, *, last_chance: bool = False) -> None:
        now_s = time.monotonic()
        for subject in self._subjects.values():
            earned = subject.quiet_at_s - now_s <= (_BURST_LINES - 1) * _PERIOD_S
            if subject.waiting and (earned or last_chance):
                level, text = subject.waiting
                more = f" ({subject.skipped:,} more like it were not logged.)"
                self._emit(level, printable(text + more * bool(subject.skipped)))
                subject.quiet_at_s = max(subject.quiet_at_s, now_s) + _PERIOD_S
                subject.waiting, subject.skipped = None, 0

    def _emit(self, level: int, text: str) -> None:
        # Not through the logger, which inspects its caller's source: that can miss a deadline.
        rclpy_implementation.rclpy_logging_rcutils_log(
            _SEVERITIES[level], self._name, text, "write", __file__, 0
        )
