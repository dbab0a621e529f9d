"""The summary of a run, from its recorded data alone."""

from itertools import pairwise
from typing import Any

import numpy as np

from mg_analysis.metrics.controller_activity import activity
from mg_analysis.metrics.run import Run
from mg_analysis.metrics.warnings import find_warnings
from mg_common import wire
from mg_common.recording import Link
from mg_common.wire import Floats

FORMAT = 1
SETTLED_HZ = 0.005

Summary = dict[str, Any]


def _plain(value: Any, digits: int = 6) -> float:
    return round(float(value), digits) + 0.0


def _significant(value: Any) -> float | None:
    return float(f"{value:.9g}") + 0.0 if np.isfinite(value) else None


def stage_rows(run: Run) -> list[tuple[float, float, slice]]:
    """Each stage's start, its end, and its rows. A stage holds its end but not its start."""
    first_s = float(run.time_s[0]) if len(run.time_s) else 0.0
    inside = {event.time_s for event in run.events if first_s < event.time_s < run.end_s}
    edges_s = sorted({first_s, run.end_s, *inside})
    rows = np.searchsorted(run.time_s, np.array(edges_s) + 1e-9).tolist()
    return [
        (start_s, end_s, slice(*span))
        for (start_s, end_s), span in zip(pairwise(edges_s), pairwise(rows), strict=True)
        if span[1] > span[0]
    ]


def settling_s(time_s: Floats, error: Floats, band: float, start_s: float) -> float | None:
    """Until the error stays within the band; None if it ends outside."""
    outside = np.flatnonzero(error > band)
    if not len(outside):
        return 0.0
    return None if outside[-1] == len(error) - 1 else _plain(time_s[outside[-1] + 1] - start_s)


def _stage(run: Run, start_s: float, end_s: float, rows: slice) -> Summary:
    def by_name(values: Floats) -> dict[str, float]:
        return dict(zip(run.names, map(_plain, values), strict=True))

    last = rows.stop - 1
    deviation_hz = run.frequency_hz[rows] - run.nominal_hz
    error_hz = abs(deviation_hz).max(axis=1)
    optimal_kw = error_kw = shortfall_kw = None
    if run.optimal_kw is not None:
        optimal_kw = by_name(run.optimal_kw[last])
        error_kw = _plain(abs(run.generation_kw[last] - run.optimal_kw[last]).max())
        needed_kw = run.demand_kw[last] + run.loss_kw[last]
        shortfall_kw = _plain(needed_kw - run.optimal_kw[last].sum(), 3)
    nadir_hz = _plain(min(deviation_hz.min(), 0.0))
    return {
        "start_s": _plain(start_s),
        "end_s": _plain(end_s),
        "demand_kw": _plain(run.demand_kw[last]),
        "loss_kw": _plain(run.loss_kw[last]),
        "shortfall_kw": shortfall_kw,
        "generation_kw": by_name(run.generation_kw[last]),
        "optimal_kw": optimal_kw,
        "dispatch_error_kw": error_kw,
        "marginal_cost": dict(
            zip(run.names, map(_significant, run.marginal_cost[last]), strict=True)
        ),
        "frequency_error_hz": _plain(error_hz[-1]),
        "nadir_hz": nadir_hz,
        "nadir_at": run.names[deviation_hz.min(axis=0).argmin()] if nadir_hz else None,
        "overshoot_hz": _plain(max(deviation_hz.max(), 0.0)),
        "settling_s": settling_s(run.time_s[rows], error_hz, SETTLED_HZ, start_s),
    }


def _tracking(run: Run) -> Summary | None:
    if run.problem is None or run.optimal_kw is None or run.cost_gap is None or not run.end_s:
        return None
    error_kw = run.generation_kw - run.optimal_kw
    least_cost = abs((run.problem.cost(run.optimal_kw) * run.online).sum(axis=1).mean())
    gap, hours = run.cost_gap.mean(), (run.time_s[-1] - run.time_s[0]) / 3600
    return {
        "rms_error_kw": _plain(np.sqrt((error_kw**2).mean())),
        "max_error_kw": _plain(abs(error_kw).max()),
        "excess_cost": _significant(gap * hours),
        "excess_cost_percent": _plain(100 * gap / least_cost) if least_cost else None,
    }


def _controller(run: Run, name: str) -> Summary:
    done = activity(run, name)
    return {
        "iterations": done.iterations,
        "rate_hz": _plain(done.rate_hz, 1),
        "timer_hz": _plain(done.timer_hz, 2),
        "rejected_measurements": wire.counted(run.setpoints[name]["rejected_measurements"]),
    }


def _link(run: Run, link: Link) -> Summary:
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
            key: _plain(getattr(ages_ms, key)(), 2) if len(ages_ms) else None
            for key in ("min", "mean", "max")
        },
        "deadline_ms": _plain(states["deadline_ms"][-1]),
        "deadline_misses": wire.counted(states["deadline_misses"]),
        "overdue_s": _plain(np.diff(wire.stamps_s(states))[overdue[1:]].sum(), 3),
        "rejected_samples": wire.counted(states["rejected_samples"]),
    }


def summarize(run: Run) -> Summary:
    """The content of summary.json. docs/summary.md describes each key."""
    status, scenario = run.recording.status, run.scenario
    ending = "interrupted" if status or run.recording.recovered else "unknown"
    summary: Summary = {
        "format": FORMAT,
        "title": scenario.title if scenario else "",
        "status": status.status if status and status.ended else ending,
        "reason": status.reason if status else "",
        "clock": status.clock if status else None,
        "algorithm": scenario.control.algorithm if scenario else None,
        "simulated_s": _plain(run.end_s),
        "wall_s": _plain(status.wall_s) if status else None,
        "record_hz": (status.record_hz or None) if status else None,
        "events": [
            {"at_s": _plain(event.time_s), "type": event.type, "what": event.describe()}
            for event in run.events
        ],
        "stages": [_stage(run, *stage) for stage in stage_rows(run)],
        "tracking": _tracking(run),
        "controllers": {name: _controller(run, name) for name in run.names},
        "links": [_link(run, link) for link in run.links],
    }
    return summary | {"warnings": find_warnings(run, summary)}
