"""Reads the messages of a bag: a folder or a bare file, finished or not."""

import io
import os
import re
import sqlite3
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mcap.exceptions import McapError
from mcap.records import Channel, McapRecord, Message, Schema, Statistics
from mcap.stream_reader import StreamReader
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader, ReaderError
from rosbags.rosbag2.metadata import parse_qos
from rosbags.serde import SerdeError

from mg_analysis.bag.checksums import verify_checksums
from mg_analysis.bag.mcap_file import MAGIC
from mg_analysis.bag.metadata import METADATA_FILE, QOS_KEY
from mg_analysis.bag.parts import parts_in
from mg_common.errors import InputError
from mg_common.topics import PART, PRIVATE, REPAIRED, Topic, namespace_of, natural_order
from mg_common.units import NS_PER_MS, NS_PER_S

_NO_DEADLINE_S = 2**31 - 1  # and above: releases of ROS spell "forever" differently
# What the parsers raise on bytes that are damaged or cut short.
_GARBLED = (McapError, struct.error, ValueError, KeyError, EOFError, MemoryError, OverflowError)

_parse_qos = cache(parse_qos)


def _topic(name: str, type_name: str, offered: Sequence[Any]) -> Topic:
    if not offered:
        return Topic(name, type_name)
    deadline = offered[0].deadline
    deadline_ms = 0.0
    if deadline.sec < _NO_DEADLINE_S:
        deadline_ms = deadline.sec * 1000 + deadline.nsec / NS_PER_MS
    latched = offered[0].durability == QosDurability.TRANSIENT_LOCAL
    return Topic(name, type_name, deadline_ms, latched)


def run_namespace(path: Path, found: Iterable[Topic]) -> str:
    """Returns the ROS namespace of the run in a bag. Raises InputError if it has several."""
    namespaces = {namespace_of(topic.name, topic.type) for topic in found}
    known = sorted(namespace for namespace in namespaces if namespace is not None)
    if len(known) > 1:
        listed = " and ".join(namespace or "/" for namespace in known)
        raise InputError(
            f"{path}: the bag holds runs under {listed}. "
            "Make a bag of one of them, with `ros2 bag convert`."
        )
    return known[0] if known else ""


@contextmanager
def as_input_error(source: Path) -> Iterator[None]:
    """Turns the errors of parsing a bag's file into an InputError that names it."""
    try:
        yield
    except (ReaderError, SerdeError, sqlite3.Error, TypeError, *_GARBLED) as error:
        detail = str(error).rstrip(".") or type(error).__name__
        raise InputError(
            f"{source}: this bag is damaged ({detail}). Get a fresh copy of it."
        ) from None


def is_finished(path: Path) -> bool:
    """Tells whether an MCAP file has the last bytes that its writer adds on closing it."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - len(MAGIC), len(MAGIC)))
        return file.read() == MAGIC


class _CutFile(io.BufferedReader):
    """A file that refuses a short read, which the `mcap` package would take for a whole value."""

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if len(data) < (size or 0):
            raise EOFError
        return data


def mcap_records(path: Path) -> Iterator[McapRecord]:
    """Yields the whole records of an MCAP file, up to its end or to where it was cut."""
    finished = is_finished(path)
    with path.open("rb") if finished else _CutFile(io.FileIO(path)) as file:
        if not MAGIC.startswith(file.peek(len(MAGIC))[: len(MAGIC)]):
            raise ValueError("it does not start as an MCAP file does")
        if finished:
            verify_checksums(file)
        try:
            yield from StreamReader(file, validate_crcs=True).records
        except _GARBLED:
            if finished:
                raise


def _one_after_another(
    parts: Iterable[Iterator[tuple[Topic, int, bytes]]],
) -> Iterator[tuple[Topic, int, bytes]]:
    """Yields the parts' messages, and makes log times later where the time of day had gone back."""
    shift_ns = end_ns = 0
    for part in parts:
        for number, (topic, time_ns, data) in enumerate(part):
            if not number and time_ns + shift_ns < end_ns:
                shift_ns = end_ns + NS_PER_S - time_ns
            end_ns = max(end_ns, time_ns + shift_ns)
            yield topic, time_ns + shift_ns, data


class Bag:
    """A bag to read, from its folder, a run's folder or one .mcap or .db3 file.

    The `parts` in a folder of `tickgrid record` are read as one bag.

    Once the messages are read, `unfinished` says whether a file was cut short or never closed,
    even if it has been repaired since. `declared` has the name of every topic, even one without a
    message.
    """

    def __init__(self, path: Path) -> None:
        if (path / "bag").is_dir():
            path = path / "bag"
        elif path.name == METADATA_FILE:
            path = path.parent
        if not path.exists():
            raise InputError(f"{path}: no such bag. Check the path.")
        self.path = path
        self.unfinished = False
        self.declared: set[str] = set()
        files = sorted(path.iterdir(), key=natural_order) if path.is_dir() else [path]
        self.parts = parts_in(path)
        if self.parts:
            files = [file for part in self.parts for file in sorted(part.iterdir())]
        self.files = [file for file in files if file.suffix.lower() in (".mcap", ".db3")]
        self.compressed = self._is_compressed()
        if not (self.files or self.compressed):
            raise InputError(
                f"{path}: this is not a bag. Give a run's folder, a folder with metadata.yaml "
                "and its .mcap or .db3 files, or one such file."
            )

    def is_of_a_site(self) -> bool:
        """Tells whether `tickgrid record` wrote it, which starts each part with a note."""
        first = islice(self.messages(), len(PRIVATE))
        return any(topic.name.endswith(PART.name) for topic, _, _ in first)

    def _is_compressed(self) -> bool:
        """Tells, from metadata.yaml, whether rosbag2 compressed whole files or single messages.

        MCAP's own compression of chunks does not count, since the MCAP reader undoes it.
        """
        metadata = self.path / METADATA_FILE
        pattern = rb"(?i)compression_mode:\W*(file|message)"
        return metadata.is_file() and bool(re.search(pattern, metadata.read_bytes()))

    def messages(self) -> Iterator[tuple[Topic, int, bytes]]:
        """Yields each message's topic, log time in ns and bytes.

        The messages of any one topic come in the order in which they were received.
        """
        sources = [self.path] if self.compressed else self.files
        if self.parts:
            yield from _one_after_another(map(self._messages_of, sources))
        else:
            yield from chain.from_iterable(map(self._messages_of, sources))
        self.unfinished |= REPAIRED.name in self.declared

    def _messages_of(self, source: Path) -> Iterator[tuple[Topic, int, bytes]]:
        try:
            with as_input_error(source):
                if source.suffix.lower() == ".mcap" and source.is_file():
                    yield from self._mcap_messages(source)
                else:
                    yield from self._rosbag2_messages(source)
        except OSError as error:
            raise InputError(f"{source}: cannot read this bag ({error}).") from None

    def _mcap_messages(self, path: Path) -> Iterator[tuple[Topic, int, bytes]]:
        self.unfinished |= not is_finished(path)
        types: dict[int, str] = {}
        channels: dict[int, Topic] = {}
        count = 0
        for record in mcap_records(path):
            if type(record) is Message:
                count += 1
                yield channels[record.channel_id], record.log_time, record.data
            elif isinstance(record, Schema):
                types[record.id] = record.name
            elif isinstance(record, Channel) and record.id not in channels:
                offered = _parse_qos(record.metadata.get(QOS_KEY, ""))
                channels[record.id] = _topic(record.topic, types.get(record.schema_id, ""), offered)
                self.declared.add(record.topic)
            elif isinstance(record, Statistics) and record.message_count != count:
                raise ValueError(f"it has {count:,} of {record.message_count:,} messages")

    def _rosbag2_messages(self, path: Path) -> Iterator[tuple[Topic, int, bytes]]:
        with Reader(path) as reader:
            known = {}
            for connection in reader.connections:
                offered = getattr(connection.ext, "offered_qos_profiles", [])
                known[connection.id] = _topic(connection.topic, connection.msgtype, offered)
                self.declared.add(connection.topic)
            for connection, time_ns, data in reader.messages():
                yield known[connection.id], time_ns, bytes(data)
