"""When a controller on a site starts anew from what its device holds.

That is at its start, and whenever the device has been given its fallback, since the law's own
set-point is then out of date. It waits for two good readings, as the first may be from before that
write. It then stays in JOINING until it has heard each neighbour, or has waited long enough.
"""

import math

NEIGHBOURS_S = 3.0  # DDS needs up to one announcement and one heartbeat to find a node
READINGS = 2


class Joining:
    def __init__(self) -> None:
        self._since_s = -math.inf  # only a reading that is asked for after this counts
        self._readings = 0
        self._until_s = -math.inf

    @property
    def awaits_readings(self) -> bool:
        return self._readings < READINGS

    def begin(self, now_s: float) -> None:
        self._since_s = now_s
        self._readings = 0
        self._until_s = -math.inf

    def note_reading(self, asked_s: float, now_s: float) -> None:
        if self.awaits_readings and asked_s > self._since_s:
            self._since_s = asked_s
            self._readings += 1
            if not self.awaits_readings:
                self._until_s = now_s + NEIGHBOURS_S

    def note_running(self) -> None:
        self._until_s = -math.inf

    def must_restart(self, now_s: float) -> bool:
        """Whether this cycle is to reset the law, which also renews its wait for the neighbours."""
        return now_s < self._until_s
