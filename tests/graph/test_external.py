"""A user's own node in a controller's place, a user's law on the graph, and /clock."""

import re
import sys
from contextlib import contextmanager
from pathlib import Path
from textwrap import indent

import numpy as np
import pytest
from harness import Observer, Started, small
from support import (
    EXAMPLES,
    LEAKY,
    ROOT,
    assert_paper_result,
    command,
    event,
    wait_for,
    warned,
)

import tickgrid
from mg_common import channels, topics, wire
from mg_common.ros.endpoints import nanoseconds
from mg_common.units import NS_PER_S

NODE = (EXAMPLES / "external_node.py").read_text()
RELEASED_NODE = (ROOT / "tests/release/0.2.0/programs/external_node.py").read_text()
EAST = (
    NODE.replace('NAME = "mg1"', 'NAME = "east"')
    .replace('("mg2", "mg6")', '("west",)')
    .replace("0.8, 0.01", "1, 0.01")
    .replace("MAX_MW = 0.085", "MAX_MW = 0.1")
)
EXTERNAL = ["--set", "microgrids.east.external=true"]


@contextmanager
def own_node(run, source, *arguments):
    Path("node.py").write_text(source)
    with Started("node.py", *arguments, program=[sys.executable], domain=run.domain) as node:
        yield node


def said(run, *words):
    def found():
        return any(all(word in line for word in words) for line in run.errors.splitlines())

    wait_for(found, f"{words}", 60)


@pytest.mark.timely
@pytest.mark.parametrize("source", sorted({NODE, RELEASED_NODE}), ids=lambda _: "node")
def test_the_example_gives_the_papers_result_with_no_stall(source):
    arguments = ["run", "paper", "--set", "microgrids.mg1.external=true", "--out", "run", "--json"]
    with Started(*arguments) as run, own_node(run, source):
        summary = run.summary(0)
        assert "Starting anyway" not in run.errors
    assert_paper_result(summary)
    assert summary["verdict"]["holds"]
    assert not warned(summary, "ignored")
    audit = command("replay", "run", "--verify").stdout
    assert "Verified" in audit
    assert "external: mg1" in audit


@pytest.mark.timely
def test_the_links_faults_apply_to_what_it_sends_whatever_its_stamps_and_qos():
    events = [event(3, "link_down", "east west"), event(4, "link_up", "east west")]
    events += [event(5, "controller_off", "east"), event(6, "controller_on", "east")]
    scenario = small(duration_s=7, events=events, communication={"delay_ms": 300, "loss": 0.3})
    source = EAST.replace("stamp=now, ", "").replace(
        'to_{other}", 10)', 'to_{other}", rclpy.qos.qos_profile_sensor_data)'
    )
    with (
        Started("run", scenario, *EXTERNAL, "--out", "run", "--json") as run,
        own_node(run, source),
    ):
        summary = run.summary(0)
    recording = tickgrid.load_bag("run").recording
    sent_s, set_s = (
        wire.stamps_s(recording.mu["east", "west"]),
        wire.stamps_s(recording.setpoint["east"]),
    )
    assert (sent_s < 3).sum() / (set_s < 3).sum() == pytest.approx(0.7, abs=0.15)
    assert not ((sent_s > 3.4) & (sent_s < 4)).any()
    assert not ((set_s > 5.4) & (set_s < 6)).any()
    states = recording.link_state["east", "west"]
    ages_ms = states["age_ms"][wire.stamps_ns(states, "sample_stamp") > 0]
    assert 295 < ages_ms.min() < 340  # each node reads the run's time for itself
    assert warned(summary, "silent", "east from")


def test_a_node_that_is_missing_deaf_or_silent_is_named():
    latched = "rclpy.qos.QoSProfile(depth=1, durability=rclpy.qos.DurabilityPolicy.TRANSIENT_LOCAL)"
    source = EAST.replace("self.step, 10", f"self.step, {latched}").replace(
        "{other}/mu/", "{other}/"
    )
    with Started("run", small(), *EXTERNAL, "--namespace", "site", "--json") as run:
        said(run, "external node of east is missing", "/site/east/setpoint")
        with own_node(
            run,
            source,
            "--ros-args",
            "-r",
            "__ns:=/site",
        ):
            said(
                run, "/site/my_controller gets nothing on /site/east/measurement", "transient local"
            )
            said(run, "/site/my_controller is silent on /site/east/setpoint")
            said(run, "/site/my_controller does not subscribe to /site/west/mu/to_east")
            run.interrupt()
            summary = run.summary(130)
    assert warned(summary, "gets nothing", "QoS")
    assert not summary["verdict"]["holds"]


@pytest.mark.timely
def test_a_node_that_the_scenario_does_not_expect_is_named_with_the_fix():
    scenario = small(
        duration_s=4, graph={"start_timeout_s": 12}, events=[event(1, "load_step", "west", 20)]
    )
    with (
        Started("run", scenario, "--only", "plant,recorder,west", "--json") as run,
        own_node(run, EAST),
    ):
        said(run, "/my_controller publishes /east/setpoint", "microgrids.east.external=true")
        summary = run.summary(0)
    assert warned(
        summary, "/my_controller is ignored on /east/mu/to_west", "deadline", "external=true"
    )
    assert warned(summary, "time of day", "external=true")
    assert not warned(summary, "missed their deadline")
    assert not warned(summary, "parts")


@pytest.mark.parametrize("verb", [["sim"], ["sweep"], ["run", "--clock", "lockstep"]])
def test_only_a_real_time_run_takes_one(cli, verb):
    errors = cli(*verb, small(duration_s=1), *EXTERNAL, code=2).err
    assert "microgrids[0].external: your own node cannot take part" in errors


def assert_clock_follows_the_measurements(observer):
    observer.until(topics.CLOCK, lambda x: nanoseconds(x.clock) > 0, "the clock")
    measured = observer.until(channels.MEASUREMENT.topic("east"), lambda x: True, "a measurement")
    ticked = observer.until(
        topics.CLOCK, lambda x: nanoseconds(x.clock) > nanoseconds(measured.stamp), "a later time"
    )
    assert nanoseconds(ticked.clock) - nanoseconds(measured.stamp) < 2 * NS_PER_S


def test_a_users_law_in_real_time_and_the_clock_live_and_in_replay():
    scenario = small(events=[event(0.5, "load_step", "west", 20)])
    with Started(
        "run", scenario, "--set", f"control.algorithm={LEAKY}", "--out", "run", "--json"
    ) as run:
        with Observer(run.domain) as observer:
            assert_clock_follows_the_measurements(observer)
            observer.run_for(5)
        run.interrupt()
        assert run.summary(130)["algorithm"] == "leaky.py"
    recorded = tickgrid.load_bag("run")
    np.testing.assert_allclose(
        recorded.frequency_hz[-1] - 50, -20 / (2 * (100 / 0.6 + 1e4)), rtol=0.1
    )
    assert recorded.recording.law_text == Path(LEAKY).read_text()
    assert "Verified" in command("replay", "run", "--verify", "--law", LEAKY).stdout
    with Started("replay", "run", "--loop") as replay, Observer(replay.domain) as observer:
        assert_clock_follows_the_measurements(observer)
        assert not observer.node.count_publishers(topics.LAW.name)


@pytest.mark.parametrize("clock", ["realtime", "lockstep"])
def test_a_mistake_in_a_law_ends_the_run_with_its_line(clock):
    broken = Path(LEAKY).read_text().replace("/ self.T", "/ (self.T * (unit.time_s < 0.5))")
    Path("mine.py").write_text(broken)
    errors = command(
        "run", small(), "--set", "control.algorithm=mine.py", "--clock", clock, code=1
    ).stderr
    assert "the control law failed at" in errors
    assert "mine.py, line 15: ZeroDivisionError" in errors.splitlines()[-1]


def test_a_mistake_in_the_last_firing_of_a_lockstep_run_still_fails_it():
    broken = Path(LEAKY).read_text().replace("/ self.T", "/ (self.T * (unit.time_s < 0.49))")
    Path("mine.py").write_text(broken)
    options = ["--set", "control.algorithm=mine.py", "--clock", "lockstep"]
    assert "ZeroDivisionError" in command("run", small(duration_s=0.5), *options, code=1).stderr


@pytest.mark.timely
def test_a_users_node_can_send_a_voltage_offset():
    guide = (ROOT / "docs/guides/voltage.md").read_text()
    create, publish = re.search(
        r"(?s)# in __init__\n(.*?)\n# in step.*?\n(.*?)\n```", guide
    ).groups()
    source = (
        EAST.replace("Mu, Setpoint", "Mu, Setpoint, Signal")
        .replace("        self.links = []", f"{indent(create, ' ' * 8)}\n        self.links = []")
        .replace("        now = self", f"{indent(publish, ' ' * 8)}\n        now = self")
    )
    with (
        Started("run", small(duration_s=5), *EXTERNAL, "--out", "run", "--json") as run,
        own_node(run, source),
    ):
        summary = run.summary(0)
    recorded = tickgrid.load_bag("run")
    assert recorded.terminal_voltage_pu[0, 0] > 1.02
    assert recorded.terminal_voltage_pu[-1, 0] == pytest.approx(1, abs=0.003)
    assert recorded.recording.voltage_offset["east"]["pu"][-1] < -0.04
    assert not warned(summary, "ignored")
