"""What is wrong now: what the nodes say on /diagnostics, and what a dead node cannot say."""

from collections.abc import Iterator
from typing import NamedTuple

from mg_analysis.panel.history import History
from mg_analysis.panel.units import Level, Unit
from mg_common.channels import DEVICE_STATE
from mg_common.devices import DIAGNOSIS_SUFFIX

_LONGEST_TEXT = 500


class Alarm(NamedTuple):
    level: Level
    text: str


def _is_current(history: History, name: str) -> bool:
    """Tells whether what /diagnostics last said under a name still holds."""
    unit = name.removesuffix(DIAGNOSIS_SUFFIX)
    if unit != name and history.outcome(unit) is not None:
        return True
    if unit != name and not history.is_site:  # a run names a device only when it changes
        return history.present(DEVICE_STATE, unit) is not None
    return history.diagnoses[name].arrivals.is_fresh(history.now_s) and not history.has_ended


def _diagnosed(history: History) -> Iterator[Alarm]:
    for name in sorted(history.diagnoses):
        for status in history.diagnoses[name].statuses:
            if (level := ord(status.level)) and _is_current(history, name):
                own = name.endswith(DIAGNOSIS_SUFFIX)  # whose message names the unit
                text = status.message if own else f"{name}: {status.message}"
                yield Alarm(Level(min(level, Level.ERROR)), text[:_LONGEST_TEXT])


def _noticed(history: History, units: list[Unit]) -> Iterator[Alarm]:
    if history.status and history.status.status == "failed":
        yield Alarm(Level.ERROR, f"The run failed. {history.status.reason}")
    if history.plant_is_silent:
        yield Alarm(Level.ERROR, "The plant's node is silent.")
    for unit in units:
        for part, state in (("controller", unit.controller), ("device", unit.device)):
            if state.alarm:
                yield Alarm(state.level, f"The {part} of {unit.name} {state.alarm}")


def read_alarms(history: History, units: list[Unit]) -> list[Alarm]:
    """Returns the alarms, with the errors first."""
    found = dict.fromkeys([*_noticed(history, units), *_diagnosed(history)])
    return sorted(found, key=lambda alarm: -alarm.level)
