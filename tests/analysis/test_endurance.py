"""The endurance on the batteries' charge, against closed forms and against longer runs."""

import json
from dataclasses import replace

import numpy as np
import pytest
from feeders import random_system
from support import FAULTS, campaign, checks_of, event, failed, summary_of, unit

import tickgrid

NEARLY_EMPTY = FAULTS / "battery_nearly_empty.yaml"
KEY = "requirements.min_endurance_s"


def battery(name="store", p_max_kw=100, **keys):
    return unit(name, "battery", p_max_kw, energy_kwh=2, efficiency=0.9) | keys


def grid(*microgrids, duration_s=10, **keys):
    return {"duration_s": duration_s, "microgrids": list(microgrids), **keys}


def stops_s(scenario, duration_s):
    """The times at which batteries stop in a longer run."""
    events = tickgrid.simulate(scenario, {"duration_s": duration_s}).events
    return [x.time_s for x in events if x.type.startswith("battery")]


def test_a_site_that_is_seconds_from_collapse_fails_and_gives_its_endurance(cli):
    summary = summary_of(NEARLY_EMPTY)
    row = checks_of(summary)["energy"]
    assert failed(summary) == {"energy"}
    assert (row["where"], row["unit"], row["limit"], row["key"]) == ("bess", "s", 300, KEY)
    assert row["worst"] == summary["verdict"]["endurance_s"]
    assert 60 + row["worst"] == pytest.approx(stops_s(NEARLY_EMPTY, 80)[0], abs=0.05)
    assert "endurance is 13.6 s" in cli("sim", NEARLY_EMPTY, "--strict", code=1).out


@pytest.mark.parametrize("allowed", [10, 0, "off"])
def test_a_verdict_that_holds_still_gives_the_endurance(cli, allowed):
    arguments = ["sim", NEARLY_EMPTY, "--set", f"{KEY}={allowed}", "--strict", "--out", "run"]
    assert "endurance is 13.6 s" in cli(*arguments).out
    verdict = json.loads(cli("report", "run", "--json").out)["verdict"]
    assert verdict["endurance_s"] == pytest.approx(13.6, abs=0.05)


@pytest.mark.parametrize("record_hz", [None, 0.07])
@pytest.mark.parametrize("min_soc", [0, 0.2, "off"])
@pytest.mark.parametrize("kind", ["ac", "dc"])
def test_a_lone_battery_lasts_for_its_charge_over_its_load(kind, min_soc, record_hz):
    scenario = grid(battery(load_kw=36, type=kind), record_hz=record_hz)
    usable_kwh = 2 * (0.5 - (0.2 if min_soc == 0.2 else 0))
    expected_s = 3600 * usable_kwh * 0.9 / 36 - 10
    for margin_s, holds in ((-1, True), (1, False)):
        requirements = {"min_soc": min_soc, "min_endurance_s": expected_s + margin_s}
        summary = summary_of(scenario, {"requirements": requirements})
        assert summary["verdict"]["endurance_s"] == pytest.approx(expected_s, abs=0.01)
        assert checks_of(summary)["energy"]["holds"] is holds


@pytest.mark.parametrize(("duration_s", "soc", "holds"), [(10, 0.5, True), (20, 0.5, False)])
def test_the_default_is_five_times_the_run(duration_s, soc, holds):
    scenario = grid(battery(load_kw=36, soc=soc), duration_s=duration_s)  # which lasts 90 s
    assert summary_of(scenario)["verdict"]["holds"] is holds


@pytest.mark.parametrize(("energy_kwh", "holds"), [(17.6, False), (18, True)])
def test_the_default_is_at_most_ten_minutes(energy_kwh, holds):
    store = battery(load_kw=36, energy_kwh=energy_kwh, rate_hz=50)  # 45 s for each kWh
    assert summary_of(grid(store, duration_s=200))["verdict"]["holds"] is holds


@pytest.mark.parametrize(("diesel_kw", "holds"), [(100, True), (81, True), (79, False)])
def test_a_battery_may_run_down_if_the_others_can_take_over(diesel_kw, holds):
    scenario = grid(battery(load_kw=80, soc=0.2), unit("diesel", "machine", diesel_kw))
    verdict = summary_of(scenario)["verdict"]
    assert verdict["holds"] is holds
    assert verdict["endurance_s"] == pytest.approx(3600 * 0.4 * 0.9 / 40 - 10, abs=0.05)
    longer = summary_of(scenario, {"duration_s": 70, "requirements.min_soc": "off"})
    assert ("recovery" in failed(longer)) is not holds


def test_a_unit_that_is_off_or_in_another_island_cannot_take_over():
    units = battery(load_kw=40, soc=0.2, bus="a"), unit("diesel", "machine", bus="b", load_kw=20)
    network = {
        "buses": [{"name": "a", "kv": 0.4}, {"name": "b", "kv": 0.4}],
        "lines": [{"between": ["a", "b"], "r_ohm": 0.001, "x_ohm": 0.01}],
    }
    scenario = grid(*units, network=network, duration_s=15)
    assert summary_of(scenario)["verdict"]["holds"]
    assert failed(summary_of(scenario, {"events": [event(1, "generator_off", "diesel")]})) == {
        "energy"
    }
    split = summary_of(scenario, {"events": [event(1, "line_open", "a b")]})
    assert failed(split) == {"energy"}
    assert [x["holds"] for x in split["verdict"]["islands"]] == [False, True]


def test_a_second_battery_takes_over_only_until_it_is_empty_itself():
    scenario = grid(battery("one", load_kw=72, soc=0.1), battery("other", soc=0.5))
    summary = summary_of(scenario, {KEY: 60})
    row = checks_of(summary)["energy"]
    assert summary["verdict"]["endurance_s"] == pytest.approx(3600 * 0.2 * 0.9 / 36 - 10, abs=0.01)
    assert (row["holds"], row["where"]) == (False, "other")
    assert row["worst"] == pytest.approx(3600 * 1.2 * 0.9 / 72 - 10, abs=0.01)


@pytest.mark.parametrize(("surplus", "holds"), [("pv", True), ("uncontrolled", False)])
def test_a_battery_may_fill_if_something_else_can_give_way(surplus, holds):
    if surplus == "pv":
        scenario = grid(battery(load_kw=10, soc=0.9, cost={"a": 1, "b": 1}), unit("sun", "pv", 50))
    else:
        scenario = grid(battery(load_kw=-40, soc=0.9))
    verdict = summary_of(scenario)["verdict"]
    assert verdict["endurance_s"] == pytest.approx(3600 * 0.2 / 0.9 / 40 - 10, abs=0.05)
    assert verdict["holds"] is holds
    assert summary_of(scenario, {"duration_s": 60})["verdict"]["holds"] is holds


def test_a_machine_gives_way_to_a_full_battery_even_below_its_minimum_load():
    diesel = unit("diesel", "machine", p_min_kw=50, load_kw=30)
    scenario = grid(battery(soc=0.95), diesel)
    verdict = summary_of(scenario)["verdict"]
    assert verdict["endurance_s"] == pytest.approx(3600 * 0.1 / 0.9 / 20 - 10, abs=0.05)
    assert verdict["holds"]
    assert summary_of(scenario, {"duration_s": 60})["verdict"]["holds"]


@pytest.mark.parametrize(("rating_kva", "holds"), [(70, True), (45, False)])
def test_others_take_over_a_dc_load_only_through_its_converter(rating_kva, holds):
    store = battery(type="dc", load_kw=60, rating_kva=rating_kva, soc=0.15)
    scenario = grid(store, unit("diesel", "machine", 200))
    assert summary_of(scenario)["verdict"]["holds"] is holds
    longer = summary_of(scenario, {"duration_s": 70, "requirements.min_soc": "off"})
    assert ("recovery" in failed(longer)) is not holds


def peak_shaving(*others, load_kw=80, **keys):
    """A cheap battery that carries the whole load, and is empty at 18 s."""
    store = battery(load_kw=load_kw, energy_kwh=load_kw / 90, cost={"a": 100, "b": 50})
    return grid(store, *others, **keys)


def backup(source, p_max_kw=100, name="backup", **keys):
    return unit(name, source, p_max_kw, cost={"a": 100, "b": 200}) | keys


def longer_run(scenario):
    return summary_of(scenario, {"duration_s": 45, "requirements.min_soc": "off"})


def with_kvar(source):
    """The backup has the kVA for the 80 kW, but not for its half of the 120 kvar too."""
    units = peak_shaving(backup(source, rating_kva=85, bus="a"))["microgrids"]
    units[0] |= {"bus": "a", "rating_kva": 150}
    return grid(*units, network={"buses": [{"name": "a", "kv": 0.4, "load_kvar": 120}]})


SMALL_MACHINE = backup("machine", 20, "small", cost={"a": 100, "b": 300})
STUCK = event(2, "sensor_fault", "backup") | {"stuck": True}
TAKEOVERS = {  # the result of `energy`, whether a longer run holds, and the scenario
    "an inverter": (True, True, peak_shaving(backup("inverter"))),
    "PV alone": (False, False, peak_shaving(backup("pv"))),
    "PV alone, for 2 kW": (False, False, peak_shaving(backup("pv"), load_kw=2)),
    "PV and too little reserve": (None, False, peak_shaving(backup("pv"), SMALL_MACHINE)),
    "PV and a reserve": (True, True, peak_shaving(backup("pv"), SMALL_MACHINE, load_kw=10)),
    "too few kVA": (False, False, peak_shaving(backup("machine", 200, rating_kva=50))),
    "enough kVA": (True, True, peak_shaving(backup("machine", 200, rating_kva=50), load_kw=20)),
    "a machine with kvar": (False, False, with_kvar("machine")),
    "an inverter that gives up its kvar": (True, True, with_kvar("inverter")),
    "droop": (None, False, peak_shaving(backup("inverter"), control={"algorithm": "droop"})),
    "a stuck sensor": (None, True, peak_shaving(backup("inverter"), events=[STUCK])),
    "a controller that is off": (
        None,
        False,
        peak_shaving(backup("machine"), events=[event(2, "controller_off", "backup")]),
    ),
    "a controller that is on again": (
        True,
        True,
        peak_shaving(
            backup("inverter"),
            events=[event(2, "controller_off", "backup"), event(3, "controller_on", "backup")],
        ),
    ),
    "a controller that is cut off": (
        None,
        False,
        peak_shaving(
            backup("inverter"),
            backup("inverter", name="other", cost={"a": 100, "b": 300}),
            events=[event(2, "link_down", "backup other"), event(2, "link_down", "store other")],
            communication={"topology": "ring"},
        ),
    ),
}


@pytest.mark.parametrize("case", TAKEOVERS)
def test_a_takeover_is_claimed_only_if_a_longer_run_bears_it_out(case):
    holds, holds_later, scenario = TAKEOVERS[case]
    summary = summary_of(scenario)
    verdict = summary["verdict"]
    assert verdict["endurance_s"] == pytest.approx(3600 * 0.5 * 0.9 / 90 - 10, abs=0.1)
    assert checks_of(summary)["energy"]["holds"] is holds
    assert any("takeover" in x for x in verdict["not_checked"]) is bool(holds)
    assert longer_run(scenario)["verdict"]["holds"] is holds_later


def test_nothing_shows_that_a_stepper_takes_over():
    def stepped(duration_s):
        settings = {"duration_s": duration_s, "requirements.min_soc": "off"}
        stepper = tickgrid.Stepper(peak_shaving(backup("inverter")), settings)
        stepper.step({"store": 80, "backup": 0}, duration_s)
        return tickgrid.summarize(stepper.result())

    assert checks_of(stepped(10))["energy"]["holds"] is None
    assert "recovery" in failed(stepped(30))


@pytest.mark.parametrize(
    ("action", "max_trips", "holds"),
    [
        ({"trip": "store"}, 0, False),
        ({"trip": "store"}, 1, None),
        ({"shed": {"microgrid": "store"}}, 0, None),
    ],
)
def test_a_relay_on_the_charge_ends_the_endurance(action, max_trips, holds):
    relay = {"watch": "soc", "at": "store", "below": 0.4, "for_s": 2} | action
    scenario = grid(battery(load_kw=36), relays=[relay], requirements={"max_trips": max_trips})
    summary = summary_of(scenario)
    acts_at_s = 3600 * 0.2 * 0.9 / 36 + 2
    assert summary["verdict"]["endurance_s"] == pytest.approx(acts_at_s - 10, abs=0.01)
    assert summary["verdict"]["holds"] is checks_of(summary)["energy"]["holds"] is holds
    assert summary_of(scenario, {KEY: 9})["verdict"]["holds"]
    longer = longer_run(scenario)
    assert longer["events"][0]["at_s"] == pytest.approx(acts_at_s, abs=0.01)
    assert longer["verdict"]["holds"] is False


@pytest.mark.parametrize(
    ("load_kw", "keys", "fails_at_s"),
    [
        (36, {"below": 0.4}, 18),
        (36, {"below": 0.4, "mean_over_s": 4, "for_s": 1}, 21),
        (-40, {"above": 0.6}, 20),
        (36, {"above": 0.6}, None),
        (36, {"below": 0.4, "during_s": [0, 5]}, None),
    ],
)
def test_a_criterion_on_the_charge_ends_the_endurance(load_kw, keys, fails_at_s):
    criterion = {"watch": "soc", "at": "store"} | keys
    scenario = grid(battery(load_kw=load_kw), requirements={"criteria": [criterion]})
    verdict = summary_of(scenario)["verdict"]
    assert verdict["holds"] is (fails_at_s is None)
    assert verdict["endurance_s"] == pytest.approx((fails_at_s or 90) - 10, abs=0.01)
    assert "None" not in verdict["after_endurance"]
    later = longer_run(scenario)["verdict"]["criteria"][0]
    assert later["failed_at_s"] == (fails_at_s and pytest.approx(fails_at_s, abs=0.01))


def test_without_a_battery_in_use_the_endurance_has_no_end():
    full = battery(soc=1, cost={"a": 1, "b": 1})
    for others in ([], [full]):
        verdict = summary_of(grid(unit("diesel", "machine", load_kw=40), *others))["verdict"]
        assert (verdict["holds"], verdict["endurance_s"]) == (True, None)


def test_without_the_scenario_the_charge_cannot_pass():
    run = replace(tickgrid.simulate(NEARLY_EMPTY), scenario=None)
    assert checks_of(tickgrid.summarize(run))["energy"]["holds"] is None


@campaign(150, few=6)
def test_the_endurance_of_random_feeders_agrees_with_a_longer_run(count):
    compared = 0
    for seed in range(count):
        data = random_system(seed) | {"requirements": {"min_soc": "off"}}
        data["plant"]["measurement_hz"] = 50
        try:
            summary = summary_of(data)
        except tickgrid.InputError:  # too much reactive power for an inverter at the start
            continue
        endurance_s = summary["verdict"]["endurance_s"]
        if failed(summary) - {"energy"} or not endurance_s or endurance_s > 140:
            continue
        longer = summary_of(data, {"duration_s": 300, "requirements.min_endurance_s": 0})
        later_s = [x["at_s"] for x in longer["events"] if x["at_s"] > 30]
        stop_s = min(later_s, default=longer["simulated_s"])  # a collapse is no event
        assert stop_s - 30 == pytest.approx(endurance_s, rel=0.05), seed
        assert not (failed(summary) and longer["verdict"]["holds"]), seed
        compared += 1
    assert compared >= count / 15


class Draining(tickgrid.Plant):
    """A battery that gives 36 kW, and counts its charge in steps of 0.1%."""

    def __init__(self, energy_kwh):
        self.energy_kwh = energy_kwh

    def start(self, names):
        return self.advance(0, None)

    def advance(self, to_s, commands):
        soc = np.round(0.5 - 36 * to_s / 3600 / self.energy_kwh, 3)
        return tickgrid.Readings([50], [36], soc=[soc])


def test_an_outside_plants_capacity_is_measured_unless_it_is_given():
    def summary(plant_kwh, microgrid):
        return tickgrid.summarize(tickgrid.simulate(grid(microgrid), plant=Draining(plant_kwh)))

    measured = summary(1, unit("store", "ideal"))
    assert measured["verdict"]["endurance_s"] == pytest.approx(40, rel=0.01)
    assert failed(measured) == {"energy"}
    unknown = summary(1000, unit("store", "battery"))["verdict"]
    assert any(x.startswith("the endurance of store") for x in unknown["not_checked"])
    given = summary(1000, battery(energy_kwh=1000, efficiency=1))
    assert given["verdict"]["endurance_s"] == pytest.approx(50_000, rel=0.001)


@pytest.mark.parametrize("value", [-1, "long"])
def test_a_bad_requirement_is_refused(value):
    with pytest.raises(tickgrid.InputError, match=KEY):
        tickgrid.load_scenario("island", {KEY: value})
