"""Writes the devices' fallbacks if the process that commands them dies or freezes."""

import time
from pathlib import Path

from mg_common.devices import Outcome
from mg_plant.config import PlantConfig
from mg_plant.outside.devices.handover import Handover

FROZEN = "The devices' node froze, and was killed."
_FROZEN_S = 5.0
_LONGEST_POLL_S = 1.0  # if this process was itself held up, the other may have been so too


class DeviceGuard:
    """Watches the devices' node from the command or the launch file that started it."""

    def __init__(self, folder: Path, plant: PlantConfig) -> None:
        """Sets up the guard. `folder` holds the files that the node shares with it."""
        self.outcomes: dict[str, Outcome] = {}  # of those that were written to, after `release`
        self._plant = plant
        self._handover = Handover(folder.absolute())
        self._beat_ns: int | None = None
        self._polled_s = time.monotonic()
        self._still_s = 0.0

    @property
    def is_at_work(self) -> bool:
        """Whether the node has yet to finish with its devices, as of the last `is_frozen`."""
        return self._beat_ns is not None

    def is_frozen(self) -> bool:
        """Whether the node's heartbeat has stood still for long. Call it several times a second."""
        try:
            beat_ns = self._handover.heartbeat.stat().st_mtime_ns
        except OSError:
            beat_ns = None
        now_s = time.monotonic()
        if beat_ns is not None and beat_ns == self._beat_ns:
            self._still_s += min(now_s - self._polled_s, _LONGEST_POLL_S)
        else:
            self._still_s = 0.0
        self._beat_ns, self._polled_s = beat_ns, now_s
        return self._still_s > _FROZEN_S

    def release(self) -> list[str]:
        """Writes each fallback that the node still owed, and returns a line about each.

        The node must have ended, or it could write to the devices again.
        """
        saved = self._handover.outcomes() | self.outcomes
        released = {}
        if owed := [self._plant.names.index(name) for name, x in saved.items() if x is None]:
            from mg_plant.outside.modbus.port import open_ports

            ports = open_ports(self._plant, owed, may_write=True)
            released = self._handover.release(self._plant, ports)
        self.outcomes = {name: x or released[name] for name, x in saved.items()}
        return [outcome.told_of(name) for name, outcome in released.items()]
