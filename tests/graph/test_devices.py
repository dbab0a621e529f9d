"""Runs on Modbus devices, which the tests serve on loopback."""

import json
import os
import random
import re
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from devices import FREQUENCY, BenchDevice, Inverter, site
from harness import Observer, Started, alive, as_job
from inverters import TROUBLES, RealInverter, random_inverter
from rosbags.rosbag2 import Reader
from support import TICKGRID, checks_of, event, optimum_by_scipy, wait_for, warned

import tickgrid
from mg_common import topics
from mg_msgs.srv import StepLoad


def saved(scenario):
    Path("site.yaml").write_text(json.dumps(scenario))
    return "site.yaml"


@pytest.fixture
def bench():
    """Their frequency stays low, so their controllers raise them from 40 kW to their limit."""
    with BenchDevice() as one, BenchDevice() as other:
        other.keys["fallback_kw"] = 15
        yield one, other


def running(scenario, *flags, **options):
    return Started("run", saved(scenario), "--out", "run", "--json", *flags, **options)


def wait_until_commanded(*devices):
    wait_for(lambda: all(x.setpoint_kw > 50 for x in devices), "the set-points to rise")


def test_without_the_flag_nothing_is_written_and_the_bag_says_what_would_have_been(cli, bench):
    with Inverter() as inverter:
        scenario = site(*bench, inverter, duration_s=4, events=[event(1, "load_step", "mg1", 5)])
        with running(scenario) as started:
            summary = started.summary(0)
    assert not [write for device in (*bench, inverter) for write in device.writes]
    assert [x["writes"] for x in summary["devices"]] == [0, 0, 0]
    assert summary["verdict"]["holds"] is None
    assert "nothing was written" in summary["verdict"]["reason"]
    assert any(note.startswith("Left out") for note in summary["notes"])
    run = tickgrid.load_bag("run")
    assert 50 < np.nanmax(run.device_command_kw[:, 0]) <= 100
    assert (run.setpoint_kw == 40).all()
    assert "Set-points for the devices" in Path("run/report.html").read_text()
    assert "Verified" in cli("replay", "run", "--verify").out


@pytest.mark.smoke
def test_at_the_end_it_writes_the_fallback_and_never_went_beyond_a_limit(bench):
    scenario = site(*bench, own={"p_max_kw": 55}, duration_s=5)
    with running(scenario, "--write-devices") as started:
        summary = started.summary(0)
    assert [x.setpoint_kw for x in bench] == [40, 15]
    for device in bench:
        assert max(device.written_kw) == 55
        assert abs(np.diff([40, *device.written_kw[:-1]])).max() <= 1.1 + 1e-6
    assert checks_of(summary)["recovery"]["holds"] is False
    assert [x["writes"] > 10 for x in summary["devices"]] == [True, True]
    assert [x["confirmed_share"] > 0.3 for x in summary["devices"]] == [True, True]
    fallbacks = tickgrid.summarize(tickgrid.load_bag("run"))["devices"]
    assert [x["fallback"] for x in fallbacks] == [x["fallback"] for x in summary["devices"]]
    assert fallbacks[1]["fallback"] == "confirmed"


@pytest.mark.timely
def test_a_run_on_devices_can_hold_on_named_checks(cli, bench):
    limit = {"watch": "power_kw", "at": "mg1", "above": 45, "mean_over_s": 2, "during_s": [1, 4]}
    requirements = {"checks": ["criteria", "links"], "criteria": [limit]}
    bench[0].obeys = False
    scenario = site(*bench, duration_s=4.5, requirements=requirements)
    with running(scenario, "--write-devices", "--strict") as started:
        verdict = started.summary(0)["verdict"]
    assert verdict["holds"]
    assert verdict["criteria"][0]["worst"] == 40
    assert "recovery" in [x["name"] for x in verdict["other_checks"] if x["holds"] is False]
    for changed in ({"criteria": [limit | {"above": 35}]}, {"checks": ["criteria", "supply"]}):
        other = saved(scenario | {"requirements": requirements | changed})
        cli("report", "run", "--scenario", other, "--strict", code=1)


ENDINGS = {
    "Ctrl-C": (lambda run: run.interrupt(), 130),
    "SIGTERM": (lambda run: run.interrupt(signal.SIGTERM), 130),
    "a closed terminal": (lambda run: run.interrupt(signal.SIGHUP), 130),
    "the plant's node is killed": (lambda run: run.node("plant").kill(), 1),
    "the recorder is killed": (lambda run: run.node("recorder").kill(), 1),
    "the command is killed": (lambda run: run.process.kill(), None),
    "the devices' node is killed": (lambda run: run.node("modbus-devices").kill(), 1),
    "the devices' node freezes": (lambda run: run.node("modbus-devices").suspend(), 1),
}


def told_of(started, name):
    """The last that the terminal has said of a device's fallback."""
    said = " ".join(started.errors.split())
    found = re.findall(rf"allback of [\w, ]*?{name}[\w, ]*: ([a-z ]+)\.", said)
    return found[-1] if found else None


@pytest.mark.parametrize(("end", "code"), ENDINGS.values(), ids=ENDINGS)
def test_each_kind_of_ending_writes_the_fallback(bench, end, code):
    with running(site(*bench), "--write-devices") as started:
        wait_until_commanded(*bench)
        nodes = started.children()
        end(started)
        if code is not None:
            started.finish(code)
        wait_for(lambda: not any(map(alive, nodes)), "the nodes to end")
        assert told_of(started, "mg2") == "confirmed"
        assert told_of(started, "mg1") in ("confirmed", "cannot tell")
    assert [x.setpoint_kw for x in bench] == [40, 15]
    assert json.loads(Path("run/nodes/mg2.device.json").read_text())["fallback"] == "confirmed"
    with Reader("run/bag") as reader:  # which needs metadata.yaml
        assert "/mg1/device_state" in reader.topics


def test_ctrl_z_does_not_suspend_a_run_that_writes(bench):
    with running(site(*bench), "--write-devices", program=as_job(TICKGRID)) as started:
        wait_until_commanded(*bench)
        job = started.children()[0].pid
        os.killpg(job, signal.SIGTSTP)
        wait_for(lambda: "is not suspended" in started.errors, "the refusal")
        os.killpg(job, signal.SIGINT)
        summary = started.summary(130)
    assert summary["devices"][1]["fallback"] == "confirmed"


@pytest.mark.parametrize("seed", range(2 * (len(ENDINGS) + 1)))
def test_no_ending_hides_the_state_of_a_device_with_any_habits(seed):
    """Each ending is met once with healthy devices, and once with one that has a trouble."""
    chance = random.Random(seed)
    end, code = [*ENDINGS.values(), (lambda run: None, 0)][seed // 2]
    with ExitStack() as stack:
        pairs = [random_inverter(chance) for _ in range(3)]
        servers = [stack.enter_context(server) for server, _ in pairs]
        scenario = site(*servers, duration_s=12 if code == 0 else "open")
        for microgrid, server in zip(scenario["microgrids"], servers, strict=True):
            microgrid |= server.own
            server.hz = 49.99
        started = stack.enter_context(running(scenario, "--write-devices"))
        wait_for(lambda: all(len(x.writes) > 20 for x in servers), "control")
        if seed % 2:
            TROUBLES[chance.choice(["stuck", "drops writes", "silent"])](servers[0])
        nodes = started.children()
        end(started)
        wait_for(lambda: not any(map(alive, nodes)), "the nodes to end")
        in_force = [server.has(kw) for server, kw in pairs]
        returned = started.process.wait(120)
        said = [told_of(started, f"mg{n}") for n in (1, 2, 3)]
        case = [(x.habits, kw, x.p_kw) for x, kw in pairs], started.errors
    for (server, kw), holds, words in zip(pairs, in_force, said, strict=True):
        assert words in ("confirmed", "cannot tell", "not confirmed"), case
        assert holds or words != "confirmed", case
        if not holds and kw is not None and server.p_kw > kw + 8:
            assert words == "not confirmed", case
        if not (seed % 2 and server is servers[0]) and "needs_edge" not in server.habits:
            assert (holds, words != "not confirmed") == (True, True), case
    assert code is None or returned == (1 if "not confirmed" in said else code), case


def test_so_does_a_law_that_fails(bench):
    Path("law.py").write_text("""
import tickgrid

class Failing(tickgrid.Law):
    def step(self, unit, neighbours):
        unit.setpoint_kw = 90.0 if unit.time_s < 3 else float("nan")
""")
    with running(site(*bench, control={"algorithm": "law.py"}), "--write-devices") as started:
        assert "diverged" in started.summary(1)["reason"]
    assert min(max(x.written_kw) for x in bench) > 50
    assert [x.setpoint_kw for x in bench] == [40, 15]


def test_a_dead_controller_or_a_sleeping_device_gets_its_fallback_while_the_rest_go_on(bench):
    with BenchDevice() as third, running(site(*bench, third), "--write-devices") as started:
        wait_until_commanded(*bench, third)
        started.node("mg1").kill()
        bench[1].store(FREQUENCY, [0])
        wait_for(lambda: [x.setpoint_kw for x in bench] == [40, 15], "the fallbacks")
        wait_for(lambda: third.setpoint_kw == 100, "the third to go on")
        bench[1].store(FREQUENCY, [4990])
        wait_until_commanded(bench[1])
        started.interrupt()
        summary = started.summary(130)
    assert warned(summary, "mg1 was sent its fallback")
    assert warned(summary, "mg2 gives an implausible frequency_hz")
    run = tickgrid.load_bag("run")
    assert np.isnan(run.frequency_hz).any(axis=0).tolist() == [False, True, False]


@pytest.mark.timely
def test_a_dead_or_slow_device_stalls_no_other_and_a_dead_one_is_reconnected(bench):
    good, dead = bench
    dead.silent = True
    with BenchDevice() as slow:
        slow.on_read = lambda: time.sleep(0.2)
        with running(site(good, dead, slow), "--write-devices") as started:
            wait_for(lambda: good.setpoint_kw == 100, "the good one to reach its limit")
            dead.silent = False
            wait_until_commanded(dead, slow)
            started.interrupt()
            summary = started.summary(130)
    missed = [x["missed_cycles"] for x in summary["devices"]]
    assert 5 * missed[0] < min(missed[1:])
    assert summary["devices"][0]["reading_share"] == 1
    assert warned(summary, "mg2 gives no valid answer")


def test_a_fallback_that_cannot_be_written_fails_the_command_and_names_the_device(bench):
    with running(site(*bench), "--write-devices") as started:
        wait_until_commanded(*bench)
        bench[0].on_write = lambda address, words: None
        started.interrupt()
        assert "not confirmed at mg1. Check" in started.summary(1)["reason"]
    assert bench[1].setpoint_kw == 15


def test_so_does_one_that_reads_back_while_the_power_still_flows():
    with RealInverter("dead_timer") as server:
        server.keys["fallback_kw"] = 0
        server.is_stuck = True
        with running(site(server, own=server.own, duration_s=2), "--write-devices") as started:
            summary = started.summary(1)
    assert (server.get(123, "WMaxLimPct"), server.p_kw) == (0, 76)
    assert summary["devices"][0]["fallback"] == "not confirmed"
    assert warned(summary, "mg1", "gave 76 kW")


def test_a_run_in_which_no_device_answers_still_has_a_report(bench):
    for device in bench:
        device.on_read = lambda: 4
    with running(site(*bench, duration_s=2), "--write-devices") as started:
        summary = started.summary(0)
    assert not summary["verdict"]["holds"]
    assert warned(summary, "mg1 refuses a read", "exception 4")


def test_a_device_runs_beside_its_controller_and_falls_back_when_the_rest_is_gone(bench):
    scenario = saved(site(*bench))
    flags = ["run", scenario, "--write-devices", "--only"]
    with (
        Started(*flags, "plant,recorder,mg1", "--out", "here", domain=61) as here,
        Started(*flags, "mg2", "--out", "there", domain=61) as there,
    ):
        wait_until_commanded(*bench)
        remote = there.node("modbus-devices")
        assert [x.raddr.port for x in remote.net_connections("tcp")] == [bench[1].keys["port"]]
        here.node("plant").kill()
        here.finish(1)
        there.finish(1)
        assert "The plant's node has gone" in there.errors
    assert [x.setpoint_kw for x in bench] == [40, 15]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sim"], "devices run only in real time"),
        (["run", "--clock", "lockstep"], "devices cannot wait for their turn"),
        (["run", "--write-devices", "--set", "plant.model=phasor"], "no devices to write to"),
        (["run", "--set", "control.voltage=average_voltage"], "only active power"),
        (["serve", "--host", "example.org"], "--host cannot be"),
    ],
)
def test_what_cannot_work_is_refused_before_any_device_is_contacted(bench, arguments, words):
    scenario = saved(site(*bench, own={"load_kw": 40}, duration_s=2))
    with Started(arguments[0], scenario, *arguments[1:]) as started:
        started.finish(2)
        assert words in started.errors
    assert not bench[0].connections


def serving(*arguments):
    return Started("serve", *arguments, "--port", 0, "--out", "served", "--json")


def port_of(served):
    return int(wait_for(lambda: re.search(r"on 127.0.0.1:(\d+)", served.errors), "the port")[1])


def test_serve_listens_on_loopback_and_gives_no_client_credit_for_its_own_laws():
    settings = ["--set", "duration_s=12", "--set", "plant.measurement_hz=10"]
    with serving("laboratory", *settings, "--set", "events.0.at_s=1") as served:
        port = port_of(served)
        listening = [x for x in served.node("plant").net_connections("tcp") if x.status == "LISTEN"]
        assert [tuple(x.laddr) for x in listening] == [("127.0.0.1", port)]
        with Started("serve", "laboratory", "--port", port) as second:
            second.finish(2)
            assert f"Cannot listen on 127.0.0.1:{port}" in second.errors
        verdict = served.summary(0)["verdict"]
    assert verdict["holds"] is None
    assert any("client's control of east, west, north" in x for x in verdict["not_checked"])


@pytest.mark.timely
@pytest.mark.parametrize("name", ["laboratory", "paper"])
def test_a_run_against_serve_restores_frequency_and_dispatch_on_slow_coarse_meters(name):
    """At 10 mHz and 1 Hz. `paper` has DC microgrids, and a unit that reaches its limit."""
    coarse = {"plant.measurement_hz": 1, "microgrids.*.sensor_resolution_hz": 0.01}
    scenario = tickgrid.load_scenario(name, coarse | {"control.gains": "auto"}).as_given()
    step = scenario["events"][0]
    scenario |= {"duration_s": "open", "events": []}
    with serving(saved(scenario)) as served:
        port = port_of(served)
        for unit_id, microgrid in enumerate(scenario["microgrids"], 1):
            microgrid["device"] = {"host": "127.0.0.1", "port": port, "unit_id": unit_id}
        scenario["plant"]["model"] = "modbus"
        count = len(scenario["microgrids"])
        with running(scenario, "--write-devices") as client, Observer(served.domain) as observer:
            wait_for(lambda: client.errors.count("follows its controller") == count, "control")
            observer.run_for(2)
            observer.call(topics.STEP_LOAD, StepLoad, microgrid=step["microgrid"], kw=step["kw"])
            observer.run_for(30 if name == "laboratory" else 50)
            client.interrupt()
            assert client.summary(130)["devices"][0]["following_share"] > 0.8
            wait_for(lambda: served.errors.count("returns to its own law") >= 3, "the release")
            observer.run_for(4)
        served.interrupt()
        summary = served.summary(130)

    assert summary["verdict"]["holds"], summary["verdict"]
    assert not any("client" in text for text in summary["verdict"]["not_checked"])
    run = tickgrid.load_bag("served")
    released_s = min(x.time_s for x in run.events if x.type == "client_disabled")
    rows = np.flatnonzero(run.time_s < released_s)[-3:]
    assert run.frequency_hz.min() < 49.93
    assert abs(run.frequency_hz[rows] - 50).max() < 0.015
    units = run.scenario.microgrids
    a, b, low_kw, high_kw = np.array([(m.cost.a, m.cost.b, 0, m.p_max_kw) for m in units]).T
    for p_kw in run.generation_kw[rows]:
        assert (
            abs(p_kw - optimum_by_scipy(a, b, low_kw, high_kw, p_kw.sum())) < 0.03 * high_kw
        ).all()
