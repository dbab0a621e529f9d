"""Each script in examples/studies draws its figure, and finds what docs/guides/studies.md says."""

import runpy
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import EXAMPLES, generation, optimum_by_scipy


def study(name):
    """Runs the script, checks that it leaves only its figure, and returns its variables."""
    plt.switch_backend("agg")
    try:
        with plt.rc_context():  # a script's style must not reach other tests
            variables = runpy.run_path(str(EXAMPLES / "studies" / f"{name}.py"))
    finally:
        plt.close("all")
    assert [path.name for path in Path().iterdir()] == [f"{name}.png"]
    assert plt.imread(f"{name}.png").shape[1] == 800
    return variables


@pytest.mark.slow
def test_reckoning_bears_the_longest_delay_and_dispatch_sets_every_margin():
    results = study("delay_margin")["results"]
    margins_ms = {law: result["margin_ms"] for law, result in results.items()}
    expected_ms = {"agc": 185, "rtasdpd": 270, "dapi": 380, "reckoning": 1220}
    assert margins_ms == pytest.approx(expected_ms, rel=0.03)
    for result in results.values():
        assert [check["name"] for check in result["binding"]] == ["dispatch"]


@pytest.mark.slow
def test_a_small_threshold_saves_most_messages_and_loss_lowers_the_highest_that_holds():
    results = study("event_triggering")["results"]
    for row in results.values():
        assert row[0].messages == 12_600
        assert row[0.0001].messages == pytest.approx(1700, rel=0.03)
        assert row[0.0001].recovery_s == pytest.approx(row[0].recovery_s, abs=0.03)
        assert all(result.holds == (result.recovery_s <= 1.5) for result in row.values())
    first_to_fail = {
        loss: min(threshold for threshold, result in row.items() if not result.holds)
        for loss, row in results.items()
    }
    assert first_to_fail == {0: 0.001, 0.3: 0.0005}


@pytest.mark.slow
def test_wmsr_filters_out_a_lie_but_a_false_sensor_still_spoils_the_dispatch():
    plain, filtered, misled = study("false_data")["results"].values()
    # Δf = Σa / Σ(k/w): five units receive the bias a, and six integrate.
    assert plain["frequency_error_hz"] == pytest.approx(5 * 0.01 / (6 * 0.4 / 3), rel=0.01)
    assert plain["failed"] == ["recovery", "dispatch"]
    assert filtered["frequency_error_hz"] < 1e-4
    assert filtered["dispatch_error_kw"] < 0.01
    assert filtered["failed"] == []
    assert misled["frequency_error_hz"] < 1e-4
    assert misled["dispatch_error_kw"] == pytest.approx(3.46, abs=0.02)
    assert misled["failed"] == ["dispatch"]


def test_better_reactive_sharing_costs_voltage_regulation():
    variables = study("voltage_sharing")
    dapi = variables["dapi"]
    average = variables["others"]["average_voltage"]
    for before, after in pairwise([*dapi.values(), average]):
        assert after.sharing_percent < before.sharing_percent
        assert after.voltage_percent > before.voltage_percent
    assert dapi[0].sharing_percent == pytest.approx(60, abs=1)
    assert dapi[0].voltage_percent < 0.01
    assert average == pytest.approx((0, 0.94), abs=0.01)
    assert variables["others"]["droop alone"].voltage_percent == pytest.approx(1.48, abs=0.01)


def test_a_central_pi_restores_frequency_but_only_factors_by_cost_reach_the_optimum():
    results = study("stepped_controller")["results"]
    assert all(0.5 < result["settling_s"] <= 1 for result in results.values())
    assert results["PI, by rating"]["dispatch_error_kw"] == pytest.approx(2.82, abs=0.02)
    assert results["PI, by rating"]["failed"] == ["dispatch"]
    for name in ("PI, by cost", "rtasdpd"):
        assert results[name]["dispatch_error_kw"] < 0.01
        assert results[name]["failed"] == []


def test_predictive_control_reaches_the_optimum_and_sooner_with_the_neighbours_plans():
    variables = study("predictive_control")
    planned, held = variables["results"].values()
    assert planned["failed"] == []
    assert held["failed"] == ["dispatch"]
    assert (planned["settling_s"], held["settling_s"]) == pytest.approx((2.8, 4.5), abs=0.05)
    assert (planned["growth_per_s"], held["growth_per_s"]) == pytest.approx((-1.2, -0.8), abs=0.05)

    run = next(iter(variables["runs"].values()))
    units = run.scenario.as_data()["microgrids"]
    a, b = (np.array([unit["cost"][key] for unit in units]) for key in "ab")
    high_kw = np.array([unit["p_max_kw"] for unit in units])
    kw = generation(planned)
    np.testing.assert_allclose(kw, optimum_by_scipy(a, b, 0, high_kw, kw.sum()), atol=0.1)
    # The solver's bound of 20 kW/s is reached, and kept.
    assert np.diff(run.setpoints["mg2"]["p_kw"]).max() == pytest.approx(20 / 10)


@pytest.mark.slow
def test_the_root_locus_crosses_the_axis_where_the_simulation_starts_to_grow():
    variables = study("root_locus")
    assert variables["margin_ms"] == pytest.approx(752, abs=10)
    assert variables["critical"].frequencies_hz[0] == pytest.approx(0.2, abs=0.01)
    for delay_ms, rate_per_s in variables["simulated"].items():
        assert variables["growth_per_s"](delay_ms) == pytest.approx(rate_per_s, rel=0.1, abs=0.005)
