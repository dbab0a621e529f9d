"""The rule that an error is back in its band after each disturbance of its island.

Each command, and the end of the run, is a deadline for the recovery before it. What the plant does
by itself is no deadline, and starts a new recovery only if the one before was complete.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.numbers import plain
from mg_analysis.rules.control_errors import ControlError, FrequencyError
from mg_analysis.rules.result import FROM_WORST, NOT_RECORDED, Result, Scope
from mg_analysis.signals.disturbances import Disturbance, timelines
from mg_analysis.signals.moving_demand import motion
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.stages import Stage, first_s, stage_between
from mg_analysis.signals.synchronising import synchronisings_between
from mg_analysis.signals.timing import (
    BRIEF_S,
    PATIENCE_S,
    held_for_s,
    time_to_recover_s,
)
from mg_analysis.signals.unit_groups import Flags, Group
from mg_common.events import LINE_CLOSED
from mg_common.recording import COARSE_HZ
from mg_scenario.schema.requirements import SETTLE_WITHIN_S

LONGEST_GAP_S = 1.05  # between two measurements, for the dispatch to count as watched


def too_seldom(run: Run) -> str:
    """Returns the note for samples that are too far apart, with the key that limits their rate."""
    is_thinned = run.recording.status and run.recording.status.record_hz
    key = "record_hz" if is_thinned else "plant.measurement_hz"
    return f"{NOT_RECORDED} often enough; raise {key}"


class Recovery(NamedTuple):
    """The time from one disturbance until the next, or until the end of the run."""

    cause: Disturbance
    stage: Stage
    commanded_s: float  # the time of the island's last command
    is_due: bool  # whether it ends at a deadline
    is_certain: bool  # False if the recording cannot show that the one before was complete


class Window(NamedTuple):
    """A time during which an error must be within its band."""

    from_s: float
    until_s: float
    lately_s: float | None  # demand that moved within this time widens the band. None: it is wide
    why: str = ""
    since_s: float | None = None  # under the tracking band, any second from then on will do
    doubt: str = ""  # why an error outside the band leaves the check undecided, if it does


def _last_second(run: Run, start_s: float, end_s: float, commanded_s: float) -> Window:
    lately_s = time_to_recover_s(run, end_s - commanded_s)
    return Window(end_s - held_for_s(start_s, end_s), end_s, lately_s)


def _watched_until_s(run: Run, group: Group, time_s: float) -> float:
    """Returns `time_s`, or else when the group's island began to synchronise, if it then does."""
    waits = synchronisings_between(run, time_s, time_s)
    return min((x.start_s for x in waits if x.units[group.units].any()), default=time_s)


def _find_recoveries(run: Run, error: ControlError, group: Group) -> Iterator[Recovery]:
    """Cuts the run at each command, and at each of the plant's events that follows a recovery."""
    cause, *later = timelines(run)[group].disturbances
    commanded_s = cause.time_s
    is_certain = True
    for following in later:
        stage = stage_between(run, cause.time_s, following.first_s)
        had_recovered: bool | None = True
        if following.by_plant:
            until_s = _watched_until_s(run, group, stage.until_s)
            if until_s >= cause.time_s + BRIEF_S:
                before = _last_second(run, cause.time_s, until_s, commanded_s)
                had_recovered = _judge_window(run, error, group, before).holds
            else:  # it is part of the same disturbance, unless that had to wait for it to close
                closes = following.event is not None and following.event.type == LINE_CLOSED
                had_recovered = closes and until_s <= cause.time_s < stage.end_s
        if had_recovered is False:
            continue
        yield Recovery(cause, stage, commanded_s, following.is_deadline, is_certain)
        cause, is_certain = following, bool(had_recovered)
        commanded_s = commanded_s if cause.by_plant else cause.time_s
    is_due = not (run.failed or run.was_cut_short)
    yield Recovery(
        cause, stage_between(run, cause.time_s, run.end_s), commanded_s, is_due, is_certain
    )


@once_per_run
def _known_recoveries(run: Run) -> dict[str, dict[Group, list[Recovery]]]:
    return {}


def recoveries(run: Run, error: ControlError) -> dict[Group, list[Recovery]]:
    """Returns each group's recoveries of one error. Each ends where the next one's cause begins."""
    known = _known_recoveries(run)
    if error.quantity not in known:
        known[error.quantity] = {x: list(_find_recoveries(run, error, x)) for x in timelines(run)}
    return known[error.quantity]


def due_recoveries(run: Run) -> list[tuple[Stage, Flags]]:
    """Returns the frequency's recoveries that end at a deadline, each with the units it is of."""
    found: dict[tuple[float, float], tuple[Stage, Flags]] = {}
    for group, own in recoveries(run, FrequencyError(run)).items():
        for stage in (x.stage for x in own if x.is_due):
            _, others = found.get((stage.start_s, stage.end_s), (stage, group.units))
            found[stage.start_s, stage.end_s] = stage, others | group.units
    return [found[bounds_s] for bounds_s in sorted(found)]


def _runs_of(flags: Flags) -> NDArray[np.intp]:
    """Returns a row of (start, stop) indices for each unbroken stretch of True values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def back_in_wide_band_s(
    error: ControlError, group: Group, after_s: float, until_s: float
) -> float | None:
    """Returns the first time from which the error stays in its tracking band, or None for never.

    It must stay for 1 s, or for a quarter of the interval if that is shorter.
    """
    rows = error.rows(after_s, until_s)
    inside = (error.size(rows, group.units) <= error.band(True)).all(axis=1)
    firsts, ends = _runs_of(np.asarray(inside)).T
    entered_s = error.time_s[rows][firsts]
    long_enough = error.time_s[rows][ends - 1] - entered_s >= held_for_s(after_s, until_s) - 1e-9
    return float(entered_s[long_enough][0]) if long_enough.any() else None


def _judge_window(run: Run, error: ControlError, group: Group, window: Window) -> Result:
    """Judges a window. It is undecided if the error may have left its band between two samples."""
    rows = error.rows(window.from_s, window.until_s)
    if not error.sees_every_step:  # a sample at the very start belongs to the window
        rows = slice(int(np.searchsorted(error.time_s, window.from_s - 1e-9)), rows.stop)
    if rows.stop <= rows.start:
        return Result(None, unit=error.unit, note=too_seldom(run), key=error.key(False))
    time_s = error.time_s[rows]
    size, at_most = error.size(rows, group.units), error.at_most(rows, group.units)
    if time_s[0] <= window.from_s + 1e-9:
        at_most[0] = size[0]
    elif error.row_starts_s(rows)[0] < window.from_s - 1 / COARSE_HZ:  # its peak may be earlier
        size[0] = error.size(slice(rows.start, rows.start + 1), group.units, at_instants=True)[0]
    edges_s, lately_s = np.append(window.from_s, time_s), window.lately_s
    moved = motion(run, group, edges_s, lately_s) if lately_s else np.ones_like(edges_s)
    bands = error.band_at(moved)
    band = bands[1:]
    shares = np.where(group.units, size / band, -1.0)
    row, column = divmod(int(shares.argmax()), shares.shape[1])
    limit = band[row, column]
    at_s = error.time_of_largest_s(rows.start + row, column)
    at_s = plain(at_s if at_s >= window.from_s - 1 / COARSE_HZ else time_s[row])
    key = error.key(bool(limit > error.band(False)[column]))
    worst = plain(size[row, column])
    found = Result(True, worst, plain(limit), error.names[column], at_s, error.unit, key=key)
    if worst <= plain(limit):
        gap_s = np.diff(time_s, prepend=window.from_s, append=window.until_s).max()
        is_dense = error.sees_every_step or gap_s <= LONGEST_GAP_S
        # Between sparse samples, the error may have risen before the band widened.
        narrowest = np.where(error.is_long(rows)[:, None], np.minimum(bands[:-1], band), band)
        is_watched = is_dense and (at_most <= narrowest + 1e-6).all()
        return found if is_watched else replace(found, holds=None, note=too_seldom(run))

    why = window.why
    if window.since_s is not None and moved[row + 1] == 1:
        held_s = held_for_s(window.since_s, window.until_s)
        back_s = back_in_wide_band_s(error, group, window.since_s, window.until_s)
        if back_s is not None:  # from the row that ends then, and all in the tracking band
            return _judge_window(run, error, group, Window(back_s - 1e-10, back_s + held_s, None))
        why = (
            f"{error.quantity} was never back in its band for {held_s:.3g} s between "
            f"{window.since_s:g} and {window.until_s:g} s"
        )
    return replace(found, holds=None if window.doubt else False, note=window.doubt or why)


def _deadline(run: Run, group: Group, recovery: Recovery, start_s: float, end_s: float) -> Window:
    """Returns the last second before a deadline, within a recovery and after `start_s`."""
    cause = recovery.cause
    since_s = max(start_s, cause.time_s)
    doubt = ""
    if since_s < (until_s := _watched_until_s(run, group, end_s)) < end_s:
        doubt = f"its island was synchronising at {end_s:g} s, and had not recovered before"
        end_s = until_s
    elif cause.by_plant and cause.event and end_s - cause.time_s < time_to_recover_s(run):
        event = f"{cause.event.describe()} at {cause.time_s:g} s"
        doubt = f"{event}, too soon before {end_s:g} s to tell"
    window = _last_second(run, start_s, end_s, recovery.commanded_s)
    return window._replace(since_s=since_s, doubt=doubt)


def _windows(
    run: Run, error: ControlError, group: Group, recovery: Recovery, scope: Scope
) -> Iterator[Window]:
    """Yields the times in a recovery, and in the scope, at which the error must be in band."""
    stage = recovery.stage
    if (within_s := run.requirement(SETTLE_WITHIN_S)) is not None:
        timed_from_s = max(stage.start_s, recovery.cause.ramp_ends_s)
        start = "the end of a limit's ramp" if timed_from_s > stage.start_s else "the disturbance"
        since = f"{start} at {timed_from_s:g} s"
        why = f"{SETTLE_WITHIN_S.path} allows {within_s:g} s from {since}"
        due_s = timed_from_s + within_s
        parts = [Window(due_s, stage.until_s, within_s, why)]
        if not recovery.is_certain:
            parts.append(
                Window(stage.after_s, min(due_s, stage.until_s), within_s, doubt=too_seldom(run))
            )
        for part in parts:
            from_s, until_s = max(part.from_s, scope.start_s), min(part.until_s, scope.end_s)
            if from_s < until_s:
                yield part._replace(from_s=from_s, until_s=until_s)
    if recovery.is_due and scope.start_s < stage.end_s <= scope.end_s:
        event = recovery.cause.event
        after = f"after the event at {stage.start_s:g} s ({event.describe()}), " if event else ""
        ending = f"the disturbance at {stage.end_s:g} s"
        why = (
            f"{after}{error.quantity} must be back in its band "
            f"{held_for_s(stage.start_s, stage.end_s):.3g} s before "
            f"{'the end of the run' if stage.end_s == run.end_s else ending}"
        )
        yield _deadline(run, group, recovery, stage.start_s, stage.until_s)._replace(why=why)


def _under_attack(run: Run, error: ControlError, group: Group, scope: Scope) -> Iterator[Window]:
    """Yields the last second of false data and of sensor faults, which give no time to recover."""
    own = recoveries(run, error)[group]
    starts_unsteady = error.starts_unsteady or not run.plant.starts_steady
    after_s = max(scope.start_s, first_s(run) + starts_unsteady * PATIENCE_S)
    for start_s, end_s, is_deadline in timelines(run)[group].attacks:
        if is_deadline and after_s < end_s <= scope.end_s:
            recovery = own[bisect_left(own, end_s, key=lambda x: x.stage.end_s)]
            why = (
                f"{error.quantity} must be in its band under the false data or sensor fault from "
                f"{start_s:g} to {end_s:g} s"
            )
            yield _deadline(run, group, recovery, start_s, end_s)._replace(why=why)


def _drifts_away(run: Run, error: ControlError, group: Group, last: Recovery) -> bool:
    """Tells whether the error leaves its band after the end, in the stability test's copies.

    Under moving demand that says nothing, since it may be on its way to the narrow band.
    """
    own = set(np.compress(group.units, run.names).tolist())
    tests = (x for x in run.recording.loop_tests if x.at_s == round(run.end_s, 2))
    if not any(error.quantity in x.drifting and own.intersection(x.units) for x in tests):
        return False
    lately_s = time_to_recover_s(run, run.end_s - last.commanded_s)
    band = error.band_at(motion(run, group, np.array([run.end_s]), lately_s))
    return bool((band <= error.band(False)).all())


def judge_recovery(run: Run, error: ControlError, scope: Scope) -> Result | None:
    """Judges whether the error is back in its band after each disturbance and during attacks.

    Returns the worst result, or None if the scope has no time at which recovery is due.
    """
    results = []
    for group, own in recoveries(run, error).items():
        if not group.units[scope.units].any():
            continue
        windows = list(_under_attack(run, error, group, scope))
        first = bisect_right(own, scope.start_s, key=lambda x: x.stage.end_s)
        last = bisect_left(own, scope.end_s, key=lambda x: x.stage.end_s)
        for recovery in own[first : last + 1]:
            windows += _windows(run, error, group, recovery, scope)
        results += [_judge_window(run, error, group, window) for window in windows]
        if scope.ends_run and _drifts_away(run, error, group, own[-1]):
            note = f"{error.quantity} drifts out of its band after the end; raise duration_s"
            results.append(Result(None, unit=error.unit, note=note, key=error.key(False)))

    def badness(result: Result) -> tuple[int, float]:
        share = result.worst / result.limit if result.worst and result.limit else 0.0
        return -FROM_WORST.index(result.holds), share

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
