"""What the panel has heard of one run, site or replay, and when it heard it.

Whether something is present goes by the time of its arrival, and never by its stamp. That time is
the panel's own, or in a replay the recording's.
"""

import json
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from mg_analysis.panel.playback import Arrival
from mg_analysis.panel.series import Arrivals, Series
from mg_analysis.report.statements import Statement, headline
from mg_analysis.report.wording import in_words
from mg_analysis.signals.run import Run
from mg_common import channels, member, named_values, topics, wire
from mg_common.arrays import Records
from mg_common.channels import Channel, Key, LinkEnds
from mg_common.devices import DIAGNOSIS_SUFFIX, FALLBACK_KEY, Confirmation
from mg_common.events import CONTROLLER_OFF, CONTROLLER_ON, Event
from mg_common.member import Member
from mg_common.recording import Recording, RunStatus, note_from_message
from mg_common.ros.endpoints import message_type
from mg_common.topics import Topic
from mg_scenario.resolve.description import Description

SHOWN = (
    channels.MEASUREMENT,
    channels.DEVICE_STATE,
    channels.SETPOINT,
    channels.LINK_STATE,
    channels.VOLTAGE_LINK_STATE,
)
# In the order in which those of one poll are read.
GENERAL = (
    topics.DESCRIPTION,
    topics.STATUS,
    topics.MEMBERS,
    topics.EVENT_CAUSES,
    topics.EVENTS,
    topics.DIAGNOSTICS,
    topics.VERDICT,
    *topics.PLANT_REPORTS.values(),
)
_DECODERS: dict[str, Callable[[list[bytes]], Records]] = {
    topics.GRID.name: wire.decode_grid,
    topics.GRID_LOADING.name: wire.decode_loading,
    topics.CRITERIA.name: named_values.decode,
}
_MEMBER_PATIENCE_S = 3 * member.PERIOD_S
_MOST_EVENTS = 1000
_MOST_SWITCHINGS = 100  # of one controller
_MOST_DIAGNOSES = 10_000


@lru_cache(maxsize=10_000)
def shown_channel(topic: Topic) -> tuple[Channel, Key] | None:
    found = channels.identify(topic.name, topic.type)
    return found if found and found[0] in SHOWN else None


def is_shown(topic: Topic) -> bool:
    """Tells whether the panel reads a topic, whose name is within the run's namespace."""
    is_general = any(map(topic.is_like, GENERAL))
    return is_general or topics.is_of_own_events(topic) or bool(shown_channel(topic))


@dataclass
class HeardEvent:
    event: Event
    time_s: float  # on the plots' axis
    cause_key: tuple[int, int, int] | None  # the stamp and the number, which its cause shares


@dataclass
class Diagnosis:
    """The latest statuses of one name on /diagnostics. One message may have several."""

    statuses: list[Any] = field(default_factory=list)
    arrivals: Arrivals = field(default_factory=Arrivals)


def _in_one_line(verdict: dict[str, Any]) -> Statement:
    failed = [in_words(check) for check in verdict["checks"] if check["holds"] is False]
    return Statement(verdict["holds"], " · ".join([headline(verdict).text, *failed]))


def _trim(kept: dict[Any, Any], most: int) -> None:
    while len(kept) > most:
        del kept[next(iter(kept))]


class History:
    """The recent past of a run or a site. Its size does not grow with time."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.known_since_s: dict[str, float] = {}  # of each unit that is there, or should be
        self.series: dict[str, dict[Key, Series]] = {channel.name: {} for channel in SHOWN}
        self.read_at_s: dict[str, float] = {}  # when each unit last gave a good reading
        self.members: dict[str, tuple[Member, float]] = {}  # each with its time of arrival
        self.diagnoses: dict[str, Diagnosis] = {}
        self.status: RunStatus | None = None
        self.status_arrivals = Arrivals()
        self.description: Description | None = None
        self.description_text = ""
        self.verdict: Statement | None = None
        self.reports: dict[str, Records] = {}  # the plant's, of the last `take`, by topic
        self._grid: Records | None = None
        self._grid_arrivals = Arrivals()
        self._stamp_s = 0.0
        self._events: deque[HeardEvent] = deque(maxlen=_MOST_EVENTS)
        self._unplaced: dict[str, deque[HeardEvent]] = defaultdict(self._some_events)
        self._switchings: dict[str, deque[HeardEvent]] = defaultdict(self._some_events)
        self._causes: dict[tuple[int, int, int] | None, str] = {}

    @staticmethod
    def _some_events() -> deque[HeardEvent]:
        return deque(maxlen=_MOST_SWITCHINGS)

    @property
    def units(self) -> list[str]:
        return sorted(self.known_since_s, key=topics.natural_order)

    @property
    def is_site(self) -> bool:
        """Whether the controllers are those of `tickgrid control`, each on its own clock."""
        return bool(self.members or (self.description and self.description.site))

    @property
    def has_devices(self) -> bool:
        return self.is_site or bool(self.description and self.description.plant.writes_to_devices)

    @property
    def has_ended(self) -> bool:
        return bool(self.status and self.status.ended)

    @property
    def is_starting(self) -> bool:
        return bool(self.status and self.status.status == "starting")

    @property
    def plant_is_silent(self) -> bool:
        is_due = self.status and not (self.has_ended or self.is_site)
        return bool(is_due and not self.status_arrivals.is_fresh(self.now_s))

    @property
    def is_heard(self) -> bool:
        """Whether a plant or any controller of a site is at work now."""
        if self.is_site:
            return any(map(self.member, self.members))
        return bool(self.status) and not (self.has_ended or self.plant_is_silent)

    @property
    def axis_s(self) -> float:
        """The present on the plots' axis: a run's own time, or on a site the time of arrival."""
        if self.is_site:
            return self.now_s
        return max(self._stamp_s, self.status.time_s if self.status else 0.0)

    @property
    def links(self) -> dict[LinkEnds, Series]:
        """Each link's states: the frequency law's, or the voltage law's if it alone uses it."""
        return self.series[channels.VOLTAGE_LINK_STATE.name] | self.series[channels.LINK_STATE.name]

    @property
    def events(self) -> list[Event]:
        """The latest events, with their causes, and with their times on the plots' axis."""
        return sorted(map(self._whole, self._events), key=lambda event: event.time_s)

    def switchings(self, unit: str) -> list[Event]:
        """Returns the latest events by which a run switched a unit's controller off or on."""
        return list(map(self._whole, self._switchings.get(unit, ())))

    def present(self, channel: Channel, key: Key) -> Any:
        """Returns a topic's latest record, or None if that is old or the run has ended."""
        series = self.series[channel.name].get(key)
        is_present = series and series.arrivals.is_fresh(self.now_s) and not self.has_ended
        return series.records[-1] if series and is_present else None

    def arrived_s(self, channel: Channel, key: Key) -> float:
        series = self.series[channel.name].get(key)
        return series.arrivals.last_s if series else -math.inf

    def member(self, unit: str) -> Member | None:
        """Returns what a site's controller says of itself, or None if that is old."""
        said, arrived_s = self.members.get(unit, (None, -math.inf))
        return said if self.now_s - arrived_s <= _MEMBER_PATIENCE_S else None

    def soc(self, unit: str) -> float:
        """Returns a unit's present state of charge, or NaN."""
        if (state := self.present(channels.DEVICE_STATE, unit)) is not None:
            return float(state["soc"])
        names = self.description.microgrids if self.description else []
        if self._grid is None or self.has_ended or not self._grid_arrivals.is_fresh(self.now_s):
            return math.nan
        span = dict(zip(names, self._grid["microgrids"]["soc"][-1], strict=False)).get(unit)
        has_value = span is not None and span["lowest"] <= span["highest"]
        return float(span["now"]) if span is not None and has_value else math.nan

    def outcome(self, unit: str) -> Confirmation | None:
        """Returns the result of a device's last fallback, if nothing has commanded it since."""
        diagnosis = self.diagnoses.get(unit + DIAGNOSIS_SUFFIX, Diagnosis())
        if self.arrived_s(channels.DEVICE_STATE, unit) > diagnosis.arrivals.last_s + 1:
            return None
        results = [x.value for s in diagnosis.statuses for x in s.values if x.key == FALLBACK_KEY]
        return Confirmation.of(results[0]) if results else None

    def _note_units(self, names: Iterable[str], time_s: float) -> None:
        for name in names:
            self.known_since_s.setdefault(name, time_s)

    def take(self, arrivals: Iterable[Arrival], now_s: float) -> None:
        """Adds the messages that have come, of which it leaves out any that is damaged."""
        self.now_s = now_s
        self.reports = {}
        of_topic: dict[Topic, list[Arrival]] = defaultdict(list)
        for arrival in arrivals:
            if shown_channel(arrival.topic) or arrival.topic.name in _DECODERS:
                of_topic[arrival.topic].append(arrival)
            elif is_shown(arrival.topic):
                with suppress(RuntimeError, ValueError, TypeError, KeyError, AttributeError):
                    self._take_message(arrival)
        for topic, waiting in of_topic.items():
            with suppress(ValueError):
                if found := shown_channel(topic):
                    self._take_records(*found, waiting)
                else:
                    self._take_reports(topic, waiting)

    def _whole(self, heard: HeardEvent) -> Event:
        cause = self._causes.get(heard.cause_key, "")
        return replace(heard.event, time_s=heard.time_s, cause=cause)

    def _take_records(self, channel: Channel, key: Key, waiting: list[Arrival]) -> None:
        records = channel.decode([x.data for x in waiting])
        times_s = [x.time_s for x in waiting]
        series = self.series[channel.name].setdefault(key, Series(channel.layout))
        series.append(records, times_s, by_stamp=not self.is_site)
        self._note_units(key if channel.is_of_a_link else [key], times_s[0])
        if channel is channels.MEASUREMENT:
            self._stamp_s = float(wire.stamps_s(records)[-1])
            for index in np.flatnonzero(np.isfinite(records["frequency_hz"]))[-1:]:
                self.read_at_s[key] = times_s[index]

    def _take_reports(self, topic: Topic, waiting: list[Arrival]) -> None:
        alike = [x.data for x in waiting if len(x.data) == len(waiting[-1].data)]
        self.reports[topic.name] = records = _DECODERS[topic.name](alike)
        if topic.name == topics.GRID.name:
            self._grid = records
            self._grid_arrivals.add(x.time_s for x in waiting)

    def _take_message(self, arrival: Arrival) -> None:
        topic, time_s, data = arrival
        message = deserialize_message(data, message_type(topic.type))
        if topic.type == topics.EVENTS.type:
            self._take_event(topic, message, time_s)
        elif topic.name == topics.EVENT_CAUSES.name:
            self._causes[message.stamp.sec, message.stamp.nanosec, message.seq] = message.cause
            _trim(self._causes, _MOST_EVENTS)
        elif topic.name == topics.STATUS.name:
            self._take_status(note_from_message(RunStatus, message), time_s)
        elif topic.name == topics.DIAGNOSTICS.name:
            self._take_diagnoses(message.status, time_s)
        elif topic.name == topics.MEMBERS.name:
            self._take_member(Member.from_text(message.data), time_s)
        elif topic.name == topics.DESCRIPTION.name:
            self.description_text = message.data
            run = Run(Recording(description_text=message.data), None)
            self.description = run.recorded_description
            self._note_units(self.description.microgrids if self.description else [], time_s)
        elif topic.name == topics.VERDICT.name:
            self.verdict = _in_one_line(json.loads(message.data))

    def _take_status(self, status: RunStatus, time_s: float) -> None:
        if self.is_starting and status.status == "running":  # only now are the units due
            self.known_since_s = dict.fromkeys(self.known_since_s, time_s - status.wall_s)
        self.status = status
        self.status_arrivals.add([time_s])

    def _take_event(self, topic: Topic, message: Any, time_s: float) -> None:
        event = note_from_message(Event, message)
        heard = HeardEvent(event, event.time_s, None)
        if topic.name == topics.EVENTS.name:
            heard.cause_key = message.stamp.sec, message.stamp.nanosec, message.seq
            if (event.kind.acts_as or event.type) in (CONTROLLER_OFF, CONTROLLER_ON):
                self._switchings[event.microgrid].append(heard)
        elif self.is_site or not (self.status or self.description):
            heard.time_s = time_s
            self._unplaced[topic.name].append(heard)
        self._events.append(heard)

    def _take_member(self, said: Member | None, time_s: float) -> None:
        if said is None:
            return
        self.members[said.unit] = said, time_s
        self._note_units([said.unit, *said.neighbours], time_s)
        # An event is latched, so it may be far older than its arrival.
        for heard in self._unplaced.pop(topics.events_of(said.unit).name, ()):
            heard.time_s = min(heard.time_s, time_s - said.time_s + heard.event.time_s)

    def _take_diagnoses(self, statuses: list[Any], time_s: float) -> None:
        by_name = defaultdict(list)
        for status in statuses:
            by_name[status.name].append(status)
        for name, own in by_name.items():
            diagnosis = self.diagnoses[name] = self.diagnoses.pop(name, Diagnosis())
            diagnosis.statuses = own
            diagnosis.arrivals.add([time_s])
        _trim(self.diagnoses, _MOST_DIAGNOSES)
