"""The panel's first line: what it shows, and whether anything is wrong."""

from mg_analysis.panel.alarms import Alarm
from mg_analysis.panel.feed import Feed
from mg_analysis.panel.units import Level

_WAITING = "Waiting for a run or a site. Open this with the variables that its command prints."


def _source(feed: Feed, level: Level) -> str:
    history = feed.history
    if position := feed.position:
        if not feed.is_playing:
            return "REPLAY, which has stopped"
        moving = "paused" if position.paused else f"at {position.rate:g} times real time"
        return f"REPLAY, {'seeking' if position.seeking else moving}"
    if history.status and (history.has_ended or history.is_starting):
        return history.status.status
    if not history.is_heard:
        return "no contact"
    if not feed.is_live:
        return "nothing offers the services, so this may be a recording"
    return "FAULT" if level is Level.ERROR else "live"


def headline(feed: Feed, alarms: list[Alarm]) -> Alarm:
    history = feed.history
    if not (history.units or feed.position):
        return Alarm(Level.OK, _WAITING)
    worst = max((alarm.level for alarm in alarms), default=Level.OK)
    time_s = feed.position.time_s if feed.position else history.axis_s
    parts = ["site" if history.is_site and not feed.position else f"{time_s:,.1f} s"]
    parts.append(_source(feed, worst))
    if feed.position and history.status and history.has_ended:
        parts.append(history.status.status)
    for level in (Level.ERROR, Level.WARNING):
        if count := sum(alarm.level is level for alarm in alarms):
            parts.append(f"{count} {level.name.lower()}{'s' * (count > 1)}")
    if listed := [event for event in history.events if event.kind.listed]:
        parts.append(f"last event: {listed[-1].describe_with_cause()}")
    return Alarm(worst, " · ".join(parts))
