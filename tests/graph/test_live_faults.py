import json
import signal
from pathlib import Path

import numpy as np
import pytest
from harness import Observer, Started, small
from loops import delayed_loop
from rclpy.qos import QoSProfile
from support import NAMES, command, failed, wait_for, warned

import tickgrid
from mg_common import channels, topics, wire
from mg_common.ros.endpoints import Outlet, stamp
from mg_common.units import to_ns
from mg_msgs.msg import Mu
from mg_msgs.srv import StepLoad, Switch, SwitchLink

OPEN = ["paper", "--set", "duration_s=open", "--set", "events=[]"]


@pytest.mark.timely
def test_a_killed_controller_is_dropped_and_rejoins_when_started_again():
    others = [name for name in NAMES if name != "mg3"]
    with Started("run", *OPEN, "--out", "run", "--json") as run, Observer(run.domain) as observer:
        observer.run_for(1)
        run.node("mg3").kill()
        observer.run_for(0.5)
        assert observer.call(topics.STEP_LOAD, StepLoad, microgrid="mg2", kw=60.0).success
        observer.wait_until_shared(others)
        assert observer.until(channels.MEASUREMENT.topic("mg3"), bool, "mg3").p_kw == pytest.approx(
            66.15, abs=0.1
        )
        with Started("run", *OPEN, "--only", "mg3", domain=run.domain) as again:
            observer.until(
                channels.MEASUREMENT.topic("mg3"), lambda x: x.p_kw > 70, "mg3 to take its share"
            )
            observer.wait_until_shared(NAMES)
            run.interrupt()
            summary = run.summary(130)
            again.finish(130)
            assert "switched off" not in again.errors
        assert "mg3 died" in run.errors
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.1
    assert warned(summary, "silent", "mg3")
    assert warned(summary, "missed their deadline", "mg3→mg2")
    recorded = tickgrid.load_bag("run")
    setpoints = recorded.setpoints["mg3"]
    (rejoined_s,) = wire.stamps_s(setpoints[setpoints["restarted"]])
    assert abs(recorded.frequency_hz[recorded.time_s > rejoined_s] - 50).max() < 0.01
    assert "Verified" in command("replay", "run", "--verify").stdout


def diagnosis(observer, name, condition):
    def found():
        statuses = [x for array in observer.received(topics.DIAGNOSTICS) for x in array.status]
        return next((x for x in statuses if x.name == name and condition(x)), None)

    status = wait_for(found, f"a diagnosis of {name}")
    return {pair.key: pair.value for pair in status.values}


def test_services_diagnostics_and_bad_samples():
    with Started("run", small(), "--out", "run", "--json") as run, Observer(run.domain) as observer:
        observer.run_for(0.5)
        refused = observer.call(topics.STEP_LOAD, StepLoad, microgrid="easr", kw=1.0)
        assert not refused.success
        assert "Use one of: east, west" in refused.message
        assert not observer.call(topics.STEP_LOAD, StepLoad, microgrid="east", kw=np.nan).success

        link = {"microgrid": "west", "peer": "east"}
        assert observer.call(topics.SWITCH_LINK, SwitchLink, enabled=False, **link).success
        values = diagnosis(observer, "east: link from west", lambda x: x.message == "overdue")
        assert int(values["deadline_misses"]) > 0
        observer.call(topics.SWITCH_LINK, SwitchLink, enabled=True, **link)
        diagnosis(observer, "east: link from west", lambda x: x.message == "live")
        observer.call(topics.SWITCH_CONTROLLER, Switch, microgrid="west", enabled=False)
        diagnosis(observer, "west: controller", lambda x: x.message == "switched off")
        observer.call(topics.SWITCH_CONTROLLER, Switch, microgrid="west", enabled=True)
        observer.call(topics.STEP_LOAD, StepLoad, microgrid="east", kw=80.0)
        values = diagnosis(observer, "east: controller", lambda x: x.values[2].value != "none")
        assert values["saturation"] == "upper limit"
        assert float(values["timer_hz"]) > 0

        observer.node.create_publisher(Mu, "/west/mu/to_east", QoSProfile(depth=1))
        values = diagnosis(observer, "east: QoS", lambda x: x.values)
        assert "DEADLINE" in values["/west/mu/to_east"]

        forger = Outlet(
            observer.node, channels.MU.topic(("west", "east"), deadline_ms=80), readers=2
        )
        wait_for(lambda: forger.matched, "a match")
        forger.publish(Mu(stamp=stamp(to_ns(observer.time_s())), mu=np.nan))
        forger.publish(Mu(stamp=stamp(1), mu=5.0))
        observer.until(
            channels.LINK_STATE.topic(("west", "east")), lambda x: x.rejected_samples == 2, "both"
        )
        observer.wait_until_shared(["east", "west"])
        run.interrupt()
        summary = run.summary(130)
    kinds = ["link_down", "link_up", "controller_off", "controller_on", "load_step"]
    assert [x["type"] for x in summary["events"]] == kinds
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.1
    assert warned(summary, "2 non-finite")


def test_a_stalled_plant_makes_the_controllers_hold_and_the_summary_say_so():
    with Started("run", small(), "--json") as run, Observer(run.domain) as observer:
        observer.run_for(0.5)
        setpoint = channels.SETPOINT.topic("east")
        observer.until(setpoint, lambda x: x.state == x.STATE_RUNNING, "a set-point")
        run.node("plant").send_signal(signal.SIGSTOP)
        held = observer.until(setpoint, lambda x: x.state == x.STATE_HOLDING, "holding")
        later = observer.until(setpoint, lambda x: x.seq > held.seq + 25, "more firings")
        run.node("plant").send_signal(signal.SIGCONT)
        assert (later.p_kw, later.iteration) == (held.p_kw, held.iteration)
        observer.until(setpoint, lambda x: x.state == x.STATE_RUNNING, "running again")
        observer.run_for(1)
        run.interrupt()
        summary = run.summary(130)
    assert warned(summary, "could not keep up", "the plant fell")
    assert warned(summary, "held their output")


def test_timers_that_no_machine_can_serve_are_reported():
    fast = ["--set", "microgrids.*.rate_hz=1e6", "--set", "microgrids.*.timer_hz=1e5"]
    with Started("run", small(duration_s=1), *fast, "--json") as run:
        assert warned(run.summary(0), "could not keep up", "east made")


def test_a_controller_that_is_missing_at_the_start_joins_later():
    scenario = small(graph={"start_timeout_s": 5})
    with (
        Started("run", scenario, "--only", "plant,recorder,east", "--json", domain=61) as run,
        Observer(61) as observer,
    ):
        observer.run_for(0.5)
        observer.call(topics.STEP_LOAD, StepLoad, microgrid="west", kw=30.0)
        other = command("run", scenario, "--set", "seed=9", "--only", "west", code=2, env=run.env)
        assert "another scenario" in other.stderr
        with Started("run", scenario, "--only", "west", domain=61):
            observer.until(
                channels.MEASUREMENT.topic("west"), lambda x: x.p_kw > 39, "west to join in"
            )
            observer.wait_until_shared(["east", "west"])
            run.interrupt()
            assert run.summary(130)["stages"][-1]["dispatch_error_kw"] < 0.1


def test_the_stability_test_follows_the_commands_that_a_run_got():
    """A ring of four is unstable with this delay. A service call leaves a stable chain."""
    Path("loop.yaml").write_text(
        json.dumps(delayed_loop(210) | {"events": [], "duration_s": "open"})
    )
    with (
        Started("run", "loop.yaml", "--clock", "lockstep", "--out", "run", "--json") as run,
        Observer(run.domain) as observer,
    ):
        observer.run_for(1.5)
        link = {"microgrid": "g1", "peer": "g2"}
        assert observer.call(topics.SWITCH_LINK, SwitchLink, enabled=False, **link).success
        observer.run_for(1)
        run.interrupt()
        summary = run.summary(130)
    assert [x["stable"] for x in summary["closed_loop"]["tests"]] == [False, True]
    assert failed(summary) == {"stability"}
