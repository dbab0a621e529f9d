"""Publishers and subscriptions, made from a `Topic`, which gives the name, type and QoS.

An `Inlet` is a subscription with no callback: its owner takes the waiting messages when it wants
them, as a controller does once in each control cycle. An `Outlet` is a publisher. Both count
their messages, and can tell whether DDS has matched them with the other end.
"""

import importlib
import time
from collections.abc import Iterable
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.event_handler import (
    PublisherEventCallbacks,
    QoSPublisherEventType,
    QoSSubscriptionEventType,
    SubscriptionEventCallbacks,
)
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_policy_name_from_kind

from mg_common import topics, wire
from mg_common.arrays import Records
from mg_common.events import Event
from mg_common.recording import RunStatus, message_values
from mg_common.topics import Topic
from mg_common.units import NS_PER_MS, NS_PER_S, to_ns

_FLUSH_S = 0.8


def message_type(name: str) -> Any:
    package, kind, leaf = name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), leaf)


def stamp(time_ns: int) -> Time:
    return Time(sec=time_ns // NS_PER_S, nanosec=time_ns % NS_PER_S)


def nanoseconds(at: Time) -> int:
    return int(at.sec * NS_PER_S + at.nanosec)


def qos(topic: Topic) -> QoSProfile:
    return QoSProfile(
        depth=topic.depth,
        reliability=ReliabilityPolicy.RELIABLE if topic.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE,
        deadline=Duration(nanoseconds=round(topic.deadline_ms * NS_PER_MS)),
    )


def run_namespace(node: Node) -> str:
    """Returns the prefix of the run's topics, or "" for a node that is not a `RunNode`."""
    return getattr(node, "run_namespace", "")


class Unwatched(ReentrantCallbackGroup):
    """A callback group that rclpy's executor ignores, for what Tickgrid's own code polls."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Endpoint:
    def __init__(self, topic: Topic, handle: Any, mismatch_event: Any) -> None:
        self.topic = topic
        self.type = message_type(topic.type)
        self.handle = handle
        self._mismatches = rclpy_implementation.EventHandle(handle, mismatch_event)

    def qos_mismatch(self) -> str | None:
        """The QoS policy on which DDS last refused to match this endpoint, or None."""
        status = self._mismatches.take_event()
        if status is None or not status.total_count:
            return None
        return str(qos_policy_name_from_kind(status.last_policy_kind))


class Inlet(_Endpoint):
    """A subscription with no callback, whose owner takes the waiting messages when it wants."""

    def __init__(self, node: Node, topic: Topic) -> None:
        self._group = Unwatched()
        self._subscription = node.create_subscription(
            message_type(topic.type),
            run_namespace(node) + topic.name,
            lambda message: None,
            qos(topic),
            callback_group=self._group,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
        events = QoSSubscriptionEventType
        handle = self._subscription.handle
        super().__init__(topic, handle, events.RCL_SUBSCRIPTION_REQUESTED_INCOMPATIBLE_QOS)
        self._deadline = rclpy_implementation.EventHandle(
            handle, events.RCL_SUBSCRIPTION_REQUESTED_DEADLINE_MISSED
        )
        self.taken = 0

    @property
    def publisher_count(self) -> int:
        return int(self._subscription.get_publisher_count())

    @property
    def matched(self) -> bool:
        return bool(self.publisher_count)

    def drain(self, *, raw: bool = True) -> list[tuple[Any, int]]:
        """Takes all waiting messages, and returns each with its wall time of arrival in ns.

        With `raw`, the messages are serialised bytes.
        """
        messages = []
        while taken := self.handle.take_message(self.type, raw):
            message, info = taken
            messages.append((message, info["received_timestamp"]))
        self.taken += len(messages)
        return messages

    def messages(self) -> list[Any]:
        return [message for message, _ in self.drain(raw=False)]

    def records(self, layout: Any) -> Records:
        return wire.decode([data for data, _ in self.drain()], layout)

    def deadline_misses(self) -> int:
        """How many deadlines DDS has seen this subscription miss so far."""
        status = self._deadline.take_event()
        return int(status.total_count) if status else 0


class Outlet(_Endpoint):
    """A publisher that counts its messages, and is `matched` once it has `readers` subscribers."""

    def __init__(self, node: Node, topic: Topic, readers: int = 1) -> None:
        self._publisher = node.create_publisher(
            message_type(topic.type),
            run_namespace(node) + topic.name,
            qos(topic),
            event_callbacks=PublisherEventCallbacks(use_default_callbacks=False),
        )
        event = QoSPublisherEventType.RCL_PUBLISHER_OFFERED_INCOMPATIBLE_QOS
        super().__init__(topic, self._publisher.handle, event)
        self._readers = readers
        self.published = 0

    @property
    def matched(self) -> bool:
        return bool(self._publisher.get_subscription_count() >= self._readers)

    def publish(self, message: Any) -> None:
        """Publishes a message, or its serialised bytes."""
        if type(message) is bytes:
            self.handle.publish_raw(message)
        else:
            self._publisher.publish(message)
        self.published += 1

    def publish_note(self, note: Event | RunStatus) -> None:
        at = stamp(to_ns(note.time_s))
        self.publish(self.type(stamp=at, seq=self.published, **message_values(note)))

    def wait_until_received(self, until_s: float) -> None:
        timeout_s = max(0.001, until_s - time.monotonic())
        self._publisher.wait_for_all_acked(Duration(seconds=timeout_s))


def flush(outlets: Iterable[Outlet]) -> None:
    """Waits up to `_FLUSH_S` for the subscribers to acknowledge all that these publishers sent."""
    until_s = time.monotonic() + _FLUSH_S
    for outlet in outlets:
        outlet.wait_until_received(until_s)


class Announcer(Outlet):
    """Publishes a node's status, such as "ready" or "finished", for the plant and the recorder."""

    def __init__(self, node: Node, name: str) -> None:
        super().__init__(node, topics.NODES)
        self._name = name
        self.status = ""
        self.announce("starting")

    def announce(self, status: str, time_ns: int = 0, reason: str = "") -> None:
        if status != self.status:
            self.status = status
            at = stamp(time_ns)
            self.publish(self.type(stamp=at, node=self._name, status=status, reason=reason))
