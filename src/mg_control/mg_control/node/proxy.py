"""The proxy of a user's own node. It restamps what that publishes, and applies the link model."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mg_common import channels
from mg_common.arrays import Floats, Records
from mg_common.channels import CONTROLLER_FRAME, Channel, Key
from mg_common.errors import listing
from mg_common.ros import foreign_nodes
from mg_common.ros.endpoints import Inlet
from mg_common.ros.node import RunNode
from mg_common.units import NS_PER_MS, NS_PER_S, to_ns
from mg_control.config import Conditions, ControllerConfig
from mg_control.node.ports import Ports
from mg_control.runtime import diagnostics
from mg_control.runtime.comms.links import send
from mg_control.runtime.controllers import node_kernels
from mg_control.runtime.cycle import run_proxy_cycle
from mg_control.runtime.loading.declaration import Laws

# DDS may find a node up to one announcement and one heartbeat before that node finds the run.
_DISCOVERY_S = 3.0
_SLOW_GAPS = 3  # in a row, so that a busy host is not blamed on the node


class _UsersTopic(Inlet):
    """A subscription to a topic of the user's node. It is best effort, to match any publisher."""

    def __init__(self, node: RunNode, channel: Channel, key: Key, longest_gap_ms: float) -> None:
        super().__init__(node, replace(channel.topic(key), reliable=False))
        self.longest_gap_ns = longest_gap_ms * NS_PER_MS
        self.last_ns = 0
        self.slow_gaps = 0
        self.non_finite = False
        self.missing_names: list[str] = []  # in the last NamedValues message that lacked any
        self._layout = channel.layout
        self._found_s = math.inf

    @property
    def matched(self) -> bool:
        self._found_s = min(self._found_s, time.monotonic()) if super().matched else math.inf
        return time.monotonic() - self._found_s > _DISCOVERY_S

    def newest(self, now_ns: int, field: str) -> Records | None:
        """Takes all unread messages, and returns the newest as an array of one, or None.

        It counts successive gaps above `longest_gap_ns` in `slow_gaps`, and sets `non_finite` if
        the message's `field` is not finite.
        """
        records = self.records(self._layout)[-1:]
        if not len(records):
            return None
        self._note_arrival(now_ns)
        self.non_finite |= not math.isfinite(records[field][0])
        return records

    def newest_values(self, now_ns: int, names: Sequence[str]) -> Floats | None:
        """As `newest`, for NamedValues: returns the newest message's values in this order, or None.

        A message that lacks a value for one of these names is dropped, and sets `missing_names`.
        """
        if not (messages := self.messages()):
            return None
        self._note_arrival(now_ns)
        given = dict(zip(messages[-1].names, messages[-1].values, strict=False))
        if not given.keys() >= set(names):
            self.missing_names = [name for name in names if name not in given]
            return None
        values = np.array([given[name] for name in names])
        self.non_finite |= not np.isfinite(values).all()
        return values

    def _note_arrival(self, now_ns: int) -> None:
        slow = now_ns - self.last_ns > self.longest_gap_ns
        self.slow_gaps = self.slow_gaps + 1 if slow else 0
        self.last_ns = now_ns


class Proxy(Ports):
    """Stands in for a controller whose law runs in the user's own node, and relays its messages."""

    def __init__(
        self, node: RunNode, config: ControllerConfig, laws: Laws, conditions: Conditions
    ) -> None:
        super().__init__(node, config, laws, conditions)
        for load in node_kernels(external=True):
            load()
        name = config.name
        self._users_setpoints = _UsersTopic(node, channels.SETPOINT, name, math.inf)
        self._users_messages = {
            index: _UsersTopic(node, x.channels.message, (name, x.name), x.send_deadline_ms)
            for index, x in enumerate(config.peers)
            if x.sends
        }
        self._users_offsets = _UsersTopic(node, channels.VOLTAGE_OFFSET, name, math.inf)
        self._expected = [self._users_setpoints, *self._users_messages.values()]
        self.from_user = [*self._expected, self._users_offsets]
        self.endpoints = [self._users_setpoints, *self.endpoints]
        self._frame = CONTROLLER_FRAME.blank([()])  # it has no offset until the node sends one

    def pass_on(self, now_ns: int) -> None:
        """Forwards the newest set-point and messages of the user's node, stamped with `now_ns`."""
        enabled = self.control.controllers["enabled"][0]
        offset = self._users_offsets.newest(now_ns, "pu")
        if offset is not None and enabled and math.isfinite(offset["pu"][0]):
            self._frame[channels.VOLTAGE_OFFSET.name]["pu"] = offset["pu"]
            self._frame[channels.VOLTAGE_OFFSET.flag] = True
        setpoint = self._users_setpoints.newest(now_ns, "p_kw")
        if setpoint is not None and enabled:
            self._publish_setpoint(setpoint, now_ns)
        for index in self._users_messages:
            if self._take_message(index, now_ns) and enabled:
                send(self.control, index, now_ns)
        self._recorded.publish_sent()

    def _take_message(self, index: int, now_ns: int) -> bool:
        """Puts the node's newest message to a peer in `sending`. Returns whether it had one."""
        inlet = self._users_messages[index]
        law = self._laws[self.config.peers[index].role]
        if law.is_long:
            if (values := inlet.newest_values(now_ns, list(law.carriers))) is not None:
                self.control.peers["sending_values"][index, : len(values)] = values
            return values is not None
        if (message := inlet.newest(now_ns, "mu")) is not None:
            self.control.peers["sending"][index] = message[0]
        return message is not None

    def _publish_setpoint(self, setpoint: Records, now_ns: int) -> None:
        """Stamps the user's set-point, and publishes it with the newest voltage offset."""
        self._frame["setpoint"] = setpoint
        self._frame["setpoint"]["restarted"] = self._restarted
        self._restarted[0] = False
        for channel in CONTROLLER_FRAME.channels:
            message = self._frame[channel.name]
            message["stamp_sec"], message["stamp_nanosec"] = divmod(now_ns, NS_PER_S)
            message["seq"] = self.to_plant.published
        self.to_plant.publish(self._frame, 0)

    def complaints(self, now_ns: int | None = None) -> list[str]:
        found: list[str] = []
        # While the node itself is missing, its other topics are no news.
        present = self._users_setpoints.matched and now_ns
        for users_topic in self._expected if present else [self._users_setpoints]:
            found += self._complaints_about(users_topic, now_ns)
        if present and self.config.voltage_algorithm:
            found += self._complaints_about(self._users_offsets, now_ns)
        for users_topic in self.from_user:
            topic = self._node.run_namespace + users_topic.topic.name
            if users_topic.non_finite:
                found.append(f"values that are not finite are ignored on {topic}")
            if missing := users_topic.missing_names:
                found.append(
                    f"messages without {listing(missing)} are ignored on {topic}. Send a name and "
                    "a value for each number that `tickgrid check` lists"
                )
        for inlet in [*self.from_plant.inlets, *self.from_peers.values()]:
            found += foreign_nodes.unconnected(self._node, inlet.topic, publishing=False)
        if now_ns:
            found += self._missing_subscriptions()
        return found + super().complaints(now_ns)

    def _missing_subscriptions(self) -> Iterator[str]:
        """Yields a sentence for each input topic to which the user's node does not subscribe.

        An input counts only if the node publishes the matching output, such as the set-point for
        the measurement.
        """
        pairs = [(self._users_setpoints, self.from_plant.inlets[0])]
        for index, from_peer in self.from_peers.items():
            # On a link that only comes in, the node's one answer is its set-point.
            pairs.append((self._users_messages.get(index, self._users_setpoints), from_peer))
        for answer, inlet in pairs:
            readers = foreign_nodes.subscribers(self._node, inlet.topic)
            for node in foreign_nodes.publishers(self._node, answer.topic):
                if node.startswith("/") and node not in readers:
                    topic = self._node.run_namespace + inlet.topic.name
                    yield f"{node} does not subscribe to {topic}"

    def _complaints_about(self, inlet: _UsersTopic, now_ns: int | None) -> Iterator[str]:
        name = self.config.name
        topic = self._node.run_namespace + inlet.topic.name
        yield from foreign_nodes.unconnected(self._node, inlet.topic, publishing=True)
        nodes = foreign_nodes.publishers(self._node, inlet.topic)
        silence_ns = to_ns(max(0.9 * diagnostics.PERIOD_S, 3 / self.config.timer_hz))
        if not nodes and inlet is not self._users_setpoints:
            yield f"nothing publishes {topic}, which the external node of {name} must send too"
        elif not nodes:
            yield (
                f"the external node of {name} is missing: nothing publishes {topic}. Check that "
                "it runs, with that topic and the variables that the run printed"
            )
        elif len(nodes) > 1:
            yield f"{len(nodes)} nodes publish {topic}: {', '.join(nodes)}. Keep one"
        elif now_ns and now_ns - inlet.last_ns > silence_ns:
            yield f"{nodes[0]} is silent on {topic}"
        elif inlet.slow_gaps >= _SLOW_GAPS:
            yield (
                f"{nodes[0]} sends too seldom on {topic} for the link's deadline. Set "
                f"microgrids.{name}.timer_hz to its rate"
            )

    def _step(self, now_ns: int) -> bool:
        return run_proxy_cycle(self.control, 0, now_ns)

    def _own_diagnosis(self) -> diagnostics.Diagnosis:
        name = f"{self.config.name}: controller"
        return diagnostics.Diagnosis(diagnostics.OK, name, "relaying an external node", {})
