"""The bag writer against two independent readers, mcap's and rosbags'."""

import json
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import yaml
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Chunk, Message, MessageIndex
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from mg_analysis.bag.messages import encode_text, typestore
from mg_analysis.bag.reader import Bag
from mg_analysis.bag.writer import BagWriter
from mg_common.topics import Topic

TEXT = "std_msgs/msg/String"
BAG, FILE = Path("bag"), Path("bag/bag.mcap")


@pytest.fixture
def written():
    """Each (topic, time, data) of a bag with several chunks, a late topic and a silent one."""
    draw = np.random.default_rng(0)
    messages = [("/site/first", 5, encode_text("hello"))]
    with BagWriter(BAG, {Topic("/first", TEXT, latched=True): "hello"}, 5, "/site") as bag:
        names = {bag.add_topic(Topic(f"/t{n}", TEXT, 80.5)): f"/site/t{n}" for n in range(7)}
        for time_ns in range(10, 400):
            if time_ns == 200:
                names[bag.add_topic(Topic("/late", TEXT))] = "/site/late"
            channel = int(draw.choice(list(names)))
            data = encode_text("x" * draw.integers(50))
            messages.append((names[channel], time_ns, data))
            bag.write(channel, time_ns, data)
            if time_ns % 60 == 0:
                bag.flush()
        bag.add_topic(Topic("/silent", "mg_msgs/msg/Mu"))
    counts = Counter(name.removeprefix("/site") for name, *_ in messages)
    order = ["/first", *(f"/t{n}" for n in range(7)), "/late"]
    contents = {name: {"type": TEXT, "count": counts[name]} for name in order}
    contents["/silent"] = {"type": "mg_msgs/msg/Mu", "count": 0}
    return [*messages, ("/site/run/contents", 399, encode_text(json.dumps(contents)))]


def test_mcap_finds_every_message_through_the_index(written):
    with FILE.open("rb") as file:
        reader = SeekingReader(file, validate_crcs=True)

        def read(**selection):
            found = reader.iter_messages(**selection)
            return [(channel.topic, x.log_time, x.data) for _, channel, x in found]

        assert read() == written
        assert read(topics=["/site/t3"]) == [x for x in written if x[0] == "/site/t3"]
        summary = reader.get_summary()
        (metadata,) = reader.iter_metadata()
    statistics = summary.statistics
    assert (statistics.message_start_time, statistics.message_end_time) == (5, 399)
    assert statistics.message_count == len(written)
    assert statistics.chunk_count == len(summary.chunk_indexes) == 8
    for channel in summary.channels.values():
        type_name = summary.schemas[channel.schema_id].name
        assert channel.metadata["topic_type_hash"] == typestore().hash_rihs01(type_name)
    beside = yaml.safe_load((BAG / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert yaml.safe_load(metadata.metadata["serialized_metadata"]) == beside


def test_each_entry_of_a_message_index_points_at_its_message(written):
    """Neither reader uses these entries, so they are checked here."""
    found = []
    with FILE.open("rb") as file:
        summary = SeekingReader(file).get_summary()

        topics = {number: channel.topic for number, channel in summary.channels.items()}

        def record_at(offset, kind, opcode):
            file.seek(offset)
            stream = ReadDataStream(file)
            assert stream.read1() == opcode
            length = stream.read8()
            record = kind.read(stream)
            assert file.tell() == offset + 9 + length
            return record

        for place in summary.chunk_indexes:
            chunk = record_at(place.chunk_start_offset, Chunk, Opcode.CHUNK)
            times_ns = []
            for channel, offset in place.message_index_offsets.items():
                index = record_at(offset, MessageIndex, Opcode.MESSAGE_INDEX)
                assert index.channel_id == channel
                for time_ns, start in index.records:
                    (data,) = [x[2] for x in written if x[:2] == (topics[channel], time_ns)]
                    expected = RecordBuilder()
                    Message(channel, time_ns, data, time_ns, 0).write(expected)
                    assert chunk.data.startswith(expected.end(), start)
                    times_ns.append(time_ns)
            for record in (chunk, place):
                assert record.message_start_time == min(times_ns)
                assert record.message_end_time == max(times_ns)
            found += times_ns
            end = place.chunk_start_offset + place.chunk_length + place.message_index_length
            assert file.tell() == end
    assert sorted(found) == [x[1] for x in written]


@pytest.mark.parametrize("path", [BAG, FILE])
def test_rosbags_reads_the_folder_and_the_bare_file(written, path):
    with Reader(path) as reader:
        assert [(x.topic, t, bytes(data)) for x, t, data in reader.messages()] == written
        connections = {x.topic: x for x in reader.connections}
    assert len(connections) == 11
    for topic, connection in connections.items():
        assert connection.msgcount == sum(x[0] == topic for x in written)
    (latched,) = connections["/site/first"].ext.offered_qos_profiles
    (timed,) = connections["/site/t0"].ext.offered_qos_profiles
    assert latched.durability == QosDurability.TRANSIENT_LOCAL
    assert (timed.deadline.sec, timed.deadline.nsec) == (0, 80_500_000)


def test_a_bag_with_no_message_is_valid():
    with BagWriter(BAG, {}) as bag:
        bag.add_topic(Topic("/silent", TEXT))
    with Reader(BAG) as reader:
        assert [(x.topic, x.msgcount) for x in reader.connections] == [("/silent", 0)]


def test_what_was_flushed_can_be_read_before_the_bag_is_finished():
    with BagWriter(BAG, {}) as bag:
        channel = bag.add_topic(Topic("/words", TEXT))
        bag.write(channel, 1, b"flushed")
        bag.flush()
        bag.write(channel, 2, b"not yet")
        so_far = Bag(BAG)
        assert [data for *_, data in so_far.messages()] == [b"flushed"]
        assert so_far.unfinished


def test_memory_stays_level_however_many_chunks_are_written():
    with BagWriter(BAG, {}) as bag:
        channels = np.array([bag.add_topic(Topic(f"/t{n}", TEXT)) for n in range(40)])

        def held_bytes_after(chunks):
            for time_ns in range(chunks):
                bag.write_many(channels, np.full(40, time_ns), [b"data"] * 40)
            return tracemalloc.get_traced_memory()[0]

        tracemalloc.start()
        try:
            early = held_bytes_after(300)
            late = held_bytes_after(1000)
        finally:
            tracemalloc.stop()
    assert late - early < 50_000  # the indexes of these chunks take 470 kB
