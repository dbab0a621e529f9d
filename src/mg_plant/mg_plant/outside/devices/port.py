"""What a protocol must offer, so that a device can be read and commanded through it."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

# The controls that a device may have.
SETPOINT = "setpoint"
ENABLE = "enable"
MODE = "mode"
REVERSION_S = "reversion_s"
REVERSION_SETPOINT = "reversion_setpoint"
REVERSION_ENABLE = "reversion_enable"

Values = dict[str, float]
"""Measurements by the names of `Reading`, or controls by the names above. NaN is no value."""


class DeviceError(Exception):
    """A device's problem, worded to follow the device's name."""


class Unreachable(DeviceError):
    pass


class Refused(DeviceError):
    """The device answered, and declined the request."""


@dataclass(frozen=True)
class Quirks:
    """Where a device departs from one that applies and shows whatever is written to it."""

    enable_applies_changes: bool = False  # a change takes effect only when ENABLE is written
    hides_setpoint: bool = False  # SETPOINT does not read as what is in force


@dataclass(frozen=True)
class Nameplate:
    """What a device is, and how it can be commanded."""

    identity: str  # its maker, model and serial number, as far as it says
    control: str = ""  # what is written, or why nothing can be
    addresses: dict[str, int] = field(default_factory=dict)  # of the controls
    mode: int = 0  # the value of MODE under which SETPOINT applies
    is_ceiling: bool = False  # the set-point only limits its output
    is_frequency_reference: bool = False  # the set-point is in Hz, and not in kW
    rating_kw: float | None = None
    models: tuple[int, ...] = ()
    quirks: Quirks = Quirks()

    @property
    def controls(self) -> Collection[str]:
        """The controls that it has, which are none if it takes no set-point."""
        return self.addresses.keys()


class Port(Protocol):
    """The way to one device. Any method that asks the device may raise DeviceError."""

    may_write: bool
    resolution_hz: float  # of the last measurement
    cancelled: threading.Event  # while it is set, every request fails at once

    @property
    def writes(self) -> int:
        """How many write requests it has sent."""

    def identify(self) -> Nameplate:
        """Returns what the device is. It asks again after `forget`, and after any break."""

    def forget(self) -> None:
        """Refuses all further requests until `identify` has asked the device again."""

    def measure(self) -> Values:
        """Reads the measurements, and any `heartbeat`.

        Three of them give its state, as 0 or 1: `asleep` if it measures nothing, `standby` if it
        is waiting or starting, and `online` unless it is off, shutting down or faulty.
        """

    def read_controls(self) -> Values: ...

    def count(self, control: str) -> float:
        """The smallest step of a control, as of the last read. It is 0 for a float."""

    def nearest(self, control: str, value: float, low: float, high: float) -> float:
        """The nearest value in that range which a control can hold. NaN if there is none."""

    def write(self, control: str, value: float) -> None: ...

    def close(self) -> None: ...
