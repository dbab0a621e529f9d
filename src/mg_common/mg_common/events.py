"""Every type of event, declared once. The schema, the plant and the verdict all read this table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from mg_common.units import MAX_KW

ALL_LOADS = "all"  # in place of a bus, in a load step
SCHEDULED = "scheduled in the scenario"  # the cause of such an event
P_MIN, P_MAX = "p_min_kw", "p_max_kw"  # the parameters that are a unit's limits, and not gains


class Target(Enum):
    """What an event acts on, and so which fields of `Event` name the place."""

    LOAD = auto()  # `microgrid` or `bus`
    MICROGRID = auto()  # `microgrid`
    LINK = auto()  # `microgrid` and `peer`: two controllers
    LINE = auto()  # `bus` and `peer`: two buses
    ISLAND = auto()  # `bus`, which is one of the island's. `peer` holds the reason


class Initiator(Enum):
    """Who brings an event about."""

    COMMAND = auto()  # the scenario, or a call of one of the plant's services
    PLANT = auto()
    RELAY = auto()
    CONTROLLER = auto()
    SOURCE = auto()  # a source's own state, which has changed up to two plant steps earlier


class State(Enum):
    """A state of a unit or a line, which the recording shows to be true or false."""

    GENERATOR_CONNECTED = auto()
    LINE_CONNECTED = auto()


@dataclass(frozen=True)
class Effect:
    """What a command must bring about at its target, in time for the check `commands`."""

    state: State
    value: bool


@dataclass(frozen=True)
class EventKey:
    """The type, default and bounds of a setting that a scenario may give to one type of event."""

    type: type = float
    default: Any = None
    at_least: float = -1e15
    above: float | None = None
    at_most: float = 1e15
    not_with: tuple[str, str] | None = None  # a key that contradicts this one, and why


@dataclass(frozen=True)
class EventType:
    """A type of event.

    In a scenario, such an event takes `at_s`, the keys that name its target, and those in `keys`.
    An event that lasts for a time also takes `for_s`.
    """

    name: str
    target: Target
    initiator: Initiator
    wording: str  # a format string, of `place` and the fields of `Event`
    disturbs_power_balance: bool = True  # so that recovery is timed from it
    in_scenario: bool = True  # whether a command of this name may stand under `events`
    listed: bool = True  # in the summary and the plots
    cause: str = ""  # where an event of this type always has the same one
    acts_as: str = ""  # the command that has the same effect
    ended_by: str = ""  # for something that lasts: the type of the event at its end
    effect: Effect | None = None  # for a command that may fail or take time
    keys: Mapping[str, EventKey] = field(default_factory=dict)
    needs: tuple[str, ...] = ()  # those of its keys that must be given
    needs_one_of: tuple[str, ...] = ()  # of its keys, or else it would change nothing
    one_way: bool = False  # a link is then named by `from` and `to`, in place of `between`


EVENT_TYPES: dict[str, EventType] = {}


def _declare(name: str, target: Target, initiator: Initiator, wording: str, **options: Any) -> str:
    """Adds a type to `EVENT_TYPES`, and returns its name. `options` are fields of `EventType`."""
    EVENT_TYPES[name] = EventType(name, target, initiator, wording, **options)
    return name


_POWER = EventKey(at_least=-MAX_KW, at_most=MAX_KW)

LOAD_STEP = _declare(
    "load_step",
    Target.LOAD,
    Initiator.COMMAND,
    "{kw:+,.6g} kW at {place}",
    keys={"kw": _POWER, "kvar": _POWER},
    needs_one_of=("kw", "kvar"),
)
# Event.msg has one number, so the `kvar` of a scenario's load step is an event of its own.
REACTIVE_STEP = _declare(
    "reactive_step", Target.LOAD, Initiator.COMMAND, "{kw:+,.6g} kvar at {place}", in_scenario=False
)
GENERATOR_OFF = _declare(
    "generator_off",
    Target.MICROGRID,
    Initiator.COMMAND,
    "generator {place} off",
    effect=Effect(State.GENERATOR_CONNECTED, False),
)
GENERATOR_ON = _declare(
    "generator_on",
    Target.MICROGRID,
    Initiator.COMMAND,
    "generator {place} on",
    effect=Effect(State.GENERATOR_CONNECTED, True),
)
CONTROLLER_OFF = _declare(
    "controller_off",
    Target.MICROGRID,
    Initiator.COMMAND,
    "controller {place} off",
    disturbs_power_balance=False,
)
CONTROLLER_ON = _declare(
    "controller_on",
    Target.MICROGRID,
    Initiator.COMMAND,
    "controller {place} on",
    disturbs_power_balance=False,
)
LINK_DOWN = _declare(
    "link_down", Target.LINK, Initiator.COMMAND, "link {place} down", disturbs_power_balance=False
)
LINK_UP = _declare(
    "link_up", Target.LINK, Initiator.COMMAND, "link {place} up", disturbs_power_balance=False
)
# A gain or a power limit. `peer` holds its name as a ROS parameter, and `kw` its new value.
SET_PARAMETER = _declare(
    "set_parameter",
    Target.MICROGRID,
    Initiator.COMMAND,
    "{peer} of {place} set to {kw:,.6g}",
    disturbs_power_balance=False,
    keys={"name": EventKey(str), "value": EventKey()},
    needs=("name", "value"),
)
# In real time only the controller knows from which cycle it has a value that the plant sent, or
# which values a new process starts with. It says so, for the audit.
PARAMETER_IN_FORCE = _declare(
    "parameter_in_force",
    Target.MICROGRID,
    Initiator.CONTROLLER,
    "{peer} of {place} is {kw:,.6g}",
    disturbs_power_balance=False,
    listed=False,
    acts_as=SET_PARAMETER,
)
# Attacks and faults, which last for a time. Each one's end is an event too.
FALSE_DATA = _declare(
    "false_data",
    Target.LINK,
    Initiator.COMMAND,
    "false data on {microgrid}→{peer}",
    disturbs_power_balance=False,
    ended_by="false_data_ended",
    keys={
        "field": EventKey(str),
        "replay_s": EventKey(above=0, at_most=3600),
        "scale": EventKey(),
        "bias": EventKey(),
        "ramp_per_s": EventKey(),
    },
    needs_one_of=("bias", "scale", "ramp_per_s", "replay_s"),
    one_way=True,
)
FALSE_DATA_ENDED = _declare(
    "false_data_ended",
    Target.LINK,
    Initiator.COMMAND,
    "true data on {microgrid}→{peer}",
    disturbs_power_balance=False,
    in_scenario=False,
)
SENSOR_FAULT = _declare(
    "sensor_fault",
    Target.MICROGRID,
    Initiator.COMMAND,
    "sensor fault at {place}",
    disturbs_power_balance=False,
    ended_by="sensor_fault_ended",
    keys={
        "bias_hz": EventKey(
            at_least=-10, at_most=10, not_with=("stuck", "a stuck sensor repeats its last reading")
        ),
        "stuck": EventKey(bool),
    },
    needs_one_of=("bias_hz", "stuck"),
)
SENSOR_FAULT_ENDED = _declare(
    "sensor_fault_ended",
    Target.MICROGRID,
    Initiator.COMMAND,
    "sensor mended at {place}",
    disturbs_power_balance=False,
    in_scenario=False,
)
LINE_OPEN = _declare(
    "line_open",
    Target.LINE,
    Initiator.COMMAND,
    "line {place} open",
    effect=Effect(State.LINE_CONNECTED, False),
)
LINE_CLOSE = _declare(
    "line_close",
    Target.LINE,
    Initiator.COMMAND,
    "line {place} close",
    effect=Effect(State.LINE_CONNECTED, True),
)

# A service asked for what this kind of plant cannot do. `peer` holds that command, in words.
COMMAND_REFUSED = _declare(
    "command_refused", Target.LOAD, Initiator.PLANT, "refused: {peer}", disturbs_power_balance=False
)
LINE_CLOSED = _declare("line_closed", Target.LINE, Initiator.PLANT, "line {place} closed")
ISLAND_DARK = _declare(
    "island_dark", Target.ISLAND, Initiator.PLANT, "the island of {place} is de-energised: {peer}"
)
# These two tell the controllers at a link's ends whether they are in the same island.
LINK_PARTED = _declare(
    "link_parted",
    Target.LINK,
    Initiator.PLANT,
    "link {place} parted",
    cause="its ends are now in different islands",
    disturbs_power_balance=False,
    listed=False,
)
LINK_JOINED = _declare(
    "link_joined",
    Target.LINK,
    Initiator.PLANT,
    "link {place} joined",
    cause="its ends are in one island again",
    disturbs_power_balance=False,
    listed=False,
)

BATTERY_EMPTY = _declare(
    "battery_empty",
    Target.MICROGRID,
    Initiator.SOURCE,
    "battery {place} empty",
    cause="its state of charge reached 0",
)
BATTERY_FULL = _declare(
    "battery_full",
    Target.MICROGRID,
    Initiator.SOURCE,
    "battery {place} full",
    cause="its state of charge reached 1",
)
PEAK_ENDED = _declare(
    "peak_ended",
    Target.MICROGRID,
    Initiator.SOURCE,
    "short-time overload of {place} ended",
    cause="it had used up its peak_s",
)

LOAD_SHED = _declare("load_shed", Target.LOAD, Initiator.RELAY, "{kw:,.1f} kW shed at {place}")
LOAD_RESTORED = _declare(
    "load_restored", Target.LOAD, Initiator.RELAY, "{kw:,.1f} kW restored at {place}"
)
GENERATOR_TRIPPED = _declare(
    "generator_tripped",
    Target.MICROGRID,
    Initiator.RELAY,
    "generator {place} tripped",
    acts_as=GENERATOR_OFF,
)
GENERATOR_RESTORED = _declare(
    "generator_restored",
    Target.MICROGRID,
    Initiator.RELAY,
    "generator {place} restored",
    acts_as=GENERATOR_ON,
)
LINE_TRIPPED = _declare(
    "line_tripped", Target.LINE, Initiator.RELAY, "line {place} tripped", acts_as=LINE_OPEN
)
LINE_RESTORED = _declare(
    "line_restored", Target.LINE, Initiator.RELAY, "line {place} restored", acts_as=LINE_CLOSE
)

# Under `tickgrid serve`. What a client has achieved is judged before the unit's own law is back.
CLIENT_ENABLED = _declare(
    "client_enabled",
    Target.MICROGRID,
    Initiator.COMMAND,
    "a client takes over {place}",
    disturbs_power_balance=False,
    in_scenario=False,
    acts_as=CONTROLLER_OFF,
)
CLIENT_DISABLED = _declare(
    "client_disabled",
    Target.MICROGRID,
    Initiator.COMMAND,
    "{place} returns to its own law",
    in_scenario=False,
    acts_as=CONTROLLER_ON,
)

SCENARIO_TYPES = tuple(
    kind.name
    for kind in EVENT_TYPES.values()
    if kind.initiator is Initiator.COMMAND and kind.in_scenario
)


def event_code(name: str) -> int:
    """Returns the number, from 1, that stands for a type of event in compiled code."""
    return list(EVENT_TYPES).index(name) + 1


def type_with_code(code: int) -> EventType:
    """Returns the type of event that has this `event_code`."""
    return list(EVENT_TYPES.values())[code - 1]


@dataclass(frozen=True)
class Event:
    """Something that happened to the grid, a controller or a link.

    Attributes:
        time_s: when it took effect, since the start of the run.
        type: a type of the scenario's `events`, such as "load_step", or one of the plant's own.
        microgrid: the microgrid, or one end of a link. Empty if the event is elsewhere.
        peer: the other end of a link or a line. In a "set_parameter" it is the parameter's name.
        bus: the bus of a load step or of an island, or one end of a line. "all" is every load.
        kw: the load that is added, shed or restored, in kW. In a "reactive_step" it is in kvar, and
            in a "set_parameter" it is the parameter's new value.
        cause: why it happened, as a phrase. Empty if the bag does not say.

    >>> event = tickgrid.simulate("paper", {"duration_s": 3}).events[0]
    >>> event.time_s, event.type, event.microgrid, event.kw
    (2.0, 'load_step', 'mg2', 116.67)
    >>> event.cause
    'scheduled in the scenario'
    """

    time_s: float
    type: str
    microgrid: str = ""
    peer: str = ""
    bus: str = ""
    kw: float = 0.0
    cause: str = field(default="", metadata={"in_message": False})  # it has a message of its own

    @property
    def kind(self) -> EventType:
        """The event's `EventType`. An unknown type, read from a bag, counts as a disturbance."""
        if self.type in EVENT_TYPES:
            return EVENT_TYPES[self.type]
        return EventType(self.type, Target.LOAD, Initiator.COMMAND, "{type} at {place}")

    @property
    def effect(self) -> Effect | None:
        """What it must bring about. A relay's action has the effect of the command it acts as."""
        return EVENT_TYPES.get(self.kind.acts_as, self.kind).effect

    @property
    def sets_limit(self) -> bool:
        """Whether it changes a unit's power limit, which may move the optimal dispatch."""
        return self.type == SET_PARAMETER and self.peer in (P_MIN, P_MAX)

    @property
    def ends(self) -> tuple[str, str]:
        """The two controllers of its link, or the two buses of its line."""
        first = self.bus if self.kind.target is Target.LINE else self.microgrid
        return first, self.peer

    @property
    def place(self) -> str:
        """Where it happened, in words, such as "bus farm" or "mg1–mg2"."""
        if self.kind.target in (Target.LINK, Target.LINE):
            return "–".join(self.ends)
        if self.kind.target is Target.LOAD and self.bus == ALL_LOADS:
            return "all loads"
        return self.microgrid or f"bus {self.bus}"

    def describe_with_cause(self) -> str:
        """Returns what happened in words, and then its cause in brackets."""
        text = self.describe()
        return text if self.cause in text else f"{text} ({self.cause})"

    def describe(self) -> str:
        """Returns what happened in words, such as "generator mg1 off"."""
        return self.kind.wording.format(place=self.place, **vars(self))

    def value_of(self, key: str) -> Any:
        """Returns the value of a setting that is special to this type of event, such as `bias_hz`.

        A plain `Event` gives the default. The plant gets an `EventWithKeys`, which has the
        scenario's values.
        """
        return self.kind.keys[key].default

    def as_recorded(self, time_s: float) -> "Event":
        """Returns a copy of the event at `time_s`, with only the fields that a bag records."""
        return Event(time_s, self.type, self.microgrid, self.peer, self.bus, self.kw, self.cause)


@dataclass(frozen=True, kw_only=True)
class EventWithKeys(Event):
    """A scenario's event as the plant gets it, with the settings that Event.msg cannot carry."""

    values: dict[str, Any]

    def value_of(self, key: str) -> Any:
        return self.values.get(key, super().value_of(key))


def lasting_spans_s(events: Sequence[Event], end_s: float) -> list[tuple[float, float]]:
    """Returns the start and end of each period in which any attack or sensor fault is under way."""
    endings = {kind.ended_by for kind in EVENT_TYPES.values()}
    spans_s = []
    under_way = 0
    for event in events:
        if event.kind.ended_by:
            if not under_way:
                spans_s.append((event.time_s, end_s))
            under_way += 1
        elif event.type in endings and under_way:
            under_way -= 1
            if not under_way:
                spans_s[-1] = spans_s[-1][0], event.time_s
    return spans_s
