"""`tickgrid control` on one host, with real processes, DDS and Modbus."""

import contextlib
import signal
from pathlib import Path

import numpy as np
import pytest
from devices import BenchDevice, site
from harness import Observer, Started, alive, bound_addresses
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from sites import HIGH_KW, NAMES, Plant, saved, site_data
from support import command, wait_for

from mg_analysis.bag.store import read_site_as_recorded
from mg_analysis.metrics.audit import law_finder
from mg_analysis.metrics.site_audit import verify_site
from mg_common import channels, topics, wire
from mg_common.ros.endpoints import Outlet
from mg_control.parameters import configs_from_text
from mg_msgs.srv import Switch


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def device(stack):
    """It holds 40 kW, and reads 49.9 Hz whatever it gives. So a controller asks for ever more."""
    return stack.enter_context(BenchDevice())


def control(stack, file, unit="mg1", *options, write=True):
    words = ["--unit", unit, "--state", "state", *options, *["--write-devices"] * write]
    return stack.enter_context(Started("control", file, *words))


def lone(stack, device, *options, write=True):
    return control(stack, saved(site(device)), "mg1", *options, write=write)


def set_parameter(observer, unit, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    service = f"/{unit}/controller/set_parameters"
    return observer.call(service, SetParameters, parameters=parameters).results[0].successful


@pytest.mark.smoke
def test_sigterm_writes_the_fallback_and_exits_with_0(stack, device):
    controller = lone(stack, device)
    wait_for(lambda: device.setpoint_kw > 60, "control")
    assert bound_addresses([controller.process, *controller.children()]) == {"127.0.0.1"}
    assert (
        "already runs"
        in command("control", "site.yaml", "--unit", "mg1", "--state", "state", code=2).stderr
    )
    controller.process.send_signal(signal.SIGTERM)
    controller.finish(0)
    written_kw = np.array(device.written_kw)
    assert written_kw[-1] == 40
    assert np.diff([40, *written_kw]).max() <= 2.001  # 20% of the rating a second, at 10 Hz
    assert "confirmed" in controller.errors


def test_nothing_is_written_without_the_flag_or_for_another_publisher(stack, device):
    controller = lone(stack, device, write=False)
    with Observer(controller.domain) as observer:
        topic = channels.SETPOINT.topic("mg1")
        observer.until(topic, lambda x: x.p_kw > 60, "a set-point")
        controller.interrupt()
        controller.finish(0)
        assert device.writes == []

        device.store(0, [5000])
        lone(stack, device)
        outlet = Outlet(observer.node, topic)
        wait_for(lambda: outlet.publish(outlet.type(p_kw=99.0)) or device.writes, "a write")
        reads = len(device.reads)
        wait_for(
            lambda: outlet.publish(outlet.type(p_kw=99.0)) or len(device.reads) > reads + 40,
            "reads",
        )
    assert max(device.written_kw) == pytest.approx(40, abs=0.01)


def test_a_fallback_that_does_not_take_effect_gives_exit_code_1(stack, device):
    controller = lone(stack, device)
    wait_for(lambda: device.setpoint_kw > 80, "control")
    device.obeys = False
    controller.interrupt()
    controller.finish(1)
    assert "not confirmed" in controller.errors


@pytest.mark.parametrize("victim", ["command", "node", "frozen node"])
def test_either_process_writes_the_fallback_when_the_other_fails(stack, device, victim):
    controller = lone(stack, device)
    wait_for(lambda: device.setpoint_kw > 60, "control")
    (node,) = controller.children()
    if victim == "command":
        controller.process.kill()
    else:
        node.send_signal(signal.SIGKILL if victim == "node" else signal.SIGSTOP)
    wait_for(lambda: device.setpoint_kw == 40, "the fallback")
    if victim == "command":
        lone(stack, device)  # which must wait for the first to finish
    wait_for(lambda: device.setpoint_kw > 60, "control again")
    assert not alive(node)


def test_a_start_after_a_power_cut_has_no_jolt_and_keeps_the_first_fallback(stack, device):
    first = lone(stack, device)
    wait_for(lambda: device.setpoint_kw == 100, "the limit")
    first.interrupt(signal.SIGKILL)
    first.process.wait()
    device.writes.clear()
    second = lone(stack, device)
    wait_for(lambda: "follows its controller" in second.errors, "control")
    assert min(device.written_kw) > 98
    second.interrupt()
    second.finish(0)
    assert device.setpoint_kw == 40


def test_a_host_that_comes_back_leaves_its_device_to_the_one_that_took_over(stack, device):
    """Its own neighbour is missing, so it waits long enough to hear that one."""
    file = saved(site(device, stack.enter_context(BenchDevice())))
    first = control(stack, file)
    wait_for(lambda: device.setpoint_kw == 100, "the limit")
    first.interrupt(signal.SIGKILL)
    first.process.wait()
    spare = control(stack, file, "mg1", "--state", "spare")
    wait_for(lambda: "follows its controller" in spare.errors, "the spare")
    device.writes.clear()
    with Observer(spare.domain) as observer:
        # One host locks a unit's name, so the spare is heard as if from another, in a namespace.
        said = observer.until(topics.MEMBERS, bool, "the spare's message")
        outlet = Outlet(observer.node, topics.MEMBERS.under("/other"))
        back = control(stack, file, "mg1", "--namespace", "other")
        wait_for(lambda: outlet.publish(said) or not alive(back.process), "the refusal")
    back.finish(2)
    assert "Another host" in back.errors
    assert set(device.written_kw) <= {100}
    assert not list(Path("state").glob("*/mg1.device.json"))


def test_a_trial_without_writing_saves_no_change(stack, device):
    controller = lone(stack, device, write=False)
    with Observer(controller.domain) as observer:
        assert set_parameter(observer, "mg1", "p_max_kw", 70.0)
        topic = channels.SETPOINT.topic("mg1")
        observer.until(topic, lambda x: x.p_kw == 70, "the limit")
    assert not list(Path("state").glob("*/operator.json"))


def test_a_release_and_a_narrowed_limit_outlast_a_restart(stack, device):
    controller = lone(stack, device)
    with Observer(controller.domain) as observer:
        service = topics.switch_controller_of("mg1")
        wait_for(lambda: device.setpoint_kw > 45, "control")
        assert not set_parameter(observer, "mg1", "p_max_kw", 101.0)
        assert set_parameter(observer, "mg1", "p_max_kw", 70.0)
        wait_for(lambda: device.setpoint_kw == 70, "the new limit")
        assert observer.call(service, Switch, enabled=False).success
        wait_for(lambda: device.setpoint_kw == 40, "the fallback")
        controller.interrupt()
        controller.finish(0)

        device.writes.clear()
        device.reads.clear()
        lone(stack, device)
        wait_for(lambda: len(device.reads) > 100, "readings")
        assert device.writes == []
        got = observer.call("/mg1/controller/get_parameters", GetParameters, names=["p_max_kw"])
        assert got.values[0].double_value == 70
        assert observer.call(service, Switch, enabled=True).success
        wait_for(lambda: device.setpoint_kw == 70, "the limit again")
        reads = len(device.reads)
        wait_for(lambda: len(device.reads) > reads + 30, "more readings")
    assert max(device.written_kw) == 70


def test_a_law_that_fails_leaves_its_device_on_the_fallback_until_it_is_resumed(stack, device):
    Path("brittle.py").write_text("""import tickgrid
class Brittle(tickgrid.Law):
    def step(self, unit, neighbours):
        unit.setpoint_kw += 20 * unit.step_s
        if unit.setpoint_kw > 70:
            unit.setpoint_kw = float("nan")
""")
    controller = lone(stack, device, "--set", "control.algorithm=brittle.py")
    wait_for(lambda: device.setpoint_kw > 50, "control")
    wait_for(lambda: device.setpoint_kw == 40, "the fallback")
    device.writes.clear()
    reads = len(device.reads)
    wait_for(lambda: len(device.reads) > reads + 150, "readings")
    assert set(device.written_kw) <= {40}
    with Observer(controller.domain) as observer:
        assert observer.call(topics.switch_controller_of("mg1"), Switch, enabled=True).success
    wait_for(lambda: device.setpoint_kw > 50, "control again")


def test_a_neighbour_with_another_law_is_named_and_not_used(stack, device):
    other = stack.enter_context(BenchDevice())
    file = saved(site(device, other))
    first = control(stack, file)
    second = control(stack, file, "mg2", "--set", "control.algorithm=dapi")
    wait_for(lambda: "mg2 is ignored, since it runs dapi" in first.errors, "the mismatch")
    wait_for(lambda: "mg1 is ignored, since it runs rtasdpd" in second.errors, "both sides")
    with Observer(first.domain) as observer:
        link = channels.LINK_STATE.topic(("mg2", "mg1"))
        assert observer.until(link, bool, "the link").state == wire.LINK_OVERDUE
        assert min(device.setpoint_kw, other.setpoint_kw) > 40
        second.interrupt()
        second.finish(0)
        # A longer deadline than the first's, with which DDS alone would not connect the two.
        control(stack, file, "mg2", "--set", "communication.deadline_margin_ms=500")
        observer.until(link, lambda x: x.state == wire.LINK_LIVE, "a live link")


@pytest.mark.timely
def test_hosts_that_know_only_their_own_costs_reach_the_optimum_and_can_be_audited(stack):
    """West is made cheap, so that the optimum lies above the range of prices in its own file."""
    plant = Plant(stack, saved(site_data()), "--port", 0)
    gains = {"sigma_mu": 1e-3, "sigma_g": 2.5e-5, "eta": 1, "cost_scale": 0.2}
    controllers = []
    for name in NAMES:
        data = site_data(port=plant.port) | {"control": {"gains": gains}}
        for unit in data["microgrids"]:
            if unit["name"] != name:
                del unit["cost"], unit["device"]
            unit["p_max_kw"] = 40 if unit["name"] == "west" else unit["p_max_kw"]
            unit.get("device", {}).pop("fallback_kw", None)
        controllers.append(control(stack, saved(data, f"{name}.yaml"), name))
    high_kw = np.minimum(HIGH_KW, [100, 40, 120])
    plant.wait_until_steadily(lambda: plant.is_optimal(high_kw), "the optimum")
    recorder = stack.enter_context(Started("record", "east.yaml", "--out", "parts"))
    wait_for(lambda: "north" in recorder.errors, "the recorder")
    plant.step("west", 70)
    plant.wait_until_steadily(lambda: plant.is_optimal(high_kw), "the optimum", seconds=6)
    assert 0.8 * plant.read("p_kw")[0] / 1000 + 0.01 > 0.0625

    recorder.interrupt()
    recorder.finish(0)
    assert "north, west" in sorted_names(command("replay", "parts", "--verify").stdout)
    audit = command("replay", "parts", "--verify", "--scenario", "west.yaml").stdout
    assert "east, north" in sorted_names(audit)
    assert not any(
        "cost_a" in x for x in read_site_as_recorded(Path("parts")).site_log.checkpoints["west"]
    )


@pytest.mark.timely
def test_batteries_share_by_the_charge_that_their_devices_report(stack):
    soc = np.array([0.6, 0.5, 0.46])

    def batteries(**device):
        data = site_data(**device) | {"control": {"objective": "soc_balance"}}
        for unit, own in zip(data["microgrids"], soc, strict=True):
            del unit["cost"]
            unit |= {"source": "battery", "p_max_kw": 100, "energy_kwh": 2000, "soc": own}
        return data

    plant = Plant(stack, saved(batteries()), "--port", 0)
    believed = batteries(port=plant.port)
    for unit in believed["microgrids"]:
        unit["soc"] = 0.5  # so that only the devices can tell the charges apart
    file = saved(believed, "hosts.yaml")
    for name in NAMES:
        control(stack, file, name)
    wanted_kw = 50 + 100 * 2 * (soc - soc.mean())  # from λ = P/R − 2·(soc − ½)

    def shares_by_charge():
        return plant.is_at_nominal() and (abs(plant.read("p_kw") - wanted_kw) < 2.2).all()

    plant.wait_until_steadily(shares_by_charge, "sharing by charge")


def sorted_names(text):
    return ", ".join(sorted(name for name in NAMES if name in text))


def test_the_audit_of_a_recording_honours_live_changes_and_finds_a_false_set_point(stack):
    devices = [stack.enter_context(BenchDevice(hz=49.99)) for _ in range(2)]
    file = saved(site(*devices))
    controllers = [control(stack, file, name) for name in ("mg1", "mg2")]
    with Observer(controllers[0].domain) as observer:
        wait_for(lambda: all(x.writes for x in devices), "control")
        assert set_parameter(observer, "mg1", "eta", 0.5)  # before the recorder comes
        recorder = stack.enter_context(Started("record", file, "--out", "parts"))
        wait_for(lambda: "mg2" in recorder.errors, "the recorder")

        def await_checkpoints():
            for name in ("mg1", "mg2"):
                topic = topics.checkpoints_of(name)
                observer.received(topic)
                wait_for(lambda topic=topic: observer.received(topic), "a checkpoint")

        await_checkpoints()
        assert set_parameter(observer, "mg1", "eta", 0.9)
        assert set_parameter(observer, "mg2", "p_max_kw", 30.0)
        await_checkpoints()
    recorder.interrupt()
    recorder.finish(0)

    recording = read_site_as_recorded(Path("parts"))
    configs = configs_from_text(recording.parameters_text, law_finder("parts", {}))
    result = verify_site(recording, configs)
    assert not (result.differences or result.unchecked or result.with_other_settings)
    assert result.checked > 400
    assert recording.setpoint["mg2"]["p_kw"][-1] == 30

    changes = recording.site_log.events["mg1"]
    last = changes.pop()
    (difference,) = verify_site(recording, configs).differences
    assert (difference.node, difference.time_s) == ("mg1", pytest.approx(last.time_s, abs=0.1))
    changes.append(last)
    recording.setpoint["mg1"]["p_kw"][-20] += 0.001
    (difference,) = verify_site(recording, configs).differences
    assert difference.time_s == pytest.approx(wire.stamps_s(recording.setpoint["mg1"])[-20])
