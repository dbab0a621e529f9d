"""Writes a rosbag2 folder (version 9, MCAP) that can be read even if the writer is killed."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mg_analysis.bag.mcap_file import McapFile
from mg_analysis.bag.messages import encode_text, typestore
from mg_common.arrays import Records
from mg_common.topics import CONTENTS, Topic
from mg_common.units import NS_PER_MS, NS_PER_S

_ROSBAG2_VERSION = 9
_INFINITE_NS = 2**63 - 1  # a QoS duration that is not set

# Placeholders in YAML that is dumped once and then filled in as text.
_NAME = "THE_NAME"
_COUNT = "THE_COUNT"
_TOPICS = "THE_TOPICS"


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """A YAML dumper that writes a repeated value out in full each time, with no anchor."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _yaml(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False)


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


# The next two are cached, since dumping YAML for each of thousands of topics would take seconds.
@cache
def _offered_qos_text(deadline_ms: float, latched: bool, depth: int) -> str:
    return _yaml(_offered_qos(deadline_ms, latched, depth)).strip()


@cache
def _entry_template(type_name: str, deadline_ms: float, latched: bool, depth: int) -> str:
    topic_metadata = {
        "name": _NAME,
        "type": type_name,
        "serialization_format": "cdr",
        "offered_qos_profiles": _offered_qos(deadline_ms, latched, depth),
        "type_description_hash": _type_hash(type_name),
    }
    return _yaml([{"topic_metadata": topic_metadata, "message_count": _COUNT}])


def _entry(topic: Topic, message_count: int) -> str:
    """A topic's entry in metadata.yaml."""
    template = _entry_template(topic.type, topic.deadline_ms, topic.latched, topic.depth)
    return template.replace(_COUNT, str(message_count)).replace(_NAME, topic.name)


class BagWriter:
    """Writes a new bag. Leaving the `with` block finishes it, with its index and metadata.yaml.

    Each of `texts` becomes the one message of its topic, logged at `start_ns`. The `Writer` of
    rosbags is not used: it cannot flush, and takes time quadratic in the number of topics.
    """

    def __init__(
        self, path: Path, texts: Mapping[Topic, str], start_ns: int = 0, namespace: str = ""
    ) -> None:
        path.mkdir(parents=True)
        self._path = path
        self._namespace = namespace
        self._file_name = f"{path.name}.mcap"
        self._file = McapFile(path / self._file_name, profile="ros2")
        self._topics: dict[int, Topic] = {}  # by channel
        self._schemas: dict[str, int] = {}  # by message type
        self._pending: list[tuple[int, int, bytes]] = []
        for topic, text in texts.items():
            self.write(self.add_topic(topic), start_ns, encode_text(text))

    def add_topic(self, topic: Topic) -> int:
        """Adds a topic to the bag, and returns the channel id to pass to `write`."""
        topic = topic.under(self._namespace)
        if topic.type not in self._schemas:
            text, _ = typestore().generate_msgdef(topic.type, ros_version=2)
            self._schemas[topic.type] = self._file.add_schema(topic.type, "ros2msg", text.encode())
        metadata = {  # the keys that rosbag2's MCAP storage gives a channel
            "offered_qos_profiles": _offered_qos_text(
                topic.deadline_ms, topic.latched, topic.depth
            ),
            "topic_type_hash": _type_hash(topic.type),
        }
        channel = self._file.add_channel(topic.name, self._schemas[topic.type], "cdr", metadata)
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
        self.write(self.add_topic(CONTENTS), self._file.end_ns, encode_text(json.dumps(contents)))
        self._write_pending()

    def _finish(self) -> None:
        self._write_pending()
        if any(self._file.message_counts.values()):
            self._write_contents()
        text = self._metadata()
        self._file.finish("rosbag2", {"serialized_metadata": text})
        document = "rosbag2_bagfile_information:\n" + textwrap.indent(text, "  ")
        (self._path / "metadata.yaml").write_text(document, "utf-8")

    def _metadata(self) -> str:
        counts = self._file.message_counts
        extent = {
            "starting_time": {"nanoseconds_since_epoch": self._file.start_ns},
            "duration": {"nanoseconds": self._file.end_ns - self._file.start_ns},
            "message_count": sum(counts.values()),
        }
        metadata = {
            "version": _ROSBAG2_VERSION,
            "storage_identifier": "mcap",
            **extent,
            "topics_with_message_count": _TOPICS,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file_name],
            "files": [{"path": self._file_name, **extent}],
            "custom_data": None,
            "ros_distro": "kilted",
        }
        entries = "".join(_entry(topic, counts[channel]) for channel, topic in self._topics.items())
        return _yaml(metadata).replace(f" {_TOPICS}\n", f"\n{entries}", 1)
