import json
import os
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from ament_index_python import get_package_share_path
from bags import filtered, rewrite
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import CompressionMode, Reader, StoragePlugin
from support import command, json_of, warned

import tickgrid
from mg_analysis.bag.messages import decode_text, encode_text
from mg_common import channels, named_values, topics, wire
from mg_common.ros.endpoints import message_type, stamp
from mg_common.units import NS_PER_S


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def summarized(path, scenario=None):
    return tickgrid.summarize(tickgrid.load_bag(path, scenario))


SIGNAL = channels.Channel("any", channels.Route.FROM_PLANT, slots=tuple("abcdefgh"))


FIXED = [channel for channel in channels.CHANNELS.values() if not channel.is_named]


@pytest.mark.parametrize("names", [["a"], ["price", "λ", "history[10]"], list("abcdefgh")])
def test_named_values_are_what_rclpy_serialises_and_reads(names):
    kind = message_type(channels.LAW_STATE.type)
    values = [0.5 + place for place in range(len(names))]
    message = kind(stamp=stamp(NS_PER_S + 7), seq=3, delay_ms=2.5, values=values, names=names)
    records = channels.LAW_STATE.decode([serialize_message(message)])
    assert [records["values"][name][0] for name in names] == values
    assert deserialize_message(named_values.encode_all(records)[0], kind) == message


@pytest.mark.parametrize("channel", [*FIXED, SIGNAL], ids=lambda x: x.message)
def test_the_numpy_layouts_are_what_rclpy_serialises(channel):
    layout = channel.layout
    message = message_type(channel.type)()
    expected = []
    for number, (field, kind) in enumerate(message.get_fields_and_field_types().items(), 1):
        if kind == "builtin_interfaces/Time":
            setattr(message, field, stamp(number * NS_PER_S + 7))
            expected += [number, 7]
        elif kind == "double[8]":
            setattr(message, field, np.arange(8.0))
            expected += range(8)
        else:
            setattr(message, field, type(getattr(message, field))(number))
            expected.append(getattr(message, field))
    data = serialize_message(message)
    assert len(data) == 4 + layout.itemsize
    assert list(wire.decode([data], layout)[0].item()) == expected


def test_the_grid_state_is_what_rclpy_reads():
    run = tickgrid.simulate("island", {"duration_s": 36})
    message = deserialize_message(
        wire.encode(run.recording.grid, 1800), message_type(topics.GRID.type)
    )
    assert (message.stamp.sec, message.seq, list(message.bus_island)) == (36, 1800, [0, 0, 1, 1])
    assert message.microgrids[2].soc.now == run.soc[1800, 2]
    assert [x.now for x in message.bus_voltage_pu] == run.bus_voltage_pu[1800].tolist()
    again = wire.decode_grid([serialize_message(message)])
    assert again.tobytes() == run.recording.grid[1800].tobytes()


def test_a_simulated_bag_reads_elsewhere_with_the_live_type_hashes(simulated):
    with (simulated / "bag/bag.mcap").open("rb") as file:
        found = list(
            make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages()
        )
    frequencies = [x[3].frequency_hz for x in found if x[1].topic == "/mg2/measurement"]
    assert frequencies == tickgrid.simulate("paper").frequency_hz[:, 1].tolist()
    assert sum(x[1].topic == "/diagnostics" for x in found) == 6 * 14
    with Reader(simulated / "bag") as reader, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AMENT_PREFIX_PATH", sys.prefix)
        for connection in reader.connections:
            package, _, rest = connection.msgtype.partition("/")
            built = json.loads((get_package_share_path(package) / f"{rest}.json").read_text())
            assert connection.digest == built["type_hashes"][0]["hash_string"]


@pytest.mark.slow
def test_a_bag_alone_gives_the_same_summary_where_ros_cannot_be_imported(simulated):
    for module in ("rclpy", "mg_msgs"):
        Path("block", module).mkdir(parents=True)
        Path("block", module, "__init__.py").write_text("raise ImportError('no ROS here')")
    without_ros = os.environ | {"PYTHONPATH": str(Path("block").absolute())}
    shutil.copytree(simulated / "bag", "copy")
    assert json_of("report", "copy", "--out", "out", env=without_ros, figures=True) == summary_in(
        simulated
    )
    assert len(list(Path("out/figures").glob("*.pdf"))) == 13
    assert json_of("sim", "paper", env=without_ros)["stages"] == summary_in(simulated)["stages"]
    assert "Verified" in command("replay", "copy", "--verify", env=without_ros).stdout


def test_a_bare_file(simulated):
    shutil.copy(simulated / "bag/bag.mcap", "alone.mcap")
    assert summarized("alone.mcap") == summary_in(simulated)


@pytest.mark.parametrize(
    ("storage", "mode"),
    [
        (StoragePlugin.SQLITE3, None),
        (StoragePlugin.SQLITE3, CompressionMode.FILE),
        (StoragePlugin.SQLITE3, CompressionMode.MESSAGE),
        (StoragePlugin.MCAP, CompressionMode.FILE),
        (StoragePlugin.MCAP, CompressionMode.STORAGE),
    ],
)
def test_other_storage_and_compression(simulated, storage, mode):
    rewrite(simulated, "other", storage=storage, mode=mode)
    assert summarized("other") == summary_in(simulated)


@pytest.mark.parametrize("storage", StoragePlugin)
def test_a_split_bag(simulated, storage):
    Path("split").mkdir()
    for part, number in enumerate((9, 10)):  # which sort the wrong way round as text
        rewrite(simulated, f"p{part}", storage=storage, keep=lambda _, t, p=part: (t > 5e9) == p)
        (file,) = Path(f"p{part}").glob(f"p{part}.*")
        file.rename(f"split/split_{number}{file.suffix}")
    assert summarized("split") == summary_in(simulated)


@pytest.mark.slow
def test_without_its_scenario_a_bag_still_reports(simulated, cli):
    rewrite(simulated, "bare", keep=lambda topic, _: not topic.startswith("/scenario"))
    summary = json.loads(cli("report", "bare", "--json", "--csv").out)
    assert summary["stages"][1]["nadir_hz"] == summary_in(simulated)["stages"][1]["nadir_hz"]
    assert summary["stages"][1]["optimal_kw"] is None
    assert warned(summary, "--scenario")
    assert "Verified" in cli("replay", "bare", "--verify", "--scenario", "paper").out
    assert json.loads(cli("report", "bare", "--scenario", "paper", "--json").out) == summary_in(
        simulated
    )


def test_a_few_measurement_topics_from_the_middle_of_a_run(simulated, cli):
    wanted = ("/mg1/measurement", "/mg2/measurement")
    rewrite(
        simulated, "few", keep=lambda topic, t: topic in wanted and t > (1e9 if "1" in topic else 0)
    )
    summary = json.loads(cli("report", "few", "--json").out)
    assert summary["status"] == "unknown"
    assert [(x["start_s"], x["nadir_at"]) for x in summary["stages"]] == [(1.02, "mg2")]


def test_a_bag_with_a_gap_in_the_grid_states_has_no_verdict(simulated):
    rewrite(simulated, "gap", keep=lambda topic, t: topic != topics.GRID.name or not 2e9 < t < 3e9)
    assert summarized("gap")["verdict"]["holds"] is None


def test_missing_messages_are_noticed(simulated):
    def keep(topic, time_ns):
        return topic != "/mg1/setpoint" or not 3e9 < time_ns <= 3.1e9

    filtered(simulated, "gaps.mcap", keep=keep)
    assert warned(summarized("gaps.mcap"), "lacks", "/mg1/setpoint")
    filtered(simulated, "unlisted.mcap", keep=keep, without=[topics.CONTENTS.name])
    assert warned(summarized("unlisted.mcap"), "5 messages are missing")


@pytest.mark.parametrize("share", [0.0001, 0.3, 0.6, 0.999])
def test_a_file_cut_anywhere_gives_what_it_holds_or_a_message(simulated, share):
    data = (simulated / "bag/bag.mcap").read_bytes()
    Path("cut.mcap").write_bytes(data[: int(share * len(data))])
    if share < 0.1:
        with pytest.raises(tickgrid.InputError, match=r"cut\.mcap"):
            tickgrid.load_bag("cut.mcap")
    else:
        run = tickgrid.load_bag("cut.mcap")
        assert run.end_s > 14 * share - 4.5
        whole = tickgrid.load_bag(simulated).generation_kw
        np.testing.assert_array_equal(run.generation_kw, whole[: len(run.time_s)])


@pytest.mark.parametrize(
    ("topic", "offset", "where"),
    [
        ("/mg4/setpoint", 20, "/mg4/controller differs at 3.000000 s"),
        ("/mg4/measurement", 20, "/mg4/controller differs at 3.000000 s"),
        ("/mg1/mu/to_mg2", 20, "/mg1/controller differs at 3.000000 s"),
    ],
)
def test_the_audit_names_the_node_and_time_of_an_altered_value(
    simulated, cli, topic, offset, where
):
    def edit(name, _, data):
        if name != topic or wire.leading_stamp_ns(data) != 3 * NS_PER_S:
            return data
        (value,) = struct.unpack_from("<d", data, offset)
        return data[:offset] + struct.pack("<d", value * 1.000001) + data[offset + 8 :]

    rewrite(simulated, "altered", edit=edit)
    assert where in cli("replay", "altered", "--verify", code=1).err


def with_description(simulated, change):
    """The run from a copy of the bag that lacks the scenario, and whose description is changed."""

    def edit(topic, _, data):
        return encode_text(change(decode_text(data))) if topic == topics.DESCRIPTION.name else data

    rewrite(simulated, "copy", keep=lambda topic, _: topic != topics.SCENARIO.name, edit=edit)
    return tickgrid.load_bag("copy")


def test_an_unknown_field_of_the_description_is_named_and_the_rest_is_kept(simulated):
    def from_a_later_release(text):
        data = json.loads(text)
        data["requirements"] |= {"settle_within_s": 0.1, "min_inertia_s": 2}
        return json.dumps(data | {"tariffs": [1, 2]})

    run = with_description(simulated, from_a_later_release)
    whole = tickgrid.load_bag(simulated)
    assert (run.bus_names, run.plant) == (whole.bus_names, whole.plant)
    summary = tickgrid.summarize(run)
    assert summary["verdict"]["holds"] is False  # on the requirement that it does know
    assert warned(summary, "tariffs")
    assert warned(summary, "requirements.min_inertia_s")


def test_a_description_that_cannot_be_read_gets_a_warning(simulated):
    run = with_description(simulated, lambda text: text[:-10])
    assert warned(tickgrid.summarize(run), "description", "damaged")
