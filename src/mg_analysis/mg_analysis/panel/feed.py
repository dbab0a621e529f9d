"""The panel's node: it finds the topics of a run, a site or a replay, and calls the services."""

import os
import re
import time
from itertools import count
from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from mg_analysis.panel import playback
from mg_analysis.panel.calls import ANSWER_S, Answered, Calls
from mg_analysis.panel.history import GENERAL, History, shown_channel
from mg_analysis.panel.playback import Arrival, Batch, Position
from mg_analysis.panel.series import PATIENCE_S
from mg_common import channels, topics
from mg_common.ros.endpoints import Inlet
from mg_common.topics import Topic
from mg_common.units import NS_PER_S
from mg_msgs.srv import StepLoad, Switch, SwitchLine, SwitchLink

_DISCOVERY_S = 0.5
_PLANT_SERVICES = {
    topics.STEP_LOAD: StepLoad,
    topics.SWITCH_GENERATOR: Switch,
    topics.SWITCH_CONTROLLER: Switch,
    topics.SWITCH_LINK: SwitchLink,
    topics.SWITCH_LINE: SwitchLine,
}
_SET_REPLAY = f"/{playback.NODE}/set_parameters"
_numbers = count(1)


class Feed:
    """Keeps a `History` up to date. It does all its work in the thread that calls `poll`."""

    def __init__(self, namespace: str = "") -> None:
        self.namespace = namespace  # of the run that it follows
        self.namespaces: list[str] = []  # of every run that it sees
        self.history = History()
        self.position: Position | None = None  # of a replay
        self.is_superseded = False  # by another run or site, which takes a new feed
        name = f"tickgrid_panel_{os.getpid()}_{next(_numbers)}"
        self._node = Node(name, start_parameter_services=False)
        self._calls = Calls(self._node, namespace)
        self._started_s = time.monotonic()
        self._inlets: dict[object, tuple[Topic, Inlet]] = {}
        for topic in GENERAL:
            self._subscribe(topic.name, topic)
        self._batches = Inlet(self._node, playback.BATCHES.under(namespace))
        self._next_batch = -1
        self._batch_at_s = self._resend_at_s = self._discover_at_s = -PATIENCE_S
        for service, kind in (_PLANT_SERVICES | {_SET_REPLAY: SetParameters}).items():
            self._calls.add_client(service, kind)

    @property
    def is_playing(self) -> bool:
        """Whether a replay is there now, even a paused one."""
        return self._now_s() - self._batch_at_s < PATIENCE_S

    @property
    def is_live(self) -> bool:
        """Whether a running plant or a site's controller is heard, and offers its services.

        A bag's player has the topics, but not the services.
        """
        history = self.history
        if self.position or history.is_starting or not history.is_heard:
            return False
        services = map(topics.switch_controller_of, history.members)
        if history.is_site:
            return any(map(self._calls.is_ready, services))
        return all(map(self._calls.is_ready, _PLANT_SERVICES))

    def call(self, service: str, answered: Answered, **request: Any) -> None:
        """Calls a service. While it shows a replay, it calls none but the replay's own."""
        if self.position and service != _SET_REPLAY:
            answered(None)
        else:
            self._calls.call(service, answered, request)

    def switch_controller(self, unit: str, answered: Answered, *, on: bool) -> None:
        service = topics.SWITCH_CONTROLLER
        if self.history.is_site:
            service = topics.switch_controller_of(unit)
        # DDS would keep the request, and move power whenever the unit is next reached.
        is_heard = self.history.member(unit) if self.history.is_site else self.history.is_heard
        if on and not is_heard:
            answered(None)
        else:
            self.call(service, answered, microgrid=unit, enabled=on)

    def set_replay(self, name: str, value: bool | float) -> None:
        parameter = Parameter(name, value=value).to_parameter_msg()
        self.call(_SET_REPLAY, lambda response: None, parameters=[parameter])

    def poll(self) -> None:
        if self._now_s() >= self._discover_at_s:
            self._discover_at_s = self._now_s() + _DISCOVERY_S
            self._discover()
        self._take_batches()
        arrivals = self._drain()
        if self.position is None:
            self._take_live(arrivals)
        elif not self.is_playing and self._now_s() - self._batch_at_s > 2 * PATIENCE_S:
            self.is_superseded = bool(arrivals)
        self._calls.collect_answers()

    def close(self) -> None:
        self._calls.close()
        self._node.destroy_node()

    def _now_s(self) -> float:
        return time.monotonic() - self._started_s

    def _subscribe(self, key: object, topic: Topic) -> None:
        self._inlets[key] = topic, Inlet(self._node, topic.under(self.namespace))

    def _drain(self) -> list[Arrival]:
        arrivals = []
        for topic, inlet in self._inlets.values():
            waiting = inlet.drain()
            now_s, wall_ns = self._now_s(), time.time_ns()
            for data, received_ns in waiting:
                waited_s = max(0, wall_ns - received_ns) / NS_PER_S
                arrivals.append(Arrival(topic, now_s - waited_s, data))
        return arrivals

    def _take_live(self, arrivals: list[Arrival]) -> None:
        history = self.history
        status, was_site, was_heard = history.status, history.is_site, history.is_heard
        history.take(arrivals, self._now_s())
        if status and history.status:
            went_back = history.status.time_s < status.time_s and not history.has_ended
            began = status.ended and not history.has_ended
            became_site = history.is_site and not (was_site or was_heard)
            self.is_superseded = went_back or began or became_site
        elif history.status:
            self.is_superseded = was_site and not was_heard

    def _take_batches(self) -> None:
        self.history.reports = {}
        for message in self._batches.messages():
            if (batch := Batch.decode(message.data.tobytes())) is None:
                continue
            self._batch_at_s = self._now_s()
            self.position = batch.position
            is_next = batch.number == self._next_batch
            if batch.is_whole or not is_next:
                self.history = History()
            if batch.is_whole or is_next:
                self._next_batch = batch.number + 1
                time_s = self.history.now_s if batch.position.seeking else batch.position.time_s
                self.history.take(batch.arrivals, time_s)
            elif self._now_s() >= self._resend_at_s and self._calls.is_ready(_SET_REPLAY):
                self._resend_at_s = self._now_s() + ANSWER_S
                self.set_replay(playback.RESEND, True)

    def _discover(self) -> None:
        offered = self._node.get_topic_names_and_types()
        namespaces = {
            namespace
            for name, types in offered
            if (namespace := topics.namespace_of(name, types[0])) is not None
            and self._node.count_publishers(name)
        }
        self.namespaces = sorted(namespaces)
        if self.position:
            return
        for name, types in offered:
            if name.startswith(f"{self.namespace}/") and self._node.count_publishers(name):
                self._subscribe_if_shown(Topic(name.removeprefix(self.namespace), types[0]))
        for unit in self.history.members:
            if re.fullmatch(r"[A-Za-z_]\w{0,99}", unit, re.ASCII):  # or ROS would refuse the name
                self._calls.add_client(topics.switch_controller_of(unit), Switch)

    def _subscribe_if_shown(self, topic: Topic) -> None:
        if topics.is_of_own_events(topic) and topic.name not in self._inlets:
            self._subscribe(topic.name, topics.events_of(topic.name.split("/")[1]))
        if not (found := shown_channel(topic)):
            return
        channel, key = found
        known, _ = self._inlets.get((channel.name, key), (None, None))
        if known is None or (channels.is_relayed(topic.name) and known.name != topic.name):
            self._subscribe((channel.name, key), topic)
            self.history.series[channel.name].pop(key, None)
