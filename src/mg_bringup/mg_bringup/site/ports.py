"""A controller's ports on a site, where no plant's node runs and each clock is its own."""

from dataclasses import replace

from mg_bringup.site.agreement import Agreement
from mg_bringup.site.clocks import NeighbourClock
from mg_common import wire
from mg_common.ros.endpoints import Inlet
from mg_common.ros.node import RunNode
from mg_common.topics import Topic
from mg_common.units import NS_PER_MS, NS_PER_S
from mg_control.config import Conditions, ControllerConfig
from mg_control.node.ports import Ports
from mg_control.runtime.loading.declaration import Laws

_BACKLOG_MS = 500  # beyond its link's deadline, a message is from before an outage
_DISCOVERY_NS = 5 * NS_PER_S  # before which a neighbour that is not heard is no news


class SitePorts(Ports):
    """Takes messages only from neighbours that agree with it, and puts them on its own clock."""

    def __init__(
        self, node: RunNode, config: ControllerConfig, laws: Laws, agreement: Agreement
    ) -> None:
        super().__init__(node, config, laws, Conditions(), hears_plant=False)
        self._agreement = agreement
        self._clocks = {index: NeighbourClock() for index in self.from_peers}
        self._sender_stamps_ns = [0] * len(config.peers)  # of the messages in use

    @property
    def has_diverged(self) -> bool:
        return bool(self.control.controllers["state"][0] == wire.DIVERGED)

    def forget_clock(self, neighbour: str) -> None:
        for index, clock in self._clocks.items():
            if self.config.peers[index].name == neighbour:
                clock.forget()

    def receive(self, index: int, messages: list[bytes], now_ns: int) -> None:
        peer = self.config.peers[index]
        if peer.name not in self._agreement.usable:
            return
        stamp_ns = wire.leading_stamp_ns(messages[-1])
        sent_ns = self._clocks[index].own_time_ns(stamp_ns, now_ns)
        if now_ns - sent_ns <= (peer.receive_deadline_ms + _BACKLOG_MS) * NS_PER_MS:
            super().receive(index, [wire.restamped(messages[-1], max(sent_ns, 0))], now_ns)
            if self.control.peers["newest_ns"][index] == sent_ns:
                self._sender_stamps_ns[index] = stamp_ns

    def complaints(self, now_ns: int | None = None) -> list[str]:
        if now_ns is None or now_ns < _DISCOVERY_NS:
            return []
        advice = self._node.connection_advice.rstrip(".")
        return list(self._agreement.complaints(now_ns / NS_PER_S, advice))

    def _subscribe(self, topic: Topic) -> Inlet:
        """Asks for no deadline, so that DDS connects neighbours whose files differ in theirs."""
        return super()._subscribe(replace(topic, deadline_ms=0.0))

    def _count_misses(self) -> None:
        """Keeps the runtime's count of missed deadlines, since DDS has none."""

    def _step(self, now_ns: int) -> bool:
        has_run = super()._step(now_ns)
        # So that a bag shows which of the sender's messages was in use.
        states = self.control.link_states
        for index, stamp_ns in enumerate(self._sender_stamps_ns):
            seconds, nanoseconds = divmod(stamp_ns, NS_PER_S)
            states["sample_stamp_sec"][index] = seconds
            states["sample_stamp_nanosec"][index] = nanoseconds
        return has_run
