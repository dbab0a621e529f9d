"""Sentences on recoveries that the ramp after a controller's restart held back."""

from collections.abc import Iterator

import numpy as np

from mg_analysis.rules.control_errors import ControlError, DispatchError, FrequencyError
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.errors import listing
from mg_control.runtime.diagnostics import restarts
from mg_scenario.schema.microgrid import Microgrid

_SLOPE_TOLERANCE = 0.02
_LEAST_S = 0.5  # a set-point may pass through the ramp's slope by chance, but not stay at it


def _spans_on_ramp_s(run: Run, microgrid: Microgrid) -> Iterator[tuple[float, float]]:
    """Yields each restart after which the set-point rode on the opening limit, and until when."""
    setpoints = run.setpoints[microgrid.name]
    if len(setpoints) < 2:
        return
    time_s, p_kw = wire.stamps_s(setpoints), setpoints["p_kw"]
    share_per_s = microgrid.ramp_after_restart_per_s
    kw_per_s = share_per_s * (microgrid.p_max_kw - microgrid.p_min_kw)
    status = run.recording.status
    running = setpoints["state"] == wire.RUNNING
    resumed = restarts(setpoints, thinned=bool(status and status.record_hz))
    resumed[1:] |= ~running[:-1]
    for first in np.flatnonzero(resumed & running):
        rows = slice(first, np.searchsorted(time_s, time_s[first] + 1 / share_per_s))
        since_s, moved_kw = time_s[rows] - time_s[first], abs(p_kw[rows] - p_kw[first])
        steps_s = np.diff(since_s)
        has_slope = np.isclose(np.diff(moved_kw), kw_per_s * steps_s, _SLOPE_TOLERANCE, 0.0)
        is_at_limit = moved_kw[1:] >= kw_per_s * (since_s[1:] - _LEAST_S)
        rode = has_slope & is_at_limit & (np.diff(moved_kw) > 0)
        if steps_s @ rode >= _LEAST_S:
            yield float(time_s[first]), float(time_s[rows][1:][rode][-1])


def slowed_recoveries(run: Run) -> Iterator[str]:
    """Yields a sentence if a set-point rode on its restart ramp while an error was out of band."""
    if run.scenario is None:
        return
    slowed = []
    for column, microgrid in enumerate(run.scenario.microgrids):
        for start_s, end_s in _spans_on_ramp_s(run, microgrid):
            errors: list[ControlError] = [FrequencyError(run)]
            errors += [] if run.optimal_kw is None else [DispatchError(run)]
            sizes = (x.size(x.rows(start_s + _LEAST_S, end_s), [column]) for x in errors)
            if any((size > x.band(False)).any() for size, x in zip(sizes, errors, strict=True)):
                slowed.append(f"{microgrid.name} from {start_s:.2f} to {end_s:.2f} s")
    if slowed:
        yield (
            f"The ramp after a restart slowed the recovery: it held back {listing(slowed)}. To see "
            "the law's own speed, set microgrids.*.restart_ramp_per_s=off."
        )
