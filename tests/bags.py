"""Copies of a bag, changed as other tools would change it."""

from pathlib import Path

import mcap.reader
import mcap.writer
from rosbags.rosbag2 import CompressionFormat, Reader, StoragePlugin, Writer

from mg_analysis.bag.messages import typestore


def rewrite(source, target, *, storage=StoragePlugin.MCAP, mode=None, keep=None, edit=None):
    """Copies a bag through rosbags' own reader and writer."""
    writer = Writer(Path(target), version=9, storage_plugin=storage)
    if mode:
        writer.set_compression(mode, CompressionFormat.ZSTD)
    with Reader(source / "bag") as reader, writer:
        made = {
            x.id: writer.add_connection(
                x.topic, x.msgtype, typestore=typestore(), offered_qos_profiles=x.ext[1]
            )
            for x in reader.connections
        }
        for connection, time_ns, data in reader.messages():
            if keep is None or keep(connection.topic, time_ns):
                data = edit(connection.topic, time_ns, data) if edit else data
                writer.write(made[connection.id], time_ns, data)


def topics_in(folder):
    """The names of the topics that have messages."""
    with (folder / "bag/bag.mcap").open("rb") as file:
        summary = mcap.reader.make_reader(file).get_summary()
    counts = summary.statistics.channel_message_counts
    return [x.topic for x in summary.channels.values() if counts.get(x.id)]


def filtered(source, target, *, without=(), keep=lambda topic, time_ns: True):
    """Copies a bag to one file through the `mcap` package, without some topics or messages."""
    with (source / "bag/bag.mcap").open("rb") as old, Path(target).open("wb") as new:
        reader, writer = mcap.reader.make_reader(old), mcap.writer.Writer(new)
        writer.start("ros2")
        summary, made = reader.get_summary(), {}
        for x in summary.channels.values():
            if x.topic not in without:
                schema = writer.register_schema(summary.schemas[x.schema_id].name, "ros2msg", b"")
                made[x.id] = writer.register_channel(x.topic, "cdr", schema, x.metadata)
        for _, channel, x in reader.iter_messages(log_time_order=False):
            if channel.id in made and keep(channel.topic, x.log_time):
                writer.add_message(made[channel.id], x.log_time, x.data, x.publish_time)
        writer.finish()
    return target


def indexed_messages(path):
    """Each (topic, log time, bytes) that the `mcap` package finds through a file's index."""
    with Path(path).open("rb") as file:
        reader = mcap.reader.SeekingReader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes  # or it would read from the start instead
        return sorted((x.topic, y.log_time, y.data) for _, x, y in reader.iter_messages())


def rosbags_messages(folder):
    """The same from rosbags, which goes by metadata.yaml."""
    with Reader(Path(folder)) as reader:
        found = sorted((x.topic, time_ns, bytes(data)) for x, time_ns, data in reader.messages())
        assert reader.message_count == sum(x.msgcount for x in reader.connections) == len(found)
    return found
