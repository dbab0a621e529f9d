"""`tickgrid serve` in real time, with clients on loopback."""

import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
from harness import Observer, Started
from plc import NAMES, Plc, grid
from support import command, json_of, wait_for

import tickgrid
from mg_common import topics

WAITING = "Waiting for a Modbus client"


def saved(scenario, name="grid.yaml"):
    Path(name).write_text(json.dumps(scenario))
    return name


def serving(scenario, *flags):
    options = ["--port", 0, "--out", "served", "--json", "--strict"]
    return Started("serve", saved(scenario), *options, *flags)


def port_of(served):
    return int(wait_for(lambda: re.search(r"on 127.0.0.1:(\d+)", served.errors), "the port")[1])


def drive(served, commanded, until_s):
    """Runs a PLC, which commands the units that `commanded` gives for the run's time."""
    with Plc(port_of(served)) as plc, Observer(served.domain) as observer:
        plc.cycle(commanded(0))

        def cycle():
            plc.cycle(commanded(time_s := observer.time_s()))
            return time_s >= until_s

        wait_for(cycle, "the PLC's last cycle", poll_s=0.1)


def reported():
    return json_of("report", "served", "--out", "again")["verdict"]


@pytest.mark.timely
@pytest.mark.parametrize("from_s", [None, 5], ids=["no client", "a client after the recovery"])
def test_the_work_of_its_own_laws_is_no_pass_nor_in_the_report_on_its_bag(from_s):
    with serving(grid(8, 1)) as served:
        if from_s:
            drive(served, lambda time_s: NAMES if time_s >= from_s else [], from_s + 0.5)
        verdict = served.summary(1)["verdict"]
    assert verdict["holds"] is None
    assert "no Modbus client" in verdict["reason"]
    assert verdict == reported()
    run = tickgrid.load_bag("served")
    assert run.taken_over == (NAMES if from_s else [])
    assert abs(run.frequency_hz[-1] - 50).max() < 0.005


@pytest.mark.timely
def test_it_holds_if_each_unit_in_turn_is_on_its_fallback_through_a_load_step():
    def commanded(time_s):
        return [name for n, name in enumerate(NAMES) if not 2 <= time_s - 7 * n < 5]

    with serving(grid(23, 3.5, 10.5, 17.5), "--wait-for-client") as served:
        drive(served, commanded, 21)
        verdict = served.summary(0)["verdict"]
    assert verdict["holds"]
    assert any("response at 3.5 s, 10.5 s, 17.5 s" in x for x in verdict["not_checked"])
    assert verdict == reported()


def test_it_waits_beyond_the_start_timeout_for_more_than_a_reader_and_ends_on_ctrl_c():
    scenario = grid(1, 0, graph={"start_timeout_s": 8, "controller_processes": 1})
    with serving(scenario, "--wait-for-client") as served, Plc(port_of(served)) as plc:
        wait_for(lambda: WAITING in served.errors, "the wait")
        until_s = time.monotonic() + 9
        wait_for(lambda: plc.cycle([]) or time.monotonic() > until_s, "the timeout", poll_s=0.2)
        assert list(map(plc.power_kw, NAMES)) == pytest.approx([40, 20, 20], abs=0.1)
        with Observer(served.domain) as observer:
            assert observer.until(topics.STATUS, bool, "the status").status == "starting"
        served.interrupt()
        summary = served.summary(130)
    assert (summary["status"], summary["simulated_s"]) == ("interrupted", 0)
    assert summary["verdict"]["holds"] is None
    command("report", "served", "--strict", "--out", "again", code=1)


@pytest.mark.timely
def test_check_and_a_dry_run_leave_it_waiting_and_a_run_that_writes_starts_it_and_passes():
    scenario = grid(20, 3)
    with serving(scenario, "--wait-for-client") as served:
        for unit_id, microgrid in enumerate(scenario["microgrids"], 1):
            microgrid["device"] = {"host": "127.0.0.1", "port": port_of(served), "unit_id": unit_id}
        scenario["plant"]["model"] = "modbus"
        site = saved(scenario, "site.yaml")
        wait_for(lambda: WAITING in served.errors, "the wait")
        assert "Tickgrid" in command("check", site).stdout
        command("run", site, "--set", "duration_s=1", "--out", "dry")
        assert "has started" not in served.errors
        command("run", site, "--set", "duration_s=15", "--write-devices", "--out", "client")
        verdict = served.summary(0)["verdict"]
    assert verdict["holds"]
    read_kw = tickgrid.load_bag("dry").generation_kw[-1]
    run = tickgrid.load_bag("served")
    np.testing.assert_allclose(read_kw, run.generation_kw[0], atol=0.01)
    enabled_s = [x.time_s for x in run.events if x.type == "client_enabled"]
    assert (len(enabled_s), enabled_s[0]) == (3, 0)
    assert "Verified" in command("replay", "served", "--verify").stdout
