"""Runs a process's ROS timers at a fraction of the cost of rclpy's executor.

That executor rebuilds a wait set of every service, event and subscription in Python each time it
wakes, which took half a core in the paper's graph. This waits on the timers alone, and lets the
executor serve the rest, such as parameters and services, a few times a second.
"""

import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from mg_common.dds.confinement import Confinement
from mg_common.ros.endpoints import Inlet, Unwatched

_SERVE_S = 0.1

Callback = Callable[[], object]


class Loop:
    def __init__(self, confinement: Confinement) -> None:
        self.confinement = confinement
        self._executor = SingleThreadedExecutor()
        self._clock, self._group = Clock(clock_type=ClockType.STEADY_TIME), Unwatched()
        self._timers: list[tuple[Any, Callback]] = []
        self._inlets: list[tuple[Any, Callback]] = []
        self._alarms_ns: dict[Callback, int] = {}
        self._wait_set: Any = None

    def add(self, node: Node) -> None:
        self._executor.add_node(node)
        if not self._timers:
            self.confinement.check_sockets()
            self.every(node, _SERVE_S, lambda: self._executor.spin_once(timeout_sec=0))

    def every(self, node: Node, period_s: float, callback: Callback) -> None:
        """A ROS timer of the node's, on the steady clock."""
        timer = node.create_timer(period_s, callback, self._group, self._clock)
        self._timers.append((timer.handle, callback))
        self._wait_set = None

    def at(self, monotonic_ns: int, callback: Callback) -> None:
        """Calls it once, in place of any earlier request for the same callback."""
        self._alarms_ns[callback] = monotonic_ns

    def on_message(self, inlet: Inlet, callback: Callback) -> None:
        """The callback must drain the inlet."""
        self._inlets.append((inlet.handle, callback))
        self._wait_set = None

    def spin_once(self) -> None:
        """Returns within a tenth of a second, so that the caller can look at its flags."""
        if self._wait_set is None:
            counts = (len(self._inlets), 0, len(self._timers), 0, 0, 0)
            self._wait_set = rclpy_implementation.WaitSet(*counts, self._executor.context.handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for timer, _ in self._timers:
            wait_set.add_timer(timer)
        for subscription, _ in self._inlets:
            wait_set.add_subscription(subscription)
        alarm_ns = min(self._alarms_ns.values(), default=None)
        wait_set.wait(-1 if alarm_ns is None else max(0, alarm_ns - time.monotonic_ns()))
        for index, (_, callback) in enumerate(self._inlets):
            if wait_set.is_ready("subscription", index):
                callback()
        for timer, callback in self._timers:
            if timer.is_timer_ready():
                timer.call_timer()
                callback()
        now_ns = time.monotonic_ns()
        for callback in [x for x, due_ns in self._alarms_ns.items() if due_ns <= now_ns]:
            del self._alarms_ns[callback]
            callback()

    def close(self) -> None:
        self._wait_set = None
        for node in self._executor.get_nodes():
            node.destroy_node()
