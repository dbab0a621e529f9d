"""The fixed-size messages as NumPy records.

Each dtype is read from the .msg file and has the layout of little-endian CDR. So the core fills
records, a node publishes their bytes, and a whole topic of a bag becomes an array in one step.
"""

import math
import struct
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats, Records
from mg_common.share import message_dir
from mg_common.units import NS_PER_MS, NS_PER_S

CDR_HEADER = b"\x00\x01\x00\x00"


@cache
def _read(name: str) -> tuple[np.dtype[Any], SimpleNamespace]:
    """Returns the dtype and the constants of a message, from its .msg file."""
    fields: list[tuple[str, Any]] = []
    constants = SimpleNamespace()
    for line in (message_dir() / f"{name}.msg").read_text(encoding="utf-8").splitlines():
        if not (words := line.partition("#")[0].split()):
            continue
        kind, field = words
        if "=" in field:
            constant, value = field.split("=")
            setattr(constants, constant, int(value))
        elif kind == "builtin_interfaces/Time":
            fields += [(f"{field}_sec", "int32"), (f"{field}_nanosec", "uint32")]
        elif kind[0].isupper():
            fields.append((field, layout(kind)))
        elif "[" in kind:
            element, size = kind.rstrip("]").split("[")
            fields.append((field, (element, (int(size),))))
        else:
            fields.append((field, kind))
    return np.dtype(fields, align=True), constants


def layout(name: str) -> np.dtype[Any]:
    """Returns the dtype of a message in mg_msgs/msg, whose size must be a multiple of 8 bytes."""
    return _read(name)[0]


def signal_layout(slots: Sequence[str]) -> np.dtype[Any]:
    """Returns the dtype of a Signal message, with its values as fields named by `slots`."""
    *header, (_, kind, (size,)) = layout("Signal").descr  # type: ignore[misc]
    if len(slots) > size:
        raise ValueError(f"A Signal has {size} values, and {slots} are more.")
    unused = [f"unused_{place}" for place in range(len(slots), size)]
    return np.dtype([*header, *((name, kind) for name in [*slots, *unused])], align=True)


MEASUREMENT, _measurement = _read("Measurement")
SETPOINT, _setpoint = _read("Setpoint")
LINK_STATE, _link = _read("LinkState")
MU = layout("Mu")
SPAN = layout("Span")
MICROGRID_STATE = layout("MicrogridState")
GRID_HEADER = np.dtype(
    [("stamp_sec", "i4"), ("stamp_nanosec", "u4"), ("seq", "u8"), ("unserved_kw", "f4")]
)
LOADING_HEADER = np.dtype(
    [
        ("stamp_sec", "i4"),
        ("stamp_nanosec", "u4"),
        ("seq", "u8"),
        ("unserved_kwh", "f8"),
        ("trips", "u4"),
        ("sheddings", "u4"),
        ("timing_relays", "u4"),
        ("last_timing_relay", "u4"),
        ("unserved_share", SPAN),
    ]
)
NAMED_HEAD = ("stamp_sec", "stamp_nanosec", "seq", "delay_ms")  # what Mu and NamedValues share
# What has been seen of one criterion since the run began. A time of −1 means never.
CRITERION_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("lowest", "lowest_at_s", "highest", "highest_at_s"),
            *("longest_s", "failed_at_s", "picked_up", "readings"),
        )
    ]
)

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
LINK_APART = 3  # the sender is in another island. LinkState.msg is frozen, so it is named here
LINK_STATE_NAMES = {
    LINK_WAITING: "waiting",
    LINK_LIVE: "live",
    LINK_OVERDUE: "overdue",
    LINK_APART: "apart",
}
# A controller ignores a measurement unless all of these are finite. A plant may leave others NaN.
ESSENTIAL_MEASUREMENTS = (
    "frequency_hz",
    "deviation_hz",
    "dc_voltage_v",
    "p_kw",
    "setpoint_kw",
    "demand_kw",
)

OVERLOADED = 1.02  # the loading above which the plant counts the time


def _with_arrays(header: np.dtype[Any], *arrays: tuple[str, Any, int]) -> np.dtype[Any]:
    """Returns the dtype of a header followed by arrays, each given as name, type and length.

    Each array is preceded by a field NAME_count for its length, as in the CDR wire format.
    """
    fields: list[Any] = header.descr
    for name, kind, count in arrays:
        fields += [(f"{name}_count", "u4"), (name, kind, (count,))]
    return np.dtype(fields)


@cache
def grid_layout(microgrids: int, buses: int) -> np.dtype[Any]:
    """Returns the dtype of GridState for a grid of this size."""
    return _with_arrays(
        GRID_HEADER,
        ("microgrids", MICROGRID_STATE, microgrids),
        ("bus_voltage_pu", SPAN, buses),
        ("microgrid_island", "i4", microgrids),
        ("bus_island", "i4", buses),
    )


@cache
def loading_layout(branches: int) -> np.dtype[Any]:
    """Returns the dtype of GridLoading for this many rated branches."""
    return _with_arrays(
        LOADING_HEADER, ("branch_loading", SPAN, branches), ("branch_overloaded_s", SPAN, branches)
    )


@cache
def named_layout(names: tuple[str, ...]) -> np.dtype[Any]:
    """Returns the dtype of a NamedValues message, without the names that follow its values."""
    head = [(name, MU[name]) for name in NAMED_HEAD]
    values = [(name, "f8") for name in names]
    return np.dtype([*head, ("count", "u4"), ("padding", "u4"), ("values", values)])


@cache
def report_layout(microgrids: int, buses: int, branches: int, criteria: int) -> np.dtype[Any]:
    """Returns the dtype of a *report*: the plant's GridState and GridLoading of one instant.

    With any criteria, it also has a NamedValues message with the `CRITERION_STATE` of each.
    """
    fields = [("grid", grid_layout(microgrids, buses)), ("grid_loading", loading_layout(branches))]
    names = [f"criteria[{i}].{x}" for i in range(criteria) for x in CRITERION_STATE.names or ()]
    return np.dtype([*fields, ("criteria", named_layout(tuple(names)))] if criteria else fields)


def _length_of(name: str, message: bytes, layout: np.dtype[Any]) -> int:
    """Returns the length of the array `name` in a serialised message.

    `layout` must match the message in all fields before that array. The later ones do not matter.
    """
    start = len(CDR_HEADER) + layout.fields[f"{name}_count"][1]  # type: ignore[index]
    length = int.from_bytes(message[start : start + 4], "little")
    if length > len(message):
        raise ValueError(f"the message has no array {name}")
    return length


def decode_grid(messages: Sequence[bytes]) -> Records:
    """Returns one grid's serialised GridState messages as records. There must be at least one."""
    microgrids = _length_of("microgrids", messages[0], grid_layout(0, 0))
    buses = _length_of("bus_voltage_pu", messages[0], grid_layout(microgrids, 0))
    return decode(messages, grid_layout(microgrids, buses))


def decode_loading(messages: Sequence[bytes]) -> Records:
    """Returns one grid's serialised GridLoading messages as records. There must be at least one."""
    branches = _length_of("branch_loading", messages[0], loading_layout(0))
    return decode(messages, loading_layout(branches))


def encode(records: Records, index: int) -> bytes:
    """Returns one of the records as a serialised message."""
    return CDR_HEADER + records[index : index + 1].tobytes()


def encode_all(records: Records) -> list[bytes]:
    """Returns each record as a serialised message."""
    data, size = records.tobytes(), records.itemsize
    return [CDR_HEADER + data[start : start + size] for start in range(0, len(data), size)]


def decode(messages: Sequence[bytes], layout: np.dtype[Any]) -> Records:
    """Returns serialised messages of this layout as an array of records."""
    end = len(CDR_HEADER) + layout.itemsize
    body = bytearray().join([data[len(CDR_HEADER) : end] for data in messages])
    return np.frombuffer(body, layout, len(messages))


def leading_stamp_ns(message: bytes) -> int:
    """Returns the time stamp in ns with which a serialised message of a run starts."""
    sec, nanosec = struct.unpack_from("<iI", message, len(CDR_HEADER))
    return int(sec * NS_PER_S + nanosec)


def restamped(message: bytes, time_ns: int) -> bytes:
    """Returns a serialised message of a run with another time stamp."""
    stamp = struct.pack("<iI", *divmod(time_ns, NS_PER_S))
    return message[: len(CDR_HEADER)] + stamp + message[len(CDR_HEADER) + len(stamp) :]


def frame_stamp_ns(frame: bytes) -> int:
    """Returns the time stamp in ns at the start of a frame record's bytes (with no CDR header)."""
    sec, nanosec = struct.unpack_from("<iI", frame)
    return int(sec * NS_PER_S + nanosec)


def leading_seq(message: bytes) -> int:
    """Returns the sequence number of a channel's serialised message."""
    return int(struct.unpack_from("<iIQ", message, len(CDR_HEADER))[2])


def due_ns(sample: bytes, layout: np.dtype[Any] = MU) -> int:
    """Returns the run time at which a serialised message arrives: its stamp plus `delay_ms`."""
    offset = len(CDR_HEADER) + layout.fields["delay_ms"][1]  # type: ignore[index]
    (held_ms,) = struct.unpack_from("<d", sample, offset)
    return leading_stamp_ns(sample) + (round(held_ms * NS_PER_MS) if math.isfinite(held_ms) else 0)


def stamps_ns(records: Records, field: str = "stamp") -> NDArray[np.int64]:
    return records[f"{field}_sec"].astype(np.int64) * NS_PER_S + records[f"{field}_nanosec"]


def stamps_s(records: Records) -> Floats:
    return stamps_ns(records) / NS_PER_S


def never_delivered(link_states: Records) -> bool:
    """Returns whether a link's states show that no message ever arrived on it."""
    return not stamps_ns(link_states, "sample_stamp").any()


def published_ns(records: Records) -> NDArray[np.int64]:
    """Returns the run time at which each message went out: its stamp, plus any delay."""
    held_ms = records["delay_ms"] if "delay_ms" in (records.dtype.names or ()) else 0.0
    return stamps_ns(records) + np.round(held_ms * NS_PER_MS).astype(np.int64)


def counted(counter: Records) -> int:
    """Returns a counter's total from its samples, adding back what each reset to zero lost."""
    if not len(counter):
        return 0
    before, after = counter[:-1], counter[1:]
    return int(counter[-1]) + int(before[after < before].sum(dtype=np.int64))
