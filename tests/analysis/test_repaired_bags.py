"""A repaired bag opens in readers that need an index, keeps its verdict, and keeps its original."""

import errno
import os
import resource
import shutil
from itertools import count as counting
from pathlib import Path

import mcap.writer
import numpy as np
import pytest
from bags import indexed_messages, rewrite, rosbags_messages
from mcap.reader import SeekingReader
from rosbags.rosbag2 import StoragePlugin
from support import ROOT, THREE, campaign

import tickgrid
from mg_analysis.bag.messages import encode_text
from mg_analysis.bag.reader import Bag
from mg_analysis.bag.repair import repair_bag
from mg_analysis.bag.store import save_recording
from mg_analysis.bag.writer import BagWriter
from mg_common.topics import REPAIRED, Topic
from mg_scenario.resolve.system import resolve

RUN, BAG, FILE = Path("run"), Path("run/bag"), Path("run/bag/bag.mcap")
RELEASED = ROOT / "tests/release/0.3.0/realtime"  # in many chunks, with no checksums


@pytest.fixture(scope="module")
def holding(tmp_path_factory):
    """The folder of a short run whose verdict holds."""
    folder = tmp_path_factory.mktemp("holding")
    run = tickgrid.simulate(THREE, {"duration_s": 3, "events": []})
    save_recording(run.recording, resolve(run.scenario), folder / "bag")
    assert judged(folder)["verdict"]["holds"] is True
    return folder


def cut(source, size):
    """Leaves the first bytes of a bag in `RUN`, as a killed recorder would. Returns them."""
    shutil.rmtree(RUN, ignore_errors=True)
    BAG.mkdir(parents=True)
    data = (source / "bag/bag.mcap").read_bytes()[:size]
    FILE.write_bytes(data)
    return data


def judged(path):
    return tickgrid.summarize(tickgrid.load_bag(path))


def ours(path):
    return sorted((topic.name, time_ns, data) for topic, time_ns, data in Bag(path).messages())


def files():
    return {path.name: path.read_bytes() for path in BAG.iterdir()}


def without_mark(messages):
    return [message for message in messages if message[0] != REPAIRED.name]


@campaign(60, 3)
@pytest.mark.parametrize("name", ["holding", "released"])
def test_a_bag_cut_anywhere_opens_in_other_readers_and_keeps_its_verdict(holding, name, count):
    source = holding if name == "holding" else RELEASED
    whole = set(indexed_messages(source / "bag/bag.mcap"))
    size = (source / "bag/bag.mcap").stat().st_size
    repaired = 0
    for place in [*np.random.default_rng(5).integers(size, size=count), size - 1]:
        original = cut(source, place)
        if not (before := ours(RUN)):
            assert not repair_bag(RUN)
            assert files() == {"bag.mcap": original}
            continue
        summary = judged(RUN)
        assert repair_bag(RUN)
        repaired += 1
        assert set(before) <= whole
        assert indexed_messages(FILE) == rosbags_messages(BAG) == ours(RUN)
        assert without_mark(ours(RUN)) == before
        assert judged(RUN) == summary
        assert summary["verdict"]["holds"] is None
        after = files()
        assert after["bag.mcap.damaged"] == original
        assert not repair_bag(RUN)
        assert files() == after
    assert repaired


def test_a_copy_of_a_repaired_bag_has_no_verdict_either(holding):
    cut(holding, -1)  # so every message is there, and the last status is "completed"
    repair_bag(RUN)
    rewrite(RUN, "copy", storage=StoragePlugin.SQLITE3)
    assert judged("copy")["verdict"]["holds"] is None


def test_a_whole_or_absent_bag_is_left_alone(holding):
    assert not repair_bag(RUN)
    BAG.mkdir(parents=True)
    assert not repair_bag(RUN)
    FILE.touch()
    assert not repair_bag(RUN)
    assert files() == {"bag.mcap": b""}
    shutil.copytree(holding, RUN, dirs_exist_ok=True)
    before = files()
    assert not repair_bag(RUN)
    assert files() == before


def test_a_finished_file_gets_only_its_metadata(holding):
    cut(holding, None)
    assert repair_bag(RUN)
    assert files() == {path.name: path.read_bytes() for path in (holding / "bag").iterdir()}


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_repair_stopped_at_any_step_loses_nothing_and_can_be_run_again(monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    def stopping(call, calls, last):
        def step(*arguments):
            if next(calls) == last:
                raise KeyboardInterrupt
            return call(*arguments)

        return step

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    metadata = (RELEASED / "bag/metadata.yaml").read_bytes()
    for last in counting():
        original = cut(RELEASED, 60_000)
        (BAG / "metadata.yaml").write_bytes(metadata)  # as after a copy that was broken off
        before, calls = ours(RUN), counting()
        with monkeypatch.context() as patch:
            for name in ("fsync", "link", "replace"):
                patch.setattr(os, name, stopping(getattr(os, name), calls, last))
            patch.setattr(os, "unlink", lambda *_: None)  # a killed process tidies nothing
            try:
                repair_bag(RUN)
                break
            except KeyboardInterrupt:
                pass
        assert FILE.read_bytes() == original
        assert repair_bag(RUN)
        assert without_mark(rosbags_messages(BAG)) == before
        kept = {name: data for name, data in files().items() if name.count(".") > 1}
        assert kept == {"bag.mcap.damaged": original, "metadata.yaml.damaged": metadata}
    assert last >= 6


def test_a_full_disk_leaves_the_bag_as_it_was(holding, cli):
    original = cut(holding, -1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(original) // 2, limits[1]))
    try:
        with pytest.raises(tickgrid.TickgridError, match="run/bag"):
            repair_bag(RUN)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert files() == {"bag.mcap": original}
    assert "repaired" in cli("report", RUN, "--repair", "--strict", code=1).err
    assert rosbags_messages(BAG) == ours(RUN)


def test_an_earlier_original_is_not_overwritten():
    first = cut(RELEASED, 90_000)
    repair_bag(RUN)
    second = FILE.read_bytes()[:-1]
    FILE.write_bytes(second)
    assert repair_bag(RUN)
    assert (files()["bag.mcap.damaged"], files()["bag.mcap.damaged2"]) == (first, second)
    assert rosbags_messages(BAG) == ours(RUN)


def test_a_bag_that_is_still_being_recorded_is_refused():
    with BagWriter(BAG, {Topic("/words", "std_msgs/msg/String"): "hello"}) as bag:
        bag.flush()
        with pytest.raises(tickgrid.InputError, match="still being recorded"):
            repair_bag(RUN)
    assert set(files()) == {"bag.mcap", "metadata.yaml"}


def test_a_split_bag_of_another_recorder_with_compressed_chunks():
    BAG.mkdir(parents=True)
    for part in range(2):
        with (BAG / f"other_{part}.mcap").open("wb") as file:
            writer = mcap.writer.Writer(file, chunk_size=200)
            writer.start("ros2")
            schema = writer.register_schema("std_msgs/msg/String", "ros2msg", b"string data")
            channel = writer.register_channel("/words", "cdr", schema)
            for time_ns in range(100 * part + 1, 100 * part + 101):
                writer.add_message(channel, time_ns, encode_text(str(time_ns)), time_ns - 1)
            if part == 0:
                writer.finish()
    first = files()["other_0.mcap"]
    assert repair_bag(BAG)
    found = without_mark(rosbags_messages(BAG))
    assert len(found) > 190
    assert found == [("/words", n, encode_text(str(n))) for n in range(1, len(found) + 1)]
    assert files()["other_0.mcap"] == first
    with (BAG / "other_1.mcap").open("rb") as file:
        messages = [x for *_, x in SeekingReader(file).iter_messages(["/words"])]
    assert {x.log_time - x.publish_time for x in messages} == {1}
