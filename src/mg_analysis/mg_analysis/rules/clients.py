"""The rule that a run of `tickgrid serve` passes only on what Modbus clients did.

A unit follows its own law whenever no client has its set-point enabled. So the rule looks at who
moved the set-points, from each disturbance until the deadline for its recovery.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.disturbances import profile_travel_kw, small_kw, timelines
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.stages import first_s
from mg_analysis.signals.unit_groups import Flags, Group
from mg_common.arrays import Floats
from mg_common.errors import listing
from mg_common.events import CLIENT_DISABLED, CLIENT_ENABLED

NOT_BY_A_CLIENT = "no client did the controlling"


class _Response(NamedTuple):
    """How far each unit's set-point moved after a disturbance, in kW, by who moved it."""

    start_s: float
    by_client_kw: Floats
    by_law_kw: Floats  # but for a law that stood in, and left most of the work to clients


def was_served(run: Run) -> bool:
    return run.recorded_description is not None and run.recorded_description.served


@once_per_run
def _is_enabled(run: Run) -> Flags:
    """Tells, by interval between two measurements and by unit, if a client commanded it all."""
    enabled = np.zeros((len(run.time_s) - 1, len(run.names)), bool)
    for event in run.events:
        if event.type in (CLIENT_ENABLED, CLIENT_DISABLED) and event.microgrid in run.names:
            takes_over = event.type == CLIENT_ENABLED
            edges_s = run.time_s[:-1] + 1e-9 if takes_over else run.time_s[1:] - 1e-9
            first = np.searchsorted(edges_s, event.time_s)
            enabled[first:, run.names.index(event.microgrid)] = takes_over
    return enabled


@once_per_run
def _is_standing_in(run: Run) -> Flags:
    """Tells, likewise, if a unit's law stood in for a client that was late or was restarting.

    That is while clients command other units, if one takes this unit over later.
    """
    enabled = _is_enabled(run)
    is_taken_later = np.logical_or.accumulate(enabled[::-1])[::-1]
    return np.asarray(~enabled & is_taken_later & enabled.any(axis=1, keepdims=True))


def _disturbances_s(run: Run) -> list[float]:
    """Returns the times of the events that call for control, which a client's own do not."""
    events = (x for x in run.events if x.kind.disturbs_power_balance or x.kind.ended_by)
    return [event.time_s for event in events if event.type != CLIENT_DISABLED]


def _recoveries_s(run: Run, group: Group) -> Iterator[tuple[float, float]]:
    """Yields the times from a disturbance, or from when demand moves, until the next deadline."""
    deadlines_s = [x.first_s for x in timelines(run)[group].disturbances if x.is_deadline]
    disturbances_s = _disturbances_s(run)
    for start_s, end_s in pairwise([first_s(run), *deadlines_s, run.end_s]):
        if profile_travel_kw(run, start_s, end_s) >= small_kw(run):
            yield start_s, end_s
        elif within_s := [x for x in disturbances_s if start_s <= x < end_s]:
            yield min(within_s), end_s


def _response(run: Run, group: Group, start_s: float, end_s: float) -> _Response:
    """Measures the moves of the set-points in the group's island between two times."""
    first, last = np.searchsorted(run.time_s, [start_s + 1e-9, end_s + 1e-9]) - 1
    before, after = slice(first, last), slice(first + 1, last + 1)
    island = run.island[after]
    counts = run.online[before] & run.online[after] & (island == island[:, group.units][:, :1])
    steps_kw = (run.setpoint_kw[after] - run.setpoint_kw[before]) * counts

    enabled, standing_in = _is_enabled(run)[before], _is_standing_in(run)[before]
    # Judged on the sums, since set-points that move against each other restore nothing.
    stood_in_kw = _range_kw((steps_kw * standing_in).sum(axis=1))
    is_minor = 2 * stood_in_kw < _range_kw(steps_kw.sum(axis=1))
    by_law = ~enabled & ~standing_in if is_minor else ~enabled
    return _Response(start_s, _range_kw(steps_kw * enabled), _range_kw(steps_kw * by_law))


def _range_kw(steps_kw: Floats) -> Floats:
    """Returns the range that these steps cover over time, to which noise adds little."""
    path_kw = np.cumsum(steps_kw, axis=0)
    return np.asarray(path_kw.max(axis=0, initial=0) - path_kw.min(axis=0, initial=0))


@once_per_run
def why_not_by_a_client(run: Run) -> str:
    """Returns why a run of `tickgrid serve` does not show that its clients did the controlling.

    Returns "" if it does show that, and for any other run.
    """
    if not was_served(run):
        return ""
    if not run.taken_over:
        return "no Modbus client enabled a set-point"
    responses = [
        _response(run, group, *bounds_s)
        for group in timelines(run)
        for bounds_s in _recoveries_s(run, group)
    ]
    least_kw = small_kw(run)
    for response in sorted(responses, key=lambda x: x.start_s):
        if names := np.compress(response.by_law_kw >= least_kw, run.names).tolist():
            return (
                f"the scenario's own law, and no Modbus client, controlled {listing(names, 3)} "
                f"after {response.start_s:g} s"
            )
    if not any(x.by_client_kw.sum() >= least_kw for x in responses):
        return "no Modbus client moved a set-point after a disturbance"
    return ""


def left_to_own_laws(run: Run) -> Iterator[str]:
    """Yields phrases for the verdict's "not checked" list, in a run of `tickgrid serve`.

    They name the units that no Modbus client commanded, and the disturbances at which some of the
    client's units were following their own control laws.
    """
    if not was_served(run):
        return
    if own := [name for name in run.names if name not in run.taken_over]:
        yield f"a Modbus client's control of {listing(own, 3)} (none enabled WSetEna there)"
    enabled: set[str] = set()
    unattended_s = []
    for event in run.events:
        if event.type == CLIENT_ENABLED:
            enabled.add(event.microgrid)
        elif event.type == CLIENT_DISABLED:
            enabled.discard(event.microgrid)
        elif event.kind.disturbs_power_balance and len(enabled) < len(run.taken_over):
            unattended_s.append(f"{event.time_s:g} s")
    if unattended_s:
        when = listing(list(dict.fromkeys(unattended_s)), 3)
        yield f"the client's response at {when} (some of its units followed their own laws then)"
