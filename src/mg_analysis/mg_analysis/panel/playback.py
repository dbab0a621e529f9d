"""What `tickgrid replay` sends to the panel: the bag's messages in order, each with its time.

The bag's own topics would not do. Their messages do not say when they were recorded, and DDS keeps
no order between topics, so the panel could not tell which came before a seek and which after it.
"""

import json
import re
import zlib
from collections import defaultdict, deque
from dataclasses import asdict, dataclass
from typing import NamedTuple

from mg_analysis.panel.series import FEWEST_KEPT, WINDOW_S
from mg_common import topics
from mg_common.devices import DIAGNOSIS_SUFFIX
from mg_common.topics import Topic

NODE = "replay"
BATCHES = Topic(f"/{NODE}/for_panel", "std_msgs/msg/UInt8MultiArray", depth=50)
# The node's parameters.
PAUSED = "paused"
SEEK_S = "seek_s"
RESEND = "resend"

EVENT_TYPES = (topics.EVENTS.type, topics.EVENT_CAUSES.type)
_DEVICE_NAMES = re.compile(rb"\w+" + re.escape(DIAGNOSIS_SUFFIX.encode()))


class Arrival(NamedTuple):
    """A serialised message. Its topic's name is within the run's namespace."""

    topic: Topic
    time_s: float
    data: bytes


@dataclass(frozen=True)
class Position:
    """Where a replay stands, in the recording's time."""

    time_s: float
    start_s: float
    end_s: float
    rate: float
    paused: bool
    seeking: bool


@dataclass(frozen=True)
class Batch:
    """The messages since the batch before, or if `is_whole`, all that the panel needs."""

    number: int
    is_whole: bool
    position: Position
    arrivals: list[Arrival]

    def encode(self) -> bytes:
        index = [(x.topic.name, x.topic.type, x.time_s, len(x.data)) for x in self.arrivals]
        head = json.dumps([self.number, self.is_whole, asdict(self.position), index])
        return zlib.compress(b"".join([head.encode(), b"\n", *(x.data for x in self.arrivals)]), 1)

    @staticmethod
    def decode(data: bytes) -> "Batch | None":
        """Reads a batch, or returns None for a damaged one."""
        try:
            head, _, body = zlib.decompress(data).partition(b"\n")
            number, is_whole, position, index = json.loads(head)
            arrivals = []
            start = 0
            for name, type_name, time_s, size in index:
                arrivals.append(Arrival(Topic(name, type_name), time_s, body[start : start + size]))
                start += size
            return Batch(number, is_whole, Position(**position), arrivals)
        except (zlib.error, ValueError, TypeError):
            return None


class Past:
    """What still matters of the messages so far: every event, and each topic's latest."""

    def __init__(self) -> None:
        self._kept: dict[object, deque[Arrival]] = defaultdict(deque)

    def add(self, arrival: Arrival) -> None:
        topic = arrival.topic
        key: object = topic.name
        if topic.type == topics.DIAGNOSTICS.type:  # a run names a device only when it changes
            key = (topic.name, *_DEVICE_NAMES.findall(arrival.data))
        kept = self._kept[key]
        kept.append(arrival)
        if topic.type not in EVENT_TYPES:
            while len(kept) > FEWEST_KEPT and kept[0].time_s < arrival.time_s - WINDOW_S:
                kept.popleft()

    def arrivals(self) -> list[Arrival]:
        return sorted((x for kept in self._kept.values() for x in kept), key=lambda x: x.time_s)
