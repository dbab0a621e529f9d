"""The summary of a run, from its recorded data alone."""

from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from mg_analysis.metrics.devices import devices
from mg_analysis.metrics.notes import modelling_notes
from mg_analysis.metrics.site import site_summary
from mg_analysis.metrics.verdict import verdict_of
from mg_analysis.metrics.warnings import find_warnings
from mg_analysis.numbers import plain
from mg_analysis.rules.control_errors import SETTLE_BAND_HZ, dispatch_band_kw
from mg_analysis.rules.recovery import due_recoveries
from mg_analysis.rules.voltage_errors import voltage_errors
from mg_analysis.signals.controller_activity import activity
from mg_analysis.signals.extremes import Trace, find_trace, from_measurements, trace
from mg_analysis.signals.moving_demand import moved_in
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import Stage, measured_stages
from mg_analysis.signals.unit_groups import Flags
from mg_common import wire
from mg_common.arrays import Floats
from mg_common.channels import LinkEnds
from mg_common.units import S_PER_HOUR

FORMAT = 1
VOLTAGE_KEYS = ("mean_voltage_error_pu", "voltage_s", "sharing_error", "sharing_s")
_RECOVERY_KEYS = (
    "start_s",
    "end_s",
    "settling_s",
    "dispatch_s",
    "frequency_error_hz",
    "dispatch_error_kw",
    *VOLTAGE_KEYS,
)

Summary = dict[str, Any]


def _significant(value: Any) -> float | None:
    return float(f"{value:.9g}") + 0.0 if np.isfinite(value) else None


def _largest(errors: Floats) -> Floats:
    """Returns the largest magnitude among the units, leaving out those without a reading."""
    return np.asarray(np.fmax.reduce(abs(errors), axis=-1, initial=0.0))


def settling_s(time_s: Floats, error: Floats, band: float, start_s: float) -> float | None:
    """Returns the time from `start_s` until the error stays in the band, or None for never."""
    outside = np.flatnonzero(error > band)
    if not len(outside):
        return 0.0
    return None if outside[-1] == len(error) - 1 else plain(time_s[outside[-1] + 1] - start_s)


def _frequency(run: Run, deviation: Trace, stage: Stage, units: Flags) -> Summary:
    # The extremes go on after the last measurement, and are the last stage's until the next event.
    until_s = stage.until_s
    if stage.end_s >= run.end_s:
        until_s = min((x.time_s for x in run.events if x.time_s >= stage.end_s), default=np.inf)
    rows = deviation.rows(stage.after_s, until_s)
    if rows.stop == rows.start:  # the grid states end before the measurements do
        measured = from_measurements(run, "deviation_hz")
        assert measured is not None
        deviation = measured
        rows = stage.rows
    spans = deviation.spans[rows, units]
    time_s = deviation.time_s[rows]
    band_hz = run.requirement(SETTLE_BAND_HZ)
    lowest_hz = spans["lowest"].min(axis=0)
    settled_s = settling_s(time_s, _largest(spans["now"]), band_hz, stage.start_s)
    if settled_s is not None:  # it may also have been outside between two instants
        outside_s = time_s[deviation.size(rows)[:, units].max(axis=1) > band_hz]
        settled_s = max(settled_s, plain(outside_s.max(initial=stage.start_s) - stage.start_s))
    nadir_hz = plain(min(lowest_hz.min(), 0.0))
    return {
        "frequency_error_hz": plain(
            _largest(run.frequency_hz[stage.rows.stop - 1, units] - run.nominal_hz)
        ),
        "nadir_hz": nadir_hz,
        "nadir_at": run.names[np.flatnonzero(units)[lowest_hz.argmin()]] if nadir_hz else None,
        "overshoot_hz": plain(max(spans["highest"].max(), 0.0)),
        "settling_s": settled_s,
    }


def _voltage_control(run: Run, stage: Stage, units: Flags) -> Summary:
    """Returns a stage's final error and settling time, for mean voltage and reactive sharing.

    All four values are None if the run had no voltage law.
    """
    values: list[float | None] = []
    for error in voltage_errors(run):
        size = error.size(stage.rows, units).max(axis=1)
        band = float(error.band(False)[0])
        values += [plain(size[-1]), settling_s(run.time_s[stage.rows], size, band, stage.start_s)]
    return dict(zip_longest(VOLTAGE_KEYS, values))


def _peak_current_pu(run: Run, stage: Stage) -> float | None:
    if (current := find_trace(run, "current_pu")) is None:
        return None
    return plain(current.size(current.rows(stage.after_s, stage.until_s)).max(initial=0.0), 4)


def _stage(run: Run, deviation: Trace, stage: Stage, units: Flags) -> Summary:
    """Describes a stage. Its errors and settling times are those of `units`."""

    def by_name(values: Floats) -> dict[str, float]:
        return dict(zip(run.names, map(plain, values), strict=True))

    last = stage.rows.stop - 1
    optimal_kw = error_kw = shortfall_kw = dispatch_s = None
    if run.optimal_kw is not None:
        optimal_kw = by_name(run.optimal_kw[last])
        errors_kw = abs(run.generation_kw[stage.rows] - run.optimal_kw[stage.rows]) * units
        error_kw = plain(errors_kw[-1].max())
        share_of_band = (errors_kw / dispatch_band_kw(run)).max(axis=1)
        dispatch_s = settling_s(run.time_s[stage.rows], share_of_band, 1.0, stage.start_s)
    if run.equal_price_kw is not None:
        needed_kw = run.demand_kw[last] + run.loss_kw[last]
        shortfall_kw = plain(needed_kw - run.equal_price_kw[last].sum(), 3)
    return {
        "start_s": plain(stage.start_s),
        "end_s": plain(stage.end_s),
        "demand_kw": plain(run.demand_kw[last]),
        "loss_kw": plain(run.loss_kw[last]) if run.plant.reports_losses else None,
        "shortfall_kw": shortfall_kw,
        "generation_kw": by_name(run.generation_kw[last]),
        "optimal_kw": optimal_kw,
        "dispatch_error_kw": error_kw,
        "dispatch_s": dispatch_s,
        "marginal_cost": dict(
            zip(run.names, map(_significant, run.marginal_cost[last]), strict=True)
        ),
        **_frequency(run, deviation, stage, units),
        "peak_current_pu": _peak_current_pu(run, stage),
        "unserved_kw": plain(run.unserved_kw[last], 3),
        **_voltage_control(run, stage, units),
    }


def _stages_and_recoveries(run: Run) -> tuple[list[Summary], list[Summary]]:
    deviation = trace(run, "deviation_hz")
    everyone = np.ones(len(run.names), bool)
    described = {
        (x.start_s, x.end_s): _stage(run, deviation, x, everyone) for x in measured_stages(run)
    }
    due = due_recoveries(run)
    due_s = {stage.end_s for stage, _ in due}
    stages = [stage | {"judged": end_s in due_s} for (_, end_s), stage in described.items()]
    recoveries = []
    for stage, units in due:
        if stage.rows.stop > stage.rows.start:
            whole = described.get((stage.start_s, stage.end_s)) if units.all() else None
            whole = whole or _stage(run, deviation, stage, units)
            recoveries.append(
                {key: whole[key] for key in _RECOVERY_KEYS}
                | {"demand_moved": moved_in(run, units, stage.start_s, stage.end_s)}
                | {"microgrids": np.compress(units, run.names).tolist()}
            )
    return stages, recoveries


def _curtailed_kwh(run: Run) -> float | None:
    """Returns the available PV energy that was not used, or None if there is no PV."""
    assert run.scenario is not None and run.source_limits_kw is not None
    solar = [microgrid.kind.follows_pv_profile for microgrid in run.scenario.microgrids]
    if not any(solar):
        return None
    unused_kw = np.maximum(run.source_limits_kw[1] - run.generation_kw, 0.0) * run.online
    return plain(unused_kw[1:, solar].sum(axis=1) @ np.diff(run.time_s) / S_PER_HOUR)


def _unserved_kwh(run: Run) -> float | None:
    """Returns the energy not served, or None if it was not recorded."""
    if run.grid_loading is not None:
        return plain(run.grid_loading["unserved_kwh"][-1])
    if (states := run.grid_states) is None:
        return None
    return plain(states["unserved_kw"][1:] @ np.diff(wire.stamps_s(states)) / S_PER_HOUR)


def _tracking(run: Run) -> Summary | None:
    if run.problem is None or not (run.end_s and len(run.time_s)):
        return None
    # A coarse recording has extra instants around its events.
    mean = partial(np.average, weights=np.gradient(run.time_s) if len(run.time_s) > 1 else None)
    rms_kw = max_kw = excess_cost = excess_percent = None
    if run.optimal_kw is not None:
        error_kw = run.generation_kw - run.optimal_kw
        rms_kw = plain(np.sqrt(mean((error_kw**2).mean(axis=1))))
        max_kw = plain(abs(error_kw).max())
    if run.optimal_kw is not None and run.cost_gap is not None:
        least_cost = abs(mean((run.problem.cost(run.optimal_kw) * run.online).sum(axis=1)))
        gap = mean(run.cost_gap)
        excess_cost = _significant(gap * ((run.time_s[-1] - run.time_s[0]) / S_PER_HOUR))
        excess_percent = plain(100 * gap / least_cost) if least_cost else None
    return {
        "rms_error_kw": rms_kw,
        "max_error_kw": max_kw,
        "excess_cost": excess_cost,
        "excess_cost_percent": excess_percent,
        "curtailed_kwh": _curtailed_kwh(run),
    }


def _branches(run: Run) -> list[Summary]:
    if (loading := find_trace(run, "branch_loading")) is None:
        return []
    spans = loading.spans
    rows = spans["highest"].argmax(axis=0)
    return [
        {
            "name": branch.name,
            "between": branch.between,
            "peak_loading": plain(spans["highest"][row, column]),
            "peak_at_s": plain(loading.time_s[row] - spans["highest_ago_s"][row, column], 3),
            "final_loading": plain(spans["now"][-1, column]),
        }
        for column, (branch, row) in enumerate(
            zip(run.description.rated_branches, rows, strict=True)
        )
    ]


def _controller(run: Run, name: str) -> Summary:
    done = activity(run, name)
    return {
        "iterations": done.iterations,
        "rate_hz": plain(done.rate_hz, 1),
        "timer_hz": plain(done.timer_hz, 2),
        "rejected_measurements": wire.counted(run.setpoints[name]["rejected_measurements"]),
    }


def _link(run: Run, link: LinkEnds) -> Summary:
    states = run.links[link]
    overdue = states["state"] == wire.LINK_OVERDUE
    in_use = states["state"] == wire.LINK_LIVE
    if run.scenario and not run.scenario.control.safeguards.drop_overdue_links:
        in_use |= overdue
    ages_ms = states["age_ms"][in_use]
    return {
        "from": link[0],
        "to": link[1],
        "age_ms": {
            key: plain(getattr(ages_ms, key)(), 2) if len(ages_ms) else None
            for key in ("min", "mean", "max")
        },
        "deadline_ms": plain(states["deadline_ms"][-1]),
        "deadline_misses": wire.counted(states["deadline_misses"]),
        "overdue_s": plain(np.diff(wire.stamps_s(states))[overdue[1:]].sum(), 3),
        "rejected_samples": wire.counted(states["rejected_samples"]),
    }


def _notes(run: Run) -> list[str]:
    recorded = run.recorded_description.notes if run.recorded_description else []
    modelling = modelling_notes(run.scenario, run.plant) if run.scenario else []
    return list(dict.fromkeys([*recorded, *modelling]))


def _closed_loop(run: Run) -> Summary:
    """Returns the results of the stability test, and the highest growth rate among them."""
    tests = run.recording.loop_tests
    rates_per_s = [test.growth_per_s for test in tests if test.growth_per_s is not None]
    return {"growth_per_s": max(rates_per_s, default=None), "tests": list(map(vars, tests))}


def performance(run: Run) -> Summary:
    """Returns the part of a run's summary by which a study compares runs."""
    status = run.recording.status
    ending = "interrupted" if status or run.recording.recovered else "unknown"
    stages, recoveries = _stages_and_recoveries(run)
    return {
        "status": status.status if status and status.ended else ending,
        "reason": status.reason if status else "",
        "verdict": verdict_of(run),
        "closed_loop": _closed_loop(run),
        "stages": stages,
        "recoveries": recoveries,
        "tracking": _tracking(run),
        "unserved_kwh": _unserved_kwh(run),
    }


def summarize(run: Run) -> Summary:
    """Measures a run and judges it against its scenario's requirements.

    Args:
        run: What `simulate` or `load_bag` returned.

    Returns:
        The content of summary.json, as plain dicts and lists. A key's name ends in its unit:
        `_s`, `_ms`, `_hz`, `_kw` or `_pu`. `verdict` has the result of each check. `stages` has the
        nadir, the settling time and the dispatch error of each interval between two events.
        docs/reference/summary.md describes every key.

    Example:
        >>> import tickgrid
        >>> summary = tickgrid.summarize(tickgrid.simulate("paper", {"duration_s": 7}))
        >>> summary["verdict"]["holds"]
        True
        >>> round(summary["stages"][1]["nadir_hz"], 2)
        -0.27
    """
    status = run.recording.status
    scenario = run.scenario
    summary: Summary = {
        "format": FORMAT,
        "title": scenario.title if scenario else "",
        "clock": status.clock if status else None,
        "algorithm": scenario.law_name if scenario else None,
        "voltage_algorithm": run.description.voltage_law or None,
        "objective": run.objective.name,
        "model": scenario.plant.model if scenario else None,
        "simulated_s": plain(run.end_s),
        "wall_s": plain(status.wall_s) if status else None,
        "record_hz": (status.record_hz or None) if status else None,
        **performance(run),
        "notes": _notes(run),
        "events": [
            {
                "at_s": plain(event.time_s),
                "type": event.type,
                "what": event.describe(),
                "cause": event.cause,
            }
            for event in run.events
        ],
        "branches": _branches(run),
        "devices": devices(run),
        "controllers": {name: _controller(run, name) for name in run.names},
        "links": [_link(run, link) for link in run.links],
        "site": site_summary(run),
    }
    return summary | {"warnings": find_warnings(run, summary)}
