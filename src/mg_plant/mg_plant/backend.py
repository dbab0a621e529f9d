"""The interface behind which any plant runs.

The co-simulation loop and the graph's coordinator know a plant only as a `Backend`. They move it
through time and hand it the controllers' frames. It tells a `Listener` what it measures and what
happens in it.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mg_common.arrays import Integers, Records
from mg_common.channels import CONTROLLER_FRAME
from mg_common.errors import InputError, TickgridError, suggest
from mg_common.events import Event, Target
from mg_common.units import MAX_KW
from mg_plant.config import PlantConfig


class PlantError(TickgridError):
    """The plant cannot go on, as after a collapse. The run ends as failed."""


class Arrivals(NamedTuple):
    """Frames from the controllers, in order of their stamps."""

    units: Integers  # the microgrid of each
    frames: Records


NO_ARRIVALS = Arrivals(np.zeros(0, np.int64), np.zeros(0, CONTROLLER_FRAME.layout))


class Listener:
    """Receives what a plant puts out. This base class ignores it all."""

    def on_measurement(self, frames: Records) -> None:
        """Receives a frame for each microgrid. The plant writes the next ones over them."""

    def on_report(self, report: Records) -> None:
        """Receives one record of `wire.report_layout`. The plant writes the next one over it."""

    def on_event(self, event: Event) -> None:
        """Receives an event: at one instant, after the measurement and before any control cycle."""


class Backend(Protocol):
    """A plant, as the co-simulation loop and the coordinator see it. `kinds` has its abilities."""

    config: PlantConfig

    @property
    def time_ns(self) -> int:
        """The time that it has reached, which may be part of a step short of the last `to_ns`."""

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        """Moves on to a time, with the scenario's events. Each frame acts from its own stamp on."""

    def apply(self, event: Event) -> Event:
        """Applies a command now, and returns it with its time. Raises InputError if it cannot."""

    def report_extremes(self) -> None:
        """Puts out a report for the time since the last one, if this plant has any."""

    def quiet_until_ns(self, now_ns: int) -> int:
        """Returns the last instant by which the controllers are sure to hear nothing new."""

    def close(self) -> None:
        """Ends the run, however far it got."""


MakeBackend = Callable[[PlantConfig, Listener], Backend]


def check_place_and_size(event: Event, config: PlantConfig) -> None:
    """Refuses an event whose microgrid, line or link does not exist, or whose kW is too large.

    No schema has checked an event that comes from a service.
    """
    target = event.kind.target
    if target is not Target.LINE and not event.bus and event.microgrid not in config.names:
        fix = suggest(event.microgrid, config.names)
        raise InputError(f"There is no microgrid '{event.microgrid}'. {fix}")
    if target in (Target.LINE, Target.LINK):
        known = config.network.lines if target is Target.LINE else config.links
        one, other = event.ends
        if (one, other) not in known and (other, one) not in known:
            raise InputError(f"There is no {target.name.lower()} between '{one}' and '{other}'.")
    if not abs(event.kw) <= MAX_KW:
        raise InputError(f"A load step must be a number of kW, of size {MAX_KW:g} at most.")
