"""Releases every device to its fallback, and says truly how far that has got."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from mg_analysis.panel.alarms import Alarm
from mg_analysis.panel.feed import Feed
from mg_analysis.panel.history import History
from mg_analysis.panel.units import Level, Unit
from mg_common import topics
from mg_common.channels import DEVICE_STATE
from mg_common.devices import Confirmation, DeviceControl
from mg_common.errors import listing
from mg_common.events import CONTROLLER_OFF, Event

_ASK_S = 2.0  # after which a unit's own report must show what it was asked


@dataclass
class _Request:
    """The progress of one unit's release. Times are the history's."""

    asked_s: float = -math.inf
    answered_s: float = math.inf
    off_in: str | None = None  # the process in which its controller was then seen to stay off
    is_resumed: bool = False  # by someone, after that


def _is_a_call(event: Event) -> bool:
    return event.cause.endswith(topics.SWITCH_CONTROLLER)


def _is_off_by_scenario(history: History, name: str) -> bool:
    """Tells whether a controller would be off without any call that switched it off."""
    others = [x for x in history.switchings(name) if x.type != CONTROLLER_OFF or not _is_a_call(x)]
    return any((x.kind.acts_as or x.type) == CONTROLLER_OFF for x in others[-1:])


def resumable(history: History, units: list[Unit]) -> list[str]:
    """Returns the units that an operator has released."""
    return [x.name for x in units if x.is_off and not _is_off_by_scenario(history, x.name)]


def _is_untouched(unit: Unit) -> bool:
    """Tells whether the process that reads a device has never written to it."""
    return unit.report is not None and unit.report["confirmation"] == Confirmation.NOTHING_SENT


def _is_on_fallback(unit: Unit) -> bool:
    return unit.report is not None and unit.report["control"] == DeviceControl.FALLBACK


def _sentences(groups: dict[str, list[str]]) -> str:
    return " ".join(f"{what}: {listing(names)}." for what, names in groups.items() if names)


class Release:
    """The state of the button. While it is pressed, it asks each controller that is not off."""

    def __init__(self) -> None:
        self.is_pressed = False
        self._requests: dict[str, _Request] = {}

    def press(self) -> None:
        self.is_pressed = True
        self._requests = {}

    def let_go(self) -> None:
        self.is_pressed = False
        self._requests = {}

    def exempt(self, name: str) -> None:
        """Stops asking a unit that is to be resumed."""
        self._requests[name] = _Request(is_resumed=True)

    def keep_asking(self, feed: Feed, units: list[Unit]) -> None:
        if not self.is_pressed:
            return
        history = feed.history
        for unit in units:
            request = self._requests.setdefault(unit.name, _Request())
            self._note_progress(history, unit, request)
            is_done = request.is_resumed or (unit.is_off and request.answered_s < math.inf)
            if not is_done and history.now_s - request.asked_s >= _ASK_S:
                request.asked_s = request.answered_s = math.inf  # until the call has ended
                request.off_in = None
                feed.switch_controller(unit.name, partial(self._note, history, request), on=False)
        if units and all(self._requests[unit.name].is_resumed for unit in units):
            self.let_go()

    def banner(self, history: History, units: list[Unit]) -> Alarm:
        """Returns what is being written to the devices, or how their release stands."""
        if self.is_pressed or (units and all(unit.is_off for unit in units)):
            return self._progress(history, units)
        if not any(unit.may_be_written for unit in units):
            return Alarm(Level.OK, "The devices are only read.")
        left = [x.name for x in units if history.outcome(x.name) is Confirmation.CONFIRMED]
        commanded = [x for x in units if x.may_be_written and not (x.is_off or x.name in left)]
        groups = {
            "Writing to devices is ON": [x.name for x in commanded if x.report is not None],
            "No reading, but may hold a set-point": [x.name for x in commanded if x.report is None],
            "Switched off": [f"{x.name} ({x.device.word})" for x in units if x.is_off],
            "Stopped, and left on its fallback": left,
        }
        return Alarm(Level.WARNING, _sentences(groups))

    @staticmethod
    def _note(history: History, request: _Request, response: Any) -> None:
        request.asked_s = history.now_s
        if response and response.success:
            request.answered_s = history.now_s

    @staticmethod
    def _note_progress(history: History, unit: Unit, request: _Request) -> None:
        """Notes if someone has resumed a unit. A restart or a scenario's event is no such thing."""
        member = history.member(unit.name)
        process = member.process if member else ""
        if unit.is_off:
            if history.now_s - request.answered_s >= _ASK_S:
                request.off_in = process
        elif request.off_in == process:
            last = history.switchings(unit.name)[-1:]
            request.is_resumed = bool(member) or any(map(_is_a_call, last))

    def _obstacle(self, history: History, unit: Unit) -> str:
        """Returns why a unit is not known to be released, or "" if it is."""
        request = self._requests.get(unit.name, _Request())
        since_s = request.answered_s if self.is_pressed and not request.is_resumed else -math.inf
        if request.is_resumed and not unit.is_off:
            return "resumed"
        if not unit.is_off:
            return f"controller: {unit.controller.word}"
        if since_s == math.inf:
            return "no answer"
        is_new = history.arrived_s(DEVICE_STATE, unit.name) > since_s
        if not (is_new and (_is_on_fallback(unit) or _is_untouched(unit))):
            return f"device: {unit.device.word}"
        return ""

    def _progress(self, history: History, units: list[Unit]) -> Alarm:
        left = [f"{x.name} ({why})" for x in units if (why := self._obstacle(history, x))]
        if left:
            return Alarm(
                Level.ERROR, f"NOT released, {len(left)} of {len(units)}: {listing(left)}."
            )
        unproven = [
            x.name
            for x in units
            if _is_on_fallback(x) and x.report["confirmation"] != Confirmation.CONFIRMED
        ]
        doubts = {
            "The fallback was sent, but the power does not show it": unproven,
            # A process before this one may have written to it.
            "Not written to since its controller started, so look at the device": [
                x.name for x in units if history.is_site and _is_untouched(x)
            ],
        }
        if text := _sentences(doubts):
            return Alarm(Level.WARNING, text)
        return Alarm(Level.OK, f"All are released: {listing([unit.name for unit in units])}.")
