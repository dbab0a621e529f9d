"""The lockstep clock: time moves on only when every node has taken its turn.

This is conservative synchronisation with a lookahead. A turn covers the control cycles that can
depend neither on each other nor on the plant, so events fall in the same order as in the simulator.
"""

import time
from collections import Counter
from collections.abc import Callable

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mg_common import channels, topics
from mg_common.errors import TickgridError
from mg_common.ros.endpoints import Inlet, Outlet, nanoseconds, stamp
from mg_common.ros.loop import Loop
from mg_common.units import NS_PER_S
from mg_msgs.msg import Turn, TurnDone
from mg_plant.node.ports import Ports, TakenFrames

# The recorder may lag by this many rounds of turns, which is well inside each topic's history.
_MOST_UNRECORDED = channels.MEASUREMENT.topic("").depth // 5
_MOST_UNRECORDED_NS = NS_PER_S  # for /diagnostics, whose history is shorter
_MOST_CYCLES_IN_A_TURN = 4
_POLL_NS = 200_000

WaitUntil = Callable[[Callable[[], bool]], None]
"""Serves the node until a condition holds."""


def _wake_up() -> None:
    """Does nothing. As a timer's callback it wakes the loop, so that a wait tests its condition."""


class Lockstep:
    max_lag_ns = 0

    def __init__(
        self, node: Node, loop: Loop, ports: Ports, wait_until: WaitUntil, lookahead_ns: int
    ) -> None:
        self._loop = loop
        self._ports = ports
        self._wait_until = wait_until
        self._lookahead_ns = lookahead_ns
        self._clock = Outlet(node, topics.CLOCK)
        self._turns = {name: Outlet(node, topics.turn(name)) for name in ports.names}
        self.endpoints = [self._clock, *self._turns.values()]

        self._latest: dict[str, TurnDone] = {}
        self._awaited: set[str] = set()
        self._messages_to: Counter[str] = Counter()
        self._unrecorded_ns: list[int] = []  # the ticks that the recorder has yet to reach
        self._done = Inlet(node, topics.TURN_DONE)
        self._recorded = Inlet(node, topics.RECORDED)
        loop.on_message(self._done, self._note_done)
        loop.on_message(self._recorded, self._note_recorded)

    def run(self, end_ns: int) -> None:
        ports = self._ports
        period_ns = ports.plant.config.measurement_period_ns
        self._give_turns(ports.names, 0, run_cycles=False)  # to learn when each first cycle is
        longest_turn_ns = min(self._lookahead_ns, _MOST_CYCLES_IN_A_TURN * self._next_cycle_ns())

        now_ns = 0
        until_ns = 0
        while until_ns < end_ns:
            next_measurement_ns = (now_ns // period_ns + 1) * period_ns
            now_ns = min(self._next_cycle_ns(), next_measurement_ns, end_ns)
            self._tick(now_ns)
            ports.advance(now_ns, [])

            until_ns = min(now_ns + longest_turn_ns - 1, ports.plant.quiet_until_ns(now_ns), end_ns)
            due = [name for name, done in self._latest.items() if done.next_release_ns <= until_ns]
            self._give_turns(due, until_ns, run_cycles=False)
            due = [name for name, done in self._latest.items() if done.next_firing_ns <= until_ns]
            self._give_turns(due, until_ns, run_cycles=True)
            ports.advance(until_ns, self._collect_frames())
        if now_ns < end_ns:
            self._tick(end_ns)

    def check_alive(self) -> None:
        """Raises TickgridError if a controller that the clock is waiting for has disconnected."""
        for name in self._awaited:
            if not self._turns[name].matched:
                raise TickgridError(f"The controller of {name} has gone, and lockstep needs it.")

    def _next_cycle_ns(self) -> int:
        return int(min(done.next_firing_ns for done in self._latest.values()))

    def _recorder_is_near(self) -> bool:
        ticks_ns = self._unrecorded_ns
        if not ticks_ns:
            return True
        return len(ticks_ns) < _MOST_UNRECORDED and ticks_ns[-1] - ticks_ns[0] < _MOST_UNRECORDED_NS

    def _tick(self, now_ns: int) -> None:
        self._wait_until(self._recorder_is_near)
        self._unrecorded_ns.append(now_ns)
        self._clock.publish(Clock(clock=stamp(now_ns)))

    def _give_turns(self, names: list[str], until_ns: int, *, run_cycles: bool) -> None:
        """Lets these controllers run up to `until_ns`, and waits until they have.

        Without `run_cycles`, a controller only publishes the delayed messages that have come due.
        """
        self._awaited = set(names)
        for name in names:
            turn = Turn(
                stamp=stamp(until_ns),
                fire=run_cycles,
                measurements=self._ports.to_controllers[0].published,
                samples=self._messages_to[name],
                events=self._ports.events.published,
            )
            self._turns[name].publish(turn)
        self._wait_until(lambda: not self._awaited)

    def _collect_frames(self) -> TakenFrames:
        """Waits for every set-point frame that the controllers have published, and returns all."""
        ports = self._ports
        waiting: TakenFrames = []

        def all_taken() -> bool:
            """Collects the frames that have arrived, and returns whether none is still missing."""
            waiting.extend(ports.take_frames())
            inlets = zip(ports.names, ports.from_controllers, strict=True)
            if all(inlet.taken >= self._latest[name].setpoints for name, inlet in inlets):
                return True
            self._loop.at(time.monotonic_ns() + _POLL_NS, _wake_up)
            return False

        self._wait_until(all_taken)
        return waiting

    def _note_recorded(self) -> None:
        for message in self._recorded.messages():
            recorded_ns = nanoseconds(message.clock)
            self._unrecorded_ns = [x for x in self._unrecorded_ns if x > recorded_ns]

    def _note_done(self) -> None:
        for done in self._done.messages():
            if done.node in self._awaited:
                self._awaited.remove(done.node)
                self._latest[done.node] = done
                self._messages_to.update(done.sent_to)
