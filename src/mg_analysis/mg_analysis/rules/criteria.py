"""Judges each of `requirements.criteria`.

The built-in plant follows the criteria of its run at every time step, and reports what it saw. Any
other criterion is stepped through the recording by the same code, twice. It fails if it does on the
mildest course that fits the recording, and it holds if it does on the harshest.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.result import FROM_WORST, NOT_RECORDED
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.watched import Course, course_of, was_defined_otherwise
from mg_common import named_values, wire
from mg_common.arrays import Floats
from mg_common.units import NS_PER_MS, NS_PER_S
from mg_scenario.schema.relays import Criterion
from mg_scenario.schema.requirements import CRITERIA, ROCOF_WINDOW_MS

_NOT_IN_FULL = f"{NOT_RECORDED} in full"
_SHORTEST_STEP_NS = 10_000
_UNITS = {
    "frequency_hz": "Hz",
    "rocof_hz_per_s": "Hz/s",
    "voltage_pu": "pu",
    "dc_voltage_pu": "pu",
    "power_kw": "kW",
}

State = Any
"""A record of `wire.CRITERION_STATE`."""


@dataclass(frozen=True)
class Finding:
    """Whether a criterion holds, and what was measured. docs/reference/summary.md has each key."""

    holds: bool | None
    note: str = ""
    worst: float | None = None
    limit: float | None = None
    at_s: float | None = None
    longest_s: float | None = None
    failed_at_s: float | None = None


def _measured(state: State, below: float | None, above: float | None) -> Finding:
    """Returns what a state shows: a failure or none, and the value nearest a threshold."""
    sides = [
        (sign * (state[name] - limit), name, limit)
        for sign, name, limit in ((-1, "lowest", below), (1, "highest", above))
        if limit is not None
    ]
    failed = bool(state["failed_at_s"] >= 0)
    _, name, limit = max(sides)
    if not ((failed or state["readings"]) and np.isfinite(state[name])):
        return Finding(None, _NOT_IN_FULL)
    return Finding(
        holds=not failed,
        worst=plain(state[name]),
        limit=limit,
        at_s=plain(state[f"{name}_at_s"]),
        longest_s=plain(state["longest_s"]) if state["longest_s"] >= 0 else None,
        failed_at_s=plain(state["failed_at_s"]) if failed else None,
    )


def _why_undecided(run: Run, criterion: Criterion, state: State, seen_until_s: float) -> str:
    """Returns why a criterion that did not fail was not judged in full, or "" if it was."""
    end_s = criterion.during_s[1] if criterion.during_s else run.end_s
    step_s = run.scenario.plant.true_step_ms / 1000 if run.scenario else 2e-9
    if not (criterion.during_s and end_s <= run.end_s + 1e-9):
        if run.failed:
            return "the run failed first"
        if run.was_cut_short or run.recording.status is None:
            return "the run did not reach its end"
        if criterion.during_s:
            return "the run ended before during_s did"
    if seen_until_s < end_s - step_s + 1e-9:
        return _NOT_IN_FULL
    if state["lowest"] > state["highest"]:
        is_short = criterion.mean_over_s and not criterion.during_s
        return "the run is shorter than mean_over_s" if is_short else "no time step is in during_s"
    if not state["readings"]:
        return "its place was de-energised throughout"
    if state["picked_up"]:
        return "it had picked up at the end; raise duration_s"
    if criterion.watch == "rocof_hz_per_s" and run.requirement(ROCOF_WINDOW_MS) > 1000 * run.end_s:
        return "the run is shorter than rocof_window_ms"
    return ""


def _finding(run: Run, criterion: Criterion, state: State, seen_until_s: float) -> Finding:
    found = _measured(state, *criterion.thresholds)
    if found.holds is not False and (why := _why_undecided(run, criterion, state, seen_until_s)):
        return replace(found, holds=None, note=why)
    return found


def _from_the_plant(run: Run, criterion: Criterion) -> Finding | None:
    """Returns what the plant saw of a criterion, under any name, or None if it did not watch it."""
    recorded = run.recorded_description
    if not (recorded and recorded.plant.reports_grid) or was_defined_otherwise(run, criterion):
        return None
    name = {"name": criterion.name}
    watched = [x.model_copy(update=name) for x in recorded.requirements.criteria]
    if criterion not in watched:
        return None
    reports = run.recording.criteria
    if reports is None or not len(reports):
        return Finding(None, NOT_RECORDED)
    states = named_values.split(reports[-1:])[1].view(wire.CRITERION_STATE)[0]
    return _finding(run, criterion, states[watched.index(criterion)], wire.stamps_s(reports)[-1])


def _stepped(criterion: Criterion, step_ns: int, until_s: Floats, values: Floats) -> State:
    """Returns a criterion's state after values, each of which lasts up to its time in `until_s`."""
    from mg_plant.builtin.protection import criteria as plant  # Numba is slow to import

    records, past_sums = plant.timed_criteria([criterion], step_ns)
    records["relay"]["lowest"] = -np.inf if criterion.below is None else criterion.below
    records["relay"]["highest"] = np.inf if criterion.above is None else criterion.above
    states = np.zeros(1, wire.CRITERION_STATE)
    plant.clear_states(states)
    ends = np.rint(until_s * NS_PER_S / step_ns).astype(np.int64)
    plant.follow_recording(records, past_sums, states, ends, np.ascontiguousarray(values, float))
    return states[0]


def _from_course(run: Run, criterion: Criterion, course: Course) -> Finding:
    """Judges a criterion that has one threshold, on the mildest and the harshest course."""
    has_bounds = course.complete or (course.is_bounded and not criterion.mean_over_s)
    if not has_bounds and (criterion.for_s or criterion.mean_over_s):
        return Finding(None, _NOT_IN_FULL)
    gaps_ns = np.rint(np.diff(course.time_s) * NS_PER_S)
    step_ns = max(int(gaps_ns[gaps_ns > 0].min(initial=NS_PER_MS)), _SHORTEST_STEP_NS)
    normal = np.inf if criterion.above is None else -np.inf
    if criterion.above is None:
        peak, at_s, mild, harsh = course.lowest, course.lowest_at_s, course.ceiling, course.floor
    else:
        peak, at_s, mild, harsh = course.highest, course.highest_at_s, course.floor, course.ceiling
    until_s = np.column_stack([at_s - step_ns / NS_PER_S, at_s, course.time_s]).ravel()
    # Where the bounds are in doubt, the mildest course is normal but for its known peaks.
    mild = mild if has_bounds else np.full_like(mild, normal)
    values = np.column_stack([mild, peak, mild]).ravel()
    mildest = _stepped(criterion, step_ns, until_s, values)
    found = _finding(run, criterion, mildest, course.time_s[-1])
    if not found.holds:
        return found
    harshest = _stepped(criterion, step_ns, course.time_s, harsh)
    if not (course.complete and _finding(run, criterion, harshest, course.time_s[-1]).holds):
        return replace(found, holds=None, note=_NOT_IN_FULL)
    return found


def _from_the_recording(run: Run, criterion: Criterion) -> Finding:
    if (course := course_of(run, criterion)) is None:
        return Finding(None, NOT_RECORDED)
    below, above = criterion.thresholds
    sides = [
        (sign, _from_course(run, criterion.model_copy(update=one_side), course))
        for sign, limit, one_side in (
            (-1, below, {"below": below, "above": None}),
            (1, above, {"below": None, "above": above}),
        )
        if limit is not None
    ]

    def worst_first(side: tuple[int, Finding]) -> tuple[int, float]:
        sign, found = side
        return FROM_WORST.index(found.holds), sign * ((found.limit or 0.0) - (found.worst or 0.0))

    found = min(sides, key=worst_first)[1]
    if found.holds and sum(x.longest_s is not None for _, x in sides) == 2:
        return replace(found, holds=None, note=_NOT_IN_FULL)  # it may have jumped the normal band
    return found


@once_per_run
def criteria_rows(run: Run) -> list[dict[str, Any]]:
    """Returns the summary's `verdict.criteria`: each criterion with its result."""
    return [
        {
            "name": x.name,
            "watch": x.watch,
            "where": x.at.label,
            **dict(zip(("below", "above"), x.thresholds, strict=True)),
            "for_s": x.for_s,
            "during_s": x.during_s and list(x.during_s),
            "mean_over_s": x.mean_over_s,
            "unit": _UNITS.get(x.watch, ""),
            **vars(_from_the_plant(run, x) or _from_the_recording(run, x)),
        }
        for x in run.requirement(CRITERIA)
    ]
