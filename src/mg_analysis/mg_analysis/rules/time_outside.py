"""The rule that an error is seldom outside its wider band, in a run whose demand moves."""

from dataclasses import replace

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.control_errors import ControlError
from mg_analysis.rules.declaration import Quantity
from mg_analysis.rules.recovery import LONGEST_GAP_S, back_in_wide_band_s, recoveries, too_seldom
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.moving_demand import moved_between_kw
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.stages import first_s
from mg_analysis.signals.timing import PATIENCE_S, held_for_s, patience_s
from mg_analysis.signals.unit_groups import Flags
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


@once_per_run
def _known_masks(run: Run) -> dict[str, tuple[Flags, Flags]]:
    return {}


def _recovering(run: Run, error: ControlError) -> tuple[Flags, Flags]:
    """Returns, by row and unit, whether the control may be recovering, and whether it surely is.

    A recovery counts for up to 30 s. Demand could also bring the error back into its band, so the
    set-points of the island must have moved more than twice as far as demand did.
    """
    if error.quantity in (known := _known_masks(run)):
        return known[error.quantity]
    maybe, surely = np.zeros((2, len(error.time_s), len(run.names)), bool)
    for group, own in recoveries(run, error).items():
        for cause, stage, *_, is_certain in own:
            back_s = back_in_wide_band_s(error, group, stage.after_s, stage.until_s)
            if stage.start_s == first_s(run) or back_s is None:
                continue
            first, end = np.searchsorted(run.time_s, [stage.start_s, back_s + 1e-9])
            island = run.island[end - 1] == run.island[end - 1, group.units.argmax()]
            setpoints_kw = run.setpoint_kw[first:end, island]
            moved_kw = np.ptp(setpoints_kw, axis=0).sum() if first < end else 0.0
            if moved_kw > 2 * moved_between_kw(run, group, stage.start_s, back_s):
                rows = error.rows(cause.first_s, min(back_s, stage.start_s + PATIENCE_S))
                maybe[rows, group.units] = True
                held = error.rows(back_s, back_s + held_for_s(stage.after_s, stage.until_s))
                stayed = (error.at_most(held, group.units) <= error.band(True)).all()
                surely[rows, group.units] = is_certain and stayed
    return known.setdefault(error.quantity, (maybe, surely))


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
    band = error.band(True)
    maybe, surely = (mask[rows] for mask in _recovering(run, error))
    most_s = plain(lengths_s @ ((error.at_most(rows, scope.units) > band) & ~surely).any(axis=1), 3)
    # A long row may have been outside for only a part of its time, so its instant is the estimate.
    is_coarse = bool(lengths_s.max() > 1.001 / COARSE_HZ)
    outside = error.size(rows, scope.units, at_instants=is_coarse) > band
    counted = outside & ~maybe
    so_far_s = np.cumsum(lengths_s * counted.any(axis=1))
    total_s = plain(so_far_s[-1], 3)
    result = Result(
        total_s <= allowed_s, total_s, allowed_s, unit="s", key=TRACKING_OUTSIDE_SHARE.path
    )
    if total_s:
        column = int((lengths_s @ counted).argmax())
        row = np.searchsorted(so_far_s, 0.0 if result.holds else allowed_s, "right")
        note = f"{error.quantity} was over {band[column]:,.4g} {error.unit} off ({error.key(True)})"
        result = replace(
            result, where=run.names[column], at_s=plain(error.time_s[rows][row]), note=note
        )
    too_sparse = lengths_s.max() > max(LONGEST_GAP_S, allowed_s / _LEAST_SAMPLES)
    if result.holds and (most_s > allowed_s or (too_sparse and not error.sees_every_step)):
        return replace(result, holds=None, note=too_seldom(run))
    inside_s = error.time_s[rows][~outside.any(axis=1)]
    open_s = error.time_s[rows][-1] - inside_s.max(initial=error.row_starts_s(rows)[0])
    if result.holds and scope.ends_run and open_s > _LONGEST_OPEN_S:
        note = f"{error.quantity} is outside its band for the last {open_s:.3g} s; raise duration_s"
        return replace(result, holds=None, note=note)
    return result
