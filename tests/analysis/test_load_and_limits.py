"""Shunt loads, power beyond a limit of zero, and the own overload limits of units and branches."""

from dataclasses import replace

import numpy as np
import pytest
from support import FAULTS, checks_of, event, failed, summary_of, unit

import tickgrid

SHUNT_LOAD_DARK = FAULTS / "shunt_load_dark.yaml"
ZERO_EXPORT = FAULTS / "zero_export.yaml"
REVERSE_POWER = FAULTS / "reverse_power.yaml"


def test_a_shunt_load_that_is_de_energised_is_not_served():
    summary = summary_of(SHUNT_LOAD_DARK)
    assert failed(summary) == {"supply", "voltage"}
    assert checks_of(summary)["supply"]["worst"] == pytest.approx(0.8)
    assert checks_of(summary)["voltage"]["where"] == "b"
    assert summary["stages"][-1]["unserved_kw"] == 400
    assert summary["unserved_kwh"] == pytest.approx(400 * 18 / 3600, rel=1e-3)


@pytest.mark.slow
def test_the_dq_model_counts_a_shunt_load_too():
    settings = {"plant.model": "detailed", "microgrids.g.source": "inverter", "duration_s": 3}
    checks = checks_of(summary_of(SHUNT_LOAD_DARK, settings))
    assert checks["supply"]["worst"] == pytest.approx(0.8)
    assert (checks["voltage"]["holds"], checks["voltage"]["where"]) == (False, "b")


@pytest.mark.parametrize(("allowed", "holds"), [(0.26, True), (0.24, False)])
def test_shunt_loads_count_towards_all_load_and_towards_the_load_that_is_lost(allowed, holds):
    buses = [
        {"name": "a", "kv": 11, "load_kw": 100, "shunt_kw": 200},
        {"name": "b", "kv": 11, "load_kw": 70, "shunt_kw": 30},
        {"name": "bank", "kv": 11, "shunt_kw": 2, "shunt_kvar": -200},
    ]
    settings = {"network.buses": buses, "network.switches": [["b", "bank"]]}
    summary = summary_of(SHUNT_LOAD_DARK, settings | {"requirements.max_unserved_share": allowed})
    assert checks_of(summary)["supply"]["worst"] == pytest.approx(100 / 400)
    assert summary["verdict"]["holds"] is holds


@pytest.mark.parametrize(("kw", "kvar"), [(0, -150), (0.5, -150), (1, 150), (-30, 0)])
def test_a_capacitor_bank_a_reactor_or_a_source_is_no_load(kw, kvar):
    settings = {"network.buses.b.shunt_kw": kw, "network.buses.b.shunt_kvar": kvar}
    assert summary_of(SHUNT_LOAD_DARK, settings)["verdict"]["holds"]


def test_a_bag_that_did_not_count_a_shunt_load_cannot_pass():
    uncounted = tickgrid.simulate(SHUNT_LOAD_DARK, {"network.buses.b.shunt_kw": 0})
    run = replace(uncounted, scenario=tickgrid.load_scenario(SHUNT_LOAD_DARK))
    assert checks_of(tickgrid.summarize(run))["supply"]["holds"] is None


def exporting(kw, for_s=20):
    """Settings with which the site rests at zero export, but for this much more solar power."""
    solar_kw = [950, 950, 950 + kw, 950 + kw, 950]
    profile = {"time_s": [0, 10, 12, 12 + for_s, 14 + for_s]}
    profile["series"] = [{"bus": "site", "solar_kw": solar_kw}]
    return {"duration_s": 40, "profile": profile}


@pytest.mark.slow
def test_a_day_with_50_minutes_of_forbidden_export_fails():
    summary = summary_of(ZERO_EXPORT)
    row = checks_of(summary)["loading"]
    assert failed(summary) == {"loading"}
    assert (row["where"], row["key"]) == ("tie", "requirements.overload_s")
    assert 3000 < row["worst"] < 3600


@pytest.mark.parametrize("rating_kw", [3000, 20_000, 50_000])
def test_export_beyond_a_limit_of_zero_does_not_depend_on_the_stiffness(rating_kw):
    run = tickgrid.simulate(ZERO_EXPORT, exporting(350) | {"microgrids.tie.rating_kw": rating_kw})
    exports = run.generation_kw[:, 0] < -10
    expected = 1 - run.generation_kw[exports, 0] / 1500
    assert expected.max() > 1.2
    np.testing.assert_allclose(run.loading[exports, 0], expected, rtol=1e-5)
    row = checks_of(tickgrid.summarize(run))["loading"]
    assert (row["holds"], row["where"], row["unit"]) == (False, "tie", "s")
    assert row["note"].startswith("absorbing power")


@pytest.mark.parametrize(("kw", "for_s"), [(0, 20), (200, 0.5)])
def test_resting_at_zero_export_or_passing_it_briefly_is_no_overload(kw, for_s):
    assert checks_of(summary_of(ZERO_EXPORT, exporting(kw, for_s)))["loading"]["holds"]


def test_a_bag_that_judged_export_against_the_stiffness_cannot_pass():
    run = tickgrid.simulate(ZERO_EXPORT, exporting(350))
    units = run.recording.grid["microgrids"]
    units["loading"]["highest"] = units["loading"]["highest"].clip(0, 1 + 350 / 20_000)
    units["overloaded_s"]["highest"] = 0
    assert checks_of(tickgrid.summarize(run))["loading"]["holds"] is None


class Exporting(tickgrid.Plant):
    def start(self, names):
        return self.advance(0, None)

    def advance(self, to_s, commands):
        return tickgrid.Readings([50], [-50 if 1 < to_s < 8 else 0])


def test_an_outside_plant_is_held_to_a_limit_of_zero_too():
    scenario = {"duration_s": 10, "microgrids": [unit("tie", "ideal", 500, rating_kw=20_000)]}
    summary = tickgrid.summarize(tickgrid.simulate(scenario, plant=Exporting()))
    row = checks_of(summary)["loading"]
    assert (row["holds"], row["worst"]) == (False, pytest.approx(7, abs=0.05))


@pytest.mark.parametrize("record_hz", [None, 0.1])
def test_a_motored_diesel_fails(record_hz):
    summary = summary_of(REVERSE_POWER, {"record_hz": record_hz})
    row = checks_of(summary)["loading"]
    assert (row["holds"], row["where"]) == (False, "g1")
    full = tickgrid.simulate(REVERSE_POWER)
    weights = np.exp(-full.time_s / 0.5) * 0.02 / 0.5
    metered_kw = np.convolve(np.maximum(-full.generation_kw[:, 0], 0), weights)
    assert row["worst"] == pytest.approx(metered_kw.max() / 100, rel=0.03)


@pytest.mark.parametrize(
    "keys", [{"max_reverse_kw": 200}, {"p_min_kw": -250}, {"overload_share": 0.6}]
)
def test_a_machine_may_be_allowed_more_reverse_power(keys):
    settings = {f"microgrids.g1.{key}": value for key, value in keys.items()}
    assert checks_of(summary_of(REVERSE_POWER, settings))["loading"]["holds"]


def test_the_swing_of_an_idle_machine_is_no_motoring():
    idle = unit("idle", "machine", cost={"a": 1, "b": 5})
    scenario = {
        "duration_s": 25,
        "microgrids": [idle, unit("main", "machine", 300, load_kw=250)],
        "events": [event(1, "load_step", "main", -70)],
    }
    run = tickgrid.simulate(scenario)
    assert run.generation_kw[:, 0].min() < -15
    assert checks_of(tickgrid.summarize(run))["loading"]["holds"]


def overloaded_for_8_s():
    """Two units, and two branches in parallel, carry about 1.2 times their ratings."""
    network = {
        "buses": [{"name": "a", "kv": 1}, {"name": "b", "kv": 1, "load_kw": 100}],
        "lines": [{"between": ["a", "b"], "r_ohm": 0, "x_ohm": 0.01, "rating_kva": 100}],
        "branches": [{"between": ["a", "b"], "r_pu": 0, "x_pu": 0.01, "rating_kva": 100}],
    }
    steps = [{"at_s": 1, "kw": 140}, {"at_s": 9, "kw": -140}]
    return {
        "duration_s": 20,
        "network": network,
        "microgrids": [unit(name, "ideal", bus="a", emf_pu=1) for name in ("g", "h")],
        "events": [step | {"type": "load_step", "bus": "b"} for step in steps],
    }


@pytest.mark.parametrize(
    ("check", "one", "other", "names"),
    [
        ("loading", "microgrids.g", "microgrids.h", ["g", "h"]),
        ("branch_loading", "network.lines.0", "network.branches.0", ["a–b", "a–b (2)"]),
    ],
)
def test_own_overload_limits_apply_to_their_owner_alone(check, one, other, names):
    def row(settings):
        found = checks_of(summary_of(overloaded_for_8_s(), settings))[check]
        return found["holds"], found["where"], found["limit"], found["key"]

    assert row({f"{one}.overload_s": 9}) == (False, names[1], 5, "requirements.overload_s")
    both = {f"{one}.overload_s": 9, f"{other}.overload_s": 9}
    assert row(both)[0] is True
    for path, name in zip((one, other), names, strict=True):
        for key, value, limit in ((f"{path}.overload_s", 7, 7), (f"{path}.overload_share", 0, 1)):
            assert row(both | {key: value}) == (False, name, limit, key)


def test_own_limits_are_in_the_bag_and_in_the_description_that_the_panel_reads(cli):
    cli("sim", "paper", "--set", "microgrids.mg2.overload_share=0.1", "--out", "run")
    run = tickgrid.load_bag("run")
    for judged in (run, replace(run, scenario=None)):
        row = checks_of(tickgrid.summarize(judged))["loading"]
        assert (row["holds"], row["key"]) == (False, "microgrids.mg2.overload_share")
    laxer = tickgrid.load_scenario(run.scenario, {"microgrids.mg2.overload_share": 0.5})
    assert tickgrid.summarize(tickgrid.load_bag("run", laxer))["verdict"]["holds"]


def test_a_branch_without_a_rating_cannot_have_overload_limits():
    with pytest.raises(
        tickgrid.InputError, match=r"network.lines\[0\].*overload_s.*Add rating_kva"
    ):
        tickgrid.load_scenario("island", {"network.lines.0.overload_s": 60})
