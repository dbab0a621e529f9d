"""The recorded course of the quantity that a criterion watches."""

from typing import NamedTuple

import numpy as np

from mg_analysis.signals.extremes import find_trace
from mg_analysis.signals.heard import as_heard
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats
from mg_common.recording import COARSE_HZ
from mg_scenario.schema.relays import Criterion
from mg_scenario.schema.requirements import ROCOF_WINDOW_MS

_TRACE_AT_A_UNIT = {
    "frequency_hz": "deviation_hz",
    "power_kw": "ac_power_kw",
    **{name: name for name in ("rocof_hz_per_s", "dc_voltage_pu", "loading", "soc")},
}
_LEAST_SAMPLES = 20  # in a criterion's for_s or mean_over_s, if it has under 20 a second


class Course(NamedTuple):
    """A quantity's bounds in each interval up to `time_s`. NaN means de-energised."""

    time_s: Floats
    lowest: Floats  # these two were reached, at the times that follow
    highest: Floats
    lowest_at_s: Floats
    highest_at_s: Floats
    floor: Floats  # it stayed between these two
    ceiling: Floats
    complete: bool  # or else only `lowest` and `highest` can be trusted
    is_bounded: bool = False  # it is not complete, but its bounds hold: they are infinite in a gap


def was_defined_otherwise(run: Run, criterion: Criterion) -> bool:
    """Tells whether the run had another window for this RoCoF, or rating for this branch."""
    recorded = run.recorded_description or run.description
    if criterion.watch == "loading" and criterion.at.between:
        return recorded.rated_branches != run.description.rated_branches
    same = ROCOF_WINDOW_MS.value_in(recorded.requirements) == run.requirement(ROCOF_WINDOW_MS)
    return criterion.watch == "rocof_hz_per_s" and not same


def _of_extremes(run: Run, quantity: str, place: str, offset: float = 0.0) -> Course | None:
    """Returns a quantity's course at one unit, bus or branch, from the plant's reports."""
    if (trace := find_trace(run, quantity)) is None:
        return None
    spans = trace.spans[:, trace.names.index(place)]
    lowest, highest = (
        np.where(np.isfinite(spans[x]), spans[x].astype(float) + offset, np.nan)
        for x in ("lowest", "highest")
    )
    at_s = trace.time_s - spans["lowest_ago_s"], trace.time_s - spans["highest_ago_s"]
    return Course(trace.time_s, lowest, highest, *at_s, lowest, highest, trace.complete)


def _of_samples(run: Run, criterion: Criterion, samples: Floats, unit: int) -> Course | None:
    """Returns the course of a unit's sampled quantity, taken to be monotone between samples."""
    values = as_heard(run, samples)[:, unit]
    known = np.isfinite(values)
    if not known.any():
        return None
    if criterion.watch in ("frequency_hz", "dc_voltage_pu"):
        values = np.where(run.terminal_voltage_pu[:, unit] == 0, np.nan, values)
    time_s, values = run.time_s[known], values[known]
    most_s = max(1 / COARSE_HZ, max(criterion.for_s, criterion.mean_over_s or 0) / _LEAST_SAMPLES)
    if run.plant.reports_grid and not (criterion.for_s or criterion.mean_over_s):
        most_s = 0.0  # the built-in plant may have a peak in any time step
    if (status := run.recording.status) and status.record_hz and run.scenario:
        most_s = min(most_s, 1 / run.scenario.plant.measurement_hz)  # so none was left out

    time_s, values = np.append(time_s, run.end_s), np.append(values, values[-1])
    before_s, before = np.append(0.0, time_s[:-1]), np.append(values[0], values[:-1])
    start_s, end_s = criterion.during_s or (0.0, np.inf)
    gaps_s = (time_s - before_s)[(time_s > start_s) & (before_s < end_s)]
    # A loading that is worked out from samples leaves out the reactive limits.
    complete = criterion.watch != "loading" and gaps_s.max(initial=0.0) <= 1.001 * most_s
    floor, ceiling = np.minimum(before, values), np.fmax(before, values)
    if is_bounded := not complete and criterion.watch != "loading":
        is_gap = time_s - before_s > 1.001 * most_s
        floor, ceiling = np.where(is_gap, -np.inf, floor), np.where(is_gap, np.inf, ceiling)
    return Course(
        time_s, values, values, time_s, time_s, floor, ceiling, bool(complete), is_bounded
    )


def _unit_at(run: Run, criterion: Criterion) -> int | None:
    """Returns the index of the unit that measures what a criterion watches, or None."""
    if criterion.at.microgrid:
        return run.names.index(criterion.at.microgrid)
    units = run.scenario.microgrids if run.scenario and criterion.watch == "voltage_pu" else []
    return next((i for i, unit in enumerate(units) if unit.bus == criterion.at.bus), None)


def course_of(run: Run, criterion: Criterion) -> Course | None:
    """Returns what the run recorded of a criterion's quantity, or None if it recorded nothing.

    It takes the plant's extremes of every time step if there are any, and else the measurements.
    """
    watch, at = criterion.watch, criterion.at
    if was_defined_otherwise(run, criterion) or not (run.scenario and len(run.time_s)):
        return None
    if at.between:
        rated = [x.name for x in run.description.rated_branches if {*x.between} == {*at.between}]
        is_known = watch == "loading" and len(rated) == 1
        return _of_extremes(run, "branch_loading", rated[0]) if is_known else None
    index = _unit_at(run, criterion)
    unit = None if index is None else run.scenario.microgrids[index]
    if watch == "voltage_pu" and run.grid_states is not None:
        return _of_extremes(run, "bus_voltage_pu", at.bus or (unit and unit.bus) or "common")
    if unit is None:
        return None
    offset = run.nominal_hz if watch == "frequency_hz" else 0.0
    if run.grid_states is not None and (watch, unit.type) != ("power_kw", "dc"):
        return _of_extremes(run, _TRACE_AT_A_UNIT[watch], unit.name, offset)

    if watch in ("power_kw", "voltage_pu"):
        samples = run.generation_kw if watch == "power_kw" else run.terminal_voltage_pu
    elif trace := find_trace(run, _TRACE_AT_A_UNIT[watch]):
        samples = trace.spans["now"] + offset
    else:
        return None
    return _of_samples(run, criterion, samples, run.names.index(unit.name))
