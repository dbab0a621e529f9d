"""However a run ends, the data is kept and no process stays."""

import os
import resource
import signal
from pathlib import Path

import pytest
from harness import Observer, Started, alive, small
from rosbags.rosbag2 import Reader
from support import command, event, json_of, wait_for, warned

import tickgrid


def assert_finished(out, status):
    with Reader(Path(out, "bag")) as reader:
        assert sum(1 for _ in reader.messages()) == reader.message_count
    assert tickgrid.summarize(tickgrid.load_bag(out))["status"] == status


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGINT, "running"),
        (signal.SIGTERM, "starting"),
        (signal.SIGINT, "starting"),
        (signal.SIGTERM, "running"),
    ],
)
def test_a_signal_leaves_a_finished_bag(number, moment):
    with Started("run", small(), "--out", "run", "--json") as run:
        if moment == "starting":
            wait_for(lambda: Path("run").exists(), "the folder")
        else:
            with Observer(run.domain) as observer:
                observer.run_for(0.5)
        run.interrupt(number)
        run.interrupt(number)
        assert run.summary(130)["status"] == "interrupted"
    assert_finished("run", "interrupted")


def test_a_signal_ends_the_simulator_with_its_bag_so_far():
    with Started("sim", "paper", "--set", "duration_s=6e5", "--out", "run", "--json") as run:
        wait_for(lambda: Path("run").exists(), "the folder")
        run.interrupt()
        assert run.summary(130)["simulated_s"] < 6e5
    assert_finished("run", "interrupted")


def test_after_everything_is_killed_the_report_has_all_but_the_last_second():
    with Started("run", small(), "--out", "run") as run, Observer(run.domain) as observer:
        observer.run_for(3)
        everything, killed_at_s = [run.process, *run.children()], observer.time_s()
        for process in everything:
            process.suspend()
        for process in everything:
            process.kill()
    assert not Path("run/bag/metadata.yaml").exists()
    summary = json_of("report", "run/bag")
    assert summary["status"] == "interrupted"
    assert summary["simulated_s"] > killed_at_s - 1
    assert warned(summary, "never closed")


@pytest.mark.timely
def test_no_node_outlives_a_killed_command():
    with Started("run", small(), "--out", "run") as run, Observer(run.domain) as observer:
        observer.run_for(0.5)
        nodes = run.children()
        run.process.kill()
        wait_for(lambda: not any(map(alive, nodes)), "the nodes to end", timeout_s=5)
    assert_finished("run", "interrupted")


@pytest.mark.parametrize("victim", ["plant", "recorder"])
def test_the_death_of_the_plant_or_the_recorder_ends_the_run(victim):
    with Started("run", small(), "--json") as run, Observer(run.domain) as observer:
        observer.run_for(1.5)
        run.node(victim).kill()
        summary = run.summary(1)
        assert f"error: The {victim} died" in run.errors
    assert summary["status"] == "failed"
    assert summary["stages"]


def test_each_node_has_a_pid_file_while_it_runs():
    with Started("run", small(), "--out", "run") as run, Observer(run.domain) as observer:
        observer.run_for(0.2)
        pids = {file.stem: int(file.read_text()) for file in Path("run/nodes").glob("*.pid")}
        names = {child.pid: child.name() for child in run.children()}
        run.interrupt()
        run.finish(130)
    assert {node: names[pid] for node, pid in pids.items()} == {
        "plant": "plant",
        "recorder": "recorder",
        "east": "east",
        "west": "east",  # they share a process
    }
    assert not list(Path("run/nodes").glob("*.pid"))


def test_a_bag_that_can_grow_no_further_ends_the_run():
    with Started("run", small(), "--out", "run") as run, Observer(run.domain) as observer:
        observer.run_for(1)
        room = Path("run/bag/bag.mcap").stat().st_size + 30_000
        run.node("recorder").rlimit(resource.RLIMIT_FSIZE, (room, room))
        run.finish(1)
        assert "The recorder cannot write" in run.errors
    assert tickgrid.load_bag("run").end_s > 0.5


@pytest.mark.parametrize("verb", ["run", "sim"])
def test_a_collapse_ends_the_run_with_its_bag_so_far(verb):
    scenario = small(duration_s=30, events=[event(0.5, "load_step", "west", 5000)])
    assert "At 0.5" in command(verb, scenario, "--out", "run", code=1).stderr
    assert_finished("run", "failed")


def test_two_runs_at_once_do_not_mix():
    scenarios = {kw: small(events=[event(0.5, "load_step", "east", kw)]) for kw in (20, -40)}
    with (
        Started("run", scenarios[20], "--json") as one,
        Started("run", scenarios[-40], "--json") as other,
    ):
        assert one.domain != other.domain
        taken = os.environ | {"ROS_DOMAIN_ID": str(one.domain)}
        assert "Another run" in command("run", small(), code=2, env=taken).stderr
        for run in (one, other):
            with Observer(run.domain) as observer:
                observer.wait_until_shared(["east", "west"])
        for run, kw in zip((one, other), scenarios, strict=True):
            run.interrupt()
            summary = run.summary(130)
            assert sum(summary["stages"][-1]["generation_kw"].values()) == pytest.approx(
                90 + kw, 1e-3
            )
            assert not warned(summary, "ignored")


def test_ros_domain_id_is_honoured():
    with Started("run", small(), domain=77) as run, Observer(77) as observer:
        observer.run_for(0.2)
        ports = {c.laddr.port for x in run.children() for c in x.net_connections("inet")}
        assert any((port - 7400) // 250 == 77 for port in ports)


def test_a_broken_dds_profile_starts_nothing():
    Path("broken.xml").write_text("<dds>")
    environment = os.environ | {"TICKGRID_DDS_PROFILE": "broken.xml"}
    assert "broken.xml" in command("run", small(), code=2, env=environment).stderr
    assert not Path("runs").exists()


def test_twenty_runs_leave_no_process_and_no_shared_memory():
    before = set(os.listdir("/dev/shm"))
    for _ in range(20):
        with Started("run", "paper", "--set", "duration_s=1") as run:
            wait_for(lambda run=run: len(run.children()) == 8, "eight nodes")
            run.finish(0)
    assert set(os.listdir("/dev/shm")) <= before
