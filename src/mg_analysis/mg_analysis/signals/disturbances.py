"""What disturbs a run: events, from which recovery is timed, and moving demand."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.stages import Stage, first_s, stages_between
from mg_analysis.signals.timing import BRIEF_S, PATIENCE_S, held_for_s, in_bursts
from mg_common import wire
from mg_common.arrays import Floats
from mg_common.events import LINE_CLOSE, LINE_CLOSED, LINE_OPEN, Event, Initiator, lasting_spans_s
from mg_scenario.resolve.movement import travel_kw
from mg_scenario.schema.requirements import SETTLE_WITHIN_S

_CLEAR_OF_DISTURBANCE_S = 4.0
_LONGEST_SYNCHRONISING_S = 10.0  # half a turn at the synchroniser's 0.1 Hz takes 5 s


class Disturbance(NamedTuple):
    """One or more events less than a second apart, or the start of the run."""

    stage: Stage  # from the disturbance to the next one
    last_event_s: float
    # False if the plant itself brings on the next one, at a time that nobody chose.
    must_recover_by_end: bool


class Attack(NamedTuple):
    """A period of false data or sensor faults, which ends before the run does.

    Periods that are less than a second apart are merged into one.
    """

    start_s: float
    end_s: float
    is_judged: bool  # whether the errors must be in their bands just before its end


class Synchronising(NamedTuple):
    """The time for which a line waits for its synchro-check before it closes.

    The two islands that it will join are then off nominal frequency on purpose.
    """

    start_s: float
    end_s: float
    units: NDArray[np.bool_]
    line: str
    closed: bool  # False if the run ended first


@once_per_run
def _bursts_s(run: Run) -> list[list[float]]:
    times_s = {event.time_s for event in run.events if event.kind.disturbs_power_balance}
    return in_bursts(x for x in times_s if first_s(run) < x < run.end_s)


def _lasts(burst_s: list[float]) -> bool:
    """Tells whether a burst of events goes on for over 1 s, and so counts as moving demand."""
    return burst_s[-1] - burst_s[0] > BRIEF_S


def switching_on_until_s(run: Run) -> float | None:
    """Returns the time of the first disturbance, if the controllers are still starting up then.

    Otherwise it returns None. A run starts out of steady state if it has a voltage law, whose
    offsets start at 0, or an outside plant, which has set-points of its own. The controllers get 30
    s for that start-up, so they need not have settled before a disturbance that comes sooner.
    """
    bursts_s = _bursts_s(run)
    starts_unsteady = run.description.voltage_law or not run.plant.starts_steady
    if starts_unsteady and bursts_s and bursts_s[0][0] - first_s(run) < PATIENCE_S:
        return bursts_s[0][0]
    return None


@once_per_run
def disturbances(run: Run) -> list[Disturbance]:
    if run.end_s <= first_s(run):
        return []
    bursts_s = _bursts_s(run)
    if not bursts_s or bursts_s[0][0] - first_s(run) > BRIEF_S - 1e-9:
        bursts_s = [[first_s(run)], *bursts_s]
    starts_s = [burst[0] if _lasts(burst) else burst[-1] for burst in bursts_s]
    ends_s = [*(burst[0] for burst in bursts_s[1:]), run.end_s]
    commanded_s = {
        event.time_s
        for event in run.events
        if event.kind.disturbs_power_balance and event.kind.initiator is Initiator.COMMAND
    }
    commanded_s.discard(switching_on_until_s(run))
    if not (run.failed or run.was_cut_short):
        commanded_s.add(run.end_s)
    stages = stages_between(run, zip(starts_s, ends_s, strict=True))
    return [
        Disturbance(stage, burst[-1], stage.end_s in commanded_s)
        for stage, burst in zip(stages, bursts_s, strict=True)
    ]


@once_per_run
def attacks(run: Run) -> list[Attack]:
    """Lists the periods of false data or sensor faults.

    `is_judged` is False for a period under 1 s, or one that ends during a recovery.
    """
    spans_s: list[list[float]] = []
    for start_s, end_s in lasting_spans_s(run.events, run.end_s):
        if spans_s and start_s - spans_s[-1][1] < BRIEF_S:
            spans_s[-1][1] = end_s
        else:
            spans_s.append([start_s, end_s])
    allowed_s = run.requirement(SETTLE_WITHIN_S) or _CLEAR_OF_DISTURBANCE_S
    busy_s = [(burst[0], burst[-1] + allowed_s) for burst in _bursts_s(run)]
    if not run.plant.starts_steady:
        busy_s.append((first_s(run), first_s(run) + PATIENCE_S))

    def is_judged(start_s: float, end_s: float) -> bool:
        from_s = end_s - held_for_s(start_s, end_s)
        is_busy = any(one < end_s and from_s < other for one, other in busy_s)
        return end_s - start_s >= BRIEF_S and not is_busy

    return [
        Attack(one, other, is_judged(one, other)) for one, other in spans_s if other < run.end_s
    ]


@once_per_run
def moving_spans_s(run: Run) -> Floats:
    """Returns the start and the end of each time during which demand or PV moves, as rows."""
    spans_s = [(burst[0], burst[-1]) for burst in _bursts_s(run) if _lasts(burst)]
    spans_s += [span for span in run.description.moving_s if span[0] < run.end_s]
    return np.array(sorted(spans_s)).reshape(-1, 2)


def at_rest_for_s(run: Run, time_s: Floats | float) -> Floats:
    """Returns for how long demand and PV have been steady at each given time.

    It is 0 while they move, and inf if they have not moved yet.
    """
    starts_s, ends_s = moving_spans_s(run).T
    last_moved_s = np.concatenate([[-np.inf], np.maximum.accumulate(ends_s)])
    return np.asarray(np.maximum(time_s - last_moved_s[np.searchsorted(starts_s, time_s)], 0.0))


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


@once_per_run
def synchronisings(run: Run) -> list[Synchronising]:
    if (states := run.grid_states) is None:
        return []
    waits: list[tuple[Event, float, float | None]] = []
    asked: dict[frozenset[str], Event] = {}
    for event in run.events:
        line = frozenset(event.ends)
        switching = event.kind.acts_as or event.type
        if switching == LINE_CLOSE:
            asked[line] = event
        elif switching == LINE_OPEN:
            asked.pop(line, None)
        elif event.type == LINE_CLOSED and line in asked:
            waits.append((event, asked.pop(line).time_s, event.time_s))
    # A line that has waited for longer than this may never close, and gets no exemption.
    recent_s = run.end_s - _LONGEST_SYNCHRONISING_S
    waits += [(event, event.time_s, None) for event in asked.values() if event.time_s > recent_s]

    found = []
    for event, asked_s, closed_s in waits:
        end_s = run.end_s if closed_s is None else closed_s
        row = int(np.searchsorted(wire.stamps_s(states), end_s - 1e-9))
        before = states[min(row, len(states) - 1)]
        islands = before["bus_island"][np.isin(run.bus_names, event.ends)]
        if len(set(islands)) == 2 and islands.min() >= 0:  # or it closed at once
            found.append(
                Synchronising(
                    start_s=max(asked_s, end_s - _LONGEST_SYNCHRONISING_S),
                    end_s=end_s,
                    units=np.isin(before["microgrid_island"], islands),
                    line="–".join(event.ends),
                    closed=closed_s is not None,
                )
            )
    return found
