"""The two errors that voltage control must remove: in the mean voltage, and in sharing."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.metrics.check import Scope
from mg_analysis.metrics.control_errors import ControlError
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run, once_per_run
from mg_common.arrays import Floats
from mg_common.reactive import headroom
from mg_common.recording import COARSE_HZ

Flags = NDArray[np.bool_]


class Freedom(NamedTuple):
    """By instant and microgrid: whether its reactive limits leave it room."""

    may_rise: Flags
    may_fall: Flags


def _members_of_each_island(run: Run) -> Iterator[Flags]:
    """By instant and microgrid: whether it is in that island, with its generator on."""
    for label in np.unique(run.island[run.island >= 0]):
        yield (run.island == label) & run.online


@once_per_run
def mean_voltage_pu(run: Run) -> Floats:
    """For each unit, the mean over the buses of its island's running units. NaN while it is off."""
    mean_pu = np.full(run.online.shape, np.nan)
    for members in _members_of_each_island(run):
        total_pu = (run.terminal_voltage_pu * members).sum(axis=1, keepdims=True)
        count = np.maximum(members.sum(axis=1, keepdims=True), 1)
        mean_pu = np.where(members, total_pu / count, mean_pu)
    return mean_pu


@once_per_run
def freedom(run: Run) -> Freedom:
    states = run.reactive_states
    assert states is not None
    return Freedom(
        headroom(run.reactive_kvar, states["high_kvar"], states["rating_kva"]) > 0,
        headroom(states["low_kvar"], run.reactive_kvar, states["rating_kva"]) > 0,
    )


@once_per_run
def _share_above_lowest(run: Run) -> Floats:
    """A unit at its upper limit cannot be the lowest, nor one at its lower limit the highest."""
    share = run.reactive_share
    assert share is not None
    may_rise, may_fall = freedom(run)
    above = np.zeros(share.shape)
    for members in _members_of_each_island(run):
        lowest = np.where(members & may_rise, share, np.inf).min(axis=1, keepdims=True)
        above = np.where(members & may_fall, np.maximum(share - lowest, 0.0), above)
    return above


class _VoltageError(ControlError):
    unit = "pu"
    sees_every_step = False
    starts_unsteady = True
    keys: tuple[str, str]

    def __init__(self, run: Run) -> None:
        super().__init__(run, self.keys, np.ones(len(run.names)))
        self.time_s = run.time_s

    def _widest_span(self, quantity: str, after_s: float, until_s: float, columns: Any) -> float:
        """Of a quantity that the plant follows at every step, over the long intervals."""
        if (found := trace(self._run, quantity)) is None:
            return 0.0
        rows = found.rows(after_s, until_s)
        lengths_s = np.diff(found.time_s, prepend=found.time_s[0])[rows]
        inside = found.time_s[rows] - lengths_s >= after_s - 1e-6
        spans = found.spans[rows][inside & (lengths_s > 1.001 / COARSE_HZ)][:, columns]
        return float((spans["highest"] - spans["lowest"]).max(initial=0.0))


class MeanVoltageError(_VoltageError):
    """|mean V − 1| of each unit's island, in pu."""

    quantity = "the mean voltage"
    keys = ("mean_voltage_band_pu", "tracking_voltage_band_pu")

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        return np.fmax(abs(mean_voltage_pu(self._run)[rows] - 1), 0.0, dtype=float)

    def unseen_swing(self, after_s: float, until_s: float, scope: Scope) -> float:
        return self._widest_span("bus_voltage_pu", after_s, until_s, scope.buses)


class SharingError(_VoltageError):
    """How far each unit's Q/rating is above the lowest in its island."""

    quantity = "reactive sharing"
    keys = ("reactive_sharing_band", "tracking_sharing_band")

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        return _share_above_lowest(self._run)[rows].copy()

    def unseen_swing(self, after_s: float, until_s: float, scope: Scope) -> float:
        """The plant does not follow Q at every step, so the current stands in for it."""
        return self._widest_span("current_pu", after_s, until_s, scope.microgrids)


def voltage_errors(run: Run) -> list[ControlError]:
    """Both of them, or none if the run had no voltage law or did not record its limits."""
    if not run.description.voltage_law or run.reactive_share is None:
        return []
    return [MeanVoltageError(run), SharingError(run)]
