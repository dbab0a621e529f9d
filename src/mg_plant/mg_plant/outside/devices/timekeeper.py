"""The `Backend` of a run on devices. Their own node reads and writes them, so this keeps time."""

from collections import deque

from mg_common.errors import InputError
from mg_common.events import Event
from mg_common.units import NS_PER_S
from mg_plant.backend import NO_ARRIVALS, Arrivals, Listener, check_place_and_size
from mg_plant.config import PlantConfig


class Timekeeper:
    def __init__(self, config: PlantConfig, listener: Listener) -> None:
        self.config = config
        self.time_ns = 0
        self._listener = listener
        self._scheduled = deque(sorted(config.events, key=lambda event: event.time_s))

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        self.time_ns = to_ns
        while self._scheduled and self._scheduled[0].time_s <= to_ns / NS_PER_S:
            self.apply(self._scheduled.popleft())

    def apply(self, event: Event) -> Event:
        check_place_and_size(event, self.config)
        if event.kind.disturbs_power_balance:
            raise InputError(
                "A run cannot switch a device or step its load. Do that at the device."
            )
        applied = event.as_recorded(self.time_ns / NS_PER_S)
        self._listener.on_event(applied)
        return applied

    def report_extremes(self) -> None:
        """Does nothing, since devices show nothing between two readings."""

    def quiet_until_ns(self, now_ns: int) -> int:
        return now_ns

    def close(self) -> None:
        """Does nothing, since the devices' node writes their fallbacks."""
