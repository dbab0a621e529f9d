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
        """Receives a frame of measurements for each unit. The next measurement overwrites them."""

    def on_report(self, report: Records) -> None:
        """Receives a report of the grid's state and its extremes since the last report.

        It is one record of `wire.report_layout`, which the plant overwrites with the next report.
        """

    def on_event(self, event: Event) -> None:
        """Receives an event that the plant has applied or caused.

        Within one instant, events come after the measurement and before any control cycle.
        """


class Backend(Protocol):
    """A plant, as the co-simulation loop and the coordinator see it.

    `kinds.py` says what each kind of plant can do.
    """

    config: PlantConfig

    @property
    def time_ns(self) -> int:
        """The time that the plant has reached. It may be up to a step short of the last `to_ns`."""

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        """Moves the plant on to `to_ns`, and applies the scenario's events on the way.

        Each set-point in `arrivals` acts from its own time stamp on.
        """

    def apply(self, event: Event) -> Event:
        """Applies a command now, and returns it with its time. Raises InputError if it cannot."""

    def report_extremes(self) -> None:
        """Gives the listener each quantity's lowest and highest value since the last report.

        A plant that does not track extremes does nothing.
        """

    def quiet_until_ns(self, now_ns: int) -> int:
        """Returns the time up to which the plant is sure to send the controllers nothing new."""

    def close(self) -> None:
        """Ends the run, however far it got."""


MakeBackend = Callable[[PlantConfig, Listener], Backend]


def check_place_and_size(event: Event, config: PlantConfig) -> None:
    """Raises InputError if an event names an unknown unit, line or link, or its kW is too large.

    An event that comes from a ROS service has not been validated by the scenario's schema.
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
