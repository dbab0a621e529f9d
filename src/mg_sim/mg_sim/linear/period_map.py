"""The map from the simulation's variables at one sampling instant to those at the next.

It is the simulator itself, run for one period, so no equation is written twice.
"""

import math
from contextlib import suppress

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_common.errors import TickgridError
from mg_common.units import to_ns
from mg_plant.backend import PlantError
from mg_plant.builtin.probing import disturb
from mg_sim.linear.trials import Trials

SMALL_PU = 1e-4  # the size of a change: far above rounding, and far from any limit
_DISTURBANCE_HZ = 3 * SMALL_PU
_NO_LONGER_SMALL_PU = 50 * SMALL_PU
_LEAST_CHANGE_SHARE = 1e-6  # of a variable's value
_LEAST_SHARE_OF_QUANTITY = 0.01  # of the largest change in the same quantity
_ROUNDING_SHARE = 1e-13
_SHORTEST_SURVEY_S = 3.0
_SURVEY_IN_DEAD_TIMES = 8
_LEAST_SURVEY_PERIODS = 12


class NotLinearError(TickgridError):
    """No time-invariant linear model follows the simulator here. Its message gives the evidence."""


def _repeats_every(pattern: list[bytes]) -> int:
    """Returns the least period with which the last two thirds of a sequence repeat."""
    late = pattern[len(pattern) // 3 :]
    for period in range(1, max(len(late) // 2, 1) + 1):
        if late[period:] == late[:-period]:
            return period
    raise NotLinearError("the laws do not step and send in a pattern that repeats")


def _shift_between(first: Floats, second: Floats) -> int:
    """Returns by how many places the writes to an array have moved on, from which were written."""
    overlaps = np.fft.irfft(np.fft.rfft(second) * np.fft.rfft(first).conj(), len(first))
    return int(overlaps.round().argmax())


def _difference(values: Floats, undisturbed: Floats) -> Floats:
    """Subtracts, and gives 0 for those variables that are infinite or NaN for ever."""
    return np.subtract(
        values, undisturbed, out=np.zeros(len(values)), where=np.isfinite(undisturbed)
    )


class PeriodMap:
    """Gives the change in every variable after one period, for a small change at its start.

    Attributes:
        period_ns: a multiple of the one given, if a law waits for rounds or skips cycles.
        moved: the variables that a small disturbance has moved.
        scales: for each variable, a change that is small, but well above its rounding.
        successors: for each variable, the one that has its place in memory a period later.
    """

    def __init__(self, trials: Trials, base_ns: int, dead_s: float) -> None:
        self.trials = trials
        variables = trials.variables
        trials.restart()
        start = variables.values[trials.start_offsets]
        self._rounding = _ROUNDING_SHARE * np.maximum(np.nan_to_num(abs(start), posinf=0), 1e-3)

        furthest, pattern = self._survey(base_ns, dead_s)
        self.period_ns = base_ns * _repeats_every(pattern)
        if late_ns := -trials.start_ns % self.period_ns:  # so that it samples at multiples of that
            trials.restart()
            trials.run_on(late_ns)
            trials.start_here()
            start = variables.values[trials.start_offsets]
        self.moved = np.flatnonzero(furthest > self._rounding)
        self.scales = self._scales(furthest)

        array_heads = self._array_heads()
        trials.restart()
        trials.run_on(self.period_ns)
        self._end_offsets = variables.offsets(array_heads)
        self._end = variables.values[self._end_offsets]
        by_place = np.argsort(self._end_offsets)
        self.successors = by_place[
            np.searchsorted(self._end_offsets[by_place], trials.start_offsets)
        ]
        self._phasors, self._turn_back = self._rotations(start)
        if len(self.after_change(self.moved[:0], np.zeros(0))[0]):
            raise NotLinearError(
                "two runs from one state differ, so a law keeps a state outside its own fields"
            )

    def _survey(self, base_ns: int, dead_s: float) -> tuple[Floats, list[bytes]]:
        """Runs on under a small random disturbance, for as long as its effect stays small.

        Returns how far each variable moved, and what the laws and the links did in each period.
        """
        trials = self.trials
        variables = trials.variables
        survey_ns = to_ns(max(_SHORTEST_SURVEY_S, _SURVEY_IN_DEAD_TIMES * dead_s))
        periods = max(math.ceil(survey_ns / base_ns), _LEAST_SURVEY_PERIODS)
        undisturbed = {}
        with suppress(PlantError):  # in an unstable loop, even rounding grows
            for period in np.unique(np.geomspace(1, periods, 12).round()).astype(int).tolist():
                trials.run_on(trials.start_ns + period * base_ns - trials.now_ns)
                undisturbed[period] = variables.values[trials.start_offsets]

        trials.restart()
        furthest = np.zeros(len(variables))
        pattern = []
        small_periods = 1
        sizes_hz = _DISTURBANCE_HZ * np.random.default_rng(0).uniform(0.5, 1.0, periods)
        with suppress(PlantError):
            for period, size_hz in enumerate(sizes_hz.tolist(), 1):
                pattern.append(self._run_disturbed(base_ns, size_hz))
                if period in undisturbed:
                    values = variables.values[trials.start_offsets]
                    moved = abs(_difference(values, undisturbed[period]))
                    moved_pu = moved[trials.outputs.variables] * trials.outputs.to_pu
                    if period > 1 and moved_pu.max() > _NO_LONGER_SMALL_PU:
                        break
                    furthest = np.maximum(furthest, moved)
                    small_periods = period
        return furthest, pattern[:small_periods]

    def _run_disturbed(self, duration_ns: int, size_hz: float) -> bytes:
        """Runs on under a disturbance, and returns which laws stepped and which links sent."""
        control = self.trials.side.control
        counters = (control.controllers["iteration"], control.peers["sent"])
        counts = np.concatenate(counters)
        setpoints_kw = control.controllers["setpoint_kw"].copy()
        disturb(self.trials.plant.model, size_hz, biases_sensors=True)
        self.trials.run_on(duration_ns)
        disturb(self.trials.plant.model, -size_hz, biases_sensors=True)
        has_acted = (control.controllers["setpoint_kw"] != setpoints_kw).any()
        done = [np.concatenate(counters) - counts, control.peers["queued"], [has_acted]]
        return np.concatenate(done).tobytes()

    def _scales(self, furthest: Floats) -> Floats:
        """Returns how far each variable moved, or the others of its array, or at least its kind."""
        variables = self.trials.variables
        least = np.maximum(furthest, _LEAST_CHANGE_SHARE / _ROUNDING_SHARE * self._rounding)
        firsts = np.flatnonzero(variables.place == 0)
        of_owners = np.maximum.reduceat(least, firsts)
        of_quantities = np.maximum.reduceat(furthest, [x.first for x in variables.quantities])
        scales = np.maximum(
            np.repeat(of_owners, np.diff(firsts, append=len(least))),
            _LEAST_SHARE_OF_QUANTITY * of_quantities[variables.quantity],
        )
        return np.asarray(2.0 ** np.round(np.log2(scales)))  # which scale with no rounding

    def _array_heads(self) -> dict[int, Integers]:
        """Returns how far the head of each of the laws' arrays moves in a period, by quantity.

        It marks every entry with a tiny change, and sees which marks are overwritten.
        """
        trials = self.trials
        variables = trials.variables
        arrays = {i: x for i, x in enumerate(variables.quantities) if x.is_array}
        marked = np.flatnonzero(np.isin(variables.quantity, list(arrays)))
        offsets = trials.start_offsets[marked]
        written = np.zeros((2, len(variables)))
        trials.restart()
        for row in written if arrays else ():
            variables.values[offsets] += 1e-3 * self.scales[marked]
            before = variables.values[offsets]
            trials.run_on(self.period_ns)
            row[marked] = variables.values[offsets] != before
        return {
            index: np.array(
                list(map(_shift_between, *written[:, x.variables].reshape(2, len(x.sizes), -1)))
            )
            for index, x in arrays.items()
        }

    def _rotations(self, start: Floats) -> tuple[Integers, Floats]:
        """Returns the phasors' real parts, and the factors that undo each one's turn in a period.

        Off nominal frequency, the phasors of a grid at rest turn steadily.
        """
        variables = self.trials.variables
        is_phasor = np.array([x.is_phasor for x in variables.quantities])[variables.quantity]
        real = np.flatnonzero(is_phasor & (variables.place == 0))
        before, after = (x[real] + 1j * x[real + 1] for x in (start, self._end))
        is_steady = abs(abs(after) - abs(before)) < 0.01 * abs(before) - 1e-9
        return real, np.exp(1j * np.angle(before * after.conj()) * is_steady)

    def _change(self) -> tuple[Integers, Floats]:
        """Returns the variables that differ from the undisturbed run's, and by how many scales."""
        change = _difference(self.trials.variables.values[self._end_offsets], self._end)
        real = self._phasors
        turned = (change[real] + 1j * change[real + 1]) * self._turn_back
        change[real], change[real + 1] = turned.real, turned.imag
        moved = np.flatnonzero(change)
        return moved, change[moved] / self.scales[moved]

    def after_change(self, variables: Integers, by_scales: Floats) -> tuple[Integers, Floats]:
        """Changes these variables, and returns those that differ a period later, in scales."""
        self.trials.restart()
        self.trials.change(variables, by_scales * self.scales[variables])
        self.trials.run_on(self.period_ns)
        return self._change()

    def after_inputs(self, by_kw: Floats) -> tuple[Integers, Floats]:
        """Changes the inputs for one period, and returns the variables that then differ."""
        self.trials.restart()
        self.trials.step_inputs(by_kw)
        self.trials.run_on(self.period_ns)
        self.trials.step_inputs(-by_kw)
        return self._change()
