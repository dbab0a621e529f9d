"""Every signal of a microgrid or of a link, declared once.

The topics, the nodes' publishers and subscriptions, the simulator's buffers, the `Recording`, the
recorder and the bag all follow from this table.

All that the plant tells one controller at one instant is a *frame*: one record, with a field for
each channel on that route. So is all that a controller tells the plant in one control cycle. A
producer fills its field, as in `frame.limits.p_max_kw = ...`, and a consumer reads it.
`frame.has_limits` says whether this microgrid has that channel.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mg_common import named_values, wire
from mg_common.arrays import Records
from mg_common.topics import Topic

LinkEnds = tuple[str, str]
"""Sender and receiver."""

Key = Any
"""Says which of a channel's topics is meant: a microgrid's name, or a `LinkEnds`."""

# A proxy passes on what a user's node publishes from here, with the run's stamps and delays.
RELAYED = "/relayed"


class Route(Enum):
    FROM_PLANT = auto()  # to one microgrid's controller, at each measurement
    TO_PLANT = auto()  # from one microgrid's controller, in each control cycle
    OVER_LINK = auto()  # from one controller to another, through the link model
    ABOUT_LINK = auto()  # from a link's receiver, in each control cycle, only to be recorded
    AS_SENT = auto()  # from a link's sender, before the link model, only to be recorded
    ABOUT_CONTROLLER = auto()  # from a controller, in each control cycle, only to be recorded


@dataclass(frozen=True)
class Channel:
    """One signal, which has a topic for each microgrid or for each directed link.

    Attributes:
        name: its field in a frame, and its attribute in a `Recording`.
        route: who publishes it, and for whom.
        message: a message in mg_msgs/msg, which starts with `stamp` and `seq`. Its size is fixed,
            or else it is NamedValues, whose names the law gives.
        slots: names for the values of a `Signal` message, which saves defining a new one.
        pattern: the topic's name, if it is not /MICROGRID/NAME.
        only_for: takes the scenario and one of its microgrids, and says whether the microgrid
            has this channel. If it is None, every microgrid does.
        parameter: with `only_for`, the ROS parameter that turns the channel on, if not has_NAME.
    """

    name: str
    route: Route
    message: str = "Signal"
    slots: tuple[str, ...] = ()
    pattern: str = ""
    only_for: Callable[[Any, Any], bool] | None = None
    parameter: str = ""

    @property
    def type(self) -> str:
        return f"mg_msgs/msg/{self.message}"

    @property
    def is_named(self) -> bool:
        return self.message == named_values.TYPE_NAME

    def decode(self, messages: Sequence[bytes]) -> Records:
        """Returns one topic's serialised messages as records. There must be at least one."""
        return (
            named_values.decode(messages) if self.is_named else wire.decode(messages, self.layout)
        )

    def due_ns(self, message: bytes) -> int:
        """Returns the run time at which a serialised message on a link arrives."""
        return named_values.due_ns(message) if self.is_named else wire.due_ns(message)

    @cached_property
    def layout(self) -> np.dtype[Any]:
        if self.is_named:  # without its values
            return wire.named_layout(())
        return wire.signal_layout(self.slots) if self.slots else wire.layout(self.message)

    @property
    def is_of_a_link(self) -> bool:
        return self.route in (Route.OVER_LINK, Route.ABOUT_LINK, Route.AS_SENT)

    @property
    def flag(self) -> str:
        """The name of the boolean field that says whether a frame holds this channel."""
        return f"has_{self.name}"

    @property
    def parameter_name(self) -> str:
        return self.parameter or self.flag

    def topic(self, key: Key, *, relayed: bool = False, deadline_ms: float = 0.0) -> Topic:
        """Returns this channel's topic for one microgrid or link.

        With `relayed`, it is the topic on which a proxy republishes the messages of a user's node.
        """
        name = self._topic_name(key, RELAYED if relayed else "")
        return Topic(name, self.type, deadline_ms)

    def key_of(self, topic_name: str) -> Key | None:
        """Returns the microgrid or link of a topic, or None if the topic is not this channel's.

        `topic_name` must not include the run's namespace.
        """
        anyone = (r"(?P<sender>\w+)", r"(?P<receiver>\w+)") if self.is_of_a_link else r"(\w+)"
        found = re.fullmatch(self._topic_name(anyone, f"(?:{RELAYED})?"), topic_name)
        if found is None:
            return None
        return (found["sender"], found["receiver"]) if self.is_of_a_link else found[1]

    def _topic_name(self, key: Key, relayed: str) -> str:
        if self.is_of_a_link:
            return self.pattern.format(sender=key[0], receiver=key[1], relayed=relayed)
        return f"/{key}{relayed}/{self.name}"


CHANNELS: dict[str, Channel] = {}


def _declare(name: str, route: Route, message: str = "Signal", **options: Any) -> Channel:
    CHANNELS[name] = Channel(name, route, message, **options)
    return CHANNELS[name]


MEASUREMENT = _declare("measurement", Route.FROM_PLANT, "Measurement")
LIMITS = _declare(
    "limits",
    Route.FROM_PLANT,
    "Limits",
    only_for=lambda scenario, microgrid: scenario.has_moving_limits(microgrid),
    parameter="moving_limits",
)
# The limits of its reactive power now, the voltage offset that the plant holds, and what its
# limiters add to the voltage reference to keep to those limits.
REACTIVE_STATE = _declare(
    "reactive_state",
    Route.FROM_PLANT,
    slots=("low_kvar", "high_kvar", "rating_kva", "voltage_offset_pu", "limiter_pu"),
    only_for=lambda scenario, microgrid: scenario.controls_voltage,
)
# The state of charge from 0 to 1, for a law that may read it. NaN if an outside plant gives none.
CHARGE = _declare(
    "charge",
    Route.FROM_PLANT,
    slots=("soc",),
    only_for=lambda scenario, microgrid: scenario.tells_charge(microgrid),
)
# What an outside plant says beside its measurement. A value that it does not give is NaN, and only
# a Modbus device gives more than `soc`. docs/guides/devices.md explains each.
DEVICE_STATE = _declare(
    "device_state",
    Route.FROM_PLANT,
    slots=(
        "soc",
        "control",
        "command_kw",
        "read_back_kw",
        "age_s",
        "writes",
        "missed_cycles",
        "confirmation",
    ),
    only_for=lambda scenario, microgrid: not scenario.plant.kind.reports_grid,
)
SETPOINT = _declare("setpoint", Route.TO_PLANT, "Setpoint")
VOLTAGE_OFFSET = _declare(
    "voltage_offset",
    Route.TO_PLANT,
    slots=("pu",),
    only_for=lambda scenario, microgrid: scenario.controls_voltage or microgrid.external,
)
MU = _declare("mu", Route.OVER_LINK, "Mu", pattern="/{sender}{relayed}/mu/to_{receiver}")
LINK_STATE = _declare(
    "link_state", Route.ABOUT_LINK, "LinkState", pattern="/{receiver}/link/from_{sender}"
)
VOLTAGE_MESSAGE = _declare(
    "voltage_message", Route.OVER_LINK, "Mu", pattern="/{sender}{relayed}/voltage/to_{receiver}"
)
VOLTAGE_LINK_STATE = _declare(
    "voltage_link_state",
    Route.ABOUT_LINK,
    "LinkState",
    pattern="/{receiver}/voltage_link/from_{sender}",
)


def _declare_named(name: str, route: Route, topic: str) -> Channel:
    relayed = "{relayed}" if route is Route.OVER_LINK else ""
    pattern = f"/{{sender}}{relayed}/{topic}/to_{{receiver}}"
    return _declare(name, route, named_values.TYPE_NAME, pattern=pattern)


# For a law whose message is too long for Mu, these take the place of `mu` and `voltage_message`.
LONG_MESSAGE = _declare_named("long_message", Route.OVER_LINK, "message")
VOLTAGE_LONG_MESSAGE = _declare_named("voltage_long_message", Route.OVER_LINK, "voltage_message")
# Only where the other topics would not tell: the law may hold a message back, or it is falsified.
SENT = _declare_named("sent", Route.AS_SENT, "sent")
VOLTAGE_SENT = _declare_named("voltage_sent", Route.AS_SENT, "voltage_sent")
LAW_STATE = _declare(
    "law_state",
    Route.ABOUT_CONTROLLER,
    named_values.TYPE_NAME,
    only_for=lambda scenario, microgrid: bool(scenario.control.record) and not microgrid.external,
)


class LinkChannels(NamedTuple):
    """The channels that a law has on each link."""

    message: Channel
    state: Channel
    sent: Channel
    label: str  # what the log and the diagnostics call the link


# A controller runs a law for frequency, and may run one for voltage. These are their roles.
FREQUENCY = "frequency"
VOLTAGE = "voltage"
ROLE_PREFIXES = {FREQUENCY: "", VOLTAGE: "voltage_"}  # of the names that each law has one of
LINK_CHANNELS = {
    FREQUENCY: LinkChannels(MU, LINK_STATE, SENT, "link"),
    VOLTAGE: LinkChannels(VOLTAGE_MESSAGE, VOLTAGE_LINK_STATE, VOLTAGE_SENT, "voltage link"),
}
LONG_LINK_CHANNELS = {
    FREQUENCY: LINK_CHANNELS[FREQUENCY]._replace(message=LONG_MESSAGE),
    VOLTAGE: LINK_CHANNELS[VOLTAGE]._replace(message=VOLTAGE_LONG_MESSAGE),
}


class LinkUse(NamedTuple):
    """The channels and the deadline with which one law sends on one directed link."""

    channels: LinkChannels
    link: LinkEnds
    deadline_ms: float
    records_sent: bool


OPTIONAL = [channel for channel in CHANNELS.values() if channel.only_for]
MESSAGE_TYPES = {channel.type for channel in CHANNELS.values()}


class FrameLayout:
    """The layout of a frame: one record with a field for each channel of one route.

    Every microgrid has the first channel. Some of the others exist only for some microgrids.
    """

    def __init__(self, route: Route) -> None:
        self.channels = [channel for channel in CHANNELS.values() if channel.route is route]
        messages = [(channel.name, channel.layout) for channel in self.channels]
        flags = [(channel.flag, "?") for channel in self.channels]
        self.layout = np.dtype([*messages, *flags], align=True)

    def carried(self, optional: Collection[str]) -> list[Channel]:
        """Returns the channels that every microgrid has, and those named in `optional`."""
        return [x for x in self.channels if x.only_for is None or x.name in optional]

    def decode(self, frames: Sequence[tuple[bytes, Any]]) -> Records:
        """Returns frames as records, from pairs whose first item is a frame's bytes."""
        return np.frombuffer(bytearray().join([data for data, _ in frames]), self.layout)

    def blank(self, optional_of_each: Sequence[Collection[str]]) -> Records:
        """Returns a zeroed frame for each microgrid, with `has_NAME` set for each channel it has.

        `optional_of_each` names each microgrid's channels beyond those that all microgrids have.
        """
        frames = np.zeros(len(optional_of_each), self.layout)
        for channel in self.channels:
            frames[channel.flag] = channel.only_for is None or [
                channel.name in optional for optional in optional_of_each
            ]
        return frames


PLANT_FRAME = FrameLayout(Route.FROM_PLANT)
CONTROLLER_FRAME = FrameLayout(Route.TO_PLANT)


def optional_channels(scenario: Any, microgrid: Any) -> tuple[str, ...]:
    """Returns the names of this microgrid's channels, of those that only some microgrids have."""
    return tuple(x.name for x in OPTIONAL if x.only_for and x.only_for(scenario, microgrid))


def identify(topic_name: str, type_name: str) -> tuple[Channel, Key] | None:
    """Returns a topic's channel and its microgrid or link, or None if no channel has the topic."""
    for channel in CHANNELS.values():
        if channel.type == type_name and (key := channel.key_of(topic_name)):
            return channel, key
    return None


def is_relayed(topic_name: str) -> bool:
    """Returns whether this is a topic on which a proxy republishes what a user's node sent."""
    return bool(re.match(rf"/\w+{RELAYED}/", topic_name))


def before_relay(topic: Topic) -> Topic:
    """Returns the topic of a user's node from which a proxy republishes this relayed one."""
    return replace(topic, name=re.sub(rf"^(/\w+){RELAYED}", r"\1", topic.name))


def topics_of_run(
    microgrids: Mapping[str, Collection[str]],
    links: Iterable[LinkUse],
    external: Iterable[str] = (),
) -> Iterable[tuple[Channel, Key, Topic]]:
    """Yields the channel, the microgrid or link, and the topic of every signal of a run.

    `microgrids` maps each microgrid's name to its `optional_channels`. `external` names the
    microgrids that a user's own node controls.
    """
    proxied = set(external)
    for name, optional in microgrids.items():
        for channel in PLANT_FRAME.carried(optional):
            yield channel, name, channel.topic(name)
        for channel in CONTROLLER_FRAME.carried(optional):
            yield channel, name, channel.topic(name, relayed=name in proxied)
        if LAW_STATE.name in optional:
            yield LAW_STATE, name, LAW_STATE.topic(name)
    for (message, state, sent, _), link, deadline_ms, records_sent in links:
        if records_sent:
            yield sent, link, sent.topic(link)
        relayed = link[0] in proxied
        yield message, link, message.topic(link, relayed=relayed, deadline_ms=deadline_ms)
        yield state, link, state.topic(link)
