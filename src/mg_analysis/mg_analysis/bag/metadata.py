"""Makes a bag's metadata.yaml (rosbag2, version 9) from the summaries of its MCAP files."""

import json
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import yaml
from mcap.records import Statistics
from mcap.summary import Summary
from rosbags.rosbag2.metadata import dump_qos_v9, parse_qos

METADATA_FILE = "metadata.yaml"
# The keys that rosbag2's MCAP storage gives a channel.
QOS_KEY = "offered_qos_profiles"
TYPE_HASH_KEY = "topic_type_hash"

_ROSBAG2_VERSION = 9

# Placeholders in YAML that is dumped once and then filled in as text.
_NAME = "THE_NAME"
_COUNT = "THE_COUNT"
_TOPICS = "THE_TOPICS"


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """A YAML dumper that writes a repeated value out in full each time, with no anchor."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def as_yaml(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False)


@cache  # since dumping YAML for each of thousands of topics would take seconds
def _entry_template(type_name: str, encoding: str, qos_text: str, type_hash: str) -> str:
    topic_metadata = {
        "name": _NAME,
        "type": type_name,
        "serialization_format": encoding,
        "offered_qos_profiles": dump_qos_v9(parse_qos(qos_text)),
        "type_description_hash": type_hash,
    }
    return as_yaml([{"topic_metadata": topic_metadata, "message_count": _COUNT}])


def _topic_entries(summaries: Sequence[Summary]) -> str:
    """Returns the YAML list of the topics, each with its number of messages in all the files."""
    counts: Counter[tuple[str, str]] = Counter()
    for summary in summaries:
        assert summary.statistics is not None
        for channel in summary.channels.values():
            schema = summary.schemas.get(channel.schema_id)
            template = _entry_template(
                schema.name if schema else "",
                channel.message_encoding,
                channel.metadata.get(QOS_KEY, ""),
                channel.metadata.get(TYPE_HASH_KEY, ""),
            )
            count = summary.statistics.channel_message_counts.get(channel.id, 0)
            counts[channel.topic, template] += count
    return "".join(
        template.replace(_COUNT, str(count)).replace(_NAME, json.dumps(name), 1)
        for (name, template), count in counts.items()
    )


def _extent(files: Sequence[Statistics | None]) -> dict[str, Any]:
    """Returns the start, the duration and the number of messages of some files together."""
    filled = [x for x in files if x and x.message_count]
    start_ns = min((x.message_start_time for x in filled), default=0)
    end_ns = max((x.message_end_time for x in filled), default=0)
    return {
        "starting_time": {"nanoseconds_since_epoch": start_ns},
        "duration": {"nanoseconds": end_ns - start_ns},
        "message_count": sum(x.message_count for x in filled),
    }


def metadata_text(files: Mapping[str, Summary]) -> str:
    """Returns the metadata of the bag that has these files, as an MCAP file embeds it."""
    metadata = {
        "version": _ROSBAG2_VERSION,
        "storage_identifier": "mcap",
        **_extent([summary.statistics for summary in files.values()]),
        "topics_with_message_count": _TOPICS,
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": list(files),
        "files": [{"path": name, **_extent([x.statistics])} for name, x in files.items()],
        "custom_data": None,
        "ros_distro": "kilted",
    }
    entries = _topic_entries(list(files.values()))
    return as_yaml(metadata).replace(f" {_TOPICS}\n", f"\n{entries}", 1)


def metadata_document(files: Mapping[str, Summary]) -> bytes:
    """Returns the content of metadata.yaml for the bag that has these files."""
    return ("rosbag2_bagfile_information:\n" + textwrap.indent(metadata_text(files), "  ")).encode()
