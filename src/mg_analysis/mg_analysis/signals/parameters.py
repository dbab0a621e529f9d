"""The gains and power limits that were set during a run, and when each controller had them."""

import math
from collections.abc import Sequence

import numpy as np

from mg_common import wire
from mg_common.arrays import Floats
from mg_common.events import PARAMETER_IN_FORCE, SCHEDULED, SET_PARAMETER, Event
from mg_common.recording import Recording
from mg_common.site_recording import RESTARTED

_CHANGES = (SET_PARAMETER, PARAMETER_IN_FORCE)


def changes_of(recording: Recording, unit: str) -> list[Event]:
    """Returns the changes that were meant for a controller, and those it reported, in order."""
    own = (x for x in recording.events if x.type in _CHANGES and x.microgrid == unit)
    return sorted(own, key=lambda event: event.time_s)


def changes_as_applied(recording: Recording, unit: str) -> list[Event]:
    """Returns a controller's changes, each of which it had from its first cycle at or after it.

    In real time a scenario's event reaches the controller late, so its report stands in for that.
    """
    in_real_time = recording.status is not None and recording.status.clock == "realtime"
    changes = changes_of(recording, unit)
    return [x for x in changes if not (in_real_time and x.cause.startswith(SCHEDULED))]


def restarts_s(recording: Recording, unit: str) -> list[float]:
    """Returns the times of the first cycles of a controller's later processes.

    A new process has the scenario's values, apart from those that it reports in that cycle.
    """
    if recording.site:  # whose recorder seldom hears a first cycle, so this is the process's start
        starts = (x for x in recording.site.interruptions if x.state == RESTARTED)
        return [x.start_s for x in starts if x.unit == unit]
    later = recording.setpoint.get(unit, np.zeros(0, wire.SETPOINT))[1:]
    return list(wire.stamps_s(later[later["seq"] == 0]).tolist())


def history(
    recording: Recording, unit: str, name: str, initial: float
) -> list[tuple[float, float]]:
    """Returns each time at which a parameter got a value, with that value, in order of time."""
    changes = [x for x in changes_of(recording, unit) if x.peer == name and math.isfinite(x.kw)]
    resets = [(time_s, initial) for time_s in restarts_s(recording, unit)] if changes else []
    return sorted([*resets, *((x.time_s, x.kw) for x in changes)], key=lambda x: x[0])


def values_over_time(
    steps: Sequence[tuple[float, float]], initial: float, time_s: Floats
) -> Floats:
    """Returns a `history`'s value at each of these times. A measurement precedes an event."""
    rows = np.searchsorted([at_s + 1e-9 for at_s, _ in steps], time_s)
    return np.asarray(np.array([initial, *(value for _, value in steps)])[rows])
