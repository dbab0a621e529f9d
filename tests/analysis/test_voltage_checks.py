"""`voltage_recovery` and `reactive_sharing`, in the verdict, the report and the studies."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import checks_of, event, failed, summary_of, warned

import tickgrid

SCENARIO = "voltage_sharing"


def dapi(beta, sharing):
    gains = {"beta": beta, "sharing": sharing}
    return {"control.voltage": {"algorithm": "voltage_dapi", "gains": gains}}


def test_the_shipped_scenario_cannot_have_both_equal_shares_and_every_bus_at_one():
    equal = tickgrid.simulate(SCENARIO)
    assert tickgrid.summarize(equal)["verdict"]["holds"]
    assert np.ptp(equal.reactive_kvar[-1]) < 0.01
    assert np.ptp(equal.terminal_voltage_pu[-1]) > 0.015

    nominal = tickgrid.simulate(SCENARIO, dapi(3, 0))
    np.testing.assert_allclose(nominal.terminal_voltage_pu[-1], 1, atol=1e-4)
    summary = tickgrid.summarize(nominal)
    assert failed(summary) == {"reactive_sharing"}
    spread = np.ptp(nominal.reactive_kvar[nominal.time_s >= 19] / 100, axis=1).max()
    assert checks_of(summary)["reactive_sharing"]["worst"] == pytest.approx(spread, abs=1e-6)
    assert warned(summary, "voltage_dapi trades equal shares against 1 pu")


def test_equal_shares_at_the_wrong_voltage_fail_only_the_voltage():
    run = tickgrid.simulate(SCENARIO, dapi(0, 0.3))
    summary = tickgrid.summarize(run)
    assert failed(summary) == {"voltage_recovery"}
    off_pu = abs(run.terminal_voltage_pu[run.time_s >= 19].mean(axis=1) - 1).max()
    assert checks_of(summary)["voltage_recovery"]["worst"] == pytest.approx(off_pu, abs=1e-6)
    assert not failed(
        summary_of(SCENARIO, dapi(0, 0.3) | {"requirements.mean_voltage_band_pu": 0.05})
    )


def test_neither_check_applies_without_a_voltage_law():
    summary = summary_of(SCENARIO, {"control.voltage": "off"})
    assert not {"voltage_recovery", "reactive_sharing"} & set(checks_of(summary))
    assert summary["stages"][-1]["sharing_error"] is summary["voltage_algorithm"] is None


def test_a_time_limit_applies_to_voltage_too():
    slow = {"control.voltage.gains.beta": 0.4}
    assert not failed(summary_of(SCENARIO, slow))
    assert "voltage_recovery" in failed(
        summary_of(SCENARIO, slow | {"requirements.settle_within_s": 3})
    )


@pytest.mark.parametrize(("first_s", "holds"), [(2, True), (30, False)])
def test_the_law_has_thirty_seconds_to_take_effect_before_the_first_event(first_s, holds):
    late_start = [event(0, "controller_off", name) for name in ("near", "far")]
    late_start += [event(first_s, "controller_on", name) for name in ("near", "far")]
    events = [*late_start, event(first_s, "load_step", "far", 5)]
    summary = summary_of(SCENARIO, {"events": events, "duration_s": 45})
    assert checks_of(summary)["reactive_sharing"]["holds"] is holds
    said = any("while the voltage law took effect" in x for x in summary["verdict"]["not_checked"])
    assert said is holds


def test_a_moving_load_does_not_hide_shares_that_are_mostly_unequal():
    series = {"bus": "town", "load_kw": [0, 0, 60, 61]}
    moving = {"profile": {"time_s": [0, 10, 12, 100], "series": [series]}, "duration_s": 100}
    moving["events"] = []
    assert summary_of(SCENARIO, moving)["verdict"]["holds"]
    cut = moving | {"events": [event(8, "link_down", "near far"), event(90, "link_up", "near far")]}
    cut["requirements.tracking_sharing_band"] = 0.03
    check = checks_of(summary_of(SCENARIO, cut))["reactive_sharing"]
    assert (check["holds"], check["unit"]) == (False, "s")


CREEPING = {"time_s": [0, 60], "series": [{"bus": "town", "load_kw": [0, 1]}]}


@pytest.mark.parametrize(
    "blur",
    [{}, {"profile": CREEPING}, {"profile": CREEPING, "plant.noise.frequency_hz": 0.0005}],
    ids=["clean", "moving", "moving_and_noisy"],
)
def test_an_oscillation_that_grows_inside_the_bands_does_not_hold(blur):
    gains = {"beta": 1, "sharing": 0.02, "integral": 0.32}
    overrides = {"control.voltage.gains": gains, "communication.delay_ms": 220, "events": []}
    overrides |= {"duration_s": 60, "requirements.reactive_sharing_band": 5}
    summary = summary_of(SCENARIO, overrides | blur | {"requirements.mean_voltage_band_pu": 1})
    assert checks_of(summary)["stability"]["holds"] is False
    assert summary["closed_loop"]["growth_per_s"] > 0


@pytest.mark.parametrize("record_hz", [1, 0.2])
def test_a_coarse_recording_does_not_hide_a_swing_between_its_instants(record_hz):
    Path("wobble.py").write_text(
        "import math, tickgrid\n"
        "class Wobble(tickgrid.Law):\n"
        "    def step(self, unit, neighbours):\n"
        "        unit.voltage_offset_pu = -0.012 + 0.03 * math.sin(2 * math.pi * unit.time_s)\n"
    )
    overrides = {"control.voltage": "wobble.py", "events": [], "record_hz": record_hz}
    check = checks_of(summary_of(SCENARIO, overrides))["voltage_recovery"]
    assert check["worst"] < check["limit"]
    assert check["holds"] is None
    assert summary_of(SCENARIO, {"record_hz": record_hz})["verdict"]["holds"]


def test_a_bag_is_judged_without_its_scenario_and_never_without_the_limits():
    run = tickgrid.simulate(SCENARIO)
    bare = tickgrid.Run(run.recording, None)
    assert checks_of(tickgrid.summarize(bare))["reactive_sharing"]["holds"]
    run.recording.reactive_state.clear()
    checks = checks_of(tickgrid.summarize(tickgrid.Run(run.recording, run.scenario)))
    assert (
        checks["reactive_sharing"]["note"] == checks["voltage_recovery"]["note"] == "not recorded"
    )


def test_the_report_the_csv_files_and_check_show_voltage_control(cli):
    said = cli("sim", SCENARIO, "--out", "run", figures=True).out
    assert "for the reactive power to be shared" in said
    figures = {path.stem for path in Path("run/figures").iterdir()}
    assert {"mean_voltage", "reactive_share", "voltage_offset"} <= figures
    assert "voltage law average_voltage" in Path("run/report.html").read_text()
    assert tickgrid.summarize(tickgrid.load_bag("run")) == json.loads(
        Path("run/summary.json").read_text()
    )
    cli("report", "run", "--csv", "--out", "again")
    header = next(Path("again").rglob("signals.csv")).read_text().splitlines()[0].split(",")
    assert {"far_voltage_offset_pu", "far_reactive_share"} <= set(header)
    assert "Gains of the voltage law average_voltage" in cli("check", SCENARIO).out


def test_a_sweep_tabulates_the_voltage_laws(cli):
    laws = "control.voltage=off,average_voltage,voltage_dapi"
    assert "sharing error" in cli("sweep", SCENARIO, "--vary", laws, "--out", "out").out
    with Path("out/sweep.csv").open() as file:
        none, average, compromise = csv.DictReader(file)
    assert none["sharing_error"] == ""
    assert float(average["sharing_error"]) < 0.001 < 0.01 < float(compromise["sharing_error"])
    assert int(average["messages_sent"]) == 2 * int(none["messages_sent"])


def test_the_delay_margin_counts_voltage_control_and_holds_its_gains(cli):
    def margin(*arguments):
        droop = ["--set", "control.voltage=average_voltage", "--set", "plant.model=phasor"]
        command = ["margin", "four_inverters", *droop, "--within", 20, "--max-delay-ms", 1000]
        return json.loads(cli(*command, *arguments, "--json").out)

    held = margin()
    assert 20 < held["margin_ms"] < 1000
    assert {check["name"] for check in held["binding"]} & {"reactive_sharing", "stability"}
    assert "reactive sharing" in held["criterion"]
    assert margin("--retune")["margin_ms"] == 1000
