"""The two errors that secondary frequency control must remove: in frequency, and in dispatch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mg_analysis.metrics.check import Scope
from mg_analysis.signals.disturbances import synchronisings
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats


def _unit_sizes_kw(run: Run) -> Floats:
    assert run.problem is not None
    size_kw = np.maximum(abs(run.problem.p_max_kw), abs(run.problem.p_min_kw))
    return np.where(size_kw, size_kw, size_kw.mean() or 1.0)


def dispatch_band_kw(run: Run) -> Floats:
    return run.description.requirements.dispatch_band_share * _unit_sizes_kw(run)


class ControlError(ABC):
    """An error's size, with a row for each of `time_s` and a column for each microgrid.

    A row stands for the time since the row before.
    """

    quantity: str
    unit: str
    time_s: Floats
    sees_every_step: bool  # of the plant, and not only the recorded instants
    complete = True  # no row was lost
    starts_unsteady = False  # as under a voltage law, whose offsets start at 0

    def __init__(self, run: Run, keys: tuple[str, str], scale: Floats) -> None:
        """`keys` name the requirements that give its two bands, as multiples of `scale`."""
        self._run = run
        narrow, wide = (getattr(run.description.requirements, key) for key in keys)
        self._bands = {False: narrow * scale, True: max(narrow, wide) * scale}
        self._keys = {False: keys[0], True: keys[1] if wide > narrow else keys[0]}

    def band(self, moving: bool) -> Floats:
        """For each microgrid. While demand moves, it is the wider of the two."""
        return self._bands[moving]

    def key(self, moving: bool) -> str:
        return f"requirements.{self._keys[moving]}"

    def rows(self, after_s: float, until_s: float) -> slice:
        return slice(*np.searchsorted(self.time_s, [after_s + 1e-9, until_s + 1e-9]).tolist())

    def row_starts_s(self, rows: slice) -> Floats:
        """When the time that each row stands for begins."""
        before_s = self.time_s[max(rows.start - 1, 0)]
        return np.concatenate([[before_s], self.time_s[rows]])[:-1]

    def size(self, rows: slice, columns: Any, *, at_instants: bool = False) -> Floats:
        """The largest in each row's time, or the one at its instant. 0 where it is not judged."""
        size = self._size(rows, at_instants)
        judged = np.zeros(size.shape[1], bool)
        judged[columns] = True
        size[:, ~judged] = 0.0
        time_s = self.time_s[rows]
        for wait in synchronisings(self._run):
            during = (time_s > wait.start_s) & (time_s <= wait.end_s + 1e-9)
            size[np.ix_(during, wait.microgrids)] = 0.0
        return size

    @abstractmethod
    def _size(self, rows: slice, at_instants: bool) -> Floats: ...

    def time_of_largest_s(self, row: int, column: int) -> float:
        return float(self.time_s[row])

    def unseen_swing(self, after_s: float, until_s: float, scope: Scope) -> float:
        """How far it may have moved between instants that lie far apart, as far as is known."""
        return 0.0


class FrequencyError(ControlError):
    """|f − f₀|, in Hz."""

    quantity = "frequency"
    unit = "Hz"
    sees_every_step = True

    def __init__(self, run: Run) -> None:
        super().__init__(run, ("settle_band_hz", "tracking_band_hz"), np.ones(len(run.names)))
        found = trace(run, "deviation_hz")
        assert found is not None
        self._trace = found
        self.time_s = found.time_s
        self.complete = found.complete

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        size = abs(self._trace.spans["now"][rows]) if at_instants else self._trace.size(rows)
        return np.fmax(size, 0.0, dtype=float)  # a de-energised microgrid has no frequency

    def time_of_largest_s(self, row: int, column: int) -> float:
        span = self._trace.spans[row, column]
        side = "highest" if span["highest"] > -span["lowest"] else "lowest"
        return round(float(self.time_s[row] - span[f"{side}_ago_s"]), 3)


class DispatchError(ControlError):
    """|P − P*|, in kW, where P* is the least-cost dispatch of the same instant."""

    quantity = "dispatch"
    unit = "kW"
    sees_every_step = False

    def __init__(self, run: Run) -> None:
        keys = ("dispatch_band_share", "tracking_dispatch_share")
        super().__init__(run, keys, _unit_sizes_kw(run))
        self.time_s = run.time_s
        self.complete = not run.lacks_readings

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        assert self._run.optimal_kw is not None
        return np.asarray(abs(self._run.generation_kw[rows] - self._run.optimal_kw[rows]))
