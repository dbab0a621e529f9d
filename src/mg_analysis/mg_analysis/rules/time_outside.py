"""The rule that an error is seldom outside its wider band, in a run whose demand moves."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mg_analysis.numbers import plain
from mg_analysis.rules.control_errors import ControlError
from mg_analysis.rules.declaration import Quantity
from mg_analysis.rules.recovery import LONGEST_GAP_S, TOO_SELDOM, back_in_wide_band_s
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.disturbances import disturbances, profile_travel_kw
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import first_s
from mg_analysis.signals.timing import PATIENCE_S, patience_s
from mg_common.recording import COARSE_HZ
from mg_scenario.schema.fields import Share
from mg_scenario.schema.requirements import Key

TRACKING_OUTSIDE_SHARE = Key(
    "tracking_outside_share", Share, 0.05, "the share of the run that an error may be out of band"
)
TIME_OUTSIDE = Quantity(
    "time out of band",
    "s",
    failure="{note} for {worst}, mostly at {where}. That passed the limit of {limit} at {at_s:g} s",
)
_LONGEST_OPEN_S = 5.0  # outside the band at the end, beyond which a return is in doubt
_LEAST_SAMPLES = 20  # in the time that is allowed, for samples alone to measure it


def _recovering(run: Run, error: ControlError, scope: Scope) -> NDArray[np.bool_]:
    """Returns a mask of the rows in which the control is recovering from an event, up to 30 s.

    The load and PV profile could also bring the error back into its band. So a recovery counts only
    if the set-points moved more than twice as far as the profile did.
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


def _allowed_s(run: Run) -> float:
    """Returns the total time for which an error may be outside its band for moving demand.

    It is `tracking_outside_share` of the run, but at least 30 s or a quarter of the run, whichever
    is less. That minimum shrinks in proportion if the share is set below its default.
    """
    share = run.requirement(TRACKING_OUTSIDE_SHARE)
    length_s = run.end_s - first_s(run)
    strictness = min(1.0, share / TRACKING_OUTSIDE_SHARE.default)
    return plain(max(share * length_s, strictness * patience_s(length_s)))


def judge_time_outside(run: Run, error: ControlError, scope: Scope) -> Result | None:
    """Judges the total time for which any unit's error is outside its band for moving demand."""
    rows = error.rows(scope.start_s, scope.end_s)
    if rows.stop <= rows.start:
        return None
    allowed_s = _allowed_s(run)
    lengths_s = error.time_s[rows] - error.row_starts_s(rows)
    counted_s = np.where(_recovering(run, error, scope)[rows], 0.0, lengths_s)
    band = error.band(True)
    outside = error.size(rows, scope.units) > band
    most_s = plain(counted_s @ outside.any(axis=1), 3)
    # A long row may have been outside for only a part of its time, so its instant is the estimate.
    if lengths_s.max() > 1.001 / COARSE_HZ:
        outside = error.size(rows, scope.units, at_instants=True) > band
    so_far_s = np.cumsum(counted_s * outside.any(axis=1))
    total_s = plain(so_far_s[-1], 3)
    result = Result(
        total_s <= allowed_s, total_s, allowed_s, unit="s", key=TRACKING_OUTSIDE_SHARE.path
    )
    if total_s:
        column = int((counted_s @ outside).argmax())
        row = np.searchsorted(so_far_s, 0.0 if result.holds else allowed_s, "right")
        note = f"{error.quantity} was over {band[column]:,.4g} {error.unit} off ({error.key(True)})"
        result = replace(
            result, where=run.names[column], at_s=plain(error.time_s[rows][row]), note=note
        )
    too_sparse = lengths_s.max() > max(LONGEST_GAP_S, allowed_s / _LEAST_SAMPLES)
    if result.holds and (most_s > allowed_s or (too_sparse and not error.sees_every_step)):
        return replace(result, holds=None, note=TOO_SELDOM)
    inside_s = error.time_s[rows][~outside.any(axis=1)]
    open_s = error.time_s[rows][-1] - inside_s.max(initial=error.row_starts_s(rows)[0])
    if result.holds and scope.ends_run and open_s > _LONGEST_OPEN_S:
        note = f"{error.quantity} is outside its band for the last {open_s:.3g} s; raise duration_s"
        return replace(result, holds=None, note=note)
    return result
