"""NamedValues messages as NumPy records. Their field `values` has a field for each name."""

import struct
from collections.abc import Sequence
from functools import cache

import numpy as np

from mg_common import wire
from mg_common.arrays import Floats, Records

TYPE_NAME = "NamedValues"
_COUNT = struct.Struct("<I")
_COUNT_OFFSET = 24
_VALUES_OFFSET = 32


def is_named(records: Records) -> bool:
    """Returns whether these records are NamedValues messages."""
    return "values" in (records.dtype.names or ())


def names_of(records: Records) -> tuple[str, ...]:
    """Returns the names of the values in NamedValues records."""
    return records.dtype["values"].names or ()


def joined(heads: Records, values: Floats, names: Sequence[str]) -> Records:
    """Returns NamedValues records with a row of `values` in each.

    `heads` are Mu records, which give the stamps, the sequence numbers and the delays.
    """
    records = np.zeros(len(heads), wire.named_layout(tuple(names)))
    for field in wire.NAMED_HEAD:
        records[field] = heads[field]
    records["count"] = len(names)
    _matrix(records)[:] = values[:, : len(names)]
    return records


def split(records: Records) -> tuple[Records, Floats]:
    """Splits NamedValues records into Mu records and a matrix of values, which undoes `joined`.

    The Mu records hold only the stamps, the sequence numbers and the delays.
    """
    heads = np.zeros(len(records), wire.MU)
    for field in wire.NAMED_HEAD:
        heads[field] = records[field]
    return heads, _matrix(np.ascontiguousarray(records)).copy()


def _matrix(records: Records) -> Floats:
    """Returns a writable view of the records' values, with a row for each message."""
    words = records.view(float).reshape(len(records), records.itemsize // 8)
    return words[:, _VALUES_OFFSET // 8 :]


@cache
def _encoded_names(names: tuple[str, ...]) -> bytes:
    """Returns the names as CDR: each has a length and a final zero, and is aligned to 4 bytes."""
    data = _COUNT.pack(len(names))
    for name in names:
        data += bytes(-len(data) % 4) + _COUNT.pack(len(name.encode()) + 1) + name.encode() + b"\0"
    return data


def encode_all(records: Records) -> list[bytes]:
    """Returns the serialised message of each record, with its names."""
    tail = _encoded_names(names_of(records))
    return [data + tail for data in wire.encode_all(records)]


def _decoded_names(message: bytes) -> tuple[str, ...]:
    """Returns the names in one serialised message."""
    body = message[len(wire.CDR_HEADER) :]
    (count,) = _COUNT.unpack_from(body, _COUNT_OFFSET)
    offset = _VALUES_OFFSET + 8 * count + _COUNT.size
    names = []
    for _ in range(count):
        offset += -offset % 4
        (size,) = _COUNT.unpack_from(body, offset)
        offset += _COUNT.size + size
        names.append(body[offset - size : offset - 1].decode())
    return tuple(names)


def decode(messages: Sequence[bytes]) -> Records:
    """Returns one topic's serialised messages as records. Raises ValueError if malformed."""
    try:
        return wire.decode(messages, wire.named_layout(_decoded_names(messages[0])))
    except struct.error:
        raise ValueError("the message is cut short") from None


def due_ns(message: bytes) -> int:
    """Returns the run time at which a serialised message arrives: its stamp plus its delay."""
    return wire.due_ns(message, wire.named_layout(()))
