import json
from pathlib import Path

import numpy as np
import pytest
from harness import Observer, Started, small
from rosbags.rosbag2 import Reader
from support import command, event, wait_for

import tickgrid
from mg_common import channels, topics
from mg_msgs.srv import StepLoad

ROSOUT = topics.Topic("/rosout", "rcl_interfaces/msg/Log", latched=True)
INFO, WARN = 20, 30
CUT = [event(0.3, "link_down", "east west"), event(1, "link_up", "east west")]


def test_events_and_links_reach_rosout_and_the_terminal_during_the_run():
    with Started("run", small(events=CUT)) as run, Observer(run.domain) as observer:
        heard = []

        def logged(name, level, words):
            heard.extend(observer.received(ROSOUT))
            return any((x.name, x.level) == (name, level) and words in x.msg for x in heard)

        wait_for(lambda: logged("plant", INFO, "At 0.3 s, link east–west down"), "the event")
        wait_for(lambda: logged("east.controller", WARN, "from west is overdue"), "the warning")
        wait_for(lambda: logged("east.controller", INFO, "from west is back"), "its return")
        wait_for(lambda: "[WARN] [west.controller]: At " in run.errors, "the terminal")
        run.interrupt()
        run.finish(130)


def test_a_flapping_link_is_throttled_and_the_level_is_obeyed():
    flaps = [event(0.2 * i, "link_up" if i % 2 else "link_down", "east west") for i in range(80)]
    arguments = ["--clock", "lockstep", "--log-level", "WARN", "--json"]
    done = command("run", small(duration_s=17, events=flaps), *arguments)
    lines = [line for line in done.stderr.splitlines() if "[east.controller]" in line]
    assert 2 <= len(lines) <= 5 + json.loads(done.stdout)["wall_s"]
    assert "[INFO]" not in done.stderr


def test_start_up_says_whom_it_waits_for():
    with Started("run", small(), "--only", "plant,recorder,east", domain=63) as run:
        wait_for(lambda: "aiting for west." in run.errors, "the name")
        run.interrupt()
        run.finish(130)


def test_two_namespaces_share_a_domain_and_each_records_reports_and_replays():
    def start(name):
        return Started("run", small(), "--namespace", f"site/{name}", "--out", name, domain=64)

    with start("a") as one, start("b") as other:
        for name, kw in (("a", 20.0), ("b", -30.0)):
            with Observer(64, f"/site/{name}") as observer:
                observer.run_for(0.2)
                assert observer.call(topics.STEP_LOAD, StepLoad, microgrid="east", kw=kw).success
                observer.wait_until_shared(["east", "west"])
                nodes = observer.node.get_node_names_and_namespaces()
        for run in (one, other):
            run.interrupt()
            run.finish(130)
    assert {("controller", "/site/a/west"), ("plant", "/site/b")} <= set(nodes)
    for name, kw in (("a", 110), ("b", 60)):
        stage = json.loads(Path(name, "summary.json").read_text())["stages"][-1]
        assert sum(stage["generation_kw"].values()) == pytest.approx(kw, 1e-3)
        assert stage["dispatch_error_kw"] < 0.1
    with Reader("a/bag") as reader:
        assert all(x.topic.startswith("/site/a/") for x in reader.connections)
    assert "Verified" in command("replay", "a", "--verify").stdout
    with Started("replay", "a", "--loop", domain=64), Observer(64, "/site/a") as observer:
        heard = observer.until(channels.MEASUREMENT.topic("east"), lambda x: x.seq, "the replay")
        assert not observer.node.get_publishers_info_by_topic("/site/a/scenario")
    assert np.isin(heard.p_kw, tickgrid.load_bag("a").generation_kw)


def test_thirty_short_lockstep_runs_in_a_row_succeed():
    scenario = small(duration_s=0.5, graph={"controller_processes": 2})
    for _ in range(30):
        done = command("run", scenario, "--clock", "lockstep", "--json")
        assert json.loads(done.stdout)["status"] == "completed"
