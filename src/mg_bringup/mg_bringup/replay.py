"""Publishes a bag again, on its own topics and with their QoS."""

import math
import time
from array import array
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_full_topic_name import validate_full_topic_name

from mg_analysis.bag.messages import encode_text, known_types
from mg_analysis.bag.reader import Bag, run_namespace
from mg_analysis.metrics.verdict import verdict_text
from mg_analysis.panel import playback
from mg_analysis.panel.history import is_shown
from mg_analysis.panel.playback import Arrival, Batch, Past, Position
from mg_analysis.results import load_bag
from mg_common import channels, topics, wire
from mg_common.errors import InputError
from mg_common.process import Stop
from mg_common.ros.endpoints import Outlet, flush, message_type, stamp
from mg_common.ros.loop import Loop
from mg_common.ros.session import session
from mg_common.topics import Topic
from mg_common.units import NEVER_NS, NS_PER_S, to_ns

_POLL_S = 0.05
_BATCH_S = 0.1
_LONGEST_STEP_S = 0.05  # of reading the bag, after which the node answers its services
_DISCOVERY_S = 2.0  # for tools that are already open to find the new publishers


def _publishable(topic: Topic) -> bool:
    """Tells whether a topic has a valid name, and a type that is known and installed."""
    if topic.type not in known_types():  # or the bag would choose which module is imported
        return False
    try:
        validate_full_topic_name(topic.name)
        message_type(topic.type)
    except (InvalidTopicNameException, ImportError, AttributeError):
        return False
    return True


def _wait_for_subscribers(outlets: Collection[Outlet]) -> None:
    give_up_s = time.monotonic() + _DISCOVERY_S
    while time.monotonic() < give_up_s and not all(outlet.matched for outlet in outlets):
        time.sleep(_POLL_S)


class Player:
    """A bag that is ready to be played, with its recorded timing.

    Playback starts at the first message of a unit or a link, which skips the nodes' start-up. Times
    are the run's own, or in a site's bag count from that message. `skipped` names the topics that
    cannot be published.
    """

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        found: dict[str, Topic] = {}
        last_ns: dict[str, int] = {}
        self._first_ns = NEVER_NS  # that message's log time
        self.start_s = 0.0
        for topic, time_ns, data in bag.messages():
            found[topic.name] = topic
            last_ns[topic.name] = max(time_ns, last_ns.get(topic.name, 0))
            if topic.type in channels.MESSAGE_TYPES and time_ns < self._first_ns:
                self._first_ns = time_ns
                self.start_s = wire.leading_stamp_ns(data) / NS_PER_S
        self.namespace = topics.checked_namespace(run_namespace(bag.path, found.values()))
        if topics.MEMBERS.under(self.namespace).name in found:  # whose stamps share no clock
            self.start_s = 0.0
        private = tuple(topic.name for topic in topics.PRIVATE)
        public = {name: topic for name, topic in found.items() if not name.endswith(private)}
        self.topics = {name: topic for name, topic in public.items() if _publishable(topic)}
        self.skipped = [name for name in public if name not in self.topics]
        self.verdict = ""
        with suppress(InputError):  # a bag that cannot be judged can still be played
            self.verdict = verdict_text(load_bag(bag.path))
        self.end_s = max([self.start_s, *(self._time_s(last_ns[x]) for x in self.topics)])

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def refusal(self, time_s: object) -> str:
        """Returns why playback cannot go to a time, or "" if it can."""
        if type(time_s) in (int, float) and 0 <= time_s <= self.end_s:  # type: ignore[operator]
            return ""
        return f"Give a time from 0 to {math.floor(self.end_s * 1000) / 1000:.10g} s."

    def arrivals(self) -> Iterator[Arrival]:
        """Yields the messages to publish, from the start."""
        verdict = topics.VERDICT.under(self.namespace)  # ours, and never one that the bag holds
        if self.verdict:
            yield Arrival(verdict, self.start_s, encode_text(self.verdict))
        for topic, time_ns, data in self._bag.messages():
            if topic.name in self.topics and topic.name != verdict.name:
                yield Arrival(topic, self._time_s(time_ns), data)

    def play(
        self,
        rate: float,
        repeat: bool,
        stop: Stop,
        progress: Callable[[float], None],
        *,
        start_s: float = 0.0,
        paused: bool = False,
    ) -> None:
        with session() as loop:
            node = _ReplayNode(self, loop, rate, repeat=repeat, paused=paused)
            _wait_for_subscribers(node.outlets.values())
            node.start(start_s)
            while not (stop.requested or node.finished):
                loop.spin_once()
                progress(node.time_s - self.start_s)
            node.finish()

    def _time_s(self, log_time_ns: int) -> float:
        return self.start_s + (log_time_ns - self._first_ns) / NS_PER_S


class _ReplayNode(Node):
    """Publishes a `Player`'s messages when they are due. Its parameters pause it and seek."""

    def __init__(
        self, player: Player, loop: Loop, rate: float, *, repeat: bool, paused: bool
    ) -> None:
        super().__init__(playback.NODE, namespace=player.namespace)
        loop.add(self)
        self._player = player
        self._loop = loop
        self._rate = rate
        self._repeats = repeat and player.duration_s > 0
        self._paused = paused
        self.finished = False
        self.time_s = player.start_s
        namespace = player.namespace
        played = [*player.topics.values(), topics.VERDICT.under(namespace)]
        self.outlets = {topic.name: Outlet(self, topic) for topic in played}
        clock = topics.CLOCK.under(namespace)
        # A bag that holds /clock plays its own.
        self._time_outlet = None if clock.name in self.outlets else Outlet(self, clock)
        self._clock_due_ns = 0
        self._stepped_ns = 0

        self._arrivals = player.arrivals()
        self._next = next(self._arrivals, None)
        self._seeking = False
        self._latched: dict[str, dict[bytes, None]] = {}  # in order, for a late subscriber

        self._to_panel = Outlet(self, playback.BATCHES.under(namespace))
        within = {x.name: replace(x, name=x.name.removeprefix(namespace)) for x in played}
        self._shown = {name: topic for name, topic in within.items() if is_shown(topic)}
        self._past = Past()
        self._unsent: list[Arrival] | None = None  # None if the panel needs all of the past

        for name, value, meaning in (
            (playback.PAUSED, paused, "true pauses the replay, and false resumes it"),
            (playback.SEEK_S, 0.0, "setting it moves the replay to this time, in seconds"),
            (playback.RESEND, False, "setting it sends the panel the recent past again"),
        ):
            is_number = name == playback.SEEK_S  # `ros2 param set` makes an integer of "12"
            descriptor = ParameterDescriptor(description=meaning, dynamic_typing=is_number)
            self.declare_parameter(name, value, descriptor)
        self.add_on_set_parameters_callback(self._check)
        self.add_post_set_parameters_callback(self._obey)

    def start(self, time_s: float) -> None:
        self._seeking = time_s > self.time_s
        self.time_s = max(time_s, self.time_s)
        self._stepped_ns = time.monotonic_ns()
        self._loop.every(self, _BATCH_S, self._tell_panel)
        self._step()

    def finish(self) -> None:
        self._tell_panel()
        flush([self._to_panel, *self.outlets.values()])

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        times_s = [x.value for x in parameters if x.name == playback.SEEK_S]
        reason = "".join(map(self._player.refusal, times_s[-1:]))
        return SetParametersResult(successful=not reason, reason=reason)

    def _obey(self, parameters: list[Parameter]) -> None:
        for parameter in parameters:
            if parameter.name == playback.PAUSED:
                self._paused = bool(parameter.value)
            elif parameter.name == playback.SEEK_S:
                self._seek(max(float(parameter.value), self._player.start_s))
            elif parameter.name == playback.RESEND:
                self._unsent = None
        self._stepped_ns = time.monotonic_ns()

    def _seek(self, time_s: float) -> None:
        if time_s < self.time_s:
            self._rewind()
        self.time_s = time_s
        self._seeking = True
        self.finished = False

    def _rewind(self) -> None:
        self._arrivals = self._player.arrivals()
        self._next = next(self._arrivals, None)
        self._latched = {}
        self._past = Past()
        self._unsent = None

    def _renew_latched(self) -> None:
        """Replaces the latched topics' publishers, since DDS cannot take a message back."""
        for name, outlet in self.outlets.items():
            if outlet.topic.latched:
                if outlet.published:
                    (old,) = (x for x in self.publishers if x.handle is outlet.handle)
                    self.destroy_publisher(old)
                    self.outlets[name] = Outlet(self, outlet.topic)
                for data in self._latched.get(name, ()):
                    self.outlets[name].publish(data)

    def _step(self) -> None:
        """Publishes what is due, or in a seek passes over it, and schedules the next step."""
        now_ns = time.monotonic_ns()
        if not (self._paused or self._seeking):
            self.time_s += (now_ns - self._stepped_ns) / NS_PER_S * self._rate
            self.time_s = min(self.time_s, self._player.end_s)
        self._stepped_ns = now_ns
        until_ns = now_ns + to_ns(_LONGEST_STEP_S)
        while self._next and self._next.time_s <= self.time_s:
            if time.monotonic_ns() > until_ns:
                if not self._seeking:  # the clock never runs ahead of a message that is due
                    self.time_s = max(self._next.time_s, self._player.start_s)
                self._loop.at(now_ns, self._step)
                return
            self._take(self._next)
            self._next = next(self._arrivals, None)
        if self._seeking:
            self._seeking = False
            self._unsent = None
            self._renew_latched()
            self._stepped_ns = time.monotonic_ns()
        wait_s = self._publish_clock(now_ns)
        if self._paused:
            pass
        elif self._next and self.time_s < self._player.end_s:
            wait_s = min(wait_s, (self._next.time_s - self.time_s) / self._rate)
        elif self._repeats:
            self._rewind()
            self._renew_latched()
            self.time_s = self._player.start_s
        else:
            self.finished = True
        self._loop.at(now_ns + to_ns(wait_s), self._step)

    def _take(self, arrival: Arrival) -> None:
        topic = arrival.topic
        if topic.latched and arrival.data in self._latched.get(topic.name, ()):
            return  # each part of a site's recording repeats these
        if not self._seeking:
            self.outlets[topic.name].publish(arrival.data)
        if topic.type in playback.EVENT_TYPES:
            self._latched.setdefault(topic.name, {})[arrival.data] = None
        elif topic.latched:
            self._latched[topic.name] = {arrival.data: None}
        if shown := self._shown.get(topic.name):
            arrival = arrival._replace(topic=shown)
            self._past.add(arrival)
            if self._unsent is not None and not self._seeking:
                self._unsent.append(arrival)

    def _publish_clock(self, now_ns: int) -> float:
        """Publishes /clock if that is due. Returns the longest time to wait for the next step."""
        if not (self._time_outlet and self._time_outlet.matched):
            return _POLL_S
        if now_ns >= self._clock_due_ns:
            self._time_outlet.publish(self._time_outlet.type(clock=stamp(to_ns(self.time_s))))
            self._clock_due_ns = now_ns + topics.CLOCK_PERIOD_NS
        return (self._clock_due_ns - now_ns) / NS_PER_S

    def _tell_panel(self) -> None:
        if not self._to_panel.matched:
            self._unsent = None
            return
        player = self._player
        position = Position(
            self.time_s, player.start_s, player.end_s, self._rate, self._paused, self._seeking
        )
        is_whole = self._unsent is None and not self._seeking
        arrivals = self._past.arrivals() if is_whole else self._unsent or []
        self._unsent = []
        batch = Batch(self._to_panel.published, is_whole, position, arrivals)
        self._to_panel.publish(self._to_panel.type(data=array("B", batch.encode())))
