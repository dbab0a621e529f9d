"""The present state of each unit's controller and device. What is old is left out."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from mg_analysis.panel.history import History
from mg_common import wire
from mg_common.channels import DEVICE_STATE, MEASUREMENT, SETPOINT
from mg_common.devices import Confirmation, DeviceControl
from mg_common.events import CONTROLLER_OFF

_LOOKING_S = 4.0  # for a unit's topics, before it counts as missing
_LAST_WORDS_S = 1.0  # a controller that is heard so long after its last set-point did not die then


class Level(IntEnum):
    """How bad something is, as on /diagnostics."""

    OK = 0
    WARNING = 1
    ERROR = 2


class State(NamedTuple):
    """A state in a word or two. One with an `alarm` is a fault, which that text explains."""

    word: str
    level: Level = Level.OK
    alarm: str = ""


def _fault(word: str, alarm: str) -> State:
    return State(word, Level.ERROR, alarm)


_MAY_HOLD = "It may still hold its last set-point."
_UNKNOWN = State("…")
_ENDED = State("ended")
_OF_SETPOINT = {
    wire.RUNNING: State("running"),
    wire.JOINING: State("joining", Level.WARNING),
    wire.HOLDING: State("holding", Level.WARNING),
    wire.DIVERGED: _fault("diverged", "has diverged."),
}
_OF_BREAKER = {
    wire.BREAKER_CLOSED: State("connected"),
    wire.BREAKER_OPEN: State("disconnected", Level.WARNING),
    wire.BREAKER_SYNCHRONISING: State("synchronising", Level.WARNING),
}
_OF_CONTROL: dict[float, State] = {
    DeviceControl.DRY_RUN: State("read only"),
    DeviceControl.WAITING: State("not written to"),
    DeviceControl.FOLLOWING: State("following"),
    DeviceControl.UNCONFIRMED: _fault("not confirmed", "does not follow what it was sent."),
    DeviceControl.FALLBACK: State("fallback", Level.WARNING),
    DeviceControl.IMPOSSIBLE: State("takes no set-point", Level.WARNING, "cannot be commanded."),
}
_FALLBACK_SENT = State("fallback sent", Level.WARNING)
# The diagnosis that gave the outcome is the alarm.
_OF_OUTCOME = {
    Confirmation.NOTHING_SENT: State("never written to"),
    Confirmation.CONFIRMED: State("left on fallback"),
    Confirmation.CANNOT_TELL: _FALLBACK_SENT,
    Confirmation.NOT_CONFIRMED: State("not confirmed", Level.ERROR),
}


@dataclass(frozen=True)
class Unit:
    """One row of the panel. A number that is not known now is NaN."""

    name: str
    controller: State
    device: State
    commanded_kw: float
    measured_kw: float
    age_s: float  # of its last good reading
    soc: float
    is_off: bool  # its controller is known to be switched off, or released
    report: Any  # its present `device_state`, or None
    may_be_written: bool  # False only for a device that was last heard of as read only


def _is_off(history: History, name: str) -> bool:
    if history.is_site:
        member = history.member(name)
        return bool(member and member.released)
    last = history.switchings(name)[-1:]
    return any((x.kind.acts_as or x.type) == CONTROLLER_OFF for x in last)


def _is_awaited(history: History, name: str) -> bool:
    return history.is_starting or history.now_s - history.known_since_s[name] < _LOOKING_S


def _controller(history: History, name: str, *, is_off: bool) -> State:
    said, said_s = history.members.get(name, (None, -math.inf))
    if history.has_ended:
        return _ENDED
    if said and said.stopped:
        return _fault("stopped", "was stopped.")
    if is_off:
        return State("released" if history.has_devices else "switched off", Level.WARNING)
    if (setpoint := history.present(SETPOINT, name)) is not None:
        return _OF_SETPOINT.get(int(setpoint["state"]), _UNKNOWN)
    setpoint_s = history.arrived_s(SETPOINT, name)
    if setpoint_s == -math.inf and _is_awaited(history, name):
        return _UNKNOWN
    is_heard = bool(history.member(name))
    if not said and (diagnosis := history.diagnoses.get(f"{name}: controller")):
        is_heard, said_s = diagnosis.arrivals.is_fresh(history.now_s), diagnosis.arrivals.last_s
    if is_heard and said_s > setpoint_s + _LAST_WORDS_S:
        return State("no set-points", Level.WARNING, "sends no set-points.")
    return _fault("silent", "is silent: it is dead, frozen or cut off from this panel.")


def _may_be_written(history: History, name: str) -> bool:
    if name in history.members:
        return history.members[name][0].writes_devices
    series = history.series[DEVICE_STATE.name].get(name)
    is_dry = series and series.records["control"][-1] == DeviceControl.DRY_RUN
    return history.has_devices and not is_dry


def _device(history: History, name: str) -> State:
    is_written = _may_be_written(history, name)
    risk = f" {_MAY_HOLD}" if is_written else ""
    if (outcome := history.outcome(name)) is not None:
        return _OF_OUTCOME[outcome]
    if history.has_ended:
        unheard = State("unknown", Level.WARNING, f"has not yet reported its fallback.{risk}")
        return unheard if is_written and not history.is_site else _ENDED
    measured = history.present(MEASUREMENT, name)
    report = history.present(DEVICE_STATE, name)
    if measured is None or (history.has_devices and report is None):
        if _is_awaited(history, name):
            return _UNKNOWN
        return _fault("unknown", f"is not heard of.{risk}")
    if not math.isfinite(measured["frequency_hz"]):
        return _fault("no reading", f"gives no reading.{risk}")
    if not history.has_devices:
        return _OF_BREAKER.get(int(measured["breaker"]), _UNKNOWN)
    state = _OF_CONTROL.get(report["control"], _UNKNOWN)
    if measured["breaker"] == wire.BREAKER_OPEN and not state.alarm:
        return State("out of service", Level.WARNING, "is out of service.")
    is_unproven = report["confirmation"] != Confirmation.CONFIRMED
    return _FALLBACK_SENT if report["control"] == DeviceControl.FALLBACK and is_unproven else state


def _read_unit(history: History, name: str) -> Unit:
    is_off = _is_off(history, name)
    measured = history.present(MEASUREMENT, name)
    has_reading = measured is not None and math.isfinite(measured["frequency_hz"])
    report = history.present(DEVICE_STATE, name) if history.has_devices else None
    setpoint = None if is_off or history.has_devices else history.present(SETPOINT, name)
    commanded_kw = math.nan if setpoint is None else setpoint["p_kw"]
    age_s = math.nan if history.has_ended else history.now_s - history.read_at_s.get(name, math.nan)
    if report is not None and has_reading:
        commanded_kw = report["command_kw"]
        age_s += report["age_s"]
    return Unit(
        name,
        _controller(history, name, is_off=is_off),
        _device(history, name),
        float(commanded_kw),
        float(measured["p_kw"]) if has_reading else math.nan,
        float(max(age_s, 0.0)),
        history.soc(name),
        is_off,
        report if has_reading else None,
        _may_be_written(history, name),
    )


def read_units(history: History) -> list[Unit]:
    return [_read_unit(history, name) for name in history.units]
