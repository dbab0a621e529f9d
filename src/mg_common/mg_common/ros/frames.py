"""Carries frames over DDS. Each channel in a frame has a topic of its own."""

from collections import deque
from collections.abc import Collection

from rclpy.node import Node

from mg_common import wire
from mg_common.arrays import Records
from mg_common.channels import FrameLayout
from mg_common.ros.endpoints import Inlet, Outlet

_READERS = 2  # the consumer and the recorder


def _bytes_of(frame: FrameLayout, field: str) -> slice:
    kind, offset, *_ = frame.layout.fields[field]  # type: ignore[index]
    return slice(offset, offset + kind.itemsize)


class FrameOutlet:
    """Publishes one microgrid's frames: records of all its signals, each signal on its own topic.

    `optional` names the microgrid's channels beyond those that all microgrids have.
    """

    def __init__(
        self,
        node: Node,
        frame: FrameLayout,
        microgrid: str,
        optional: Collection[str],
        *,
        relayed: bool = False,
    ) -> None:
        carried = frame.carried(optional)
        self.outlets = [
            Outlet(node, x.topic(microgrid, relayed=relayed), _READERS) for x in carried
        ]
        self._parts = [
            (outlet, _bytes_of(frame, channel.name), _bytes_of(frame, channel.flag).start)
            for outlet, channel in zip(self.outlets, carried, strict=True)
        ]

    @property
    def published(self) -> int:
        return self.outlets[0].published

    def publish(self, frames: Records, index: int) -> None:
        data = frames[index : index + 1].tobytes()
        # The first channel goes last, so that the rest of the frame is seldom waited for.
        for outlet, part, flag in reversed(self._parts):
            if data[flag]:
                outlet.publish(wire.CDR_HEADER + data[part])


class FrameInlet:
    """Subscribes to one microgrid's signals, and joins those of one instant into a frame record.

    DDS keeps no order between topics, so a message waits for the others with its sequence number.
    With `relayed`, the messages come from a user's node, which need only send the first channel. A
    frame then waits for that channel alone, and takes the newest message of each other channel.
    """

    def __init__(
        self,
        node: Node,
        frame: FrameLayout,
        microgrid: str,
        optional: Collection[str],
        *,
        relayed: bool = False,
    ) -> None:
        carried = frame.carried(optional)
        self.inlets = [Inlet(node, x.topic(microgrid, relayed=relayed)) for x in carried]
        self.decode = frame.decode
        self._newest = bytearray(frame.blank([optional]).tobytes())
        self._parts = [_bytes_of(frame, channel.name) for channel in carried]
        awaited = self.inlets[:1] if relayed else self.inlets
        self._waiting: list[deque[tuple[bytes, int]]] = [
            deque(maxlen=inlet.topic.depth) for inlet in awaited
        ]
        self._not_awaited = range(len(awaited), len(carried))

    @property
    def taken(self) -> int:
        """The fewest messages that have been taken from any one of the frame's topics."""
        return min(inlet.taken for inlet in self.inlets)

    def drain(self) -> list[tuple[bytes, int]]:
        """Returns each newly complete frame as bytes, with its first channel's wall time in ns."""
        for queue, inlet in zip(self._waiting, self.inlets, strict=False):
            queue.extend(inlet.drain())
        for place in self._not_awaited:
            for data, _ in self.inlets[place].drain()[-1:]:
                self._fill(place, data)
        frames = []
        while all(self._waiting):
            numbers = [wire.leading_seq(queue[0][0]) for queue in self._waiting]
            if min(numbers) == max(numbers):
                messages = [queue.popleft() for queue in self._waiting]
                frames.append((self._joined(messages), messages[0][1]))
            else:  # it was sent before the other topics had matched, so its frame is lost
                self._waiting[numbers.index(min(numbers))].popleft()
        return frames

    def _fill(self, place: int, message: bytes) -> None:
        part = self._parts[place]
        self._newest[part] = message[len(wire.CDR_HEADER) :][: part.stop - part.start]

    def _joined(self, messages: list[tuple[bytes, int]]) -> bytes:
        for place, (data, _) in enumerate(messages):
            self._fill(place, data)
        return bytes(self._newest)
