"""What a recording of `tickgrid record` holds beyond that of a run."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mg_common.arrays import Integers
from mg_common.devices import Outcome
from mg_common.events import Event
from mg_common.member import Member

SITE_CLOCK = "site"  # in place of "realtime", where each controller has a clock of its own


class Session(NamedTuple):
    """A time without a break for which a bag has all that its recorder heard, in log time."""

    start_ns: int
    end_ns: int
    joined: bool  # whether the recorder had just started, so that DDS had yet to connect it


@dataclass
class SiteLog:
    """A site's messages other than its signals, each kind in order of arrival, and by unit."""

    sessions: list[Session]
    # By a topic's name within the namespace: the log time of each of its messages.
    arrivals_ns: dict[str, Integers] = field(default_factory=dict)
    members: dict[str, list[tuple[int, Member]]] = field(default_factory=dict)  # with log times
    checkpoints: dict[str, list[str]] = field(default_factory=dict)
    # On the unit's own clock. They are latched, so each is here once however often it arrived.
    events: dict[str, list[Event]] = field(default_factory=dict)
    fallbacks: dict[str, list[tuple[int, Outcome]]] = field(default_factory=dict)  # with log times


# The states of an `Interval`. A start has no length, and a gap in the recording has no unit.
ABSENT = "absent"
UNHEARD = "unheard"
STARTED = "started"
RESTARTED = "restarted"
RELEASED = "released"
NO_READING = "without a reading"
NOT_FOLLOWED = "not in control of its device"
NOT_RECORDING = "not recording"


class Interval(NamedTuple):
    """A time during which a controller was not seen to control, or nothing was recorded."""

    start_s: float
    end_s: float
    unit: str
    state: str

    def describe(self) -> str:
        if self.state in (STARTED, RESTARTED):
            return f"{self.unit} {self.state} at {self.start_s:,.1f} s"
        who = self.unit or "the recorder"
        return f"{who} was {self.state} from {self.start_s:,.1f} to {self.end_s:,.1f} s"


@dataclass(frozen=True)
class SiteHistory:
    """What the reader found when it put a site's messages on one time axis."""

    start_ns: int  # the log time of 0 s, which is about the time of day
    interruptions: list[Interval]
    shortcomings: list[str]  # clauses on anything else that keeps the bag from showing a pass
    running: list[str]  # the units that were heard until the end
    unknown_costs: list[str] = field(default_factory=list)

    @property
    def why_no_pass(self) -> str:
        """A clause on why no check can pass, or "" if every controller was seen to control."""
        reasons = [*self.shortcomings, *(x.describe() for x in self.interruptions)]
        return reasons[0] if reasons else ""
