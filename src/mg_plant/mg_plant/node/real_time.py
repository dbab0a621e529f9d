"""The real-time clock: the plant follows the wall clock, and each controller its own timer."""

import time

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mg_common import topics
from mg_common.ros.endpoints import Outlet, stamp
from mg_common.ros.loop import Loop
from mg_common.units import NS_PER_S
from mg_plant.node.lockstep import WaitUntil
from mg_plant.node.ports import Ports

_MOST_PERIODS_AT_ONCE = 25  # so that a plant that is behind still hears a request to stop


class RealTime:
    def __init__(self, node: Node, loop: Loop, ports: Ports, wait_until: WaitUntil) -> None:
        self.endpoints: list[Outlet] = []  # that must have matched before the run starts
        self.max_lag_ns = 0
        self._node = node
        self._loop = loop
        self._ports = ports
        self._wait_until = wait_until
        self._clock = Outlet(node, topics.CLOCK)
        self._period_ns = ports.plant.config.measurement_period_ns
        self._started_ns = 0
        self._reached_ns = 0
        self._end_ns = 0

    def run(self, end_ns: int) -> None:
        self._ports.advance(0, [])  # before the clock starts, since an outside plant may take long
        self._started_ns = time.monotonic_ns()
        self._end_ns = end_ns
        self._loop.every(self._node, self._period_ns / NS_PER_S, self._catch_up)
        self._wait_until(lambda: self._reached_ns == end_ns)

    def check_alive(self) -> None:
        """Does nothing: a run in real time goes on without a controller that has died."""

    def _catch_up(self) -> None:
        period_ns = self._period_ns
        elapsed_ns = time.monotonic_ns() - self._started_ns
        self.max_lag_ns = max(self.max_lag_ns, elapsed_ns - self._reached_ns - period_ns)
        furthest_ns = min(self._end_ns, self._reached_ns + _MOST_PERIODS_AT_ONCE * period_ns)
        self._reached_ns = min(elapsed_ns // period_ns * period_ns, furthest_ns)
        self._ports.advance(self._reached_ns, self._ports.take_frames())
        self._publish_time()

    def _publish_time(self) -> None:
        if self._clock.matched:
            now_ns = time.monotonic_ns()
            self._clock.publish(Clock(clock=stamp(min(now_ns - self._started_ns, self._end_ns))))
            self._loop.at(now_ns + topics.CLOCK_PERIOD_NS, self._publish_time)
