"""The check `tracking`: for how long is each error outside its band, in a run whose demand moves?

docs/reference/verdict.md gives the rule.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mg_analysis.metrics.check import FROM_WORST, NOT_RECORDED, Check, Scope, plain
from mg_analysis.metrics.control_errors import ControlError, DispatchError, FrequencyError
from mg_analysis.metrics.recovery import LONGEST_GAP_S, TOO_SELDOM, back_in_wide_band_s
from mg_analysis.signals.disturbances import disturbances, moving_spans_s, profile_travel_kw
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import first_s
from mg_common.recording import COARSE_HZ
from mg_scenario.schema.requirements import PATIENCE_S

_KEY = "requirements.tracking_outside_share"
_LONGEST_OPEN_S = 5.0  # outside the band at the end, beyond which a return is in doubt
_LEAST_SAMPLES = 20  # in the time that is allowed, for samples alone to measure it


def _recovering(run: Run, error: ControlError, scope: Scope) -> NDArray[np.bool_]:
    """The rows in which the control brings the error back after an event, for up to 30 s.

    The profile could bring it back too, so the set-points must have moved twice as far.
    """
    found = np.zeros(len(error.time_s), bool)
    for disturbance in disturbances(run):
        start_s = disturbance.last_event_s
        back_s = back_in_wide_band_s(error, disturbance, scope)
        if start_s == first_s(run) or back_s is None:
            continue
        first, end = np.searchsorted(run.time_s, [start_s, back_s + 1e-9])
        setpoints_kw = run.setpoint_kw[first:end]
        moved_kw = np.ptp(setpoints_kw, axis=0).sum() if len(setpoints_kw) else 0.0
        if moved_kw > 2 * profile_travel_kw(run, start_s, back_s):
            found[error.rows(start_s, min(back_s, start_s + PATIENCE_S))] = True
    return found


def time_outside(name: str, run: Run, error: ControlError, scope: Scope) -> Check | None:
    """The time for which any microgrid's error is outside the wider band."""
    rows = error.rows(scope.start_s, scope.end_s)
    if rows.stop <= rows.start:
        return None
    allowed_s = plain(run.description.requirements.time_allowed_outside_s(run.end_s - first_s(run)))
    lengths_s = error.time_s[rows] - error.row_starts_s(rows)
    counted_s = np.where(_recovering(run, error, scope)[rows], 0.0, lengths_s)
    band = error.band(True)
    outside = error.size(rows, scope.microgrids) > band
    most_s = plain(counted_s @ outside.any(axis=1), 3)
    # A long row may have been outside for only a part of its time, so its instant is the estimate.
    if lengths_s.max() > 1.001 / COARSE_HZ:
        outside = error.size(rows, scope.microgrids, at_instants=True) > band
    so_far_s = np.cumsum(counted_s * outside.any(axis=1))
    total_s = plain(so_far_s[-1], 3)
    check = Check(name, total_s <= allowed_s, total_s, allowed_s, unit="s", key=_KEY)
    if total_s:
        column = int((counted_s @ outside).argmax())
        row = np.searchsorted(so_far_s, 0.0 if check.holds else allowed_s, "right")
        note = f"{error.quantity} was over {band[column]:,.4g} {error.unit} off ({error.key(True)})"
        check = replace(
            check, where=run.names[column], at_s=plain(error.time_s[rows][row]), note=note
        )
    too_sparse = lengths_s.max() > max(LONGEST_GAP_S, allowed_s / _LEAST_SAMPLES)
    if check.holds and (most_s > allowed_s or (too_sparse and not error.sees_every_step)):
        return replace(check, holds=None, note=TOO_SELDOM)
    inside_s = error.time_s[rows][~outside.any(axis=1)]
    open_s = error.time_s[rows][-1] - inside_s.max(initial=error.row_starts_s(rows)[0])
    if check.holds and scope.ends_run and open_s > _LONGEST_OPEN_S:
        note = f"{error.quantity} is outside its band for the last {open_s:.3g} s; raise duration_s"
        return replace(check, holds=None, note=note)
    if check.holds and not error.complete:
        return replace(check, holds=None, note=f"{NOT_RECORDED} in full")
    return check


def check_tracking(run: Run, scope: Scope) -> Check | None:
    """By whichever of frequency and dispatch is worse."""
    if not len(moving_spans_s(run)):
        return None
    checks = [time_outside("tracking", run, FrequencyError(run), scope)]
    if run.optimal_kw is not None:
        checks.append(time_outside("tracking", run, DispatchError(run), scope))
    else:
        checks.append(Check("tracking", None, unit="s", note="the bag holds no scenario"))
    return min(
        filter(None, checks),
        key=lambda check: (FROM_WORST.index(check.holds), -(check.worst or 0.0)),
        default=None,
    )
