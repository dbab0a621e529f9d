"""What a controller of `tickgrid control` tells the rest of its site about itself."""

import json
import math
from dataclasses import asdict, dataclass, fields

PERIOD_S = 1.0


@dataclass(frozen=True)
class Member:
    """One message on /site/members."""

    unit: str
    process: str  # random, and new at each start, when its clock and its `seq` start again from 0
    time_s: float  # on its own clock, which stamps all its messages
    law: str  # a built-in law's name, or a hash of a user's source
    message: list[str]  # the names of the values that the law sends
    nominal_hz: float
    neighbours: list[str]  # with which its file gives it a link, in either direction
    price_range: list[float]  # the bounds of anti-windup that follow from its file, per MWh
    writes_devices: bool
    released: bool  # an operator has switched it off, so its device is on its fallback
    stopped: bool  # its process is ending
    timer_hz: float = math.inf  # how often it sends

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_text(text: str) -> "Member | None":
        """Reads a message, or returns None for a damaged one. A later release may add keys."""
        try:
            data = json.loads(text)
            member = Member(**{x.name: data[x.name] for x in fields(Member)})
            low, high = map(float, member.price_range)
            if not math.isfinite(low + high + member.time_s):
                return None
            return Member(
                str(member.unit),
                str(member.process),
                float(member.time_s),
                str(member.law),
                list(map(str, member.message)),
                float(member.nominal_hz),
                list(map(str, member.neighbours)),
                [low, high],
                bool(member.writes_devices),
                bool(member.released),
                bool(member.stopped),
                float(member.timer_hz),
            )
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return None
