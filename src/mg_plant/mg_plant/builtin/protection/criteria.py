"""Follows the user's criteria. Each fails where a relay with the same settings would operate.

Only the steps inside a criterion's window count, for its timer and for its mean. The moving mean
over the last M steps comes from the running sum S of the quantity:

    mean[k] = (S[k] − S[k − M]) / M

A ring buffer keeps the past sums. Beyond 10,000 steps it keeps every n-th, and S is linear between.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mg_common.arrays import Floats, Integers, Records
from mg_common.jit import kernel, linked_kernel
from mg_common.records import Message, Rows, zeros
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_plant.builtin.protection.relays import read, step_relay, steps_in
from mg_plant.builtin.state import Criterion, Model

_MOST_SUMS = 10_000
_PER_COUNT = 1e6  # readings have the summary's six decimals, so that rounding errors fail nothing


class Timing(Protocol):
    """The times of a criterion."""

    @property
    def for_s(self) -> float: ...
    @property
    def during_s(self) -> tuple[float, float] | None: ...
    @property
    def mean_over_s(self) -> float | None: ...


def timed_criteria(timings: Sequence[Timing], step_ns: int) -> tuple[Rows[Criterion], Floats]:
    """Returns criteria with these times, and their `past_sums`. They lack what they watch."""
    criteria = zeros(Criterion, len(timings))
    sums = 0
    for criterion, given in zip(criteria, timings, strict=True):
        window_ns = map(to_ns, given.during_s) if given.during_s else (0, NEVER_NS)
        criterion["after_step"], criterion["last_step"] = (
            min(x, NEVER_NS) // step_ns for x in window_ns
        )
        criterion["step_s"] = step_ns / NS_PER_S
        criterion["relay"]["operate_steps"] = steps_in(given.for_s, step_ns)
        criterion["relay"]["armed"] = True
        if given.mean_over_s:
            steps = criterion["mean_steps"] = max(1, to_ns(given.mean_over_s) // step_ns)
            criterion["sum_steps"] = math.ceil(steps / _MOST_SUMS)
            criterion["first_sum"] = sums
            criterion["sums"] = steps // criterion["sum_steps"] + 2
            sums += criterion["sums"]
    return criteria, np.zeros(sums)


def clear_states(states: Records) -> None:
    """Sets records of `wire.CRITERION_STATE` to say that nothing has been seen."""
    states["lowest"], states["highest"] = math.inf, -math.inf
    states["longest_s"] = states["failed_at_s"] = -1.0


@kernel
def _moving_mean(criterion: Criterion, past_sums: Floats, value: float) -> float:
    """Adds a value, and returns the mean of the last `mean_steps`, or NaN if there are fewer."""
    criterion.steps += 1
    criterion.total += value
    first, count, spacing = criterion.first_sum, criterion.sums, criterion.sum_steps
    if criterion.steps % spacing == 0:
        past_sums[first + criterion.steps // spacing % count] = criterion.total
    if criterion.steps < criterion.mean_steps:
        return math.nan
    row, rest = divmod(criterion.steps - criterion.mean_steps, spacing)
    earlier, later = past_sums[first + row % count], past_sums[first + (row + 1) % count]
    past = earlier + (later - earlier) * rest / spacing
    return float((criterion.total - past) / criterion.mean_steps)


@kernel
def _step_criterion(
    criterion: Criterion, past_sums: Floats, state: Message, reading: float, step: int
) -> None:
    """Takes the reading of one step, and updates the criterion's `wire.CRITERION_STATE`.

    A de-energised place, whose reading is NaN, counts as 0. So it is below any frequency.
    """
    if not criterion.after_step < step <= criterion.last_step:
        state.picked_up = 0.0
        return
    value = 0.0 if math.isnan(reading) else reading
    if criterion.mean_steps:
        value = _moving_mean(criterion, past_sums, value)
        if math.isnan(value):
            return
    value = np.rint(value * _PER_COUNT) / _PER_COUNT
    time_s = step * criterion.step_s
    if not math.isnan(reading):
        state.readings += 1
    if value < state.lowest:
        state.lowest, state.lowest_at_s = value, time_s
    if value > state.highest:
        state.highest, state.highest_at_s = value, time_s

    relay = criterion.relay
    if step_relay(relay, value) and state.failed_at_s < 0:
        state.failed_at_s = time_s
    state.picked_up = 1.0 if relay.timed_steps else 0.0
    if relay.timed_steps:
        state.longest_s = max(state.longest_s, (relay.timed_steps - 1) * criterion.step_s)


@linked_kernel
def step_criteria(model: Model) -> None:
    """Moves every criterion on by one step. Call it after `track_extremes` and the meters."""
    for index, criterion in enumerate(model.criteria):
        state = model.report.criteria[index]
        reading = read(model, criterion.relay)
        _step_criterion(criterion, model.past_sums, state, reading, model.shared[0].step)


@kernel
def follow_recording(
    criteria: Rows[Criterion], past_sums: Floats, states: Records, ends: Integers, values: Floats
) -> None:
    """Steps one criterion through recorded values, each of which lasts up to its step in `ends`."""
    step = 0
    for row in range(len(ends)):
        while step < ends[row]:
            step += 1
            _step_criterion(criteria[0], past_sums, states[0], values[row], step)
