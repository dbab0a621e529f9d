"""A node's log, on /rosout and the terminal, throttled without losing the newest line.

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
    """The throttle of one subject of the log: a token bucket, and the newest line held back.

    The bucket holds `_BURST_LINES` tokens, and gains one in each `_PERIOD_S`.
    """

    full_at_s: float = 0.0  # when the bucket will be full again
    waiting: tuple[int, str] | None = None  # the level and text of the newest line held back
    skipped: int = 0


class ThrottledLog:
    """A log that limits the rate of lines on each subject, and never loses the newest line.

    A subject may log `_BURST_LINES` lines at once, and after that one in each `_PERIOD_S`.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._subjects: dict[object, _Subject] = {}

    def write(self, about: object, level: int, text: str) -> None:
        subject = self._subjects.setdefault(about, _Subject())
        if subject.waiting:
            subject.skipped += 1
        subject.waiting = level, text
        self.catch_up()

    def catch_up(self, *, last_chance: bool = False) -> None:
        """Logs each waiting line that the throttle now allows, or all of them if `last_chance`."""
        now_s = time.monotonic()
        for subject in self._subjects.values():
            has_token = subject.full_at_s - now_s <= (_BURST_LINES - 1) * _PERIOD_S
            if subject.waiting and (has_token or last_chance):
                level, text = subject.waiting
                if subject.skipped:
                    text += f" ({subject.skipped:,} more like it were not logged.)"
                self._emit(level, printable(text))
                subject.full_at_s = max(subject.full_at_s, now_s) + _PERIOD_S
                subject.waiting = None
                subject.skipped = 0

    def _emit(self, level: int, text: str) -> None:
        # Not through the logger, which inspects its caller's source: that can miss a deadline.
        rclpy_implementation.rclpy_logging_rcutils_log(
            _SEVERITIES[level], self._name, text, "write", __file__, 0
        )
