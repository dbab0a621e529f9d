"""Which of a site's controllers the recorder hears, and the events that they have latched."""

from collections import deque
from collections.abc import Iterator, Sequence

from mg_analysis.bag.messages import decode_member
from mg_bringup.recorder.copier import Logged
from mg_common import member, topics
from mg_common.errors import listing
from mg_common.units import to_ns

_SILENCE_NS = to_ns(3.5 * member.PERIOD_S)
_MOST_STRANGERS = 10


class Attendance:
    def __init__(self, names: Sequence[str], start_ns: int) -> None:
        self._names = names
        self._start_ns = start_ns
        self._heard_ns: dict[str, int] = {}
        self._strangers: set[str] = set()
        self._told = ""
        self._events = {
            topics.events_of(name).name: deque[Logged](maxlen=topics.EVENTS.depth) for name in names
        }

    def note(self, message: Logged) -> None:
        if message.topic.name in self._events:
            self._events[message.topic.name].append(message)
        elif message.topic.is_like(topics.MEMBERS) and (said := decode_member(message.data)):
            if said.unit in self._names:
                self._heard_ns[said.unit] = message.time_ns
                self._forget_events(said.unit, message.time_ns, said.time_s)
            elif len(self._strangers) < _MOST_STRANGERS:
                self._strangers.add(said.unit)

    def _forget_events(self, unit: str, arrival_ns: int, running_for_s: float) -> None:
        """Drops the events that came before the unit's present process started."""
        events = self._events[topics.events_of(unit).name]
        while events and events[0].time_ns < arrival_ns - to_ns(running_for_s):
            events.popleft()

    def latched(self) -> Iterator[Logged]:
        """Yields the events that a recorder would get if it joined now."""
        for events in self._events.values():
            yield from events

    def news(self, now_ns: int) -> tuple[bool, str] | None:
        """Returns whether it is a warning and who is heard, or None if that has not changed."""
        heard = [x for x in self._names if now_ns - self._heard_ns.get(x, 0) < _SILENCE_NS]
        missing = [x for x in self._names if x not in heard]
        if missing and now_ns - self._start_ns < _SILENCE_NS:
            return None
        strangers = sorted(self._strangers)
        groups = {"Heard": heard, "Missing": missing, "Not in the file, so not recorded": strangers}
        text = " ".join(f"{label}: {listing(x, 20)}." for label, x in groups.items() if x)
        if text == self._told:
            return None
        self._told = text
        return bool(missing or strangers), text
