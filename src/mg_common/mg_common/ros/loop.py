"""Runs a process's ROS timers with less processor time than rclpy's executors take.

`Loop` sleeps until its next timer is due, and polls the services, such as those for parameters, ten
times a second. An executor would wake for every message. docs/reference/benchmarks.md compares the
two.

A node may still use `create_subscription`, `create_timer`, `create_client` and the like. From then
on the loop waits in rclpy's executor, which calls those callbacks, at its usual cost.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from mg_common.dds.confinement import Confinement
from mg_common.ros.endpoints import Inlet, Unwatched
from mg_common.ros.executor import MessageWaitable, OnDemandExecutor
from mg_common.units import NS_PER_S

_SERVICE_POLL_S = 0.1
# A background timer may run this much late, so that it can share another callback's wake-up.
_TIMER_SLACK_NS = 25_000_000

Callback = Callable[[], object]


class Loop:
    """An event loop for a process's ROS timers, subscriptions and services, run by `spin_once`."""

    def __init__(self, confinement: Confinement) -> None:
        self.confinement = confinement
        self._executor = OnDemandExecutor()
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._unwatched = Unwatched()
        self._due_ns: dict[Callback, int] = {}  # when each must be called, on the monotonic clock
        self._background: set[Callback] = set()
        self._subscriptions: list[Any] = []  # the handles of the inlets that wake the loop
        self._message_callbacks: list[Callback] = []  # one for each of those
        self._waits_in_executor = False
        self._wait_sets: dict[tuple[int, int], Any] = {}

    def add(self, node: Node) -> None:
        """Adds a node to the loop.

        The first node opens DDS's sockets, so adding it raises InputError if any of them is on an
        address that the DDS profile does not allow.
        """
        is_first = not self._executor.get_nodes()
        self._executor.add_node(node)
        if is_first:
            self.confinement.check_sockets()
            self.every(node, _SERVICE_POLL_S, self._poll_services, background=True)

    def every(
        self, node: Node, period_s: float, callback: Callback, *, background: bool = False
    ) -> None:
        """Calls the callback once a period, by a ROS timer. With `background`, up to 25 ms late."""
        timer = node.create_timer(period_s, callback, self._unwatched, self._steady_clock).handle
        slack_ns = _TIMER_SLACK_NS if background else 0

        def schedule() -> None:
            wait_ns = timer.time_until_next_call() + slack_ns
            self._due_ns[on_timer] = time.monotonic_ns() + wait_ns

        def on_timer() -> None:
            timer.call_timer()  # which only moves the timer on to its next period
            schedule()
            callback()

        if background:
            self._background.add(on_timer)
        schedule()

    def at(self, monotonic_ns: int, callback: Callback) -> None:
        """Schedules one call of the callback, in place of any that is already scheduled for it."""
        self._due_ns[callback] = monotonic_ns

    def on_message(self, inlet: Inlet, callback: Callback) -> None:
        """Calls the callback whenever a message is waiting. The callback must drain the inlet."""
        self._subscriptions.append(inlet.handle)
        self._message_callbacks.append(callback)

    def spin_once(self) -> None:
        """Waits for the next callbacks that are due, and calls them.

        It waits for an eighth of a second at most, so that the caller soon sees a request to stop.
        """
        needs_executor = self._executor.is_needed()
        wait_ns = max(0, min(self._due_ns.values()) - time.monotonic_ns())
        if needs_executor:
            self._wait_in_executor(wait_ns)
        elif self._subscriptions:
            self._wait_for_messages(wait_ns)
        elif wait_ns:
            time.sleep(wait_ns / NS_PER_S)
        self._call_what_is_due()

    def close(self) -> None:
        self._wait_sets.clear()
        for node in self._executor.get_nodes():
            node.destroy_node()

    def _call_what_is_due(self) -> None:
        now_ns = time.monotonic_ns()
        for callback, due_ns in list(self._due_ns.items()):
            if due_ns > now_ns + _TIMER_SLACK_NS:
                continue
            # The time is read again, since an earlier callback may have moved this one.
            if self._due_ns[callback] <= now_ns or callback in self._background:
                del self._due_ns[callback]
                callback()

    def _wait_in_executor(self, wait_ns: int) -> None:
        if not self._waits_in_executor:
            self._waits_in_executor = True
            inlets = MessageWaitable(self._subscriptions, partial(self._wait_for_messages, 0))
            self._executor.get_nodes()[0].add_waitable(inlets)
        self._executor.run_one_callback(wait_ns / NS_PER_S)

    def _wait_for_messages(self, wait_ns: int) -> None:
        wait_set = self._empty_wait_set(subscriptions=len(self._subscriptions))
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription)
        wait_set.wait(wait_ns)
        for index, callback in enumerate(self._message_callbacks):
            if wait_set.is_ready("subscription", index):
                callback()

    def _poll_services(self) -> None:
        if self._waits_in_executor:  # which serves them too
            return
        nodes = self._executor.get_nodes()
        services = [service.handle for node in nodes for service in node.services]
        if not services:
            return
        wait_set = self._empty_wait_set(services=len(services))
        for service in services:
            wait_set.add_service(service)
        wait_set.wait(0)
        for _ in wait_set.get_ready_entities("service"):
            self._executor.run_one_callback(timeout_s=0)

    def _empty_wait_set(self, subscriptions: int = 0, services: int = 0) -> Any:
        """Returns a cleared rclpy wait set of this size. Later calls reuse the same one."""
        sizes = (subscriptions, services)
        if sizes not in self._wait_sets:
            guard_conditions = timers = clients = events = 0
            context = self._executor.context.handle
            self._wait_sets[sizes] = rclpy_implementation.WaitSet(
                subscriptions, guard_conditions, timers, clients, services, events, context
            )
        self._wait_sets[sizes].clear_entities()
        return self._wait_sets[sizes]
