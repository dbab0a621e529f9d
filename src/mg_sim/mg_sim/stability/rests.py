"""Chooses the states of a run in which the closed loop's stability is tested, and keeps them."""

import io
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from typing import Any, NamedTuple, cast

import numpy as np

from mg_common import wire
from mg_common.errors import TickgridError
from mg_common.events import P_MAX, P_MIN, Initiator, Target
from mg_common.recording import LoopTest
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.stability.copies import attacks_under_way, copy_of
from mg_sim.stability.twins import measure_growth

_RESTED_S = 0.9  # without a switching, so that events a second apart have a rest between them
# For changes that no event announces: a profile takes a unit off its limit, or a relay switches.
_LOOK_EVERY_S = 30.0
_LOOK_FOR_RELAYS_S = 1.0
_MOST_LOOKS = 2000


class _Loop(NamedTuple):
    """What decides which closed loop a simulation is in."""

    switches: tuple[
        Any, ...
    ]  # the state of every line, breaker, controller and link, and the gains
    free_units: frozenset[int]  # those whose set-points are at no limit
    is_faulty: bool  # a sensor is stuck, or false data is under way

    @staticmethod
    def of(side: ControlSide, now_ns: int) -> "_Loop":
        plant = cast(BuiltinPlant, side.plant)
        control = side.control
        online = plant.model.units["breaker"] == wire.BREAKER_CLOSED
        states = (online, control.controllers["enabled"], control.peers["cut"])
        free = online & (control.outputs["setpoint"]["saturation"] == 0)
        # Limits count only through the units that they leave free.
        values = side.controllers.values_set
        gains = {key: x for key, x in values.items() if key[1] not in (P_MIN, P_MAX)}
        switches = (plant.open_lines, gains, *(x.tobytes() for x in states))
        is_faulty = plant.model.units["sensor_stuck"].any() or attacks_under_way(side, now_ns).any()
        return _Loop(switches, frozenset(np.flatnonzero(free).tolist()), bool(is_faulty))

    def includes(self, other: "_Loop") -> bool:
        """Tells whether the other is this loop, or this loop with more units at their limits."""
        is_same = self.switches == other.switches and not self.is_faulty
        return is_same and self.free_units >= other.free_units


class _Rest(NamedTuple):
    time_ns: int
    loop: _Loop
    state: ControlSide | str  # or why it could not be copied


def _not_copied(error: TickgridError) -> str:
    """Says why there is no test, from the error of an uncompiled law that cannot be copied."""
    return f"not tested: {str(error).rstrip('.')}"


class Rests:
    """Keeps a copy of the simulation at its end, and in each other loop in which it has rested.

    It looks just before each of the scenario's events, and at regular times.
    """

    def __init__(self, system: System, duration_s: float) -> None:
        self._system = system
        self._end_ns = to_ns(duration_s)
        every_s = _LOOK_FOR_RELAYS_S if system.plant.relays else _LOOK_EVERY_S
        regular_s = np.arange(1.0, duration_s, max(every_s, duration_s / _MOST_LOOKS))
        times_s = {*regular_s.tolist(), *(event.time_s for event in system.plant.events)}
        looks_ns = (to_ns(x) - system.plant.step_ns for x in times_s if _RESTED_S < x < duration_s)
        self._looks_ns = [NEVER_NS, *sorted(looks_ns, reverse=True)]
        self._rests: list[_Rest] = []

    @property
    def next_look_ns(self) -> int:
        return self._looks_ns[-1]

    def look(self, side: ControlSide) -> None:
        """Keeps the state of a simulation at `next_look_ns`, if that rests in a new loop."""
        now_ns = self._looks_ns.pop()
        for event in reversed(side.recorder.events):
            if event.time_s < now_ns / NS_PER_S - _RESTED_S:
                break
            if (
                event.kind.target is not Target.LOAD
                and event.kind.initiator is not Initiator.SOURCE
            ):
                return
        loop = _Loop.of(side, now_ns)
        # A fault would last for ever in the copies, where in the run it may soon end.
        if not (loop.is_faulty or any(rest.loop.includes(loop) for rest in self._rests)):
            self._keep(side, now_ns)

    def keep_end(self, side: ControlSide) -> None:
        self._keep(side, self._end_ns)

    def copy_of_end(self) -> ControlSide | None:
        """Returns a further copy of what `keep_end` kept, if it could. Call it before `tests`."""
        for rest in self._rests:
            if rest.time_ns == self._end_ns and not isinstance(rest.state, str):
                with suppress(TickgridError):  # which `tests` reports
                    return copy_of(rest.state)
        return None

    def _keep(self, side: ControlSide, now_ns: int) -> None:
        state: ControlSide | str
        try:
            state = copy_of(side)
        except TickgridError as error:
            state = _not_copied(error)
        self._rests.append(_Rest(now_ns, _Loop.of(side, now_ns), state))

    def _untested(self, time_ns: int, why: str) -> LoopTest:
        return LoopTest(round(time_ns / NS_PER_S, 2), self._system.plant.names, None, note=why)

    def tests(self, interrupted: Callable[[], bool]) -> list[LoopTest]:
        """Tests each state that was kept, unless a later one includes its loop and is stable.

        That uses the states up, so call it once.
        """
        found: list[LoopTest] = []
        stable: list[_Loop] = []
        while self._rests:
            time_ns, loop, state = self._rests.pop()
            if any(other.includes(loop) for other in stable):
                continue
            if isinstance(state, str):
                return [self._untested(time_ns, state), *found]
            try:
                with redirect_stdout(io.StringIO()):  # or a law's prints would seem to be the run's
                    tests = measure_growth(state, self._system, time_ns, interrupted)
            except InterruptedError:
                return [self._untested(time_ns, "the test was interrupted"), *found]
            except TickgridError as error:  # in making the second copy
                return [self._untested(time_ns, _not_copied(error)), *found]
            if all(test.stable for test in tests):
                stable.append(loop)
            # A state that could not have lasted is no fault, if the run left it in time.
            found[:0] = [x for x in tests if x.stable is not None or time_ns == self._end_ns]
        return found
