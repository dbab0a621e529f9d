"""The product under ROS 2's own tools, which PyPI does not have."""

import importlib.util
import json
import shutil
from pathlib import Path

import pytest
import yaml
from harness import Observer, Started, bound_addresses, small
from support import assert_paper_result, event, wait_for

import tickgrid

pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="needs ros2cli and launch_ros, from a ROS 2 install",
)


def launched(*arguments):
    return Started(
        "launch", "mg_bringup", "microgrid.launch.py", "out:=run", *arguments, program=["ros2"]
    )


def ros2(domain, *arguments):
    with Started(*arguments, program=["ros2"], domain=domain) as tool:
        tool.process.wait(120)
        return tool.output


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


def test_a_collapse_fails_the_launch():
    scenario = small(duration_s=30, events=[event(0.5, "load_step", "west", 5000)])
    with launched(f"scenario:={scenario}") as run:
        run.finish(1)
    assert json.loads(Path("run/summary.json").read_text())["status"] == "failed"


@pytest.mark.skipif(not importlib.util.find_spec("rqt_gui"), reason="needs rqt")
def test_rqt_opens_with_the_plugin():
    with launched(f"scenario:={small()}", "rqt:=true") as run, Observer(run.domain) as observer:
        wait_for(lambda: any("panel" in x for x in observer.node.get_node_names()), "the panel")
