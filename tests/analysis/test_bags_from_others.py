"""Nothing in a bag gets code run or a file read, and foreign messages in it give no verdict."""

import json
import os
import sqlite3
import sys
from pathlib import Path

import mcap.writer
import numpy as np
import pytest
import yaml
from bags import rewrite
from rosbags.rosbag2 import StoragePlugin
from rosbags.typesys.store import Typestore
from support import THREE, warned

import tickgrid
from mg_analysis.bag.messages import encode_text, typestore
from mg_analysis.bag.reader import Bag
from mg_analysis.bag.store import save_recording
from mg_common import topics
from mg_scenario.resolve.system import resolve

TEXT = "std_msgs/msg/String"
MARKER = "open('ran', 'w').close()\n"
TAG = "!!python/object/apply:builtins.open [ran, w]"


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("honest")
    run = tickgrid.simulate(THREE, {"duration_s": 2, "events": []})
    save_recording(run.recording, resolve(run.scenario), folder / "bag")
    return folder


@pytest.fixture(autouse=True)
def nothing_may_run(in_scratch_folder):
    Path("marker.py").write_text(MARKER)
    yield
    assert not Path("ran").exists()


def written(messages, qos=""):
    """A bare MCAP file with these (topic, type, time, data), from the `mcap` package's writer."""
    with open("other.mcap", "wb") as file:
        writer, channels = mcap.writer.Writer(file), {}
        writer.start("ros2")
        for name, type_name, time_ns, data in messages:
            if name not in channels:
                schema = writer.register_schema(type_name, "ros2msg", b"")
                metadata = {"offered_qos_profiles": qos}
                channels[name] = writer.register_channel(name, "cdr", schema, metadata)
            writer.add_message(channels[name], time_ns, data, time_ns)
        writer.finish()
    return "other.mcap"


def messages_of(folder, **texts):
    """A bag's messages, with these texts in place of those on the topics of the same names."""
    new = {getattr(topics, name).name: encode_text(text) for name, text in texts.items()}
    kept = [(x.name, x.type, t, data) for x, t, data in Bag(folder).messages() if x.name not in new]
    return [*((name, TEXT, 0, data) for name, data in new.items()), *kept]


def scenario_of(folder):
    return json.loads(tickgrid.load_bag(folder).recording.scenario_text)


def test_replay_imports_no_module_that_a_bag_names(honest, monkeypatch):
    from mg_bringup.replay import Player

    Path("marked/msg").mkdir(parents=True)
    Path("marked/__init__.py").write_text(MARKER)
    monkeypatch.syspath_prepend(os.getcwd())
    types = ["marked/msg/Thing", "marker/msg/Thing", "mg_msgs/msg/__class__", "this/s/d", ""]
    odd = [(f"/odd{number}", name, 0, b"") for number, name in enumerate(types)]
    odd += [("/no name", TEXT, 0, b""), ("/standard", "std_msgs/msg/Empty", 0, b"")]
    player = Player(Bag(Path(written([*messages_of(honest), *odd]))))
    assert player.skipped == [name for name, *_ in odd[:-1]]
    assert not {"marked", "marker", "this"} & set(sys.modules)


@pytest.mark.parametrize("parameters", [True, False], ids=["with parameters", "without"])
@pytest.mark.parametrize("key", ["algorithm", "voltage", "plant"])
def test_a_law_or_plant_that_a_bag_names_or_holds_is_never_run(honest, cli, key, parameters):
    scenario, path = scenario_of(honest), os.path.abspath("marker.py")
    configs = json.loads(tickgrid.load_bag(honest).recording.parameters_text)
    if key == "plant":
        scenario["plant"] = {"model": "python", "file": path}
    else:
        scenario["control"][key] = path if key == "algorithm" else {"algorithm": path}
    for config in configs.values():
        config["voltage_algorithm" if key == "voltage" else "algorithm"] = path
    texts = {"SCENARIO": json.dumps(scenario), "LAW": MARKER, "VOLTAGE_LAW": MARKER}
    messages = messages_of(honest, **texts, PARAMETERS=json.dumps(configs))
    bag = written(x for x in messages if parameters or x[0] != topics.PARAMETERS.name)
    cli("report", bag, "--csv")
    assert "never" in cli("replay", bag, "--verify", code=2).err
    cli("sim", bag, code=2)
    for overrides in ({}, {"duration_s": 1, "control.gains": "auto", "plant.measurement_hz": 25}):
        with pytest.raises(tickgrid.InputError, match="never run"):
            tickgrid.simulate(tickgrid.load_bag(bag).scenario, overrides)


def test_a_large_law_is_not_written_where_python_would_import_it(honest, cli):
    scenario = scenario_of(honest)
    scenario["control"]["algorithm"] = "sitecustomize.py"
    large = f"{MARKER}# {np.random.default_rng(0).bytes(2_100_000).hex()}"
    cli(
        "report",
        written(messages_of(honest, SCENARIO=json.dumps(scenario), LAW=large)),
        "--out",
        "o",
    )
    assert [path.name for path in Path("o").glob("*.py*")] == ["sitecustomize.py.txt"]


@pytest.mark.parametrize("key", ["network", "profile", "delay_trace", "registers"])
def test_a_file_that_a_bag_names_is_never_read(honest, cli, key):
    Path("private.csv").write_text("time_s,secret\n0,1\n1,2\n")
    scenario, name = scenario_of(honest), os.path.abspath("private.csv")
    sections = {
        "delay_trace": scenario["communication"],
        "registers": scenario["microgrids"][0].setdefault("device", {})
        if key == "registers"
        else {},
    }
    sections.get(key, scenario)[key] = name
    said = cli("report", written(messages_of(honest, SCENARIO=json.dumps(scenario))), code=2).err
    assert f"{key}: a file that a bag names is never read" in said
    assert "secret" not in said


def test_yaml_tags_are_refused(honest, cli):
    assert "damaged" in cli("report", written(messages_of(honest), qos=TAG), code=2).err
    assert "damaged" in cli("report", written(messages_of(honest, SCENARIO=TAG)), code=2).err
    Path("packed").mkdir()
    Path("packed/metadata.yaml").write_text(f"compression_mode: file\nx: {TAG}")
    assert "damaged" in cli("report", "packed", code=2).err
    yaml.unsafe_load(TAG).close()  # the tag does work, with a loader that obeys it
    Path("ran").unlink()


def test_the_definitions_in_a_bag_are_never_compiled(honest, monkeypatch):
    """rosbags turns a definition into Python, and runs that."""
    rewrite(honest, "copy", storage=StoragePlugin.SQLITE3)
    with sqlite3.connect("copy/copy.db3") as database:
        assert database.execute("SELECT count(*) FROM message_definitions").fetchone()[0] > 3
    compiled = []
    typestore()
    monkeypatch.setattr(Typestore, "register", lambda _, types: compiled.extend(types))
    assert tickgrid.load_bag("copy").end_s == 2
    assert compiled == []


def test_text_in_a_bag_is_no_template_and_no_markup(honest, cli):
    title = "{{ 6 * 7 }} {0.__class__} <script>alert(1)</script>"
    text = json.dumps(scenario_of(honest) | {"title": title})
    cli("report", written(messages_of(honest, SCENARIO=text)), "--out", "o")
    page = Path("o/report.html").read_text()
    assert "{{ 6 * 7 }} {0.__class__} &lt;script&gt;" in page
    assert "<script>alert" not in page


@pytest.mark.parametrize("behind_s", [0, 0.5, -0.5])
def test_a_second_publisher_is_found_in_a_bag_that_does_not_name_it(honest, behind_s):
    assert tickgrid.summarize(tickgrid.load_bag(honest))["verdict"]["holds"] is True
    messages = messages_of(honest)
    topic = next(name for name, *_ in messages if name.endswith("/setpoint"))
    again = [(x, y, t + round(behind_s * 1e9), z) for x, y, t, z in messages if x == topic]
    mixed = sorted([*messages, *(x for x in again if x[2] >= 0)], key=lambda x: x[2])
    summary = tickgrid.summarize(tickgrid.load_bag(written(mixed)))
    assert summary["verdict"]["holds"] is None
    assert warned(summary, "second publisher", topic)
    assert not warned(summary, "missing")
