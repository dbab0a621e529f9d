"""The fixed-size messages as NumPy records.

Each dtype is read from the .msg file and has the layout of little-endian CDR. So the core fills
records, a node publishes their bytes, and a whole topic of a bag becomes an array in one step.
"""

import struct
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_common.share import message_dir

Records = NDArray[Any]
Floats = NDArray[np.float64]

NS_PER_S = 1_000_000_000
NS_PER_MS = 1_000_000
NEVER_NS = 2**62
KW_PER_MW = 1000.0
CDR_HEADER = b"\x00\x01\x00\x00"


def _read_layout(name: str) -> tuple[np.dtype[Any], SimpleNamespace]:
    fields: list[tuple[str, str]] = []
    constants = SimpleNamespace()
    for line in (message_dir() / f"{name}.msg").read_text(encoding="utf-8").splitlines():
        if not (words := line.partition("#")[0].split()):
            continue
        kind, field = words
        if "=" in field:
            setattr(constants, field.split("=")[0], int(field.split("=")[1]))
        elif kind == "builtin_interfaces/Time":
            fields += [(f"{field}_sec", "int32"), (f"{field}_nanosec", "uint32")]
        else:
            fields.append((field, kind))
    return np.dtype(fields, align=True), constants


MEASUREMENT, _measurement = _read_layout("Measurement")
SETPOINT, _setpoint = _read_layout("Setpoint")
MU, _ = _read_layout("Mu")
LINK_STATE, _link = _read_layout("LinkState")

LAYOUTS = {
    "mg_msgs/msg/Measurement": MEASUREMENT,
    "mg_msgs/msg/Setpoint": SETPOINT,
    "mg_msgs/msg/Mu": MU,
    "mg_msgs/msg/LinkState": LINK_STATE,
}

BREAKER_CLOSED: int = _measurement.BREAKER_CLOSED
BREAKER_OPEN: int = _measurement.BREAKER_OPEN
BREAKER_SYNCHRONISING: int = _measurement.BREAKER_SYNCHRONISING
RUNNING: int = _setpoint.STATE_RUNNING
JOINING: int = _setpoint.STATE_JOINING
HOLDING: int = _setpoint.STATE_HOLDING
DIVERGED: int = _setpoint.STATE_DIVERGED
LINK_WAITING: int = _link.STATE_WAITING
LINK_LIVE: int = _link.STATE_LIVE
LINK_OVERDUE: int = _link.STATE_OVERDUE
LINK_STATE_NAMES = {LINK_WAITING: "waiting", LINK_LIVE: "live", LINK_OVERDUE: "overdue"}


def encode(records: Records, index: int) -> bytes:
    return CDR_HEADER + records[index : index + 1].tobytes()


def decode(messages: Sequence[bytes], layout: np.dtype[Any]) -> Records:
    end = len(CDR_HEADER) + layout.itemsize
    body = bytearray().join([data[len(CDR_HEADER) : end] for data in messages])
    return np.frombuffer(body, layout, len(messages))


def leading_stamp_ns(message: bytes) -> int:
    """Every message that a run publishes starts with its stamp."""
    sec, nanosec = struct.unpack_from("<iI", message, len(CDR_HEADER))
    return int(sec * NS_PER_S + nanosec)


def stamps_ns(records: Records, field: str = "stamp") -> NDArray[np.int64]:
    return records[f"{field}_sec"].astype(np.int64) * NS_PER_S + records[f"{field}_nanosec"]


def stamps_s(records: Records) -> Floats:
    return stamps_ns(records) / NS_PER_S


def published_ns(records: Records) -> NDArray[np.int64]:
    """The run time at which each message went out: its stamp, plus any time held back."""
    held_ms = records["delay_ms"] if records.dtype == MU else 0.0
    return stamps_ns(records) + np.round(held_ms * NS_PER_MS).astype(np.int64)


def to_ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)


def counted(counter: Records) -> int:
    """The total of a counter that starts again from zero when its process does."""
    values = counter.astype(np.int64)
    steps = np.diff(values, prepend=0)
    return int(np.where(steps < 0, values, steps).sum())
