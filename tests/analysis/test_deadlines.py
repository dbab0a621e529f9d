"""Nothing that the plant does, nothing small and nothing elsewhere moves a deadline or a band."""

import numpy as np
import pytest
from mixed_systems import mixed_system
from support import FAULTS, checks_of, event, failed, summary_of, unit

import tickgrid
from mg_analysis.rules import recovery

COST = {"a": 200, "b": 250}
DROOP_KW_PER_HZ = 100 / 0.6  # the default for 100 kW


def inverter(name, **keys):
    return unit(name, "inverter", cost=COST, load_kw=40, rate_hz=1000) | keys


def filling_battery(energy_kwh, kw=2, **keys):
    """It charges at its full power, and so is full after 1800 · energy_kwh / kw s, plus losses."""
    own = {"cost": {"a": 200, "b": 900}, "energy_kwh": energy_kwh, "soc": 0.5, "rate_hz": 1000}
    return unit("c", "battery", kw) | own | keys


def one_bus(*events, duration_s=40, **keys):
    microgrids = [inverter("a"), inverter("b")]
    return {"duration_s": duration_s, "microgrids": microgrids, "events": list(events)} | keys


def two_islands(*events, **keys):
    """Under this gain, a step of 30 kW in the island of `a` takes over 4 s to settle."""
    buses = [{"name": x, "kv": 11} for x in "xy"]
    return {
        "duration_s": 40,
        "network": {"buses": buses, "lines": [{"between": ["x", "y"], "r_ohm": 1, "x_ohm": 1}]},
        "microgrids": [inverter("a", bus="x"), inverter("b", bus="y")],
        "control": {"algorithm": "dapi", "gains": {"gain": 20}},
        "communication": {"topology": "complete"},
        "requirements": {"settle_within_s": 4},
        "events": [event(0, "line_open", "x y"), event(2.5, "load_step", "a", 30), *events],
    } | keys


def ramp(microgrid, kw, until_s=40):
    series = [{"microgrid": microgrid, "load_kw": [0, kw]}]
    return {"profile": {"time_s": [0, until_s], "series": series}}


def times_s(summary, kind):
    return [x["at_s"] for x in summary["events"] if x["type"] == kind]


@pytest.mark.parametrize(("step_kw", "next_s", "energy_kwh"), [(30, 30, 0.0267), (12, 16, 0.0155)])
def test_a_battery_that_fills_just_before_a_command_does_not_erase_its_deadline(
    step_kw, next_s, energy_kwh
):
    events = [event(1, "controller_off", x) for x in "abc"] + [event(2, "load_step", "a", step_kw)]
    events += [event(next_s, "controller_on", x) for x in "abc"]
    scenario = one_bus(*events, event(next_s, "load_step", "a", 10), duration_s=60)
    scenario["microgrids"].append(filling_battery(energy_kwh))
    summary = summary_of(scenario)
    assert next_s - 1 < times_s(summary, "battery_full")[0] < next_s
    check = checks_of(summary)["recovery"]
    assert check["holds"] is False
    assert check["worst"] == pytest.approx(step_kw / (2 * DROOP_KW_PER_HZ), rel=0.02)


@pytest.mark.parametrize(("after_s", "holds"), [(0.3, None), (6, True)])
def test_a_battery_that_fills_at_rest_gets_its_own_time_or_leaves_no_verdict(after_s, holds):
    scenario = one_bus(requirements={"settle_within_s": 4})
    scenario["microgrids"].append(filling_battery(0.1, kw=20))
    (full_s,) = times_s(summary_of(scenario), "battery_full")
    summary = summary_of(scenario | {"duration_s": round(full_s + after_s, 1)})
    assert summary["stages"][-1]["overshoot_hz"] > 0.02
    assert checks_of(summary)["recovery"]["holds"] is holds


def test_a_battery_that_fills_during_a_recovery_does_not_restart_its_time():
    scenario = two_islands()
    scenario["microgrids"].append(filling_battery(0.005, bus="x"))
    summary = summary_of(scenario)
    assert 3.5 < times_s(summary, "battery_full")[0] < 6.5
    check = checks_of(summary)["recovery"]
    assert (check["holds"], check["at_s"]) == (False, pytest.approx(6.5, abs=0.02))


ELSEWHERE = {
    "battery": {"microgrids": [*two_islands()["microgrids"], filling_battery(0.0064, bus="y")]},
    "step": two_islands(event(5, "load_step", "b", 10)),
    "step at once": two_islands(event(3.4, "load_step", "b", 10)),
    "staircase": two_islands(*(event(3 + x / 2, "load_step", "b", 1) for x in range(20))),
    "profile": ramp("b", 40),
}
TOO_SMALL = {
    "1 W": two_islands(event(5, "load_step", "a", 0.001)),
    "1 W at once": two_islands(event(3.4, "load_step", "a", 0.001)),
    "a train of 1 W": two_islands(*(event(x / 2, "load_step", "a", 0.001) for x in range(20))),
    "a profile of 10 W": ramp("a", 0.01),
    "a generator that is on": two_islands(event(5, "generator_on", "a")),
}


@pytest.mark.parametrize("change", ELSEWHERE | TOO_SMALL)
@pytest.mark.parametrize(("within_s", "holds"), [(4, False), (8, True)])
def test_what_is_small_or_in_another_island_changes_no_result(change, within_s, holds):
    settings = {"requirements.settle_within_s": within_s}
    plain = summary_of(two_islands(), settings)
    summary = summary_of(two_islands() | (ELSEWHERE | TOO_SMALL)[change], settings)
    check = checks_of(summary)["recovery"]
    assert check["holds"] is checks_of(plain)["recovery"]["holds"] is holds
    if not holds:
        assert (check["where"], check["limit"]) == ("a", 0.005)
        assert check["at_s"] == pytest.approx(6.5, abs=0.02)
    own, same = ([x for x in y["recoveries"] if "a" in x["microgrids"]] for y in (summary, plain))
    assert (own[-1]["start_s"], own[-1]["end_s"]) == (2.5, 40)
    assert own[-1]["settling_s"] == pytest.approx(same[-1]["settling_s"], abs=0.15)


def test_each_island_has_its_own_deadlines():
    summary = summary_of(ELSEWHERE["step"], {"requirements.settle_within_s": None})
    assert summary["verdict"]["holds"]
    assert [(x["microgrids"], x["start_s"], x["end_s"]) for x in summary["recoveries"]] == [
        (["a"], 0, 2.5),
        (["b"], 0, 5),
        (["a"], 2.5, 40),
        (["b"], 5, 40),
    ]
    assert "recovery" in failed(summary_of(two_islands(event(5, "load_step", "a", 10))))


def chattering(step_kw, below_hz, share, pause_s, **keys):
    relay = {"watch": "frequency_hz", "at": "a", "below": below_hz, "for_s": pause_s}
    relay |= {"shed": {"microgrid": "a", "share": share}, "restore_s": pause_s}
    step = event(2, "load_step", "a", step_kw)
    return one_bus(step, relays=[relay], control={"algorithm": "droop"}, **keys)


@pytest.mark.parametrize("within_s", [2, None])
@pytest.mark.parametrize("relay", [(15, 49.956, 0.015, 0.1), (9, 49.976, 0.05, 0.3)])
def test_a_relay_that_chatters_is_not_moving_demand(relay, within_s):
    requirements = {"max_unserved_share": 0.05, "settle_within_s": within_s}
    summary = summary_of(chattering(*relay, duration_s=39.9, requirements=requirements))
    assert len(times_s(summary, "load_shed")) > 20
    check = checks_of(summary)["recovery"]
    assert (check["holds"], check["limit"]) == (False, 0.005)
    assert check["worst"] == pytest.approx(relay[0] / (2 * DROOP_KW_PER_HZ), rel=0.1)
    assert "tracking" not in checks_of(summary)


def test_the_work_grows_with_the_number_of_events_and_no_faster(monkeypatch):
    rows = []
    size = recovery.FrequencyError.size

    def counted(self, own, *others, **keys):
        rows[-1] += own.stop - own.start
        return size(self, own, *others, **keys)

    monkeypatch.setattr(recovery.FrequencyError, "size", counted)
    for duration_s in (40, 160):
        rows.append(0)
        summary_of(chattering(15, 49.956, 0.015, 0.1, duration_s=duration_s))
    assert 3 < rows[1] / rows[0] < 5


def test_a_line_that_a_relay_closes_again_does_not_restart_the_time():
    relay = {"watch": "frequency_hz", "at": "a", "below": 49.95, "for_s": 0.1}
    scenario = two_islands(relays=[relay | {"open": ["x", "y"], "restore_s": 0.2}])
    scenario["events"] = scenario["events"][1:]
    summary = summary_of(scenario, {"requirements.max_trips": 100})
    assert times_s(summary, "line_closed")
    assert "from the disturbance at 2.5 s" in checks_of(summary)["recovery"]["note"]


@pytest.mark.parametrize(("moved_kw", "band_hz"), [(0.02, 0.005), (0.2, 0.02), (2, 0.05)])
def test_a_band_widens_with_how_far_demand_moved(moved_kw, band_hz):
    """0.5% of the rating is 0.5 kW, and the ramp moves by `moved_kw` in the 4 s allowed."""
    scenario = one_bus(event(2, "load_step", "a", 30), control={"algorithm": "droop"})
    scenario |= ramp("a", 10 * moved_kw) | {"requirements": {"settle_within_s": 4}}
    check = checks_of(summary_of(scenario))["recovery"]
    assert (check["holds"], check["limit"]) == (False, pytest.approx(band_hz))


@pytest.mark.parametrize("step_kw", [0.05, 2])
def test_a_staircase_of_load_steps_is_moving_demand(step_kw):
    stairs = [event(2 + x / 10 * np.sqrt(step_kw), "load_step", "a", step_kw) for x in range(30)]
    summary = summary_of(one_bus(*stairs, requirements={"settle_within_s": 3}))
    assert summary["verdict"]["holds"]
    assert checks_of(summary)["tracking"]["holds"]


def test_a_train_of_slight_steps_does_not_join_two_commands():
    outage = [
        event(t, kind, x)
        for t, kind in ((1, "controller_off"), (10, "controller_on"))
        for x in "ab"
    ]
    steps = [event(2, "load_step", "a", 12), event(10, "load_step", "a", 10)]
    train = [event(2.5 + x / 2, "load_step", "a", 0.11 * (-1) ** x) for x in range(15)]
    assert "recovery" in failed(summary_of(one_bus(*outage, *steps, *train)))


def test_a_command_within_a_second_of_a_far_smaller_one_is_no_deadline_for_it():
    steps = [event(x, "load_step", "a", kw) for x, kw in ((2, 4), (2.9, 4), (3.2, 60))]
    assert summary_of(one_bus(*steps))["verdict"]["holds"]


def test_a_slight_fault_that_lasts_does_not_erase_the_end_of_another():
    strong = event(5, "sensor_fault", "a") | {"bias_hz": 0.05, "for_s": 6}
    slight = event(6, "sensor_fault", "b") | {"bias_hz": 1e-9}
    check = checks_of(summary_of(one_bus(strong, slight)))["recovery"]
    assert (check["holds"], check["worst"]) == (False, pytest.approx(0.05 / 2, rel=0.05))


@pytest.mark.parametrize("record_hz", [25, 10, 5, 2, 0.5])
def test_a_lower_record_hz_does_not_hide_a_brief_dispatch_error(record_hz):
    path = FAULTS / "record_hz_hides.yaml"
    assert failed(summary_of(path)) == {"dispatch"}
    assert not checks_of(summary_of(path, {"record_hz": record_hz}))["dispatch"]["holds"]


def test_a_lower_record_hz_does_not_hide_a_jump_of_the_optimum():
    """A relay restores load just after a sample, and the dispatch is out of band until the next."""
    scenario = mixed_system(217)
    assert checks_of(summary_of(scenario))["dispatch"]["holds"] is False
    assert not checks_of(summary_of(scenario, {"record_hz": 25}))["dispatch"]["holds"]


@pytest.mark.parametrize("record_hz", [2, 1])
def test_a_lower_record_hz_does_not_judge_an_error_by_a_later_and_wider_band(record_hz):
    """A sensor fault takes the dispatch out of band just before a profile widens that band."""
    scenario = mixed_system(844)
    assert checks_of(summary_of(scenario))["dispatch"]["holds"] is False
    assert checks_of(summary_of(scenario, {"record_hz": record_hz}))["dispatch"]["holds"] is None


def test_a_swing_between_two_samples_leaves_the_dispatch_undecided():
    """Opposite biases shift power from one unit to the other, between two samples."""
    faults = [
        event(10.05, "sensor_fault", name) | {"bias_hz": bias_hz, "for_s": 0.1}
        for name, bias_hz in (("a", 0.05), ("b", -0.05))
    ]
    scenario = one_bus(*faults, requirements={"settle_within_s": 4})
    assert checks_of(summary_of(scenario))["dispatch"]["holds"] is False
    run = tickgrid.simulate(scenario, {"record_hz": 1})
    assert not checks_of(tickgrid.summarize(run))["dispatch"]["holds"]
    assert summary_of(scenario, {"record_hz": 1, "events": []})["verdict"]["holds"]


@pytest.mark.parametrize("key", ["record_hz", "plant.measurement_hz"])
def test_sparse_samples_name_the_key_that_limits_their_rate(key):
    only = {"name": "a", "source": "inverter", "p_max_kw": 100, "cost": {"a": 100, "b": 100}}
    scenario = {"duration_s": 23, "microgrids": [only | {"load_kw": 50}]}
    scenario["events"] = [event(2, "load_step", "a", 0.1)]
    scenario["requirements"] = {"settle_within_s": 5}
    row = checks_of(summary_of(scenario, {key: 0.2}))["dispatch"]
    assert row["holds"] is None
    assert row["note"].endswith(f"raise {key}")
