"""What a run does with a device's set-point, and whether the device's power bears that out."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple


class DeviceControl(IntEnum):
    """The slot `control` of `device_state`."""

    DRY_RUN = 0  # the run may not write
    WAITING = 1  # nothing has been written yet
    FOLLOWING = 2  # the device holds the controller's set-point
    UNCONFIRMED = 3  # what was written does not read back, or the power contradicts it
    FALLBACK = 4
    IMPOSSIBLE = 5  # the device has no set-point that may be written


class Confirmation(IntEnum):
    """Whether a device follows what it was last sent: the slot `confirmation` of `device_state`."""

    NOTHING_SENT = 0
    CONFIRMED = 1
    CANNOT_TELL = 2
    NOT_CONFIRMED = 3

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")

    @classmethod
    def of(cls, words: str) -> "Confirmation":
        return next((x for x in cls if x.words == words), cls.CANNOT_TELL)


class Outcome(NamedTuple):
    """Whether a device's fallback was in force when its run ended."""

    confirmation: Confirmation
    evidence: str  # as sentences

    def told_of(self, name: str) -> str:
        return f"The fallback of {name}: {self.confirmation.words}. {self.evidence}".strip()


def fallback_failure(outcomes: Mapping[str, Outcome]) -> str:
    """The error for the devices whose fallback is not confirmed. Empty if there is none."""
    names = [name for name, x in outcomes.items() if x.confirmation is Confirmation.NOT_CONFIRMED]
    advice = "Check each such device: it may still hold its last set-point."
    return f"The fallback is not confirmed at {', '.join(names)}. {advice}" if names else ""


DIAGNOSIS_SUFFIX = ": Modbus device"  # of its name on /diagnostics, after the microgrid's
# The keys of the values with which a device's last diagnosis gives its `Outcome`.
FALLBACK_KEY = "fallback"
EVIDENCE_KEY = "evidence"
# The descriptor of the command's terminal, for the devices' node to use if the command has died.
TERMINAL_VARIABLE = "TICKGRID_TERMINAL_FD"
