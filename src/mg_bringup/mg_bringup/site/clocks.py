"""Puts a neighbour's time stamps on this controller's clock, with no agreement between the two.

A message that was stamped s on the sender's clock, and arrived at a on this one, gives a − s as the
offset between the clocks plus its delay. The least of the last few such values is taken for the
offset, as in NTP's clock filter (RFC 5905, Section 10). So a message counts as old only by what it
was delayed more than those before it, which is enough to tell a backlog after an outage. A sender
whose clock has started again, or has stood still, is heard again after those few messages.
"""

from collections import deque

_REMEMBERED = 8


class NeighbourClock:
    def __init__(self) -> None:
        self._offsets_ns: deque[int] = deque(maxlen=_REMEMBERED)

    def own_time_ns(self, stamp_ns: int, arrival_ns: int) -> int:
        """Notes the newest message of a control cycle, and returns when it was sent."""
        self._offsets_ns.append(arrival_ns - stamp_ns)
        return stamp_ns + min(self._offsets_ns)

    def forget(self) -> None:
        self._offsets_ns.clear()
