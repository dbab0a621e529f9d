"""The two errors that voltage control must remove: in the mean voltage, and in sharing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.rules.control_errors import ControlError, swing_between_samples
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.unit_groups import report_at, unit_groups
from mg_common.arrays import Floats, Records
from mg_common.reactive import headroom
from mg_scenario.schema.fields import Positive
from mg_scenario.schema.requirements import Key

Flags = NDArray[np.bool_]

MEAN_VOLTAGE_BAND_PU = Key(
    "mean_voltage_band_pu", Positive, 0.005, "the |mean V − 1| that counts as recovered"
)
TRACKING_VOLTAGE_BAND_PU = Key(
    "tracking_voltage_band_pu", Positive, 0.02, "the band of |mean V − 1| while demand moves"
)
REACTIVE_SHARING_BAND = Key(
    "reactive_sharing_band", Positive, 0.02, "the spread of Q / rating that counts as equal"
)
TRACKING_SHARING_BAND = Key(
    "tracking_sharing_band", Positive, 0.1, "the band of that spread while demand moves"
)


class Freedom(NamedTuple):
    """Whether each unit's reactive limits let its Q rise, and fall, by instant and unit."""

    may_rise: Flags
    may_fall: Flags


def _members_of_each_island(run: Run) -> Iterator[Flags]:
    """Yields, for each island, which units are running in it, by instant and unit."""
    for label in np.unique(run.island[run.island >= 0]):
        yield (run.island == label) & run.online


@once_per_run
def mean_voltage_pu(run: Run) -> Floats:
    """Returns, by instant and unit, the mean voltage of the running units in that unit's island.

    It is NaN while the unit itself is off or de-energised.
    """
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
    """Returns, by instant and unit, how far its Q/rating is above the lowest in its island.

    A unit at its upper reactive limit is left out in finding the lowest. A unit at its lower
    reactive limit gets 0.
    """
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
    starts_unsteady = True


class MeanVoltageError(_VoltageError):
    """The error |mean V − 1| of each unit's island, in pu."""

    quantity = "the mean voltage"
    keys = (MEAN_VOLTAGE_BAND_PU, TRACKING_VOLTAGE_BAND_PU)

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        return np.fmax(abs(mean_voltage_pu(self._run)[rows] - 1), 0.0, dtype=float)

    def _unseen(self, states: Records, rows: slice) -> Floats:
        """Takes the widest swing of any bus in the unit's island."""
        run = self._run
        swing = swing_between_samples(run, states["bus_voltage_pu"], rows)
        of_buses = states["bus_island"][report_at(run, self.time_s[rows])]
        unseen = np.zeros((len(swing), len(self.names)))
        for group in unit_groups(run):
            is_own = of_buses == run.island[rows, group.units.argmax(), None]
            unseen[:, group.units] = (swing * is_own).max(axis=1, keepdims=True)
        return unseen


class SharingError(_VoltageError):
    """How far each unit's Q/rating is above the lowest in its island."""

    quantity = "reactive sharing"
    keys = (REACTIVE_SHARING_BAND, TRACKING_SHARING_BAND)

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        return _share_above_lowest(self._run)[rows].copy()

    def _unseen(self, states: Records, rows: slice) -> Floats:
        """Takes the current's swing for that of Q, whose extremes are not recorded."""
        return swing_between_samples(self._run, states["microgrids"]["current_pu"], rows)


def voltage_errors(run: Run) -> list[ControlError]:
    """Returns the errors in mean voltage and reactive sharing, or [] without voltage control."""
    if not run.description.voltage_law or run.reactive_share is None:
        return []
    return [MeanVoltageError(run), SharingError(run)]
