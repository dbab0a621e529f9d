"""Lays out the messages of an MCAP chunk, and their indexes, with NumPy.

The `mcap` package makes several Python calls for each message, and a large simulation has millions.
The layouts are those of its `Message` and `MessageIndex` records.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mcap.opcode import Opcode

from mg_common.arrays import Records

_RECORD_HEAD = [("opcode", "u1"), ("length", "<u8")]
_RECORD_HEAD_BYTES = np.dtype(_RECORD_HEAD).itemsize  # which a record's length leaves out
_MESSAGE_HEAD = np.dtype(
    [
        *_RECORD_HEAD,
        ("channel", "<u2"),
        ("sequence", "<u4"),
        ("log_time_ns", "<u8"),
        ("publish_time_ns", "<u8"),
    ]
)
_INDEX_HEAD = np.dtype([*_RECORD_HEAD, ("channel", "<u2"), ("entry_bytes", "<u4")])
_INDEX_ENTRY = np.dtype([("log_time_ns", "<u8"), ("offset", "<u8")])


class MessageIndexes(NamedTuple):
    """One `MessageIndex` record for each channel that has a message in the chunk."""

    data: bytes
    channels: Records
    message_counts: Records
    offsets: Records  # of each channel's record within `data`


def as_bytes(records: Records) -> Any:
    """Each record's bytes, as an array of objects."""
    return np.ascontiguousarray(records).view(f"V{records.itemsize}").astype(object)


def _offsets(sizes: Records) -> Records:
    """Where each item starts, when items of these sizes are laid end to end."""
    return np.cumsum(sizes) - sizes


def message_records(
    channels: Records, times_ns: Records, messages: Sequence[bytes], published_ns: Records
) -> tuple[bytes, Records]:
    """Encodes messages as `Message` records. Returns those end to end, and the offset of each."""
    count = len(messages)
    sizes = np.fromiter(map(len, messages), np.int64, count) + _MESSAGE_HEAD.itemsize
    heads = np.zeros(count, _MESSAGE_HEAD)
    heads["opcode"] = Opcode.MESSAGE
    heads["length"] = sizes - _RECORD_HEAD_BYTES
    heads["channel"] = channels
    heads["log_time_ns"] = times_ns
    heads["publish_time_ns"] = published_ns

    parts = [b""] * (2 * count)
    parts[0::2] = as_bytes(heads).tolist()
    parts[1::2] = messages
    return b"".join(parts), _offsets(sizes)


def message_indexes(channels: Records, times_ns: Records, offsets: Records) -> MessageIndexes:
    """The indexes that follow a chunk whose messages lie at these offsets."""
    by_channel = np.argsort(channels, kind="stable")
    entries = np.zeros(len(channels), _INDEX_ENTRY)
    entries["log_time_ns"] = times_ns[by_channel]
    entries["offset"] = offsets[by_channel]

    used, counts = np.unique(channels, return_counts=True)
    entry_bytes = counts * _INDEX_ENTRY.itemsize
    sizes = entry_bytes + _INDEX_HEAD.itemsize
    heads = np.zeros(len(used), _INDEX_HEAD)
    heads["opcode"] = Opcode.MESSAGE_INDEX
    heads["length"] = sizes - _RECORD_HEAD_BYTES
    heads["channel"] = used
    heads["entry_bytes"] = entry_bytes

    # Each channel's head goes before its first entry.
    parts = np.insert(as_bytes(entries), _offsets(counts), as_bytes(heads))
    return MessageIndexes(b"".join(parts.tolist()), used, counts, _offsets(sizes))
