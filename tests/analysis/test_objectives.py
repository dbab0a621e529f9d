"""`control.objective`: what the laws reach under each, and what the verdict makes of it."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import DATA, LAWS, campaign, checks_of, event, failed, summary_of, warned

import tickgrid
from mg_common.errors import InputError

SOC = DATA / "soc.yaml"
CONSENSUS = str(DATA / "laws" / "charge_consensus.py")
LAMBDA_LAWS = [*LAWS, "dapi", "agc"]
# No unit has a cost.
RATED = {
    "duration_s": 12,
    "microgrids": [
        {"name": "a", "p_max_kw": 100, "load_kw": 90},
        {"name": "b", "p_max_kw": 50, "droop_kw_per_hz": 60},
        {"name": "c", "p_max_kw": 150, "type": "dc"},
    ],
    "control": {"objective": "proportional"},
    "events": [event(1, "load_step", "b", 60)],
}
BY_RATING = (
    "def target_kw(island):\n    return island.demand_kw * island.high_kw / island.high_kw.sum()\n"
)


def consensus(**gains):
    return {"control.algorithm": CONSENSUS, "control.gains": gains}


def batteries(key, values):
    return {f"microgrids.{index}.{key}": x for index, x in enumerate(values)}


def dispatch(scenario, overrides=None):
    return checks_of(summary_of(scenario, overrides))["dispatch"]


@pytest.mark.parametrize("law", LAMBDA_LAWS)
def test_each_law_shares_by_rating(law):
    run = tickgrid.simulate(RATED, {"control.algorithm": law})
    np.testing.assert_allclose(run.generation_kw[0], [30, 15, 45], atol=1e-6)
    np.testing.assert_allclose(run.generation_kw[-1], [50, 25, 75], atol=0.1)
    np.testing.assert_allclose(run.optimal_kw[-1], [50, 25, 75], atol=1e-6)
    np.testing.assert_allclose(run.lambda_pu[-1], 0.5, atol=1e-3)
    assert tickgrid.summarize(run)["verdict"]["holds"]


def test_sharing_by_unequal_droops_fails():
    summary = summary_of(RATED, {"control.algorithm": "droop"})
    assert "dispatch" in failed(summary)


@campaign(100, few=3)
def test_seeded_systems_share_by_rating(count):
    for seed in range(count):
        draw = np.random.default_rng(seed)
        ratings_kw = draw.uniform(20, 300, draw.integers(2, 8))
        units = [
            {"name": f"u{i}", "p_max_kw": kw, "load_kw": kw * draw.uniform(0.1, 0.7)}
            | {"source": str(draw.choice(["ideal", "inverter", "machine", "battery"]))}
            | {"droop_kw_per_hz": kw * draw.uniform(0.3, 1), "rate_hz": 1000}
            for i, kw in enumerate(ratings_kw)
        ]
        scenario = {
            "duration_s": 90,
            "seed": seed,
            "microgrids": units,
            "communication": {"delay_ms": [0, draw.uniform(0, 100)]},
            "control": {"objective": "proportional"},
            "events": [event(1, "load_step", "u0", 0.1 * ratings_kw.sum())],
        }
        run = tickgrid.simulate(scenario)
        share = sum(x["load_kw"] for x in units) / ratings_kw.sum() + 0.1
        np.testing.assert_allclose(run.generation_kw[-1] / ratings_kw, share, 0.005, err_msg=seed)
        assert checks_of(tickgrid.summarize(run))["dispatch"]["holds"], seed


@pytest.mark.parametrize("law", LAMBDA_LAWS)
def test_each_law_balances_unequal_batteries_beside_a_generator(law):
    data = tickgrid.load_scenario(SOC).as_given()
    data["microgrids"].append({"name": "set", "p_max_kw": 100})
    overrides = batteries("energy_kwh", [4, 5, 6]) | {"control.algorithm": law, "duration_s": 40}
    run = tickgrid.simulate(data, overrides)
    hours = 15 / 300  # the total capacity over the total rating
    assert np.ptp(run.soc[-1, :3]) == pytest.approx(0.3 * np.exp(-2 * 40 / 3600 / hours), rel=0.03)
    assert tickgrid.summarize(run)["verdict"]["holds"]


def test_a_users_law_meets_the_closed_form_and_holds():
    run = tickgrid.simulate(SOC, consensus(k_kw=100, gain_kw_per_hz_s=0))
    assert np.ptp(run.soc[-1]) == pytest.approx(0.3 * np.exp(-2), abs=5e-5)  # 0.0406
    verdict = tickgrid.summarize(run)["verdict"]
    assert verdict["holds"], verdict["reason"]


@pytest.mark.parametrize(
    "overrides",
    [
        consensus(k_kw=3),
        consensus(k_kw=1000),
        consensus(k_kw=100) | {"communication.topology": "line"},
        consensus(k_kw=100) | {"microgrids.*.energy_kwh": 200, "duration_s": 20},
        consensus(k_kw=100) | batteries("soc", [0.1, 0.3, 0.4]) | {"microgrids.b1.load_kw": -60},
        consensus(k_kw=1000)
        | batteries("energy_kwh", [4, 5, 9])
        | {"microgrids.*.soc": 0.7, "microgrids.*.start_kw": 20},
    ],
    ids=["slow", "fast", "line", "short run", "charging", "equal charges"],
)
def test_a_right_law_holds_at_any_gain(overrides):
    assert dispatch(SOC, overrides)["holds"] is True


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"microgrids.*.energy_kwh": 200, "duration_s": 20},
        batteries("energy_kwh", [3, 5, 9]) | {"microgrids.*.start_kw": 20},
        # The two ends meet just as the run ends.
        batteries("energy_kwh", [3, 4.5, 9])
        | batteries("soc", [0.748, 0.674, 0.6])
        | {"microgrids.*.start_kw": 20},
    ],
    ids=["constant gap", "short run", "closing by luck", "passing through"],
)
def test_a_law_that_ignores_the_charge_fails(overrides):
    assert failed(summary_of(SOC, consensus(k_kw=0) | overrides)) == {"dispatch"}


@pytest.mark.parametrize(
    ("overrides", "growth_per_s"),
    [
        (consensus(k_kw=-30) | batteries("soc", [0.505, 0.5, 0.495]), 3 * 30 / 3600 / 200),
        (consensus(k_kw=100) | {"microgrids.b2.gains": {"k_kw": -100}}, 100 / 3600 / 200),
        (consensus(k_kw=100, integral_kw_per_s=-0.1), np.roots([7.2e5, 300, -0.3]).max()),
    ],
    ids=["wrong sign within the band", "one wrong sign", "wrong integral"],
)
def test_charges_that_head_for_an_unstable_point_fail_long_before_they_part(
    overrides, growth_per_s
):
    summary = summary_of(SOC, overrides | {"microgrids.*.energy_kwh": 200, "duration_s": 30})
    assert failed(summary) == {"stability"}
    assert summary["closed_loop"]["growth_per_s"] == pytest.approx(growth_per_s, rel=0.02)


def _charge_of(unit):
    return unit.soc


class PartsThroughAHelper(tickgrid.Law):
    class Message:
        soc: float

    def step(self, unit, neighbours):
        unit.setpoint_kw = unit.first_kw
        for other in neighbours:
            if other.live:
                unit.setpoint_kw -= 100 * (_charge_of(unit) - other.received.soc)
            other.sending.soc = _charge_of(unit)


def test_a_law_that_reads_the_charge_in_a_helper_is_tested_under_any_objective():
    control = {"algorithm": PartsThroughAHelper, "objective": "none"}
    summary = summary_of(SOC, {"control": control, "microgrids.*.soc": 0.6, "duration_s": 20})
    assert failed(summary) == {"stability"}
    assert summary["closed_loop"]["growth_per_s"] == pytest.approx(3 * 100 / 3600 / 5, rel=0.02)


def test_the_linear_model_has_the_closed_forms_mode_of_the_charges():
    settings = consensus(k_kw=100, gain_kw_per_hz_s=0) | {"microgrids.*.soc": 0.7}
    model = tickgrid.linearize(SOC, settings)
    assert model.eigenvalues[:2] == pytest.approx([-3 * 100 / 3600 / 5] * 2, rel=0.01)
    assert next(iter(model.participants(0))).endswith("/soc")


def test_charges_that_have_yet_to_move_at_the_ends_of_a_line_are_undecided():
    data = tickgrid.load_scenario(SOC).as_given()
    battery = {"source": "battery", "p_max_kw": 100, "energy_kwh": 200, "load_kw": 20}
    charges = [0.8, 0.8, 0.8, 0.3, 0.3, 0.3]
    data["microgrids"] = [battery | {"name": f"b{i}", "soc": x} for i, x in enumerate(charges)]
    overrides = consensus(k_kw=100) | {"communication.topology": "line", "duration_s": 60}
    assert dispatch(data, overrides)["holds"] is None


class ClosesAtAKink(tickgrid.Law):
    class Message:
        soc: float

    def step(self, unit, neighbours):
        gain_kw_per_hz = 20.0 if unit.deviation_hz > 0 else 100.0
        unit.setpoint_kw = unit.first_kw - gain_kw_per_hz * unit.deviation_hz
        for other in neighbours:
            if other.live:
                unit.setpoint_kw += 100 * (unit.soc - other.received.soc)
            other.sending.soc = unit.soc


def test_a_law_with_no_linear_model_holds_only_once_the_charges_have_met():
    settings = {"control.algorithm": ClosesAtAKink, "microgrids.b1.load_kw": 15}
    early = summary_of(SOC, settings | {"duration_s": 30})["verdict"]
    assert early["holds"] is None
    assert any("charge" in text and "no linear model" in text for text in early["not_checked"])
    assert summary_of(SOC, settings | {"duration_s": 240})["verdict"]["holds"]


def test_gains_that_were_chosen_for_costs_get_a_warning_if_they_fail_under_another_objective():
    given = summary_of("paper", {"control.objective": "proportional"})
    assert not given["verdict"]["holds"] and warned(given, "control.gains=auto")
    tuned = summary_of("paper", {"control.objective": "proportional", "control.gains": "auto"})
    assert tuned["verdict"]["holds"]


def test_a_law_that_will_stop_short_does_not_hold():
    # Against set-points 30 kW apart, the charges stop 30/(3·100) = 0.1 apart.
    overrides = consensus(k_kw=100) | batteries("start_kw", [5, 20, 35])
    assert dispatch(SOC, overrides)["holds"] is not True


def test_pv_goes_first_and_limits_raise_no_false_alarm():
    data = tickgrid.load_scenario(SOC).as_given()
    data["microgrids"].append({"name": "sun", "source": "pv", "p_max_kw": 20})
    overrides = batteries("soc", [1, 0.5, 0]) | {"microgrids.*.rate_hz": 1000, "duration_s": 60}
    overrides |= batteries("energy_kwh", [50] * 3) | {"events": [event(35, "generator_off", "b2")]}
    run = tickgrid.simulate(data, overrides | {"requirements.min_soc": "off"})
    assert run.generation_kw[-1, 3] == pytest.approx(20, abs=0.1)
    assert run.generation_kw[-1, 2] < -50
    assert checks_of(tickgrid.summarize(run))["dispatch"]["holds"]


def test_each_island_balances_by_itself():
    data = tickgrid.load_scenario(SOC).as_given()
    data["microgrids"].append(data["microgrids"][0] | {"name": "b4", "soc": 0.5, "load_kw": 20})
    network = {"buses": [{"name": "x", "kv": 0.4}, {"name": "y", "kv": 0.4}]}
    network["lines"] = [{"between": ["x", "y"], "r_ohm": 0.005, "x_ohm": 0.05}]
    overrides = batteries("bus", "xxyy") | {"events": [event(1, "line_open", "x y")]}
    overrides |= {"network": network, "duration_s": 40}
    assert dispatch(data, overrides | consensus(k_kw=0))["holds"] is False
    assert dispatch(data, overrides)["holds"] is True


def test_none_has_no_dispatch_and_says_so():
    profile = {"time_s": [0, 12], "series": [{"microgrid": "a", "load_kw": [0, 5]}]}
    run = tickgrid.simulate(RATED, {"control.objective": "none", "profile": profile})
    summary = tickgrid.summarize(run)
    assert run.optimal_kw is None
    assert summary["verdict"]["holds"]
    assert "dispatch" not in checks_of(summary)
    assert any("control.objective" in x for x in summary["verdict"]["not_checked"])


def test_none_leaves_the_laws_any_costs():
    runs = [tickgrid.simulate("paper", {"control.objective": x}) for x in ("economic", "none")]
    np.testing.assert_array_equal(runs[0].generation_kw, runs[1].generation_kw)


@pytest.mark.parametrize("objective", ["proportional", "soc_balance", "none"])
def test_a_bag_keeps_the_verdict_and_nothing_reports_money(cli, objective):
    sets = ["--set", f"control.objective={objective}", "--set", "duration_s=5"]
    printed = cli("sim", SOC, *sets, "--out", "run").out + cli("check", SOC, *sets).out
    summary = json.loads(Path("run/summary.json").read_text())
    run = tickgrid.load_bag("run")
    assert tickgrid.summarize(run)["verdict"] == summary["verdict"]
    assert summary["verdict"]["holds"]
    assert summary["objective"] == objective
    assert summary["tracking"]["excess_cost"] is None
    assert set(summary["stages"][0]["marginal_cost"].values()) == {None}
    assert run.cost_gap is None
    for text in (printed, Path("run/report.html").read_text()):
        assert not [x for x in ("per MWh", "least-cost", "xcess cost", "cost per h") if x in text]
    assert "Verified" in cli("replay", "run", "--verify").out


def test_a_users_function_sets_the_start_and_the_target():
    def all_from_a(island):
        return [island.demand_kw, 0, 0]

    overrides = {"control": {"objective": all_from_a, "algorithm": "droop"}, "events": []}
    run = tickgrid.simulate(RATED, overrides)
    np.testing.assert_allclose(run.generation_kw[[0, -1]], [[90, 0, 0]] * 2, atol=1e-6)
    assert tickgrid.summarize(run)["verdict"]["holds"]
    by_rating = dispatch(RATED, overrides | {"control.algorithm": "dapi"})
    assert by_rating["holds"] is False
    assert by_rating["worst"] == pytest.approx(60, abs=0.1)


def test_a_bag_gives_its_verdict_without_running_the_function(cli):
    Path("goal.py").write_text(f"open('ran', 'w').close()\n{BY_RATING}")
    Path("s.yaml").write_text(json.dumps(RATED | {"control": {"objective": "goal.py"}}))
    cli("sim", "s.yaml", "--out", "run")
    Path("ran").unlink()
    run = tickgrid.load_bag("run")
    np.testing.assert_allclose(run.optimal_kw[-1], [50, 25, 75], atol=1e-6)
    assert tickgrid.summarize(run)["verdict"]["holds"]
    with pytest.raises(InputError, match="never run"):
        tickgrid.simulate(run.scenario)
    assert not Path("ran").exists()

    Path("goal.py").write_text("def target_kw(island):\n    return [0, 0, island.demand_kw]\n")
    assert failed(tickgrid.summarize(tickgrid.load_bag("run", "s.yaml"))) == {"dispatch"}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def goal(island): pass", "def target_kw"),
        ("def target_kw(island):\n    return island.kw", "line 2: AttributeError"),
        ("def target_kw(island): return [1, 2]", "3 finite numbers"),
        ("def target_kw(island): return [1, 2, 3]", "island.demand_kw, 90"),
        ("def target_kw(island): return [0, 90, 0]", "gives b 90 kW"),
    ],
)
def test_a_mistake_in_a_function_is_refused_before_the_run(source, words):
    Path("goal.py").write_text(source)
    with pytest.raises(InputError, match=f"goal.py.*{words}"):
        tickgrid.simulate(RATED, {"control.objective": "goal.py"})


def test_a_later_mistake_leaves_the_run_without_a_verdict():
    check = dispatch(RATED, {"control.objective": lambda island: [30, 15, 45]})
    assert check["holds"] is None
    assert "island.demand_kw, 150" in check["note"]


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("economic", "microgrids.*cost: this is required"),
        ("soc_balance", "control.objective: .*two batteries"),
        ("proportionl", "control.objective: .*proportional"),
        ("gone.py", "control.objective: there is no file"),
    ],
)
def test_an_objective_that_cannot_be_used_is_refused(objective, words):
    with pytest.raises(InputError, match=words):
        tickgrid.load_scenario(RATED, {"control.objective": objective})
