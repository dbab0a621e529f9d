"""The rule that an error is back in its band after each disturbance."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.numbers import plain
from mg_analysis.rules.control_errors import ControlError
from mg_analysis.rules.result import FROM_WORST, NOT_RECORDED, Result, Scope
from mg_analysis.signals.disturbances import Disturbance, at_rest_for_s, attacks, disturbances
from mg_analysis.signals.run import Run
from mg_analysis.signals.timing import PATIENCE_S, held_for_s, patience_s
from mg_common.recording import COARSE_HZ
from mg_scenario.schema.requirements import SETTLE_WITHIN_S

LONGEST_GAP_S = 1.05  # between two measurements, for the dispatch to count as watched
TOO_SELDOM = f"{NOT_RECORDED} often enough; raise record_hz"


class Window(NamedTuple):
    """A time during which an error must be within a band."""

    from_s: float
    until_s: float
    moving: bool  # demand or PV, so that the wider band applies
    why: str


def runs_of(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Returns a row of (start, stop) indices for each unbroken stretch of True values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def back_in_wide_band_s(
    error: ControlError, disturbance: Disturbance, scope: Scope
) -> float | None:
    """Returns the time after a disturbance at which the error is back within its wide band.

    The wide band is the tolerance for moving demand. The error must stay within it for 1 s, or for
    a quarter of a short stage. Returns None if it never does.
    """
    stage = disturbance.stage
    rows = error.rows(max(stage.after_s, disturbance.last_event_s), stage.until_s)
    if rows.stop <= rows.start:
        return None
    inside = (error.size(rows, scope.units) <= error.band(True)).all(axis=1)
    firsts, ends = runs_of(np.asarray(inside)).T
    entered_s = error.time_s[rows][firsts]
    stayed_s = error.time_s[rows][ends - 1] - entered_s
    long_enough = stayed_s >= held_for_s(stage.start_s, stage.end_s) - 1e-9
    return float(entered_s[long_enough][0]) if long_enough.any() else None


def _after_deadline(run: Run, error: ControlError, disturbance: Disturbance) -> Iterator[Window]:
    """Yields the time windows in which the error must be in band, under `settle_within_s`.

    They run from `settle_within_s` after the disturbance until the next disturbance. The narrow
    band applies where demand has been steady for `settle_within_s`, and the wide band elsewhere.
    """
    stage = disturbance.stage
    within_s = run.requirement(SETTLE_WITHIN_S)
    if within_s is None or stage.start_s + within_s >= stage.until_s:
        return
    deadline_s = stage.start_s + within_s
    time_s = error.time_s[error.rows(deadline_s, stage.until_s)][:-1]
    edges_s = np.concatenate([[deadline_s], time_s, [stage.until_s]])
    moving = at_rest_for_s(run, edges_s[1:]) < np.diff(edges_s) + within_s - 1e-9
    for is_moving in (False, True):
        for first, end in runs_of(moving == is_moving):
            from_s = float(edges_s[first])
            since = f"the disturbance at {stage.start_s:g} s"
            if first and not is_moving:
                since = f"{from_s - at_rest_for_s(run, from_s):g} s, when demand came to rest"
            why = f"requirements.settle_within_s allows {within_s:g} s from {since}"
            yield Window(from_s, float(edges_s[end]), is_moving, why)


def _before_next(run: Run, error: ControlError, disturbance: Disturbance, scope: Scope) -> Window:
    """Returns the time window in which the error must be in band before the next disturbance.

    It is the last second before that disturbance, or before the end of the run. If demand moves or
    has just moved, any one second within the wide band after this disturbance will do.
    """
    start_s, end_s = disturbance.stage.start_s, disturbance.stage.end_s
    held_s = held_for_s(start_s, end_s)
    ending = "the end of the run" if end_s == run.end_s else f"the disturbance at {end_s:g} s"
    last = Window(end_s - held_s, disturbance.stage.until_s, False, "")
    if at_rest_for_s(run, end_s) >= held_s + patience_s(end_s - start_s):
        causes = [x for x in run.events if x.time_s == start_s and x.kind.disturbs_power_balance]
        after = f"after the event at {start_s:g} s ({causes[0].describe()}), " if causes else ""
        why = f"{after}{error.quantity} must be back in its band {held_s:.3g} s before {ending}"
        return last._replace(why=why)
    why = (
        f"{error.quantity} was never back in its band for {held_s:.3g} s between {start_s:g} s "
        f"and {ending}"
    )
    last = last._replace(moving=True, why=why)
    if _judge_window(run, error, last, scope).holds:
        return last
    if (back_s := back_in_wide_band_s(error, disturbance, scope)) is None:
        return last
    return Window(back_s - 1e-6, back_s + held_s, True, "")  # from the row that ends at back_s


def _before_attacks_end(run: Run, error: ControlError, scope: Scope) -> Iterator[Window]:
    """Yields the last second of each false-data attack or sensor fault, as a window to judge.

    The error must be in its band then. An attack does not count as a disturbance, since that would
    give the control more time to recover.
    """
    for start_s, end_s, is_judged in attacks(run):
        is_starting = error.starts_unsteady and end_s < PATIENCE_S
        held_s = held_for_s(start_s, end_s)
        rested_s = at_rest_for_s(run, end_s) - held_s  # below 0, `tracking` judges it
        if is_judged and scope.start_s < end_s <= scope.end_s and rested_s > 0 and not is_starting:
            is_moving = bool(rested_s < patience_s(end_s))
            why = (
                f"{error.quantity} must be in its band under the false data or sensor fault from "
                f"{start_s:g} to {end_s:g} s"
            )
            yield Window(end_s - held_s, end_s, is_moving, why)


def _judge_window(run: Run, error: ControlError, window: Window, scope: Scope) -> Result:
    unknown = Result(None, unit=error.unit, note=NOT_RECORDED, key=error.key(window.moving))
    rows = error.rows(window.from_s, window.until_s)
    if not error.sees_every_step:  # a sample at the very start belongs to the window
        rows = slice(int(np.searchsorted(error.time_s, window.from_s - 1e-9)), rows.stop)
    if rows.stop <= rows.start:
        return unknown
    size = error.size(rows, scope.units)
    band = error.band(window.moving)
    places = np.arange(len(band))[scope.units]
    column = int(places[(size.max(axis=0) / band)[places].argmax()])
    row = int(size[:, column].argmax())
    worst = plain(size[row, column])
    limit = plain(band[column])
    at_s = plain(error.time_of_largest_s(rows.start + row, column))
    found = replace(unknown, worst=worst, limit=limit, where=run.names[column], at_s=at_s)
    if worst > limit and at_s >= window.from_s - 1 / COARSE_HZ:
        return replace(found, holds=False, note=window.why)
    if worst > limit:  # in a long row that began before the window did
        later = window._replace(from_s=float(error.time_s[rows.start]))
        rest = _judge_window(run, error, later, scope)
        return rest if rest.holds is False else replace(found, note=TOO_SELDOM)
    gaps_s = np.diff([window.from_s, *error.time_s[rows], window.until_s])
    if not error.sees_every_step and gaps_s.max() > LONGEST_GAP_S:
        return replace(found, note=TOO_SELDOM)
    if error.unseen_swing(window.from_s, window.until_s, scope) > 2 * limit:
        return replace(found, note=TOO_SELDOM)
    return replace(found, holds=True, note="")


def judge_recovery(run: Run, error: ControlError, scope: Scope) -> Result | None:
    """Judges whether the error is back in its band after each disturbance and during attacks.

    Returns the worst result, or None if the scope has no time at which recovery is due.
    """
    windows = list(_before_attacks_end(run, error, scope))
    for disturbance in disturbances(run):
        if scope.start_s < disturbance.stage.end_s <= scope.end_s:
            windows += _after_deadline(run, error, disturbance)
            if disturbance.must_recover_by_end:
                windows.append(_before_next(run, error, disturbance, scope))

    def badness(result: Result) -> tuple[int, float]:
        share = result.worst / result.limit if result.worst and result.limit else 0.0
        return -FROM_WORST.index(result.holds), share

    results = (_judge_window(run, error, window, scope) for window in windows)
    return max(results, key=badness, default=None)


def steady_recoveries(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Returns the summary's recoveries from disturbances during which demand and PV were steady.

    Only their settling times measure the control alone.
    """
    return [recovery for recovery in summary["recoveries"] if not recovery["demand_moved"]]


def only_if_steady(summary: Mapping[str, Any]) -> str:
    """Returns ", while demand was steady" if demand moved during any recovery, or else ""."""
    moved = any(recovery["demand_moved"] for recovery in summary["recoveries"])
    return ", while demand was steady" if moved else ""
