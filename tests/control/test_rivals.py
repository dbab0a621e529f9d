"""The rival laws against their known answers, and the ranking that compares them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from support import EXACT_KW, LEAKY, SIX, event, generation, json_of, summary_of

import tickgrid

DROOPS = np.array([85, 80, 90, 85, 80, 80]) / 0.6  # 1.2% of 50 Hz for the full rating
STEP = {"events": [event(1, "load_step", "mg1", 60)], "duration_s": 30}


def test_droop_leaves_the_step_over_the_total_droop():
    run = tickgrid.simulate(SIX, STEP | {"control.algorithm": "droop"})
    assert run.frequency_hz[-1] - 50 == pytest.approx(-60 / DROOPS.sum(), rel=1e-6)
    assert not np.ptp(run.setpoint_kw, axis=0).any()
    assert not run.links


@pytest.mark.parametrize("leak", [1e-4, 1e-3, 1e-2])
def test_the_leaky_integrator_adds_one_over_its_leak_to_each_droop(leak):
    run = tickgrid.simulate(
        SIX, STEP | {"control": {"algorithm": LEAKY, "steps": {"K": leak}}, "duration_s": 300}
    )
    assert run.frequency_hz[-1] - 50 == pytest.approx(-60 / (DROOPS + 1 / leak).sum(), rel=1e-4)


@pytest.mark.parametrize("law", ["dapi", "agc"])
def test_they_are_optimal_at_rest(law):
    for stage, exact_kw in zip(
        summary_of(SIX, {"control.algorithm": law})["stages"], EXACT_KW, strict=True
    ):
        assert generation(stage) == pytest.approx(exact_kw, abs=0.001)
        assert stage["settling_s"] < 1.5


@pytest.mark.parametrize("gain", [10, 40])
def test_agcs_delay_margin_is_its_phase_margin_over_its_crossover(gain):
    """The hub's own unit is fixed, so that the whole loop passes over the link."""
    fast = {"timer_hz": 500, "rate_hz": 500, "droop_kw_per_hz": 500, "inertia_kw_s_per_hz": 60}
    hub = {"name": "hub", "cost": {"a": 100}, "p_min_kw": 300, "p_max_kw": 300, "load_kw": 600}
    far = {"name": "far", "cost": {"a": 20}, "p_max_kw": 600}
    scenario = {
        "duration_s": 80,
        "microgrids": [hub | fast, far | fast],
        "plant": {"measurement_hz": 500},
        "control": {"algorithm": "agc", "steps": {"hub": 0, "gain": gain}, "safeguards": False},
        "events": [event(1, "load_step", "hub", 0.1)],
        "record_hz": 50,
    }

    def loop(per_s):
        return gain * (1000 / 20) / (1j * per_s * (120j * per_s + 1000))

    def growth(delay_s):
        run = tickgrid.simulate(scenario, {"communication.delay_ms": 1000 * delay_s})
        early, late = np.array_split(abs(run.frequency_hz[run.time_s > 20, 0] - 50), 2)
        return np.log(late.max() / early.max())

    crossover = brentq(lambda per_s: abs(loop(per_s)) - 1, 0.01, 100)
    margin_s = (np.pi + np.angle(loop(crossover))) / crossover
    assert growth(0.96 * margin_s) < 0 < growth(1.0 * margin_s)


def test_agc_goes_round_a_broken_link_and_stops_with_its_hub():
    def last_stage(fault):
        events = [fault, event(3, "load_step", "mg1", 60)]
        return summary_of(SIX, {"control.algorithm": "agc", "events": events})["stages"][-1]

    assert last_stage(event(1, "link_down", "mg3 mg4"))["dispatch_error_kw"] < 0.01
    without = last_stage(event(1, "controller_off", "mg3"))
    assert without["frequency_error_hz"] == pytest.approx(60 / DROOPS.sum(), rel=1e-3)


def test_a_sweep_over_laws_gives_a_ranking_and_curves():
    laws = f"control.algorithm=droop,{LEAKY},rtasdpd,reckoning"
    found = json_of("sweep", "paper", "--vary", laws, "--seeds", 2, "--out", "out", figures=True)
    ranking = {Path(row["control.algorithm"]).name: row for row in found["league"]}
    assert list(ranking) == ["reckoning", "rtasdpd", "leaky.py", "droop"]
    assert [row["holds"] for row in ranking.values()] == [True, True, False, False]
    assert [ranking[law]["steps"] for law in ("reckoning", "rtasdpd")] == ["auto", "given"]
    alone = summary_of("paper")
    for key in ("settling_s", "dispatch_s"):
        assert ranking["rtasdpd"][key] == max(stage[key] for stage in alone["stages"])
    assert ranking["rtasdpd"]["messages_sent"] == 2 * 14 * (50 + 60 + 70 + 80 + 90 + 100)
    assert (ranking["droop"]["messages_sent"], ranking["droop"]["settling_s"]) == (0, None)
    assert ranking["droop"]["excess_cost_percent"] > ranking["reckoning"]["excess_cost_percent"]
    assert found == json.loads(Path("out/summary.json").read_text())
    assert "Ranking" in Path("out/report.html").read_text()
    assert all(Path(f"out/figures/{name}.png").exists() for name in ("frequency", "dispatch_error"))
