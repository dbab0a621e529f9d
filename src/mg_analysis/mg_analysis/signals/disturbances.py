"""The events that disturb each island, sorted into those that count and those that are small."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.stages import first_s
from mg_analysis.signals.timing import BRIEF_S, PATIENCE_S, time_to_recover_s
from mg_analysis.signals.unit_groups import Group, in_island, report_at, unit_groups
from mg_common.arrays import Floats
from mg_common.events import (
    CLIENT_DISABLED,
    CLIENT_ENABLED,
    EVENT_TYPES,
    GENERATOR_OFF,
    GENERATOR_ON,
    Event,
    Initiator,
    Target,
)
from mg_control.runtime.retuning import LIMIT_RAMP_PER_S
from mg_scenario.resolve.movement import travel_kw
from mg_scenario.resolve.units import rating_kw

_SMALL_SHARE = 0.001  # of the median rating
_COMPARABLE_SHARE = 0.1  # of one command's size, from which another can explain its errors
_ATTACK_ENDINGS = {kind.ended_by for kind in EVENT_TYPES.values() if kind.ended_by}


class Disturbance(NamedTuple):
    """The start of the run, the commands of one second, or an event that the plant brings about."""

    first_s: float
    time_s: float  # from which the recovery is timed
    event: Event | None = None
    by_plant: bool = False
    is_deadline: bool = False  # for the recovery before it
    ramp_ends_s: float = 0.0  # when the limits that have been set are reached


class Attack(NamedTuple):
    """False data or sensor faults, from the first in a row to the end of one of them."""

    start_s: float
    end_s: float
    is_deadline: bool


class Timeline(NamedTuple):
    """What happens in the island of one group of units, in order of time."""

    disturbances: list[Disturbance]
    load_changes: list[Event]  # the load steps that count as moving demand instead
    attacks: list[Attack]


@once_per_run
def ratings_kw(run: Run) -> Floats:
    """Returns each unit's rating, or its highest output if the scenario is unknown."""
    if run.scenario is None:
        return np.asarray(np.fmax.reduce(abs(run.generation_kw), axis=0, initial=1e-9))
    return np.array([rating_kw(microgrid) for microgrid in run.scenario.microgrids])


@once_per_run
def small_kw(run: Run) -> float:
    """Returns the size under which an event is no disturbance: 0.1% of the median rating."""
    return _SMALL_SHARE * float(np.sort(ratings_kw(run))[(len(run.names) - 1) // 2])


def _ramp(run: Run, event: Event) -> tuple[float, float]:
    """Returns how far a new limit moves its unit, in kW, and how many seconds its ramp takes.

    A narrower limit brings the set-point in, and a wider one lets it out to the optimum.
    """
    if not (run.set_limits_kw and event.microgrid in run.names):
        return 0.0, 0.0
    row = np.searchsorted(run.time_s, event.time_s + 1e-9)
    before, after = np.clip([row - 1, row], 0, len(run.time_s) - 1)
    assert run.problem is not None and run.equal_price_kw is not None
    wanted_kw = run.equal_price_kw if run.optimal_kw is None else run.optimal_kw
    column = run.names.index(event.microgrid)
    low_kw, high_kw = (x[:, column] for x in run.set_limits_kw)
    from_kw, to_kw = run.setpoint_kw[before, column], wanted_kw[after, column]
    ways_kw = [from_kw - high_kw[after], low_kw[after] - from_kw]
    ways_kw += [to_kw - high_kw[before], low_kw[before] - to_kw]
    kw = float(np.fmax.reduce(ways_kw, initial=0.0) * run.online[after, column])
    range_kw = run.problem.p_max_kw[column] - run.problem.p_min_kw[column]
    return kw, kw / (LIMIT_RAMP_PER_S * range_kw) if range_kw else 0.0


def _size_kw(run: Run, group: Group, event: Event) -> float:
    """Returns roughly how much power an event shifts, or 0 if it switches nothing."""
    if event.sets_limit and run.set_limits_kw:
        return _ramp(run, event)[0]
    if event.kind.target is Target.LOAD and event.type in EVENT_TYPES:
        return abs(event.kw)
    if event.kind.target is Target.MICROGRID and event.microgrid in run.names:
        column = run.names.index(event.microgrid)
        row = max(int(np.searchsorted(run.time_s, event.time_s + 1e-9)) - 1, 0)
        was_on = run.online[row, column]
        is_idle = event.type == (GENERATOR_ON if was_on else GENERATOR_OFF)
        return 0.0 if is_idle else float(ratings_kw(run)[column])
    if event.kind.target is Target.LINE and run.grid_states is not None:
        reports = report_at(run, event.time_s + np.array([0.0, 1e-6]))
        if all(in_island(run, group, reports, bus=end).all() for end in event.ends):
            return small_kw(run)  # within an island, power only takes another path
    return small_kw(run) / _SMALL_SHARE


def _own_events(run: Run, group: Group) -> Iterator[Event]:
    """Yields the events that take place in the group's island, or on a line that ends there."""
    events = [event for event in run.events if event.time_s < run.end_s]
    reports = report_at(run, np.array([event.time_s for event in events]))
    for event, report in zip(events, reports, strict=True):
        if in_island(run, group, report, event.microgrid, event.bus) or (
            event.kind.target is Target.LINE and in_island(run, group, report, bus=event.peer)
        ):
            yield event


def _follows_its_like(time_s: float, size_kw: float, earlier: list[tuple[float, float]]) -> bool:
    """Tells whether a command of comparable size came in the second before."""
    recent = takewhile(lambda x: time_s - x[0] < BRIEF_S - 1e-9, reversed(earlier))
    return any(kw >= _COMPARABLE_SHARE * size_kw for _, kw in recent)


def _attacks(run: Run, events: list[Event], commands: list[Disturbance]) -> Iterator[Attack]:
    """Yields an `Attack` for each end of false data or of a sensor fault.

    That is a deadline, unless they lasted under 1 s or the control is recovering from a command.
    """
    under_way = 0
    start_s = end_s = -np.inf
    for event in events:
        if event.kind.ended_by:
            if not under_way and event.time_s - end_s >= BRIEF_S:
                start_s = event.time_s
            under_way += 1
        elif event.type in _ATTACK_ENDINGS:
            under_way = max(under_way - 1, 0)
            end_s = event.time_s
            last = commands[max(bisect_right(commands, end_s - 1e-9, key=lambda x: x[0]) - 1, 0)]
            is_busy = last.event and end_s - BRIEF_S < last.time_s + time_to_recover_s(run)
            yield Attack(max(start_s, 0.0), end_s, end_s - start_s >= BRIEF_S and not is_busy)


def _is_starting(run: Run, time_s: float) -> bool:
    """Tells whether the controllers may still be taking effect, in a run that starts unsteady.

    Such a run has a voltage law, whose offsets start at 0, or an outside plant, which has
    set-points of its own, or batteries to balance, which start as if their charges were equal.
    """
    starts_unsteady = bool(run.description.voltage_law) or not run.plant.starts_steady
    starts_unsteady |= bool(run.objective.charge_gain)
    return starts_unsteady and first_s(run) < time_s < first_s(run) + PATIENCE_S


def _lost_clients(events: list[Event]) -> list[Event]:
    """Returns each return of a served unit to its own law after which clients command others.

    One controller of several has then failed, which gives the others no deadline. Units that are
    handed back within a second of the last are part of one planned end.
    """
    commanded: set[str] = set()
    lost: list[Event] = []
    for event in events:
        if event.type == CLIENT_ENABLED:
            commanded.add(event.microgrid)
        elif event.type == CLIENT_DISABLED:
            commanded.discard(event.microgrid)
            if commanded:
                lost.append(event)
            else:
                lost = [x for x in lost if event.time_s - x.time_s >= BRIEF_S]
    return lost


def _timeline(run: Run, group: Group) -> Timeline:
    events = list(_own_events(run, group))
    start_s = first_s(run)
    commands = [Disturbance(start_s, start_s)]
    by_plant = []
    lost_clients = _lost_clients(events)
    load_changes = []
    earlier: list[tuple[float, float]] = []  # the time and the size of each command
    largest_kw = 0.0  # of the commands in the last disturbance
    for event in (x for x in events if x.kind.disturbs_power_balance or x.sets_limit):
        time_s = max(event.time_s, start_s)
        size_kw = _size_kw(run, group, event)
        last = commands[-1]
        if event.kind.initiator is not Initiator.COMMAND or event in lost_clients:
            if size_kw >= small_kw(run):
                by_plant.append(Disturbance(time_s, time_s, event, by_plant=True))
            continue
        if size_kw < small_kw(run):
            load_changes.append(event)
            continue
        if time_s - last.first_s < BRIEF_S - 1e-9:
            largest_kw = max(largest_kw, size_kw)
            is_later = time_s > last.time_s or size_kw == largest_kw
            if is_later and size_kw >= _COMPARABLE_SHARE * largest_kw:
                commands[-1] = last._replace(time_s=time_s, event=event)
        elif _follows_its_like(time_s, size_kw, earlier):
            load_changes.append(event)
        else:
            is_starting = last.time_s == start_s and _is_starting(run, time_s)
            had_time = time_s - max(last.time_s, last.ramp_ends_s) >= BRIEF_S - 1e-9
            is_deadline = had_time and not is_starting
            commands.append(Disturbance(time_s, time_s, event, is_deadline=is_deadline))
            largest_kw = size_kw
        ramp_ends_s = time_s + _ramp(run, event)[1] if event.sets_limit else 0.0
        commands[-1] = commands[-1]._replace(ramp_ends_s=max(ramp_ends_s, last.ramp_ends_s))
        earlier.append((time_s, size_kw))
    return Timeline(
        sorted([*commands, *by_plant], key=lambda x: x.first_s),
        [event for event in load_changes if event.kind.target is Target.LOAD],
        list(_attacks(run, events, commands)),
    )


@once_per_run
def timelines(run: Run) -> dict[Group, Timeline]:
    if run.end_s <= first_s(run) or not len(run.time_s):
        return {}
    return {group: _timeline(run, group) for group in unit_groups(run)}


def starting_until_s(run: Run) -> float | None:
    """Returns the time of the first command, if the controllers are still starting up then."""
    firsts_s = (
        next((x.time_s for x in own.disturbances if x.time_s > first_s(run) and not x.by_plant), 0)
        for own in timelines(run).values()
    )
    return max((time_s for time_s in firsts_s if _is_starting(run, time_s)), default=None)


@once_per_run
def _travel_kw(run: Run) -> tuple[Floats, Floats] | None:
    profile = run.scenario.profile if run.scenario else None
    return (np.array(profile.time_s), travel_kw(profile)) if profile else None


def profile_travel_kw(run: Run, start_s: float, end_s: float) -> float:
    """Returns the sum of the load and PV profile's rises and falls between two times, in kW.

    It is inf if demand moved then but the profile is unknown.
    """
    if (travel := _travel_kw(run)) is None:
        moves = any(one < end_s and other > start_s for one, other in run.description.moving_s)
        return np.inf if moves else 0.0
    return float(np.ptp(np.interp([start_s, end_s], *travel)))
