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
    """Takes what a plant puts out. This one ignores it all."""

    def on_measurement(self, frames: Records) -> None:
        """There is a frame for each microgrid. The plant writes the next ones over them."""

    def on_report(self, report: Records) -> None:
        """One record of `wire.report_layout`. The plant writes the next one over it."""

    def on_event(self, event: Event) -> None:
        """At one instant, events come after the measurement and before any control cycle."""


class Backend(Protocol):
    config: PlantConfig

    @property
    def time_ns(self) -> int:
        """How far it has got, which may fall short of the last `to_ns` by part of a step."""

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        """Moves on to a time, with the scenario's events. Each frame acts from its own stamp on."""

    def apply(self, event: Event) -> Event:
        """Applies a command now, and returns it with its time. Raises InputError if it cannot."""

    def report_extremes(self) -> None:
        """Puts out a report for the time since the last one, if this plant has any."""

    def quiet_until_ns(self, now_ns: int) -> int:
        """The last instant by which the controllers are sure to hear nothing new from it."""

    def close(self) -> None:
        """Ends the run, however far it got."""


MakeBackend = Callable[[PlantConfig, Listener], Backend]


def check_place_and_size(event: Event, config: PlantConfig) -> None:
    """For an event from a service, which no schema has checked."""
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
