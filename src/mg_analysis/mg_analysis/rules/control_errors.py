"""The two errors that secondary frequency control must remove: in frequency, and in dispatch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mg_analysis.rules.result import Scope
from mg_analysis.signals.disturbances import synchronisings
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats
from mg_scenario.schema.fields import Positive
from mg_scenario.schema.requirements import Key

SETTLE_BAND_HZ = Key("settle_band_hz", Positive, 0.005, "the |Δf| that counts as recovered")
TRACKING_BAND_HZ = Key("tracking_band_hz", Positive, 0.05, "the band of |Δf| while demand moves")
DISPATCH_BAND_SHARE = Key(
    "dispatch_band_share", Positive, 0.005, "the dispatch error that counts as recovered"
)
TRACKING_DISPATCH_SHARE = Key(
    "tracking_dispatch_share", Positive, 0.05, "the band of the dispatch error while demand moves"
)


def _unit_sizes_kw(run: Run) -> Floats:
    assert run.problem is not None
    size_kw = np.maximum(abs(run.problem.p_max_kw), abs(run.problem.p_min_kw))
    return np.where(size_kw, size_kw, size_kw.mean() or 1.0)


def dispatch_band_kw(run: Run) -> Floats:
    return run.requirement(DISPATCH_BAND_SHARE) * _unit_sizes_kw(run)


class ControlError(ABC):
    """Base class for an error that secondary control must remove, such as the frequency's.

    Its magnitude has a row for each of `time_s` and a column for each unit. A row covers the time
    since the row before.
    """

    quantity: str
    unit: str
    sees_every_step = False  # of the plant, and not only the recorded instants
    keys: tuple[Key[float], Key[float]]  # of its narrow band, and of its wide one
    starts_unsteady = False  # as under a voltage law, whose offsets start at 0

    def __init__(self, run: Run, scale: Floats | float = 1.0) -> None:
        """Selects the error's two tolerance bands: a narrow one, and one for moving demand.

        A unit's band is the value in the run's requirements times that unit's `scale`.
        """
        self._run = run
        self._scale = scale * np.ones(len(run.names))
        narrow, wide = self.keys
        is_wider = run.requirement(wide) > run.requirement(narrow)
        self._keys = {False: narrow, True: wide if is_wider else narrow}
        self.time_s = run.time_s

    def band(self, moving: bool) -> Floats:
        """Returns each unit's tolerance: the wide band if demand is `moving`, or the narrow."""
        return self._run.requirement(self._keys[moving]) * self._scale

    def key(self, moving: bool) -> str:
        """Returns the path of the scenario key that sets `band(moving)`."""
        return self._keys[moving].path

    def rows(self, after_s: float, until_s: float) -> slice:
        return slice(*np.searchsorted(self.time_s, [after_s + 1e-9, until_s + 1e-9]).tolist())

    def row_starts_s(self, rows: slice) -> Floats:
        """Returns the start of the interval that each of these rows covers."""
        before_s = self.time_s[max(rows.start - 1, 0)]
        return np.concatenate([[before_s], self.time_s[rows]])[:-1]

    def size(self, rows: slice, columns: Any, *, at_instants: bool = False) -> Floats:
        """Returns the error's magnitude by row and unit: the largest in each row's interval.

        With `at_instants`, it is the magnitude at each row's own time. It is 0 for the units that
        are not in `columns`, and for a unit while its island synchronises.
        """
        size = self._size(rows, at_instants)
        judged = np.zeros(size.shape[1], bool)
        judged[columns] = True
        size[:, ~judged] = 0.0
        time_s = self.time_s[rows]
        for wait in synchronisings(self._run):
            during = (time_s > wait.start_s) & (time_s <= wait.end_s + 1e-9)
            size[np.ix_(during, wait.units)] = 0.0
        return size

    @abstractmethod
    def _size(self, rows: slice, at_instants: bool) -> Floats: ...

    def time_of_largest_s(self, row: int, column: int) -> float:
        return float(self.time_s[row])

    def unseen_swing(self, after_s: float, until_s: float, scope: Scope) -> float:
        """Estimates how far the error may have moved between measurements that lie far apart."""
        return 0.0


class FrequencyError(ControlError):
    """Each unit's frequency error |f − f₀|, in Hz."""

    quantity = "frequency"
    unit = "Hz"
    keys = (SETTLE_BAND_HZ, TRACKING_BAND_HZ)
    sees_every_step = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._trace = trace(run, "deviation_hz")
        self.time_s = self._trace.time_s

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        size = abs(self._trace.spans["now"][rows]) if at_instants else self._trace.size(rows)
        return np.fmax(size, 0.0, dtype=float)  # a de-energised unit has no frequency

    def time_of_largest_s(self, row: int, column: int) -> float:
        span = self._trace.spans[row, column]
        side = "highest" if span["highest"] > -span["lowest"] else "lowest"
        return round(float(self.time_s[row] - span[f"{side}_ago_s"]), 3)


class DispatchError(ControlError):
    """Each unit's dispatch error |P − P*|, in kW, against the optimum of the same instant."""

    quantity = "dispatch"
    unit = "kW"
    keys = (DISPATCH_BAND_SHARE, TRACKING_DISPATCH_SHARE)

    def __init__(self, run: Run) -> None:
        super().__init__(run, _unit_sizes_kw(run))

    def _size(self, rows: slice, at_instants: bool) -> Floats:
        assert self._run.optimal_kw is not None
        return np.asarray(abs(self._run.generation_kw[rows] - self._run.optimal_kw[rows]))
