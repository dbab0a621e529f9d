"""Moves the messages that have arrived into a bag, for the recorder of a run or of a site."""

import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mg_analysis.bag.messages import encode_text
from mg_analysis.bag.writer import BagWriter
from mg_bringup.recorder.publishers import Publishers
from mg_common import topics
from mg_common.ros.endpoints import Inlet
from mg_common.ros.node import RunNode
from mg_common.topics import Topic

DRAIN_S = 0.1

LogTime = Callable[[Topic, bytes, int], int]
"""Returns a message's log time in ns, from its topic, its bytes and its wall time of arrival."""


class Logged(NamedTuple):
    time_ns: int
    topic: Topic
    data: bytes


class Copier:
    """Writes these inlets' messages to one bag, and notes there any second publisher.

    `offered` has each inlet's topic as the bag is to declare it, if that differs in its QoS.
    """

    def __init__(
        self, node: RunNode, inlets: Sequence[Inlet], bag: BagWriter, offered: Sequence[Topic] = ()
    ) -> None:
        self._inlets = inlets
        self._bag = bag
        self._channels = {x.name: bag.add_topic(x) for x in offered or [x.topic for x in inlets]}
        self._logged_ns = dict.fromkeys(self._channels, bag.start_ns)
        watched = [x for x in inlets if not x.topic.is_like(topics.DIAGNOSTICS)]
        self._publishers = Publishers(node, watched)

    @property
    def latest_ns(self) -> int:
        return max(self._logged_ns.values())

    def write(self, topic: Topic, time_ns: int, data: bytes) -> None:
        """Writes one message, and adds its topic to the bag if it is new."""
        if topic.name not in self._channels:
            self._channels[topic.name] = self._bag.add_topic(topic)
        self._bag.write(self._channels[topic.name], time_ns, data)

    def drain(self, log_time_ns: LogTime) -> list[Logged]:
        """Writes the waiting messages, and returns them in the order of their log times."""
        batch = []
        for inlet in self._inlets:
            topic = inlet.topic
            for data, arrival_ns in inlet.drain():
                # A message that DDS had to send again arrives after those that follow it.
                time_ns = max(log_time_ns(topic, data, arrival_ns), self._logged_ns[topic.name])
                self._logged_ns[topic.name] = time_ns
                batch.append(Logged(time_ns, topic, data))
        batch.sort(key=lambda message: message.time_ns)
        for time_ns, topic, data in batch:
            self.write(topic, time_ns, data)
        if self._publishers.look():
            text = json.dumps(self._publishers.of_shared_topics)
            self.write(topics.PUBLISHERS, self.latest_ns, encode_text(text))
        return batch
