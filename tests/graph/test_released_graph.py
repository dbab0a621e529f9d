"""The released topics, services and parameters on a live graph, and the released bags replayed."""

import json
from pathlib import Path

import pytest
from harness import Observer, Started
from rosbags.rosbag2 import Reader
from support import ROOT, wait_for

import tickgrid
from mg_common import channels

RELEASES = ROOT / "tests/release"
SERVICES = {
    "/plant/step_load": "mg_msgs/srv/StepLoad",
    "/plant/switch_generator": "mg_msgs/srv/Switch",
    "/plant/switch_controller": "mg_msgs/srv/Switch",
    "/plant/switch_link": "mg_msgs/srv/SwitchLink",
}
LATER_SERVICES = {"0.1.0": {}, "0.2.0": {"/plant/switch_line": "mg_msgs/srv/SwitchLine"}}
LATER_SERVICES["0.3.0"] = LATER_SERVICES["0.2.0"]
UNRECORDED = {
    "/clock": "rosgraph_msgs/msg/Clock",
    "/east/turn": "mg_msgs/msg/Turn",
    "/run/nodes": "mg_msgs/msg/NodeStatus",
    "/run/recorded": "rosgraph_msgs/msg/Clock",
    "/run/turn_done": "mg_msgs/msg/TurnDone",
}


def connections(bag):
    with Reader(Path(bag, "bag")) as reader:
        return {
            x.topic: (x.msgtype, x.digest, x.ext.offered_qos_profiles) for x in reader.connections
        }


@pytest.mark.parametrize("version", LATER_SERVICES)
def test_a_run_has_the_released_topics_services_and_parameters(version):
    release = RELEASES / version
    released = connections(release / "lockstep")
    wanted = UNRECORDED | SERVICES | LATER_SERVICES[version]
    wanted |= {name: x[0] for name, x in released.items() if not name.startswith("/scenario")}
    arguments = ["--set", "duration_s=open", "--clock", "lockstep", "--out", "run"]
    with Started("run", release / "bags.yaml", *arguments) as run, Observer(run.domain) as observer:
        observer.run_for(0.5)

        def offered():
            node = observer.node
            found = [*node.get_topic_names_and_types(), *node.get_service_names_and_types()]
            return {name: types[0] for name, types in found}

        wait_for(lambda: wanted.items() <= offered().items(), "every released name")
        run.interrupt()
        run.finish(130)
    now = connections("run")
    assert {name: now.get(name) for name in released} == released
    before, after = (
        json.loads(tickgrid.load_bag(x).recording.parameters_text)["east"]
        for x in (release / "lockstep", "run")
    )
    assert set(before) <= set(after)


@pytest.mark.parametrize(
    ("bag", "namespace"),
    [
        ("0.1.0/simulator", ""),
        ("0.1.0/lockstep", ""),
        ("0.1.0/realtime", ""),
        ("0.2.0/realtime", ""),
        ("0.2.0/own_law", ""),
        ("0.2.0/detailed", ""),
        ("0.2.0/namespace", "/site/a"),
        ("0.3.0/realtime", ""),
        ("0.3.0/voltage", ""),
        ("0.3.0/attack", ""),
    ],
)
def test_a_released_bag_replays(bag, namespace):
    recorded = tickgrid.load_bag(RELEASES / bag).recording.measurement["west"]
    with (
        Started("replay", RELEASES / bag, "--rate", 10, "--loop") as replay,
        Observer(replay.domain, namespace) as observer,
    ):
        heard = {}

        def all_heard():
            heard.update(
                {x.seq: x.p_kw for x in observer.received(channels.MEASUREMENT.topic("west"))}
            )
            return len(heard) == len(recorded)

        wait_for(all_heard, "every measurement")
        replay.interrupt()
        replay.finish(130)
    assert [heard[seq] for seq in recorded["seq"]] == recorded["p_kw"].tolist()
