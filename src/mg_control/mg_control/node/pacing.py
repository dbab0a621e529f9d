"""What starts a control cycle: the controller's own ROS timer, or its turn on the plant's clock."""

import time
from collections import deque
from collections.abc import Sequence

from rclpy.node import Node

from mg_common import topics, wire
from mg_common.process import Stop
from mg_common.ros.endpoints import Inlet, Outlet, nanoseconds
from mg_common.ros.loop import Loop
from mg_common.run_clock import RunClock
from mg_common.units import NEVER_NS
from mg_control.node.ports import Ports
from mg_control.node.proxy import Proxy
from mg_control.runtime.cycle import cycle_time_ns
from mg_msgs.msg import Turn, TurnDone

_POLL_S = 0.0002


class RealTime:
    """Runs a controller's cycles on a ROS timer, with the run's time from the plant's stamps."""

    endpoints: Sequence[Outlet] = ()

    def __init__(self, node: Node, loop: Loop, ports: Ports, end_ns: int) -> None:
        self.now_ns = 0
        self.may_join = False  # a run that is already under way
        self._ports = ports
        self._loop = loop
        self._end_ns = end_ns
        self._clock = RunClock()
        loop.every(node, 1 / ports.config.timer_hz, self._run_cycle)

    def _run_cycle(self) -> None:
        ports = self._ports
        arrivals = ports.from_plant.drain()
        frames = ports.from_plant.decode(arrivals)
        if not self._clock.started:
            if not arrivals:
                return
            late = frames["measurement"]["seq"][0] > 0
            if late and not self.may_join:
                return
            ports.control.controllers["restarting"] = late

        wall_to_steady_ns = time.monotonic_ns() - time.time_ns()
        for frame, arrival_ns in arrivals:
            self._clock.observe(wire.frame_stamp_ns(frame), arrival_ns + wall_to_steady_ns)
        if self.now_ns < self._end_ns:
            self.now_ns = min(self._clock.now_ns(time.monotonic_ns()), self._end_ns)
            ports.take_from_plant(frames, self.now_ns)
            ports.take_from_peers(self.now_ns)
            ports.run_cycle(self.now_ns, live_deadlines=True)
            self._release()

    def _release(self) -> None:
        """Publishes the delayed messages that are due, and schedules itself for the next one."""
        monotonic_ns = time.monotonic_ns()
        now_ns = self._clock.now_ns(monotonic_ns)
        self._ports.release_messages(now_ns)
        if self._ports.next_release_ns < NEVER_NS:
            self._loop.at(monotonic_ns + self._ports.next_release_ns - now_ns, self._release)


class Proxying(RealTime):
    """Runs the proxy of a user's own node in real time, and forwards each message as it comes."""

    def __init__(self, node: Node, loop: Loop, proxy: Proxy, end_ns: int) -> None:
        super().__init__(node, loop, proxy, end_ns)
        self._proxy = proxy
        for inlet in proxy.from_user:
            loop.on_message(inlet, self._pass_on)

    def _pass_on(self) -> None:
        now_ns = self._clock.now_ns(time.monotonic_ns()) if self._clock.started else NEVER_NS
        if now_ns < self._end_ns:
            self._proxy.pass_on(now_ns)
            self._release()
        else:  # before the run, or after it
            for inlet in self._proxy.from_user:
                inlet.drain()


class Lockstep:
    """Runs a controller on simulated time, in turns that the plant gives it.

    In a turn it runs all control cycles up to the turn's stamp. It then publishes the messages that
    are due within `lookahead_ns`, the shortest delay of any link. Their receivers hold them until
    they are due.
    """

    def __init__(
        self, node: Node, loop: Loop, ports: Ports, end_ns: int, lookahead_ns: int, stop: Stop
    ) -> None:
        self.now_ns = 0
        self.may_join = False
        self._cycles = 0
        self._ports = ports
        self._stop = stop
        self._end_ns = end_ns
        self._lookahead_ns = lookahead_ns
        # From each peer, the messages that came before their time, with when each is due.
        self._early: dict[int, deque[tuple[int, bytes]]] = {x: deque() for x in ports.from_peers}
        self._done = Outlet(node, topics.TURN_DONE)
        self.endpoints = [self._done]
        self._turns = Inlet(node, topics.turn(ports.config.name))
        loop.on_message(self._turns, self._take_turns)

    @property
    def _next_cycle_ns(self) -> int:
        return cycle_time_ns(self._ports.config.timer_hz, self._cycles + 1)

    def _take_turns(self) -> None:
        for turn in self._turns.messages():
            self._take_turn(turn)

    def _take_turn(self, turn: Turn) -> None:
        ports = self._ports
        until_ns = nanoseconds(turn.stamp)
        if turn.fire:
            self._wait_for_inputs(turn)
            while self._next_cycle_ns <= until_ns:
                self._run_cycle(self._next_cycle_ns)
            until_ns = min(until_ns + self._lookahead_ns, self._end_ns)
        receivers = ports.release_messages(until_ns)
        done = TurnDone(
            stamp=turn.stamp,
            node=ports.config.name,
            next_firing_ns=self._next_cycle_ns,
            next_release_ns=ports.next_release_ns,
            setpoints=ports.to_plant.published,
            sent_to=receivers,
        )
        self._done.publish(done)

    def _run_cycle(self, now_ns: int) -> None:
        for index, early in self._early.items():
            due = []
            while early and early[0][0] <= now_ns:
                due.append(early.popleft()[1])
            if due:
                self._ports.receive(index, due, now_ns)
        self._ports.run_cycle(now_ns, live_deadlines=False)
        self.now_ns = now_ns
        self._cycles += 1

    def _wait_for_inputs(self, turn: Turn) -> None:
        """Takes in messages until as many have come as the plant's `turn` says were sent.

        DDS may deliver the turn before those measurements, events and neighbours' messages.
        """
        ports = self._ports
        while not self._stop.requested:
            frames = ports.from_plant.decode(ports.from_plant.drain())
            ports.take_from_plant(frames, self._next_cycle_ns)
            for index, inlet in ports.from_peers.items():
                due_ns = ports.config.peers[index].channels.message.due_ns
                self._early[index].extend((due_ns(data), data) for data, _ in inlet.drain())
            if (
                ports.from_plant.taken >= turn.measurements
                and ports.events.taken >= turn.events
                and sum(inlet.taken for inlet in ports.from_peers.values()) >= turn.samples
            ):
                return
            time.sleep(_POLL_S)
