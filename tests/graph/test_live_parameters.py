"""Gains and power limits that are set on a running controller's node."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from harness import SMALL, Observer, Started, small
from lockstep import assert_equal_runs
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from support import command, event, wait_for

import tickgrid
from mg_common import channels, topics, wire
from mg_common.events import CONTROLLER_OFF, CONTROLLER_ON, Event
from mg_common.ros.endpoints import Inlet, nanoseconds
from mg_common.ros.node import RunNode
from mg_control.node.live import LiveParameters
from mg_control.node.ports import Ports
from mg_scenario.resolve.system import resolve

CYCLE_NS = 20_000_000
SETPOINT = channels.SETPOINT.topic("east")


def change(at_s, where, name, value):
    return event(at_s, "set_parameter", where) | {"name": name, "value": value}


def set_on(observer, unit, **values):
    parameters = [Parameter(name, value=x).to_parameter_msg() for name, x in values.items()]
    service = f"/{unit}/controller/set_parameters_atomically"
    return observer.call(service, SetParametersAtomically, parameters=parameters).result


def value_on(observer, unit, name):
    answer = observer.call(f"/{unit}/controller/get_parameters", GetParameters, names=[name])
    return answer.values[0].double_value


def changes_in(run):
    return [(x.microgrid, x.peer, x.kw) for x in run.events if x.type == "set_parameter"]


class Alone:
    """East's controller in this process, with no plant."""

    def __init__(self, loop, **keys):
        system = resolve(tickgrid.load_scenario(small(**keys)))
        self.config = replace(system.controllers[0], peers=())
        self.node = RunNode("controller", loop, namespace="/alone")  # apart from later runs
        laws = system.scenario.laws
        self.ports = Ports(self.node, self.config, laws, system.conditions, hears_plant=False)
        self.saved = []
        self.live = LiveParameters(self.node, self.ports, lambda *x: self.saved.append(x))
        self.now_ns = 0
        self._events = Inlet(self.node, topics.events_of("east"))

    def cycle(self, deviation_hz=0.0):
        """Runs one cycle on a device that holds 60 kW, and returns the set-point."""
        self.now_ns += CYCLE_NS
        frames = channels.PLANT_FRAME.blank([self.config.channels])
        measurement = frames["measurement"]
        measurement["stamp_sec"], measurement["stamp_nanosec"] = divmod(self.now_ns, 10**9)
        measurement["frequency_hz"], measurement["deviation_hz"] = 50 + deviation_hz, deviation_hz
        measurement["p_kw"] = measurement["setpoint_kw"] = 60.0
        measurement["breaker"] = wire.BREAKER_CLOSED
        self.ports.take_frames(frames, self.now_ns)
        self.ports.run_cycle(self.now_ns, live_deadlines=True)
        return self.ports.control.outputs["setpoint"][0].copy()

    def events(self, count):
        found = []
        wait_for(lambda: found.extend(self._events.messages()) or len(found) >= count, "events")
        return [(nanoseconds(x.stamp), x.type, x.peer, x.kw) for x in found]

    def set(self, **values):
        parameters = [Parameter(name, value=x) for name, x in values.items()]
        return self.node.set_parameters_atomically(parameters)


@pytest.mark.smoke
def test_a_refusal_says_why_and_changes_nothing(loop):
    east = Alone(loop)
    before = {name: east.node.get_parameter(name).value for name in east.ports.settables}
    for values, words in [
        ({"sigma_mu": math.nan}, "sigma_mu"),
        ({"sigma_mu": math.inf}, "sigma_mu"),
        ({"sigma_mu": "nan"}, "sigma_mu"),
        ({"sigma_mu": 0}, "above 0"),
        ({"sigma_mu": "fast"}, "type"),
        ({"sigma_mu": True}, "type"),
        ({"sigma_mu": [0.1]}, "type"),
        ({"sigma_mu": None}, "undeclared"),
        ({"p_max_kw": 101}, "100"),
        ({"p_max_kw": 100.00001}, "100"),  # which rclpy's own check lets through
        ({"p_min_kw": -1.0}, "p_min_kw"),
        ({"p_min_kw": 50, "p_max_kw": 40}, "above p_max_kw"),
        ({"eta": 0.5, "gap_burden": 3.0}, "derives"),
    ]:
        result = east.set(**values)
        assert not result.successful
        assert words in result.reason
    assert "sigma_mu" in east.live.set({"sigma_nu": 1.0})
    assert east.set(**before).successful  # as `ros2 param load` of a dump does
    assert {name: east.node.get_parameter(name).value for name in before} == before
    assert east.saved == []


@pytest.mark.smoke
def test_a_change_is_published_with_the_time_of_the_cycle_that_applies_it(loop):
    east = Alone(loop)
    east.cycle()
    east.ports.bring_about(Event(0.0, CONTROLLER_OFF, "east"))
    east.cycle()
    assert east.set(p_max_kw=10, sigma_mu="1e-3").successful
    east.cycle()
    assert not east.set(p_min_kw=20).successful
    assert east.set(p_min_kw=20, p_max_kw=30).successful
    east.ports.bring_about(Event(0.0, CONTROLLER_ON, "east"))
    kw = [east.cycle()["p_kw"] for _ in range(200)]
    np.testing.assert_allclose(kw, (60 - 0.2 * np.arange(1, 201)).clip(30))
    changes = [("p_max_kw", 10), ("sigma_mu", 0.001), ("p_min_kw", 20), ("p_max_kw", 30)]
    assert east.saved == changes
    assert east.events(6) == [
        (2 * CYCLE_NS, "controller_off", "", 0),
        *((3 * CYCLE_NS, "set_parameter", *x) for x in changes[:2]),
        *((4 * CYCLE_NS, "set_parameter", *x) for x in changes[2:]),
        (4 * CYCLE_NS, "controller_on", "", 0),
    ]


@pytest.mark.smoke
def test_a_saved_value_is_repeated_in_the_first_cycle_that_has_a_measurement(loop):
    east = Alone(loop)
    assert east.live.set({"p_max_kw": 70}) == ""
    assert east.node.get_parameter("p_max_kw").value == 70
    east.ports.run_cycle(1, live_deadlines=True)
    east.cycle()
    assert east.events(2) == [
        (1, "set_parameter", "p_max_kw", 70),
        (CYCLE_NS, "parameter_in_force", "p_max_kw", 70),
    ]


def test_switching_on_restarts_a_law_that_has_failed(loop):
    Path("brittle.py").write_text(
        "import math, tickgrid\n"
        "class Brittle(tickgrid.Law):\n"
        "    def step(self, unit, neighbours):\n"
        "        unit.setpoint_kw += math.nan if unit.deviation_hz > 1 else 0.001\n"
    )
    east = Alone(loop, control={"algorithm": str(Path("brittle.py").absolute())})
    failures = []
    east.ports.on_failure = lambda now_ns, reason: failures.append(now_ns)
    for deviation_hz in (0, 2, 0):
        east.cycle(deviation_hz)
    assert (failures, east.ports.to_plant.published) == ([2 * CYCLE_NS], 1)
    east.ports.bring_about(Event(0.0, CONTROLLER_ON, "east"))
    assert east.cycle()["restarted"]
    setpoint = east.cycle()
    assert (setpoint["state"], setpoint["p_kw"]) == (wire.RUNNING, pytest.approx(60, abs=0.01))
    assert (len(failures), east.ports.to_plant.published) == (1, 3)


def test_lockstep_equals_the_simulator(cli):
    events = [
        change(0, "west", "p_min_kw", 5),
        change(0.5, "east", "p_max_kw", 50),
        change(0.7113, "west", "sigma_mu", 1e-4),
        event(1, "controller_off", "east"),
        change(1.2, "east", "eta", 0.5),
        event(1.5, "controller_on", "east"),
        change(3, "east", "p_max_kw", 100),
    ]
    path = small(duration_s=5, events=events, communication={"delay_ms": 70})
    done = command("run", path, "--clock", "lockstep", "--out", "run", "--json")
    simulated = tickgrid.simulate(path)
    assert simulated.setpoint_kw[:, 0].min() == 50
    assert_equal_runs(cli, tickgrid.load_bag("run"), json.loads(done.stdout), simulated)


@pytest.mark.timely
def test_changes_in_real_time_are_followed_judged_and_audited():
    path = small(events=[change(0.5, "east", "eta", 0.8), change(0.51, "west", "p_min_kw", 33)])
    with Started("run", path, "--out", "run", "--json") as run, Observer(run.domain) as observer:
        wait_for(lambda: value_on(observer, "east", "eta") == 0.8, "the scenario's gain")
        observer.run_for(4)
        assert not set_on(observer, "east", cost_a=2.0).successful
        assert set_on(observer, "east", p_max_kw=45, eta=0.9).successful
        assert value_on(observer, "east", "p_max_kw") == 45
        observer.until(SETPOINT, lambda x: x.p_kw == 45, "the limit")
        observer.run_for(5)
        run.interrupt()
        summary = run.summary(130)
    recorded = tickgrid.load_bag("run")
    scheduled = [("east", "eta", 0.8), ("west", "p_min_kw", 33)]
    assert changes_in(recorded) == [*scheduled, ("east", "p_max_kw", 45), ("east", "eta", 0.9)]
    assert recorded.events[-1].time_s in wire.stamps_s(recorded.setpoints["east"])
    np.testing.assert_allclose(recorded.optimal_kw[-1], [45, 45], atol=0.1)
    assert summary["verdict"]["holds"] is True
    assert "Verified" in command("replay", "run", "--verify").stdout


@pytest.mark.timely
def test_a_new_process_has_the_scenarios_changes_but_not_the_old_ones_own():
    graph = {"controller_processes": 2}
    path = small(events=[change(0.5, "east", "p_max_kw", 55)], graph=graph)
    with Started("run", path, "--out", "run", "--json") as run, Observer(run.domain) as observer:
        observer.until(SETPOINT, lambda x: x.p_kw == 55, "the scenario's limit")
        assert set_on(observer, "east", p_max_kw=50, eta=0.5).successful
        observer.until(SETPOINT, lambda x: x.p_kw == 50, "the user's limit")
        run.node("east").kill()
        with Started("run", path, "--only", "east", domain=run.domain) as again:
            observer.until(SETPOINT, lambda x: x.p_kw == 55, "the scenario's limit again")
            observer.run_for(3)
            run.interrupt()
            summary = run.summary(130)
            again.finish(130)
    assert tickgrid.load_bag("run").limits_kw[1][-1, 0] == 55
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.1
    assert "Verified" in command("replay", "run", "--verify").stdout


def test_the_stability_test_has_a_gain_that_was_set_live():
    units = [x | {"type": "ac"} for x in SMALL["microgrids"]]
    control = {"algorithm": "dapi", "gains": {"gain": 0.2, "averaging_per_s": 5}}
    path = small(microgrids=units, control=control)
    arguments = "run", path, "--clock", "lockstep", "--out", "run", "--json"
    with Started(*arguments) as run, Observer(run.domain) as observer:
        observer.run_for(0.5)
        for unit in ("east", "west"):
            assert set_on(observer, unit, **{"law.gain": 400}).successful
        observer.run_for(2)
        run.interrupt()
        run.process.wait(200)
    assert [x.stable for x in tickgrid.load_bag("run").recording.loop_tests][-1] is False
    assert "Verified" in command("replay", "run", "--verify").stdout


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs ros2cli, from a ROS 2 install")
def test_ros2_param_set():
    def param(*arguments):
        words = "param", *arguments, "--no-daemon", "--spin-time", "2"
        with Started(*words, program=["ros2"], domain=run.domain) as tool:
            tool.process.wait(120)
            return tool.output + tool.errors

    with Started("run", small(), "--out", "run") as run, Observer(run.domain) as observer:
        observer.run_for(0.5)
        assert "successful" in param("set", "/east/controller", "sigma_mu", "1e-4")
        assert "successful" in param("set", "/east/controller", "p_max_kw", "50")
        assert "derives" in param("set", "/east/controller", "gap_burden", "2")
        assert "Max: 100" in param("set", "/east/controller", "p_max_kw", "120")
        assert "50.0" in param("get", "/east/controller", "p_max_kw")
        observer.until(SETPOINT, lambda x: x.p_kw == 50, "the limit")
        run.interrupt()
        run.finish(130)
    changes = [("east", "sigma_mu", 1e-4), ("east", "p_max_kw", 50)]
    assert changes_in(tickgrid.load_bag("run")) == changes
    assert "Verified" in command("replay", "run", "--verify").stdout
