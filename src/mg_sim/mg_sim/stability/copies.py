"""Copies of a running simulation that are left at rest, and record only their measurements."""

from collections import deque
from copy import deepcopy
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mg_common import channels
from mg_common.arrays import Records
from mg_common.units import NEVER_NS
from mg_plant.backend import PlantError
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.builtin.state import Model
from mg_scenario.resolve.system import System
from mg_sim.buffers import Buffer, Buffers, NamedBuffer, place_of
from mg_sim.control_side import ControlSide
from mg_sim.cosim import run_fused

ROWS = 256  # of measurements, that a copy has room for
_MEASUREMENT = place_of(channels.MEASUREMENT)


def _keeping_nothing(buffer: Any) -> Any:
    """Returns a `Buffer` or a `NamedBuffer` of the same types, that records no message."""
    tracks = np.zeros_like(buffer.tracks)
    tracks["next_kept"] = -1
    return type(buffer)(tracks, *(np.zeros((1, *x.shape[1:]), x.dtype) for x in buffer[1:]))


class _Discarder:
    """Takes the place of the `Recorder` in a copy, which needs none of the run's messages."""

    def __init__(self, like: Buffers) -> None:
        self.events: deque[Any] = deque(maxlen=0)
        self.reports: deque[Any] = deque(maxlen=0)
        by_channel: list[Buffer] = list(map(_keeping_nothing, like.channels))
        tracks, messages = by_channel[_MEASUREMENT]
        by_channel[_MEASUREMENT] = Buffer(tracks, np.zeros(ROWS * len(tracks), messages.dtype))
        others = {
            name: _keeping_nothing(x)
            for name, x in vars(like).items()
            if isinstance(x, Buffer | NamedBuffer)
        }
        needed = np.array([NEVER_NS])
        self.buffers = replace(like, channels=tuple(by_channel), needed=needed, **others)


def copy_of(side: ControlSide) -> ControlSide:
    """Copies a simulation's plant and controllers, without what it has recorded."""
    discarder = _Discarder(side.buffers)
    memo = {id(x): x for x in side.constants}
    return deepcopy(
        side, memo | {id(side.recorder): discarder, id(side.buffers): discarder.buffers}
    )


def attacks_under_way(side: ControlSide, now_ns: int) -> NDArray[np.bool_]:
    attacks = side.control.attacks
    return np.asarray((attacks["from_ns"] <= now_ns) & (now_ns <= attacks["until_ns"]))


def leave_alone(side: ControlSide, system: System, now_ns: int) -> None:
    """Lets nothing more happen to a copy. False data that is under way goes on, and none starts."""
    cast(BuiltinPlant, side.plant).hold_still()
    side.control.attacks["until_ns"] = np.where(attacks_under_way(side, now_ns), NEVER_NS, 0)
    for name in system.plant.external:  # whose law is unknown, so its set-point is held
        side.control.controllers["enabled"][side.controllers.units[name]] = False


class AtRest:
    """Runs the result of `copy_of` on from `now_ns`, with nothing more happening to it.

    It keeps one measurement in `decimation`.
    """

    def __init__(self, side: ControlSide, system: System, now_ns: int, decimation: int) -> None:
        self.collapsed = False
        self._side = side
        self._plant = cast(BuiltinPlant, self._side.plant)
        leave_alone(side, system, now_ns)

        self._tracks, messages = self._side.buffers.channels[_MEASUREMENT]
        count = len(self._tracks)
        self._rows = messages.reshape(ROWS, count)
        self._tracks["start"] = np.arange(count)
        self._tracks["spacing"] = count
        self._tracks["decimation"] = decimation
        self._tracks["next_kept"] = 0

    @property
    def model(self) -> Model:
        return self._plant.model

    def run_until(self, end_ns: int) -> Records:
        """Runs on, for up to `ROWS` measurements, and returns them by instant and unit.

        There are fewer if the grid collapses. The next call overwrites them.
        """
        self._tracks["count"] = 0
        try:
            run_fused(self._side, end_ns)
        except PlantError:
            self.collapsed = True
        return self._rows[: self._tracks["count"][0]]
