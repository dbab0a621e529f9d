"""Other people's nodes on a run's topics, and why DDS does not connect them."""

from collections.abc import Iterator
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

from mg_common.ros.endpoints import qos, run_namespace
from mg_common.topics import Topic

_UNSET_NS = 10**18


def _name(endpoint: Any) -> str:
    known = "UNKNOWN" not in endpoint.node_name + endpoint.node_namespace
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}" if known else "a node"


def _declared(endpoint: Any) -> QoSProfile:
    """Returns a discovered endpoint's QoS, with its unset durations put back to zero.

    Discovery reports an unset duration as a very long one, which rclpy's check of compatibility
    would treat as a real requirement.
    """
    profile = endpoint.qos_profile
    for policy in ("deadline", "liveliness_lease_duration"):
        if getattr(profile, policy).nanoseconds >= _UNSET_NS:
            setattr(profile, policy, Duration())
    return profile


def publishers(node: Node, topic: Topic) -> list[str]:
    """The names of the nodes that publish this topic."""
    return list(map(_name, node.get_publishers_info_by_topic(run_namespace(node) + topic.name)))


def subscribers(node: Node, topic: Topic) -> list[str]:
    """The names of the nodes that subscribe to this topic."""
    return list(map(_name, node.get_subscriptions_info_by_topic(run_namespace(node) + topic.name)))


def unconnected(node: Node, topic: Topic, *, publishing: bool) -> Iterator[str]:
    """Yields a sentence for each other node whose type or QoS on a topic does not match the run's.

    It looks at the topic's publishers if `publishing` is true, and otherwise at its subscribers.
    """
    name = run_namespace(node) + topic.name
    if publishing:
        others = node.get_publishers_info_by_topic(name)
    else:
        others = node.get_subscriptions_info_by_topic(name)
    for other in others:
        if publishing:
            effect = f"{_name(other)} is ignored on {name}"
            compatibility, reason = qos_check_compatible(_declared(other), qos(topic))
        else:
            effect = f"{_name(other)} gets nothing on {name}"
            compatibility, reason = qos_check_compatible(qos(topic), _declared(other))
        if other.topic_type != topic.type:
            yield f"{effect}, since it uses {other.topic_type} in place of {topic.type}"
        elif compatibility == QoSCompatibility.ERROR:
            reason = reason.removeprefix("ERROR: ").partition(";")[0].lower()
            yield f"{effect}, since its QoS does not match: {reason}"


def external_advice(microgrid: str) -> str:
    return f"If it is your own controller, set microgrids.{microgrid}.external=true"
