"""Finds when each command took effect, from the recorded states of generators and lines."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire
from mg_common.arrays import Floats
from mg_common.events import Event, Initiator, State

_IDLE_SHARE = 1e-3  # of the most that a unit gave in the run

Samples = tuple[Floats, NDArray[np.bool_]]
"""The instants at which a state is known, and its value at each."""


class Command(NamedTuple):
    """A command with an effect, and what the recording shows of that. A time is inf for never."""

    event: Event
    done_s: float  # the first instant that shows the effect
    pending_s: float  # the last one before that which does not, or else the command's own time
    cancelled_s: float  # by the opposite command


def _generator_connected(run: Run, commands: list[Event]) -> Samples:
    """Returns when a unit's breaker was closed.

    An outside plant need not report breakers. Unless it ever shows this one open, the unit is
    known to be connected only while it gives power.
    """
    if commands[0].microgrid not in run.names:
        return np.zeros(0), np.zeros(0, bool)
    column = run.names.index(commands[0].microgrid)
    closed = run.online[:, column]
    if run.plant.reports_grid or not closed.all():
        return run.time_s, closed
    size_kw = abs(run.generation_kw[:, column])
    known = size_kw > _IDLE_SHARE * size_kw.max(initial=0.0)
    return run.time_s[known], closed[known]


def _line_connected(run: Run, commands: list[Event]) -> Samples:
    """Returns when a line was closed: its ends are in one island, and it was last told to close."""
    if (states := run.grid_states) is None:
        return np.zeros(0), np.zeros(0, bool)
    time_s = wire.stamps_s(states)
    one, other = (states["bus_island"][:, run.bus_names.index(bus)] for bus in commands[0].ends)
    told_to_close = np.array([True, *(bool(x.effect and x.effect.value) for x in commands)])
    latest = np.searchsorted([x.time_s for x in commands], time_s - 1e-9)
    return time_s, (one == other) & told_to_close[latest]


# Each takes the commands on one unit or line, in order.
_OBSERVERS: dict[State, Callable[[Run, list[Event]], Samples]] = {
    State.GENERATOR_CONNECTED: _generator_connected,
    State.LINE_CONNECTED: _line_connected,
}


def _follow(events: list[Event], time_s: Floats, state: NDArray[np.bool_]) -> list[Command]:
    """Returns what came of the commands on one state. A relay cannot cancel a user's command."""
    rows_with = {value: np.append(np.flatnonzero(state == value), len(state)) for value in (0, 1)}
    instants_s = np.append(time_s, np.inf)
    next_s: dict[tuple[bool, Initiator], float] = defaultdict(lambda: np.inf)
    found = []
    for event in reversed(events):
        assert event.effect is not None
        value, initiator = event.effect.value, event.kind.initiator
        cancelled_s = min(next_s[not value, Initiator.COMMAND], next_s[not value, initiator])
        next_s[value, initiator] = event.time_s
        # A sample at an event's own instant shows the state before it.
        first, end = np.searchsorted(time_s, [event.time_s + 1e-9, cancelled_s + 1e-9])
        row = min(rows_with[value][np.searchsorted(rows_with[value], first)], end)
        done_s = instants_s[row] if row < end else np.inf
        pending_s = instants_s[row - 1] if row > first else event.time_s
        found.append(Command(event, float(done_s), float(pending_s), cancelled_s))
    return found


@once_per_run
def commands(run: Run) -> list[Command]:
    """Lists the commands and relay actions whose type declares an effect, in order of time."""
    by_target: dict[tuple[State, frozenset[str]], list[Event]] = defaultdict(list)
    for event in run.events:
        if effect := event.effect:
            by_target[effect.state, frozenset(event.ends)].append(event)
    found = []
    for (state, _), events in by_target.items():
        found += _follow(events, *_OBSERVERS[state](run, events))
    return sorted(found, key=lambda command: command.event.time_s)
