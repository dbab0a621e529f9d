"""The product under ROS 2's own tools, which PyPI does not have."""

import importlib.util
import json
import os
import shutil
import signal
from pathlib import Path

import psutil
import pytest
import yaml
from devices import BenchDevice, site
from harness import Observer, Started, alive, as_job, bound_addresses, fenced, small
from rosbags.rosbag2 import Reader
from support import LEAKY, assert_paper_result, command, event, wait_for

import tickgrid
from mg_common import topics

pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="needs ros2cli and launch_ros, from a ROS 2 install",
)


def launched(*arguments, program=("ros2",)):
    return Started(
        "launch", "mg_bringup", "microgrid.launch.py", "out:=run", *arguments, program=program
    )


def ros2(domain, *arguments):
    with Started(*arguments, program=["ros2"], domain=domain) as tool:
        tool.process.wait(120)
        return tool.output


@pytest.mark.timely
def test_launch_gives_the_papers_result_and_ends_by_itself():
    with launched() as run:
        with Observer(run.domain) as observer:
            observer.run_for(0.5)
            assert bound_addresses([run.process, *run.children()]) == {"127.0.0.1"}
        run.finish(0)
    assert_paper_result(json.loads(Path("run/summary.json").read_text()))


def test_the_command_line_tools_see_the_graph_and_ctrl_c_keeps_the_bag():
    direct = ["--no-daemon", "--spin-time", "3"]
    with launched(f"scenario:={small()}") as run, Observer(run.domain) as observer:
        observer.run_for(0.5)
        info = ros2(run.domain, "topic", "info", "-v", "/east/mu/to_west", *direct)
        dump = yaml.safe_load(ros2(run.domain, "param", "dump", "/east/controller", *direct))
        request = "{microgrid: east, kw: 10}"
        answer = ros2(
            run.domain, "service", "call", "/plant/step_load", "mg_msgs/srv/StepLoad", request
        )
        run.interrupt()
        run.finish(0)
    assert info.count("Deadline: 80000000 nanoseconds") == 3
    assert dump["/east/controller"]["ros__parameters"]["p_max_kw"] == 100
    assert "success=True" in answer
    assert tickgrid.load_bag("run").events[0].kw == 10
    assert json.loads(Path("run/summary.json").read_text())["status"] == "interrupted"


def test_launch_takes_a_users_law():
    with launched(f"scenario:={small(duration_s=2)}", f"set:=control.algorithm={LEAKY}") as run:
        run.finish(0)
    assert "Verified" in command("replay", "run", "--verify", "--law", LEAKY).stdout


def test_a_collapse_fails_the_launch():
    scenario = small(duration_s=30, events=[event(0.5, "load_step", "west", 5000)])
    with launched(f"scenario:={scenario}") as run:
        run.finish(1)
    assert json.loads(Path("run/summary.json").read_text())["status"] == "failed"


@pytest.mark.skipif(not importlib.util.find_spec("rqt_gui"), reason="needs rqt")
def test_rqt_opens_with_the_plugin():
    with launched(f"scenario:={small()}", "rqt:=true") as run, Observer(run.domain) as observer:
        wait_for(lambda: any("panel" in x for x in observer.node.get_node_names()), "the panel")


@pytest.mark.skipif(not importlib.util.find_spec("rqt_gui"), reason="needs rqt")
@pytest.mark.parametrize(("kw", "code"), [(20, 0), (5000, 1)], ids=["completed", "failed"])
def test_rqt_outlives_the_run_and_the_launch_still_tells_how_that_ended(kw, code):
    scenario = small(duration_s=5, events=[event(4, "load_step", "west", kw)])
    with launched(f"scenario:={scenario}", "rqt:=true") as run:
        wait_for(Path("run/report.html").exists, "the report")
        wait_for(lambda: len(run.children()) <= 1, "the run's nodes to end")
        (rqt,) = run.children()
        assert "rqt_gui" in " ".join(rqt.cmdline())
        with pytest.raises(psutil.TimeoutExpired):
            rqt.wait(2)
        run.interrupt()
        assert run.process.wait(60) == code
        assert "exit code -11" not in run.output + run.errors  # launch survives a crash of rqt


def test_ros2_param_moves_and_resumes_a_replay(simulated):
    direct = ["--no-daemon", "--spin-time", "3"]
    with Started("replay", simulated, "--paused") as replay, Observer(replay.domain) as observer:
        observer.until(topics.CLOCK, lambda x: True, "the clock")
        ros2(replay.domain, "param", "set", "/replay", "seek_s", "12", *direct)
        observer.until(topics.CLOCK, lambda x: x.clock.sec == 12, "the seek")
        ros2(replay.domain, "param", "set", "/replay", "paused", "false", *direct)
        observer.until(topics.CLOCK, lambda x: x.clock.sec > 12, "it to play")


PARENT = """
import os
import sys

from ament_index_python import get_package_share_path
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import Node, PushRosNamespace


def generate_launch_description():
    ours = str(get_package_share_path("mg_bringup") / "launch/microgrid.launch.py")
    include = IncludeLaunchDescription(ours, launch_arguments={"out": "run"}.items())
    own = Node(executable=sys.executable, arguments=[os.path.abspath("own_node.py")])
    return LaunchDescription([GroupAction([PushRosNamespace("site"), include]), own])
"""
OWN_NODE = """
import contextlib
import rclpy.executors

rclpy.init()
with contextlib.suppress(KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
    rclpy.spin(rclpy.create_node("own"))
"""


@pytest.mark.parametrize(("kw", "status"), [(20, "completed"), (5000, "failed")])
def test_a_parent_launch_file_keeps_its_environment_and_outlives_the_run(kw, status):
    Path("parent.launch.py").write_text(PARENT)
    Path("own_node.py").write_text(OWN_NODE)
    scenario = small(duration_s=3, events=[event(0.5, "load_step", "west", kw)])
    # The parent's node multicasts, as it asks to, so all of this is fenced.
    own = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "127.0.0.1"}
    own |= {"FASTDDS_DEFAULT_PROFILES_FILE": "", "FASTRTPS_DEFAULT_PROFILES_FILE": ""}
    arguments = ["launch", "parent.launch.py", f"scenario:={scenario}", "log_level:=warn"]
    with Started(*arguments, program=fenced(["ros2"]), env=own) as parent:
        wait_for(Path("run/report.html").exists, "the report")
        wait_for(lambda: len(parent.children()) <= 1, "the run's nodes to end")
        (node,) = parent.children()
        assert "own_node.py" in " ".join(node.cmdline())
        assert own.items() <= node.environ().items()
        assert "ROS_DOMAIN_ID" not in node.environ()
        with pytest.raises(psutil.TimeoutExpired):
            node.wait(2)
        assert "The run has started" not in parent.output + parent.errors
        parent.interrupt()
        parent.process.wait(60)
    assert json.loads(Path("run/summary.json").read_text())["status"] == status
    with Reader("run/bag") as reader:
        assert "/site/east/mu/to_west" in reader.topics


@pytest.mark.parametrize("flag", [[], ["write_devices:=true"]], ids=["reading", "writing"])
def test_launch_writes_to_devices_only_when_told_and_ctrl_c_writes_the_fallback(flag):
    with BenchDevice() as device:
        Path("site.yaml").write_text(json.dumps(site(device)))
        with launched("scenario:=site.yaml", *flag) as run, Observer(run.domain) as observer:
            observer.run_for(4)
            run.interrupt()
            run.process.wait(120)
    assert (max(device.written_kw, default=0) > 50) == bool(flag) == bool(device.writes)
    assert device.setpoint_kw == 40
    assert json.loads(Path("run/summary.json").read_text())["devices"][0]["reading_share"] > 0.9


@pytest.mark.parametrize("ending", ["kill", "suspend"])
def test_launch_writes_the_fallback_if_the_devices_node_dies_or_freezes(ending):
    with BenchDevice() as device:
        device.keys["fallback_kw"] = 15
        Path("site.yaml").write_text(json.dumps(site(device)))
        with launched("scenario:=site.yaml", "write_devices:=true") as run:
            wait_for(lambda: device.setpoint_kw > 50, "the set-point to rise")
            getattr(run.node("modbus-devices"), ending)()
            assert run.process.wait(120) == 1
            assert "The fallback of mg1: confirmed" in run.output + run.errors
    assert device.setpoint_kw == 15


def test_ctrl_z_on_launch_brings_the_fallback():
    with BenchDevice() as device:
        Path("site.yaml").write_text(json.dumps(site(device)))
        flags = ["scenario:=site.yaml", "write_devices:=true"]
        with launched(*flags, program=as_job(["ros2"])) as run:
            wait_for(lambda: device.setpoint_kw > 50, "the set-point to rise")
            os.killpg(run.children()[0].pid, signal.SIGTSTP)
            wait_for(lambda: device.setpoint_kw == 40, "the fallback")
            assert run.node("plant").status() == psutil.STATUS_STOPPED


def test_launch_fails_after_ctrl_c_if_a_fallback_is_not_confirmed():
    with BenchDevice() as device:
        device.keys["fallback_kw"] = 15
        Path("site.yaml").write_text(json.dumps(site(device)))
        with launched("scenario:=site.yaml", "write_devices:=true") as run:
            wait_for(lambda: device.setpoint_kw > 50, "the set-point to rise")
            device.obeys = False
            run.interrupt()
            assert run.process.wait(120) == 1
    summary = json.loads(Path("run/summary.json").read_text())
    assert summary["devices"][0]["fallback"] == "not confirmed"


def test_launch_repairs_the_bag_of_a_killed_recorder():
    with launched(f"scenario:={small()}") as run, Observer(run.domain) as observer:
        observer.run_for(2)
        run.node("recorder").kill()
        assert run.process.wait(120) == 1
    with Reader("run/bag") as reader:
        assert reader.topics["/east/measurement"].msgcount > 20


def test_a_site_under_launch_takes_a_parameter_and_releases_its_device_on_ctrl_c():
    with BenchDevice() as device:
        Path("site.yaml").write_text(json.dumps(site(device)))
        launch = ["launch", "mg_bringup"]
        arguments = ["scenario:=site.yaml", "unit:=mg1", "write_devices:=true", "state:=state"]
        recording = ["scenario:=site.yaml", "out:=parts"]
        with (
            Started(*launch, "control.launch.py", *arguments, program=["ros2"]) as control,
            Started(*launch, "record.launch.py", *recording, program=["ros2"]) as record,
        ):
            wait_for(lambda: device.setpoint_kw == 100 and "mg1" in record.output, "control")
            setting = ["param", "set", "--no-daemon", "--spin-time", "3", "/mg1/controller"]
            assert "successful" in ros2(control.domain, *setting, "p_max_kw", "60")
            assert "successful" not in ros2(control.domain, *setting, "p_max_kw", "160")
            wait_for(lambda: device.setpoint_kw == 60, "the limit")
            for launched_one in (control, record):
                launched_one.interrupt()
                launched_one.finish(0)
        assert device.setpoint_kw == 40
    events = tickgrid.load_bag("parts").events
    assert [(x.peer, x.kw) for x in events if x.type == "set_parameter"] == [("p_max_kw", 60)]
    assert "Verified" in command("replay", "parts", "--verify").stdout


def test_a_controller_releases_its_device_when_its_launch_is_killed():
    with BenchDevice() as device:
        Path("site.yaml").write_text(json.dumps(site(device)))
        arguments = ["scenario:=site.yaml", "unit:=mg1", "write_devices:=true", "state:=state"]
        with Started(
            "launch", "mg_bringup", "control.launch.py", *arguments, program=["ros2"]
        ) as x:
            wait_for(lambda: device.setpoint_kw > 60, "control")
            processes = x.children()
            x.process.kill()
            wait_for(lambda: not any(map(alive, processes)), "both processes to end")
        assert device.setpoint_kw == 40


def test_a_site_that_cannot_start_fails_its_launch():
    arguments = ["control.launch.py", "scenario:=laboratory", "unit:=south", "state:=state"]
    with Started("launch", "mg_bringup", *arguments, program=["ros2"]) as launch:
        assert launch.process.wait(120) == 1
        assert "no unit 'south'" in launch.output
