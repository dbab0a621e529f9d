import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import FAULTS, NAMES, ROOT, checks_of, event, failed, summary_of, unit

import tickgrid


def test_the_papers_case_holds_on_every_check_and_says_what_it_left_out(cli):
    printed = cli("sim", "paper", "--strict", "--verbose", "--out", "run").out
    summary = json.loads(Path("run/summary.json").read_text())
    names = ["recovery", "frequency", "dispatch", "links", "voltage", "dc_voltage", "loading"]
    names += ["branch_loading", "supply", "stability"]
    assert [(x["name"], x["holds"]) for x in summary["verdict"]["checks"]] == [
        (x, True) for x in names
    ]
    for text in (printed, Path("run/report.html").read_text()):
        assert "Verdict: it holds" in text
        assert text.count("Not modelled in the ideal sources") == 1


@pytest.mark.parametrize(
    ("name", "check", "worst", "where", "also"),
    [
        ("voltage_sinks", "voltage", 0.714, "b", set()),
        ("undervoltage", "voltage", 0.834, "b5", {"loading"}),
        ("dc_inverter_overload", "dc_voltage", 674 / 750, "dc", {"loading", "frequency"}),
        ("more_than_the_sun", "loading", 473 / 300, "pv", set()),
        ("brief_overload", "loading", 2.8, "a", {"frequency"}),
        ("brief_overload", "frequency", 1.08, "a", {"loading"}),
    ],
)
def test_what_used_to_pass_fails(name, check, worst, where, also):
    summary = summary_of(FAULTS / f"{name}.yaml")
    assert summary["verdict"]["holds"] is False
    assert failed(summary) == {check, *also}
    assert checks_of(summary)[check]["worst"] == pytest.approx(worst, abs=0.005)
    assert checks_of(summary)[check]["where"] == where


def test_a_link_that_never_delivers_is_named(cli):
    printed = cli("sim", FAULTS / "delay_longer_than_run.yaml", "--strict", code=1).out
    assert "links: no message arrived on" in printed
    assert "0 ms old" not in printed


def test_a_day_long_run_keeps_its_dip():
    short = summary_of(
        "paper", {"plant.step_ms": 4, "microgrids.*.rate_hz": 500, "control.steps": "auto"}
    )
    settings = {
        "plant.step_ms": 4,
        "microgrids.*.rate_hz": 500,
        "control.steps": "auto",
        "duration_s": 3600,
    }
    long = summary_of("paper", settings | {"record_hz": 0.3})  # the rate that 24 hours get
    assert [x["nadir_hz"] for x in long["stages"]] == [x["nadir_hz"] for x in short["stages"]]
    for name in ("frequency", "voltage", "dc_voltage", "loading"):
        assert checks_of(long)[name] == pytest.approx(checks_of(short)[name], abs=1e-3)
    assert long["verdict"]["holds"]


def test_extremes_between_two_measurements_are_seen():
    blip = [event(1.003, "load_step", "mg1", 400), event(1.009, "load_step", "mg1", -400)]
    run = tickgrid.simulate("paper", {"events": blip})
    assert run.loading.max() < 1.3
    loading = checks_of(tickgrid.summarize(run))["loading"]
    assert loading["holds"] is False
    assert 1.003 < loading["at_s"] <= 1.009


@pytest.mark.parametrize(
    ("key", "value", "name"),
    [
        ("settle_within_s", 2.5, "recovery"),
        ("settle_band_hz", 1e-5, "recovery"),
        ("max_deviation_hz", 0.27, "frequency"),
        ("max_rocof_hz_per_s", 0.5, "rocof"),
        ("dispatch_band_share", 1e-4, "dispatch"),
        ("voltage_pu", [0.9, 1.035], "voltage"),
        ("dc_voltage_pu", [0.98, 1.1], "dc_voltage"),
        ("overload_share", 0.2, "loading"),
        ("overload_s", 0.1, "loading"),
    ],
)
def test_each_requirement_can_fail_the_papers_case(key, value, name):
    assert name in failed(summary_of("paper", {f"requirements.{key}": value}))


def test_a_bus_keeps_its_own_limits():
    check = checks_of(summary_of("paper", {"network.buses.R15.voltage_pu": [1.0, 1.1]}))["voltage"]
    assert (check["holds"], check["where"], check["limit"]) == (False, "R15", 1.0)


def test_deadline_misses_are_counted_and_fail_only_beyond_a_limit_that_is_set():
    cut = {"events": [event(1, "link_down", "mg1 mg2")], "record_hz": 0.3}
    misses = checks_of(summary_of("paper", cut))["links"]["worst"]
    assert misses == checks_of(summary_of("paper", cut | {"record_hz": None}))["links"]["worst"]
    assert misses > 100
    assert summary_of("paper", cut)["verdict"]["holds"]
    for allowed, holds in ((misses - 1, False), (misses, True), ("OFF", True)):
        assert (
            summary_of("paper", cut | {"requirements.max_deadline_misses": allowed})["verdict"][
                "holds"
            ]
            is holds
        )


def test_an_overload_at_the_end_fails_however_short():
    settings = {"events": [event(13.9, "load_step", "mg2", 116)]}
    assert "end of the run" in checks_of(summary_of("paper", settings))["loading"]["note"]


def test_a_swing_that_ends_on_nominal_has_not_recovered():
    machine = unit("g", "machine", load_kw=30, governor_s=0.5, inertia_kw_s_per_hz=4)
    steps = {"sigma_mu": 2.5e-4, "sigma_g": 0.1, "eta": 1}
    swinging = {"microgrids": [machine], "control": {"steps": steps}}
    swinging["events"] = [event(1, "load_step", "g", 5)]
    run = tickgrid.simulate(swinging | {"duration_s": 8})
    off_hz = abs(run.frequency_hz[:, 0] - 50)
    assert off_hz[-50:].max() > 0.02
    end_s = run.time_s[np.flatnonzero((off_hz < 0.005) & (run.time_s > 3))[0]]
    summary = summary_of(swinging | {"duration_s": end_s})
    assert summary["stages"][-1]["settling_s"] is not None
    assert "recovery" in failed(summary)


def test_a_long_run_of_quick_events_cannot_excuse_a_frequency_that_stays_off():
    off = [event(1, "controller_off", x) for x in NAMES] + [
        event(15, "controller_on", x) for x in NAMES
    ]
    ripple = [event(1 + 0.9 * i, "load_step", "mg1", 60 if i == 0 else 0.001) for i in range(16)]
    settings = {"events": off + ripple, "duration_s": 40}
    assert "recovery" in failed(summary_of("paper", settings | {"duration_s": 15}))
    in_time = summary_of("paper", settings | {"requirements.settle_within_s": 8})
    assert "recovery" in failed(in_time)


def test_a_dispatch_that_was_seldom_recorded_gets_no_pass():
    settings = {"duration_s": 40, "requirements.settle_within_s": 5}
    assert checks_of(summary_of("paper", settings))["dispatch"]["holds"]
    assert (
        checks_of(summary_of("paper", settings | {"record_hz": 0.1}))["dispatch"]["holds"] is None
    )


def test_an_old_bag_cannot_pass_what_it_did_not_record(cli):
    bag = ROOT / "tests/release/0.1.0/simulator"
    verdict = json.loads(cli("report", bag, "--json", "--strict", code=1).out)["verdict"]
    assert verdict["holds"] is None
    assert {x["name"] for x in verdict["checks"] if x["holds"] is None} == {
        "stability",
        "voltage",
        "loading",
        "supply",
    }
    narrow = tickgrid.load_scenario(
        tickgrid.load_bag(bag).scenario, {"requirements.voltage_pu": [0.9, 1]}
    )
    assert failed(tickgrid.summarize(tickgrid.load_bag(bag, narrow))) == {"voltage"}


def test_a_scenario_in_another_order_is_not_matched_to_the_grid_states(simulated):
    data = tickgrid.load_scenario("paper").as_data()
    data["microgrids"].reverse()
    assert (
        checks_of(tickgrid.summarize(tickgrid.load_bag(simulated, data)))["loading"]["holds"]
        is None
    )


def test_a_run_that_collapses_does_not_hold():
    assert summary_of("paper", {"events.0.kw": 6000})["verdict"]["holds"] is False


def test_the_bag_and_the_csv_hold_the_new_signals(cli):
    cli("sim", "island", "--set", "duration_s=40", "--out", "run")
    cli("report", "run", "--csv", "--out", "out", figures=True)
    run = tickgrid.simulate("island", {"duration_s": 40})
    assert (
        json.loads(Path("out/summary.json").read_text())["verdict"]
        == tickgrid.summarize(run)["verdict"]
    )
    signals, voltages = (
        np.genfromtxt(f"out/{x}.csv", delimiter=",", names=True) for x in ("signals", "voltages")
    )
    np.testing.assert_array_equal(signals["battery_soc"], run.soc[:, 2])
    np.testing.assert_array_equal(signals["diesel1_reactive_kvar"], run.reactive_kvar[:, 0])
    np.testing.assert_array_equal(signals["solar_loading"], run.loading[:, 3])
    np.testing.assert_array_equal(voltages["harbour_pu"], run.bus_voltage_pu[:, 1])
    assert Path("out/figures/state_of_charge.png").exists()
    assert "Verified" in cli("replay", "run", "--verify").out


def test_each_row_of_a_sweep_has_its_verdict(cli):
    cli("sweep", "paper", "--vary", "events.0.kw=100,160", "--out", "out", "--strict", code=1)
    with open("out/sweep.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["holds"] for row in rows] == ["True", "False"]
    assert "loading" in rows[1]["fails"]


def test_the_margin_names_the_requirement_that_binds(cli):
    def margin(*options):
        return json.loads(cli("margin", "paper", "--max-delay-ms", 2000, "--json", *options).out)

    usual = margin()
    assert [x["name"] for x in usual["binding"]] == ["dispatch"]
    assert (usual["stability_margin_ms"], usual["first_unstable_ms"]) == (2000, None)
    laxer = margin("--frequency-only")
    assert [x["name"] for x in laxer["binding"]] == ["recovery"]
    own = margin("--set", "requirements.settle_within_s=4")
    assert own["margin_ms"] < usual["margin_ms"] < laxer["margin_ms"]
    assert "voltage: 0.8" in cli("margin", FAULTS / "undervoltage.yaml", "--strict", code=1).out
