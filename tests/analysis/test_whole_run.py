"""Runs that were once judged in the wrong place, and the rules that judge them now."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import DATA, LEAKY, checks_of, event, failed, summary_of, unit, warned

import tickgrid
from mg_analysis.report.figures import signals
from mg_analysis.report.statements import verdict
from mg_analysis.scenarios import scenario_from_text

CASES = DATA / "verdict"
THREE = CASES / "three_units.yaml"


def load_on(microgrid, time_s, load_kw):
    series = [{"microgrid": microgrid, "load_kw": list(map(float, load_kw))}]
    return {"profile": {"time_s": list(map(float, time_s)), "series": series}}


def wandering(microgrid, duration_s, kw):
    time_s = np.arange(duration_s + 1)
    return load_on(microgrid, time_s, np.random.default_rng(0).uniform(-kw, kw, len(time_s)))


def said(run):
    return [statement.text for statement in verdict(run, tickgrid.summarize(run))]


@pytest.mark.parametrize("record_hz", [None, 0.5])
def test_a_profile_with_no_secondary_control_fails_on_tracking(record_hz):
    run = tickgrid.simulate(CASES / "no_control_on_profile.yaml", {"record_hz": record_hz})
    summary = tickgrid.summarize(run)
    assert failed(summary) == {"tracking"}
    # Droop is 500 kW/Hz, so 25 kW is 0.05 Hz. The ramps pass that at 12 s and at 568 s.
    assert checks_of(summary)["tracking"]["worst"] == pytest.approx(556, abs=2)
    assert checks_of(summary)["tracking"]["limit"] == 30
    assert not any("recovered" in text for text in said(run))


def test_a_profile_that_fails_under_droop_holds_under_control():
    settings = {"control.algorithm": "rtasdpd", "profile.series.0.load_kw": [0, 0, 150, 150, 0, 0]}
    path = CASES / "no_control_on_profile.yaml"
    assert summary_of(path, settings)["verdict"]["holds"]
    assert failed(summary_of(path, settings | {"control.algorithm": "droop"})) == {"tracking"}


@pytest.mark.parametrize(
    ("duration_s", "share", "allowed_s"),
    [
        (40, 0.05, 10),
        (200, 0.05, 30),
        (1000, 0.05, 50),
        (200, 0.5, 100),
        (200, 0.01, 6),
        (40, 0, 0),
    ],
)
def test_the_time_that_tracking_allows(duration_s, share, allowed_s):
    settings = {"duration_s": duration_s, "requirements.tracking_outside_share": share}
    settings |= {"control.algorithm": "droop", **load_on("farm", [0, 5], [0, 1])}
    assert checks_of(summary_of(THREE, settings))["tracking"]["limit"] == allowed_s


def test_tracking_judges_the_dispatch_too_and_never_on_a_tighter_band_than_recovery():
    settings = {"control.algorithm": LEAKY, "events": [], "duration_s": 60}
    settings |= load_on("farm", [0, 5, 55, 60], [0, -40, -40, 0]) | {"microgrids.depot.cost.a": 3}
    tracking = checks_of(summary_of(THREE, settings))["tracking"]
    assert (tracking["holds"], tracking["where"]) == (False, "depot")
    assert "dispatch was over 4 kW off" in tracking["note"]
    assert summary_of(THREE, settings | {"requirements.dispatch_band_share": 0.3})["verdict"][
        "holds"
    ]


def test_an_offset_that_stays_once_the_profile_rests_fails_on_the_narrow_band():
    settings = {"control.algorithm": "droop", "events": [], **load_on("farm", [1, 2], [0, 10])}
    summary = summary_of(THREE, settings)
    assert checks_of(summary)["tracking"]["holds"]
    assert checks_of(summary)["recovery"]["limit"] == 0.005
    assert "recovery" in failed(summary)


@pytest.mark.parametrize("within_s", [None, 4])
def test_a_profile_that_starts_to_move_in_the_last_second_gets_the_wider_band(within_s):
    settings = {"requirements.settle_within_s": within_s, **load_on("farm", [9.4, 12], [0, 40])}
    run = tickgrid.simulate(THREE, settings)
    assert abs(run.frequency_hz[-1] - 50).max() > 0.005
    assert tickgrid.summarize(run)["verdict"]["holds"]


def test_moving_demand_does_not_excuse_a_late_step_that_is_never_made_good():
    settings = {"control.algorithm": "droop", "duration_s": 200, **wandering("farm", 200, 1)}
    settings["events"] = [event(180, "load_step", "farm", 50)]
    summary = summary_of(THREE, settings)
    assert failed(summary) <= {"recovery", "dispatch"}
    assert "never back" in checks_of(summary)["recovery"]["note"]


def test_a_run_that_ends_in_a_long_excursion_has_no_verdict():
    settings = {"control.algorithm": "droop", "duration_s": 60, "events": []}
    found = summary_of(THREE, settings | load_on("farm", [48, 49], [0, 60]))["verdict"]
    assert (found["holds"], found["reason"]) == (None, "tracking could not be checked")
    assert "outside its band for the last 11." in found["not_checked"][0]


def test_a_step_that_the_profile_takes_back_is_no_recovery():
    settings = {"control.algorithm": "droop", "duration_s": 40, "events.0.kw": 60}
    assert "tracking" in failed(summary_of(THREE, settings | load_on("farm", [20, 22], [0, -60])))


def test_the_tracking_figure_is_about_the_profile_and_not_the_load_step():
    run = tickgrid.simulate("paper", wandering("mg1", 14, 1))
    assert abs(run.frequency_hz - 50).max() > 0.2
    assert checks_of(tickgrid.summarize(run))["tracking"]["worst"] == 0
    assert signals.frequency(run).requirements == pytest.approx([49.95, 50.05])


def test_a_time_of_recovery_that_is_set_applies_on_the_wider_band_while_demand_moves():
    def recovery(within_s, **more):
        settings = wandering("mg1", 14, 3) | {"requirements.settle_within_s": within_s} | more
        return checks_of(summary_of("paper", settings))["recovery"]

    assert (recovery(3)["holds"], recovery(3)["limit"]) == (True, 0.05)
    assert recovery(0.5)["holds"] is False
    assert 0.005 < recovery(0.5)["limit"] <= 0.05  # by how far demand moved in that time
    assert recovery(0.5, **{"requirements.settle_band_hz": 0.3})["limit"] == 0.3


def test_a_bag_without_its_scenario_still_knows_that_demand_moved():
    run = tickgrid.simulate("paper", wandering("mg1", 14, 5))
    summary = tickgrid.summarize(replace(run, scenario=None))
    assert checks_of(summary)["recovery"]["holds"]
    assert summary["verdict"]["holds"] is None


def test_a_link_event_neither_cuts_nor_restarts_the_time_to_recover():
    path = CASES / "link_event_during_recovery.yaml"
    summary = summary_of(path)
    assert summary["verdict"]["holds"]
    assert [stage["start_s"] for stage in summary["stages"]] == [0, 1, 3, 3.2]
    (_, recovery) = summary["recoveries"]
    assert (recovery["start_s"], recovery["end_s"]) == (1, 40)
    assert recovery["settling_s"] == pytest.approx(2.2 + summary["stages"][-1]["settling_s"])
    # That is long enough from the link's return, but not from the load step.
    too_soon = {"requirements.settle_within_s": recovery["settling_s"] - 1}
    assert "recovery" in failed(summary_of(path, too_soon))


def test_a_sweep_and_a_coarse_recording_time_it_from_the_load_step_too(cli):
    path = CASES / "link_event_during_recovery.yaml"
    rows = json.loads(cli("sweep", path, "--vary", "record_hz=50,2", "--json").out)["runs"]
    assert [row["holds"] for row in rows] == [True, True]
    assert [row["settling_s"] for row in rows] == pytest.approx([5, 5], abs=0.05)


def test_one_stall_holds_with_a_warning():
    summary = summary_of(CASES / "one_stall.yaml")
    assert summary["verdict"]["holds"]
    assert checks_of(summary)["links"]["worst"] == 1
    assert warned(summary, "missed their deadline")


@pytest.mark.parametrize("within_s", [None, 8])
@pytest.mark.parametrize("step_ms", [1, 2, 5, 10, 20])
def test_a_battery_that_fills_holds_at_any_step(step_ms, within_s):
    settings = {"plant.step_ms": step_ms, "requirements.settle_within_s": within_s}
    summary = summary_of(CASES / "battery_fills.yaml", settings)
    assert [x["type"] for x in summary["events"]] == ["battery_full"]
    assert summary["verdict"]["holds"]
    assert summary["stages"][0]["settling_s"] == 0
    assert not summary["warnings"]


def test_a_battery_that_fills_during_a_recovery_does_not_cut_it():
    settings = {"microgrids.bat.soc": 0.99943, "duration_s": 30}
    settings["events"] = [event(1, "load_step", "diesel", -30)]
    summary = summary_of(CASES / "battery_fills.yaml", settings)
    assert 2 < summary["events"][1]["at_s"] < 2.3
    assert summary["stages"][1]["settling_s"] > 1  # so it was still outside its band just before
    assert summary["verdict"]["holds"]


def test_a_run_whose_events_all_come_after_its_end_has_no_verdict(cli):
    printed = cli("sim", THREE, "--set", "events.0.at_s=2000", "--strict", "--verbose", code=1).out
    assert "Verdict: there is none, since all of its events come after its end" in printed
    assert "the response to a disturbance" in printed.partition("Not checked")[2]


def test_only_the_collapse_is_named():
    run = tickgrid.simulate(THREE, {"events.0.kw": 20000})
    summary = tickgrid.summarize(run)
    headline, collapse = said(run)
    assert headline == "Verdict: it does not hold, since the run failed before its end."
    assert "At 2.004 s" in collapse
    assert summary["warnings"] == [collapse]
    assert [(x["settling_s"], x["nadir_hz"]) for x in summary["stages"]] == [(0, 0)]


def test_a_response_to_clouds_is_no_instability():
    summary = summary_of(CASES / "clouds.yaml")
    assert summary["verdict"]["holds"]
    assert checks_of(summary)["stability"]["worst"] < 0


def test_a_swing_of_the_grids_own_is_found_while_demand_moves():
    machine = unit("g", "machine", load_kw=30, governor_s=0.5, inertia_kw_s_per_hz=4)
    swinging = {
        "duration_s": 60,
        "microgrids": [machine],
        "events": [event(1, "load_step", "g", 1)],
    }
    swinging["control"] = {"steps": {"sigma_mu": 3.6e-4, "sigma_g": 0.1, "eta": 1}}
    swinging["requirements"] = {"settle_band_hz": 2, "dispatch_band_share": 1}
    assert "stability" in failed(summary_of(swinging))
    assert "stability" in failed(summary_of(swinging | wandering("g", 60, 0.3)))


def test_a_law_with_no_messages_runs_through_a_link_event_and_a_split():
    assert summary_of(CASES / "droop_link_and_split.yaml")["verdict"]["holds"]


def test_a_days_optimum_is_said_to_be_instant_by_instant_and_its_curtailment_is_given():
    run = tickgrid.simulate(CASES / "battery_day.yaml")
    summary = tickgrid.summarize(run)
    assert any("instant by instant" in text for text in summary["verdict"]["not_checked"])
    assert summary["tracking"]["curtailed_kwh"] == pytest.approx(804, abs=1)
    assert any("kWh of the available PV energy was curtailed" in text for text in said(run))


def test_a_bus_may_be_named_all():
    path = CASES / "bus_named_all.yaml"
    voltage = checks_of(summary_of(path))["voltage"]
    assert (voltage["holds"], voltage["where"]) == (False, "All")
    assert voltage["worst"] == pytest.approx(0.87, abs=0.001)
    for scenario in (path, tickgrid.load_scenario(path)):
        with pytest.raises(tickgrid.InputError, match="may mean every load, or the bus 'All'"):
            tickgrid.load_scenario(scenario, {"events.0.bus": "all"})
    # A bag of 0.2.0 holds the event as that release read it, and must still open.
    recorded = tickgrid.load_scenario(path).as_data()
    recorded["events"][0]["bus"] = "all"
    assert scenario_from_text(json.dumps(recorded)).events[0].bus == "all"


@pytest.mark.parametrize("law", ["wrong_sign.py", "megawatts_for_kilowatts.py"])
def test_no_advice_is_given_without_evidence(cli, law):
    code = 1 if law == "wrong_sign.py" else 0
    printed = cli("sim", THREE, "--set", f"control.algorithm={DATA / 'laws' / law}", code=code)
    assert "it does not hold" in printed.out
    for advice in ("gains=auto", "merit order", "Likely cause"):
        assert advice not in printed.out + printed.err


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("requirements.settle_band_hz", 1e-5),
        ("requirements.max_deviation_hz", 0.27),
        ("requirements.max_rocof_hz_per_s", 0.5),
        ("requirements.dispatch_band_share", 1e-4),
        ("requirements.max_deadline_misses", 1),
        ("requirements.voltage_pu", [0.9, 1.035]),
        ("network.buses.R15.voltage_pu", [1.0, 1.1]),
        ("requirements.dc_voltage_pu", [0.98, 1.1]),
        ("requirements.overload_share", 0.2),
        ("requirements.overload_s", 0.1),
    ],
)
def test_a_failure_is_said_once_with_its_value_limit_place_time_and_key(key, value):
    settings = {key: value, "communication.links": [{"between": ["mg1", "mg2"], "loss": 0.5}]}
    run = tickgrid.simulate("paper", settings)
    summary = tickgrid.summarize(run)
    (check,) = [x for x in summary["verdict"]["checks"] if not x["holds"]]
    _, failure, *others = verdict(run, summary)
    for part in (f" {check['worst']:,.3g} ", f"{check['limit']:,.4g}", check["where"], key):
        assert part in failure.text
    assert f"at {check['at_s']:g} s" in failure.text
    assert all(statement.good for statement in others)
    assert not [x for x in summary["warnings"] if "missed their deadline" not in x]


def test_what_was_not_checked_is_listed_under_the_verdict(cli):
    printed = cli("sim", "paper", "--verbose", "--out", "run").out
    listed = json.loads(Path("run/summary.json").read_text())["verdict"]["not_checked"]
    assert any("max_rocof_hz_per_s" in text for text in listed)
    for text in (printed, Path("run/report.html").read_text()):
        assert "max_rocof_hz_per_s" in text.partition("Verdict")[2].partition("Not checked")[2]
    asked = summary_of("paper", {"requirements.max_rocof_hz_per_s": 2})
    assert len(asked["verdict"]["not_checked"]) == len(listed) - 1
