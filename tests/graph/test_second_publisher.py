"""A node that sends on a live run's topics is named, and the run gets no verdict."""

import json
import sys
import time
from pathlib import Path

import pytest
from devices import BenchDevice, site
from harness import Observer, Started, small
from support import EXAMPLES, command, event, wait_for, warned

import tickgrid
from mg_analysis.bag.reader import Bag
from mg_common import channels
from mg_common.ros.endpoints import Outlet

HOLDS = {"duration_s": 6, "requirements": {"checks": ["frequency", "recovery"]}}
SETPOINT = channels.SETPOINT.topic("east")


def play(observer, bag, names, until):
    """Publishes a bag's messages on these topics, in time, as `ros2 bag play --topics` does."""
    messages = [x for x in Bag(Path(bag)).messages() if x[0].name in names]
    outlets = {x: Outlet(observer.node, x) for x in {topic for topic, *_ in messages}}
    started_ns = time.monotonic_ns() - messages[0][1]
    for topic, time_ns, data in messages:
        wait_for(lambda due_ns=started_ns + time_ns: time.monotonic_ns() >= due_ns, "", poll_s=1e-3)
        if until():
            return
        outlets[topic].publish(data)


def ended(run):
    return lambda: run.process.poll() is not None


def assert_named(summary, *topics):
    assert summary["verdict"]["holds"] is None
    assert {check["holds"] for check in summary["verdict"]["checks"]} == {None}
    assert "/observer" in summary["verdict"]["reason"]
    assert warned(summary, "/observer", *topics)
    assert not warned(summary, "messages are missing")
    assert not warned(summary, "could not keep up")


@pytest.fixture
def old_bag():
    command("sim", small(**HOLDS, events=[event(1, "load_step", "east", 10)]), "--out", "old")
    return "old"


def test_old_set_points_are_named_and_spoil_the_verdict_and_the_audit(old_bag):
    with (
        Started("run", small(**HOLDS), "--out", "run", "--json", "--strict") as run,
        Observer(run.domain) as observer,
    ):
        observer.run_for(1)
        play(observer, old_bag, [SETPOINT.name], ended(run))
        summary = run.summary(1)
    assert_named(summary, SETPOINT.name)
    assert tickgrid.load_bag("run").recording.second_publishers == {SETPOINT.name: ["/observer"]}
    assert SETPOINT.name in command("replay", "run", "--verify", code=2).stderr


def test_a_whole_old_bag_of_the_same_scenario_is_named():
    scenario = small(**HOLDS)
    command("run", scenario, "--out", "old")
    names = {topic.name for topic, *_ in Bag(Path("old")).messages()}
    with (
        Started("run", scenario, "--out", "run", "--json") as run,
        Observer(run.domain) as observer,
    ):
        observer.run_for(1)
        play(observer, "old", names, ended(run))
        assert_named(run.summary(0))
    found = tickgrid.load_bag("run").recording.second_publishers
    assert {SETPOINT.name, "/west/measurement", "/run/status"} <= set(found)


def test_a_player_in_the_place_of_a_controller_is_named(old_bag):
    scenario = small(**HOLDS, graph={"start_timeout_s": 4})
    with (
        Started("run", scenario, "--only", "plant,recorder,west", "--json") as run,
        Observer(run.domain) as observer,
    ):
        observer.time_s()
        play(observer, old_bag, [SETPOINT.name, "/east/mu/to_west"], ended(run))
        assert_named(run.summary(0), SETPOINT.name)


def test_a_player_beside_an_external_node_is_named():
    command("sim", "paper", "--out", "old")
    topic = channels.SETPOINT.topic("mg1").name
    settings = ["--set", "microgrids.mg1.external=true", "--set", "duration_s=5"]
    with (
        Started("run", "paper", *settings, "--json") as run,
        Started(EXAMPLES / "external_node.py", program=[sys.executable], domain=run.domain),
        Observer(run.domain) as observer,
    ):
        observer.run_for(1)
        play(observer, "old", [topic], ended(run))
        assert_named(run.summary(0), topic)


def test_a_publisher_that_sends_nothing_leaves_the_verdict():
    with Started("run", small(**HOLDS), "--json") as run, Observer(run.domain) as observer:
        idle = Outlet(observer.node, SETPOINT, readers=2)
        wait_for(lambda: idle.matched, "the plant and the recorder")
        summary = run.summary(0)
    assert summary["verdict"]["holds"] is True
    assert not warned(summary, "/observer")


def test_on_devices_old_set_points_are_named_too():
    topic = channels.SETPOINT.topic("mg1").name
    with BenchDevice() as one, BenchDevice() as other:
        Path("site.yaml").write_text(json.dumps(site(one, other, duration_s=5)))
        command("run", "site.yaml", "--out", "old")
        with (
            Started("run", "site.yaml", "--write-devices", "--json", "--out", "run") as run,
            Observer(run.domain) as observer,
        ):
            observer.run_for(2)
            play(observer, "old", [topic], ended(run))
            summary = run.summary(0)
    assert_named(summary, topic)
    # The command knows the fallbacks, but in the bag they could be those of the old run.
    assert None not in [x["fallback"] for x in summary["devices"]]
    assert not tickgrid.load_bag("run").recording.fallbacks
