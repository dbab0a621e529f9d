"""The two errors that secondary frequency control must remove: in frequency, and in dispatch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.synchronising import synchronisings_between
from mg_analysis.signals.unit_groups import Flags, report_at
from mg_common.arrays import Floats, Records
from mg_common.recording import COARSE_HZ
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


def swing_between_samples(run: Run, spans: Records, rows: slice) -> Floats:
    """Returns, by row and column of the plant's `spans`, how far they went beyond both samples.

    The samples are those of the row and of the row before.
    """
    reports = report_at(run, run.time_s[max(rows.start - 1, 0) : rows.stop])
    reports = np.append(reports[:1], reports) if rows.start == 0 else reports
    now = spans["now"][reports]
    spans = spans[reports[0] : reports[-1] + 1]
    firsts = np.minimum(reports[:-1] + 1, reports[1:]) - reports[0]
    above = np.maximum.reduceat(spans["highest"], firsts) - np.maximum(now[:-1], now[1:])
    below = np.minimum(now[:-1], now[1:]) - np.minimum.reduceat(spans["lowest"], firsts)
    return np.fmax(np.fmax(above, below), 0.0, dtype=float)


@once_per_run
def _jumps_of_optimum_kw(run: Run) -> Floats:
    """Returns, by row and unit, how far the optimum moved if an event came between two samples."""
    assert run.optimal_kw is not None
    times_s = [x.time_s + 1e-9 for x in run.events if x.kind.disturbs_power_balance or x.sets_limit]
    has_event = np.isin(np.arange(len(run.time_s)), np.searchsorted(run.time_s, times_s))
    moved_kw = abs(np.diff(run.optimal_kw, axis=0, prepend=run.optimal_kw[:1]))
    return np.asarray(moved_kw * has_event[:, None])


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
        self.names = run.names
        self.time_s = run.time_s

    def band(self, moving: bool) -> Floats:
        """Returns each unit's tolerance: the wide band if demand is `moving`, or the narrow."""
        return self._run.requirement(self._keys[moving]) * self._scale

    def band_at(self, motion: Floats) -> Floats:
        """Returns the tolerance by time and unit: `motion` times the wide band, or the narrow."""
        return np.asarray(np.maximum(motion[:, None] * self.band(True), self.band(False)))

    def key(self, moving: bool) -> str:
        """Returns the path of the scenario key that sets `band(moving)`."""
        return self._keys[moving].path

    def rows(self, after_s: float, until_s: float) -> slice:
        return slice(*np.searchsorted(self.time_s, [after_s + 1e-9, until_s + 1e-9]).tolist())

    def row_starts_s(self, rows: slice) -> Floats:
        """Returns the start of the interval that each of these rows covers."""
        before_s = self.time_s[max(rows.start - 1, 0)]
        return np.concatenate([[before_s], self.time_s[rows]])[:-1]

    def is_long(self, rows: slice) -> Flags:
        """Tells for each row whether it skips a measurement, or is too long to show a dip."""
        scenario = self._run.scenario
        usual_s = 1.5 / scenario.plant.measurement_hz if scenario else np.inf
        return self.time_s[rows] - self.row_starts_s(rows) > min(usual_s, 1.001 / COARSE_HZ)

    def size(self, rows: slice, columns: Any, *, at_instants: bool = False) -> Floats:
        """Returns the error's magnitude by row and unit: the largest in each row's interval.

        With `at_instants`, it is the magnitude at each row's own time. It is 0 for the units that
        are not in `columns`, and for a unit while its island synchronises.
        """
        return self._judged(self._size(rows, at_instants), rows, columns)

    def at_most(self, rows: slice, columns: Any) -> Floats:
        """Returns what `size` does, plus what may have gone unseen between sparse samples."""
        size = self._size(rows, False)
        is_long = self.is_long(rows)
        if is_long.any() and not self.sees_every_step:
            earlier = max(rows.start - 1, 0)
            before = np.vstack([self.size(slice(earlier, earlier + 1), columns), size[:-1]])
            states = self._run.grid_states
            unseen = 0.0 if states is None else self._unseen(states, rows)
            size = np.where(is_long[:, None], np.maximum(size, before) + unseen, size)
        return self._judged(size, rows, columns)

    def _judged(self, size: Floats, rows: slice, columns: Any) -> Floats:
        judged = np.zeros(size.shape[1], bool)
        judged[columns] = True
        size[:, ~judged] = 0.0
        time_s = self.time_s[rows]
        for wait in synchronisings_between(self._run, *time_s[[0, -1]]) if len(time_s) else []:
            during = np.searchsorted(time_s, [wait.start_s + 1e-9, wait.end_s + 1e-9])
            size[slice(*during), wait.units] = 0.0
        return size

    @abstractmethod
    def _size(self, rows: slice, at_instants: bool) -> Floats: ...

    def _unseen(self, states: Records, rows: slice) -> Floats:
        """Estimates how far the error swung beyond its samples, from the plant's GridStates."""
        return np.zeros(1)

    def time_of_largest_s(self, row: int, column: int) -> float:
        return float(self.time_s[row])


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

    def _unseen(self, states: Records, rows: slice) -> Floats:
        """Adds the swing of the power to the jump of the optimum at any event in the row."""
        swing_kw = swing_between_samples(self._run, states["microgrids"]["ac_power_kw"], rows)
        return swing_kw + _jumps_of_optimum_kw(self._run)[rows]
