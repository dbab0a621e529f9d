"""A run's data in memory: what the simulator makes and what a bag holds."""

import heapq
import json
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from mg_common.arrays import Records
from mg_common.channels import CHANNELS, FREQUENCY, VOLTAGE, Key
from mg_common.devices import Outcome
from mg_common.errors import listing
from mg_common.events import Event
from mg_common.site_recording import SiteHistory, SiteLog
from mg_common.units import NS_PER_S

COARSE_HZ = 20  # a recording rate below this cannot show a dip
NEUTRAL_PER_S = 0.05  # a mode that grows more slowly cannot be told from the free common angle


@dataclass(frozen=True)
class RunStatus:
    """How far a run has got, and how it ended. RunStatus.msg explains the fields."""

    time_s: float
    status: str
    reason: str = ""
    clock: str = ""
    scenario_digest: str = ""
    wall_s: float = 0.0
    max_lag_s: float = 0.0
    record_hz: float = 0.0

    @property
    def ended(self) -> bool:
        return self.status not in ("starting", "running")


@dataclass(frozen=True, order=True)
class Mode:
    """A small-signal mode of the plant: an eigenvalue σ ± j·2π·f of its linearised equations."""

    growth_per_s: float  # σ
    frequency_hz: float  # f
    where: str  # the microgrid whose angle takes the largest part in it

    @property
    def grows(self) -> bool:
        return self.growth_per_s > NEUTRAL_PER_S

    @property
    def damping_ratio(self) -> float:
        return -self.growth_per_s / math.hypot(self.growth_per_s, 2 * math.pi * self.frequency_hz)

    def describe(self) -> str:
        """Returns the mode in words: its frequency, main microgrid, and growth or damping."""
        mode = "a non-oscillatory mode"
        if self.frequency_hz:
            mode = f"an oscillatory mode at {self.frequency_hz:.3g} Hz"
        if self.growth_per_s > 0:
            fate = f"that grows at {self.growth_per_s:.3g}/s"
        elif self.frequency_hz:
            fate = f"with a damping ratio of {100 * self.damping_ratio:.3g}%"
        else:
            fate = f"that decays at {abs(self.growth_per_s):.3g}/s"
        return f"{mode}, mostly of {self.where}, {fate}"


@dataclass(frozen=True)
class LoopTest:
    """What the stability test found for the closed loop of one island, at one time of a run."""

    at_s: float
    units: list[str]
    stable: bool | None  # None if the test could not tell
    growth_per_s: float | None = None  # of the difference between a disturbed copy and another
    frequency_hz: float = 0.0  # of an unstable oscillation, or else 0
    where: str | None = None  # the unit at which it is largest
    note: str = ""  # why it is not stable, why the test could not tell, or what it left out
    # The control errors that move across their bands with no disturbance, such as "dispatch".
    drifting: list[str] = field(default_factory=list)


def loop_tests_text(tests: list[LoopTest]) -> str:
    """Returns the JSON that a bag keeps of the stability test."""
    return json.dumps([vars(test) for test in tests], ensure_ascii=False)


@dataclass
class Recording:
    """All the messages of a run. Each array is one topic, in order of time.

    Each channel is also an attribute: `recording.measurement["mg1"]`, `recording.mu["mg1", "mg2"]`.
    """

    scenario_text: str | None = None
    parameters_text: str | None = None  # the controllers', which an audit must not work out anew
    law_text: str | None = None  # the source of a user's law, which is never run
    voltage_law_text: str | None = None  # likewise
    objective_text: str | None = None  # likewise, of a user's objective
    targets_text: str | None = None  # what that objective gave
    description_text: str | None = None
    closed_loop_text: str | None = None  # from `loop_tests_text`
    grid: Records | None = None
    grid_loading: Records | None = None
    criteria: Records | None = None
    channels: dict[str, dict[Key, Records]] = field(default_factory=lambda: defaultdict(dict))
    events: list[Event] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)  # on nodes that were missing or ignored
    device_problems: list[str] = field(default_factory=list)
    fallbacks: dict[str, Outcome] = field(default_factory=dict)  # by unit, at the end of the run
    status: RunStatus | None = None
    recovered: bool = False  # read from a bag that was cut short, or never closed
    # The topics of which the bag has lost messages, by the attribute that would hold them.
    lost: dict[str, list[str]] = field(default_factory=dict)
    # The topics on which a node that is not the run's has sent, each with any such node's name.
    second_publishers: dict[str, list[str]] = field(default_factory=dict)
    # A bag of `tickgrid record` has the first while its stamps are on the controllers' own clocks
    # and in order of arrival, and the second once they are on one axis.
    site_log: SiteLog | None = None
    site: SiteHistory | None = None

    @property
    def interference(self) -> str:
        """A clause that names the second publishers and their topics, or "" if there were none."""
        nodes = dict.fromkeys(x for names in self.second_publishers.values() for x in names)
        who = "a second publisher" + (f" ({listing(list(nodes), 3)})" if nodes else "")
        where = listing(list(self.second_publishers), 3)
        return f"{who} sent on {where}" if where else ""

    @property
    def law_sources(self) -> dict[str, str]:
        """The source text of each law that the user wrote, by "frequency" or "voltage"."""
        texts = {FREQUENCY: self.law_text, VOLTAGE: self.voltage_law_text}
        return {role: text for role, text in texts.items() if text}

    @property
    def sources(self) -> dict[str, str]:
        """`law_sources`, with the source of any objective of the user's under "objective"."""
        return self.law_sources | (
            {"objective": self.objective_text} if self.objective_text else {}
        )

    @property
    def loop_tests(self) -> list[LoopTest]:
        """The results of the stability test. Keys that a later release has added are left out."""
        known = [x.name for x in fields(LoopTest)]
        found = json.loads(self.closed_loop_text or "[]")
        return [LoopTest(**{key: x[key] for key in known if key in x}) for x in found]

    def __getattr__(self, name: str) -> dict[Key, Records]:
        if name not in CHANNELS:
            raise AttributeError(f"A recording has no channel '{name}'.")
        return self.channels[name]


def merged_events(events: Iterable[Event], more: Iterable[Event]) -> list[Event]:
    """Returns both in order of time. At one instant, `events` come first and keep their order."""
    more = sorted(more, key=lambda event: event.time_s)
    return list(heapq.merge(events, more, key=lambda event: event.time_s))


Note = TypeVar("Note", Event, RunStatus)


def _message_fields(note: Any) -> list[str]:
    """Returns the names of an event's or a status's fields that its ROS message also has.

    `time_s` is left out, since the message's stamp carries it.
    """
    return [
        x.name for x in fields(note) if x.name != "time_s" and x.metadata.get("in_message", True)
    ]


def message_values(note: Event | RunStatus) -> dict[str, Any]:
    """Returns an event's or a status's values for its ROS message, apart from the stamp."""
    return {name: getattr(note, name) for name in _message_fields(note)}


def note_from_message(kind: type[Note], message: Any) -> Note:
    """Returns the event or status in a ROS message, whether rclpy's or one that rosbags read."""
    time_s = (message.stamp.sec * NS_PER_S + message.stamp.nanosec) / NS_PER_S
    return kind(time_s, **{name: getattr(message, name) for name in _message_fields(kind)})
