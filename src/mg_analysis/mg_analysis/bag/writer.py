"""Writes a rosbag2 folder (version 9, MCAP) that can be read even if the writer is killed."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mg_analysis.bag.mcap_file import McapFile
from mg_analysis.bag.messages import encode_text, typestore
from mg_analysis.bag.metadata import (
    METADATA_FILE,
    QOS_KEY,
    TYPE_HASH_KEY,
    as_yaml,
    metadata_document,
    metadata_text,
)
from mg_common.arrays import Records
from mg_common.topics import CONTENTS, Topic
from mg_common.units import NS_PER_MS, NS_PER_S

_INFINITE_NS = 2**63 - 1  # a QoS duration that is not set


def _duration(time_ns: int) -> dict[str, int]:
    return {"sec": time_ns // NS_PER_S, "nsec": time_ns % NS_PER_S}


def _offered_qos(deadline_ms: float, latched: bool, depth: int) -> list[dict[str, Any]]:
    """The QoS profile of a topic's one publisher, as rosbag2 spells it."""
    profile = {
        "history": "keep_last",
        "depth": depth,
        "reliability": "reliable",
        "durability": "transient_local" if latched else "volatile",
        "deadline": _duration(round(deadline_ms * NS_PER_MS) or _INFINITE_NS),
        "lifespan": _duration(_INFINITE_NS),
        "liveliness": "automatic",
        "liveliness_lease_duration": _duration(_INFINITE_NS),
        "avoid_ros_namespace_conventions": False,
    }
    return [profile]


@cache
def _type_hash(type_name: str) -> str:
    return typestore().hash_rihs01(type_name)


@cache
def _definition(type_name: str) -> bytes:
    text, _ = typestore().generate_msgdef(type_name, ros_version=2)
    return text.encode()


@cache  # since dumping YAML for each of thousands of topics would take seconds
def _offered_qos_text(deadline_ms: float, latched: bool, depth: int) -> str:
    return as_yaml(_offered_qos(deadline_ms, latched, depth)).strip()


def declare_topic(file: McapFile, topic: Topic) -> int:
    """Writes a topic's definition and QoS as rosbag2 does, and returns its channel id."""
    schema = file.add_schema(topic.type, "ros2msg", _definition(topic.type))
    metadata = {
        QOS_KEY: _offered_qos_text(topic.deadline_ms, topic.latched, topic.depth),
        TYPE_HASH_KEY: _type_hash(topic.type),
    }
    return file.add_channel(topic.name, schema, "cdr", metadata)


def finish_file(file: McapFile, name: str) -> None:
    """Ends an MCAP file with the metadata that rosbag2 looks for inside it."""
    file.finish("rosbag2", {"serialized_metadata": metadata_text({name: file.summary()})})


class BagWriter:
    """Writes a new bag. Leaving the `with` block finishes it, with its index and metadata.yaml.

    Each of `texts` becomes the one message of its topic, logged at `start_ns`. The `Writer` of
    rosbags is not used: it cannot flush, and takes time quadratic in the number of topics.
    """

    def __init__(
        self, path: Path, texts: Mapping[Topic, str], start_ns: int = 0, namespace: str = ""
    ) -> None:
        path.mkdir(parents=True)
        self.start_ns = start_ns
        self.end_ns = 0  # the log time of its closing, if that is later than its last message
        self._path = path
        self._namespace = namespace
        self._file_name = f"{path.name}.mcap"
        self._file = McapFile(path / self._file_name, profile="ros2")
        self._topics: dict[int, Topic] = {}  # by channel
        self._pending: list[tuple[int, int, bytes]] = []
        for topic, text in texts.items():
            self.write(self.add_topic(topic), start_ns, encode_text(text))

    @property
    def size_bytes(self) -> int:
        """The size of its file at the last flush."""
        return self._file.size_bytes

    def add_topic(self, topic: Topic) -> int:
        """Adds a topic to the bag, and returns the channel id to pass to `write`."""
        topic = topic.under(self._namespace)
        channel = declare_topic(self._file, topic)
        self._topics[channel] = topic
        return channel

    def write(self, channel: int, time_ns: int, data: bytes) -> None:
        """Adds a serialised message, which waits in memory until the next flush."""
        self._pending.append((channel, time_ns, data))

    def write_many(self, channels: Records, times_ns: Records, data: Sequence[bytes]) -> None:
        """Writes these messages as one chunk."""
        self._write_pending()
        self._file.add_chunk(channels, times_ns, data)

    def flush(self) -> None:
        """Hands all that was written to the operating system."""
        self._write_pending()
        self._file.flush()

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        try:
            if not isinstance(error, OSError):  # after which the file may end in half a record
                self._finish()
        finally:
            self._file.close()

    def _write_pending(self) -> None:
        if self._pending:
            channels, times_ns, data = zip(*self._pending, strict=True)
            self._pending = []
            self._file.add_chunk(np.array(channels), np.array(times_ns), data)

    def _write_contents(self) -> None:
        """Lists the topics in a message, which unlike the index survives a filter's rewriting."""
        counts = self._file.message_counts
        contents = {
            topic.name.removeprefix(self._namespace): {"type": topic.type, "count": counts[channel]}
            for channel, topic in self._topics.items()
        }
        end_ns = max(self.end_ns, self._file.end_ns)
        self.write(self.add_topic(CONTENTS), end_ns, encode_text(json.dumps(contents)))
        self._write_pending()

    def _finish(self) -> None:
        self._write_pending()
        if any(self._file.message_counts.values()):
            self._write_contents()
        finish_file(self._file, self._file_name)
        document = metadata_document({self._file_name: self._file.summary()})
        draft = self._path / f"{METADATA_FILE}.partial"  # so that a kill leaves all of it, or none
        draft.write_bytes(document)
        draft.replace(self._path / METADATA_FILE)
