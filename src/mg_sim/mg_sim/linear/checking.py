"""Checks a linear model against the simulator, so that a wrong one is never returned in silence.

Both get the same random change of every state and a step of every input, and run for many periods.
That shows a law that is not smooth or not time-invariant, and any state that the model lacks.
"""

import math
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_common.errors import listing
from mg_common.units import NS_PER_S, to_ns
from mg_plant.backend import PlantError
from mg_sim.linear.jacobian import Jacobian
from mg_sim.linear.operating_point import has_free_setpoint, moves_setpoints
from mg_sim.linear.period_map import SMALL_PU, NotLinearError, PeriodMap
from mg_sim.linear.signals import SETPOINT
from mg_sim.linear.trials import Trials

_MOST_ERROR = 0.01
_LARGE_PU = 0.005
_MOST_ERROR_IF_LARGE = 0.1
_LEAST_ANSWER_SHARE = 1e-5
_LEAST_PERIODS = 16
_SAMPLES = 60
_SAMPLES_IN_A_WINDOW = 6
_MOST_GROWTH = 10.0  # of an unstable response, which must stay small
_LEAST_SHARE_OF_PEAK = 0.1  # against which the error of a response that has died out is taken


class Checked(NamedTuple):
    error: float  # the largest, as a share of the response
    notes: list[str]


class _Comparison:
    def __init__(self, period_map: PeriodMap, jacobian: Jacobian, check_s: float) -> None:
        self._map = period_map
        self._jacobian = jacobian
        self._trials = trials = period_map.trials
        last = max(math.ceil(to_ns(check_s) / period_map.period_ns), _LEAST_PERIODS)
        self.periods: Integers = np.unique(np.geomspace(1, last, _SAMPLES).round()).astype(int)
        self._undisturbed: Floats | None = None
        self._rows = np.searchsorted(jacobian.states, trials.outputs.variables)

    def predicted(self, start: Floats, inputs_kw: Floats) -> Floats:
        """Returns the model's outputs in per unit at `periods`, and cuts those if they grow."""
        outputs = self._trials.outputs
        to_pu = self._map.scales[outputs.variables] * outputs.to_pu
        forcing = self._jacobian.B @ inputs_kw
        state = start
        rows: list[Floats] = []
        for steps in np.diff(self.periods, prepend=0):
            for _ in range(steps):
                state = self._jacobian.A @ state + forcing
            rows.append(state[self._rows] * to_pu)
            first_pu = max(abs(rows[0]).max(), SMALL_PU)
            if len(rows) > 2 and not abs(rows[-1]).max() < _MOST_GROWTH * first_pu:
                break
        self.periods = self.periods[: len(rows)]
        return np.array(rows)

    def _simulated(self, start: Floats, inputs_kw: Floats) -> Floats:
        states = self._jacobian.states
        self._trials.restart()
        self._trials.step_inputs(inputs_kw)
        self._trials.change(states, start * self._map.scales[states])
        return self._trials.outputs_after(self.periods * self._map.period_ns)

    def error(self, predicted: Floats, start: Floats, inputs_kw: Floats) -> tuple[float, str]:
        """Returns the largest error, against the response at about that time, and where it is."""
        if self._undisturbed is None:
            self._undisturbed = self._simulated(0 * start, 0 * inputs_kw)
        outputs = self._trials.outputs
        simulated = self._simulated(start, inputs_kw) - self._undisturbed[: len(self.periods)]
        simulated *= outputs.to_pu
        sizes = abs(simulated).max(axis=1)
        windows = np.array_split(sizes, math.ceil(len(sizes) / _SAMPLES_IN_A_WINDOW))
        nearby = np.concatenate([np.full(len(x), x.max()) for x in windows])
        least = np.maximum(_LEAST_SHARE_OF_PEAK * np.maximum.accumulate(sizes), 1e-12)
        errors = np.nan_to_num(abs(predicted - simulated), nan=np.inf)
        errors /= np.maximum(nearby, least)[:, None]
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        after_s = self.periods[row] * self._map.period_ns / NS_PER_S
        share = errors[row, column]
        return share, f"by {100 * share:.2g}% in {outputs.names[column]} after {after_s:.3g} s"


def _note_on_idle_laws(trials: Trials, response: Floats) -> list[str]:
    """Names the units whose set-points are free, but hardly move in this response to load steps."""
    if not moves_setpoints(trials):
        return []
    trials.restart()
    peaks = abs(response).max(axis=0)
    is_setpoint = np.isin(trials.outputs.variables, trials.variables.of_label(SETPOINT))
    is_idle = has_free_setpoint(trials) & (peaks[is_setpoint] < _LEAST_ANSWER_SHARE * peaks.max())
    note = (
        f"At {listing(np.array(trials.system.plant.names)[is_idle].tolist())}, the law hardly "
        "answers a small change. If it has a deadband or acts seldom, the model does not show it."
    )
    return [note] if is_idle.any() else []


def check(period_map: PeriodMap, jacobian: Jacobian, check_s: float) -> Checked:
    """Raises NotLinearError if the model misses a small response, and notes if a larger one."""
    comparison = _Comparison(period_map, jacobian, check_s)
    random = np.random.default_rng(1)
    sizes_kw = period_map.trials.inputs.sizes_kw
    can_move = np.diff(jacobian.A.indptr) > 0  # unlike an output that is held at a limit
    start = random.uniform(-0.5, 0.5, len(can_move)) * can_move
    inputs_kw = SMALL_PU * sizes_kw * random.uniform(-0.5, 1.0, len(sizes_kw))
    predicted = comparison.predicted(start, inputs_kw)
    size = SMALL_PU / max(abs(predicted[0]).max(), SMALL_PU)
    error, where = max(
        comparison.error(x * predicted, x * start, x * inputs_kw) for x in (size, -size)
    )
    if error > _MOST_ERROR:
        raise NotLinearError(f"it would differ from the simulator {where}")

    inputs_kw = SMALL_PU * sizes_kw * random.uniform(0.0, 1.0, len(sizes_kw))
    at_rest = np.zeros(len(start))
    response = comparison.predicted(at_rest, inputs_kw)
    notes = _note_on_idle_laws(period_map.trials, response)
    factor = _LARGE_PU / SMALL_PU
    try:
        large_error, where = comparison.error(factor * response, at_rest, factor * inputs_kw)
    except PlantError:
        large_error, where = math.inf, "which collapses"
    if large_error > _MOST_ERROR_IF_LARGE:
        notes.append(
            f"The model holds only for very small changes. For steps of {_LARGE_PU:.1%} of the "
            f"ratings it differs from the simulator {where}, so a limit or a threshold is near."
        )
    return Checked(float(error), notes)
