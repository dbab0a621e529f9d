import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXACT_KW, LAWS, SIX, THREE, generation, optimum_by_scipy, summary_of

import tickgrid


@pytest.mark.parametrize("law", LAWS)
def test_six_on_one_bus(law):
    stages = summary_of(SIX, {"control.algorithm": law})["stages"]
    for stage, exact_kw in zip(stages, EXACT_KW, strict=True):
        assert generation(stage) == pytest.approx(exact_kw, abs=0.001)


@pytest.mark.parametrize("law", LAWS)
def test_three_units(law):
    stage = summary_of(THREE, {"control.algorithm": law})["stages"][-1]
    assert generation(stage) / 1000 == pytest.approx([393.2, 334.6, 122.2], abs=0.05)
    assert list(stage["marginal_cost"].values()) == pytest.approx([9.148] * 3, abs=5e-4)


@pytest.mark.parametrize("law", ["asdpd", "sdpd"])
def test_certified_steps_converge(law):
    slow = {"microgrids.*.rate_hz": 50, "duration_s": 3000, "plant.step_ms": 10, "record_hz": 1}
    summary = summary_of(THREE, {"control": {"algorithm": law, "steps": "certified"}, **slow})
    assert summary["stages"][-1]["dispatch_error_kw"] < 85


def random_problem(seed):
    """Sizes from 10 kW to 300 MW, prices over four decades, and delays of up to a second."""
    draw = np.random.default_rng(seed)
    count = int(draw.integers(2, 10))
    size_kw, price = 10 ** draw.uniform(1, 5.5), 10 ** draw.uniform(-2, 2)
    high_kw = size_kw * draw.uniform(0.3, 3, count)
    low_kw = high_kw * draw.uniform(0, 0.3, count) * (draw.random(count) < 0.5)
    a = 1000 * price / size_kw * 10 ** draw.uniform(-0.8, 0.8, count)
    b = price * draw.uniform(0, 1, count)
    before_kw, after_kw = low_kw.sum() + (high_kw - low_kw).sum() * draw.uniform(0.15, 0.9, 2)
    timer_hz = draw.choice([20.0, 50.0, 60.0, 100.0, 200.0], count)
    microgrids = [
        {
            "name": f"m{i}",
            "type": str(draw.choice(["ac", "dc"])),
            "cost": {"a": a[i], "b": b[i]},
            "p_min_kw": low_kw[i],
            "p_max_kw": high_kw[i],
            "load_kw": before_kw * high_kw[i] / high_kw.sum(),
            "timer_hz": timer_hz[i],
            "rate_hz": timer_hz[i] * draw.choice([1, 3, 20]),
        }
        for i in range(count)
    ]
    pairs = {(draw.integers(i), i) for i in range(1, count)}
    pairs |= {tuple(sorted(draw.choice(count, 2, False))) for _ in range(draw.integers(count))}
    longest_ms = draw.choice([5, 50, 300, 1000])
    links = [
        {"between": [f"m{i}", f"m{j}"], "delay_ms": sorted(draw.uniform(0, longest_ms, 2))}
        for i, j in sorted(pairs)
    ]
    scenario = {
        "duration_s": 1,
        "seed": seed,
        "record_hz": 1,
        "plant": {"step_ms": 5},
        "microgrids": microgrids,
        "communication": {"topology": "none", "links": links},
        "events": [{"at_s": 1, "type": "load_step", "bus": "all", "kw": after_kw - before_kw}],
    }
    return scenario, optimum_by_scipy(a, b, low_kw, high_kw, after_kw)


@pytest.mark.parametrize("law", LAWS)
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
@pytest.mark.campaign
def test_auto_steps_reach_the_optimum_of_a_random_problem(law, seed):
    scenario, optimal_kw = random_problem(seed)
    tolerance_kw = 1e-4 * optimal_kw.sum()
    # A synchronous round takes seconds here, so the slow cases get hours.
    for duration_s in (100, 1000, 10_000):
        run = tickgrid.simulate(scenario, {"control.algorithm": law, "duration_s": duration_s})
        assert run.recording.status.status == "completed"
        if abs(run.generation_kw[-10:] - optimal_kw).max() < tolerance_kw:
            break
    assert abs(run.generation_kw[-10:] - optimal_kw).max() < tolerance_kw


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("seed", [0, 1])
def test_they_do_so_for_a_few_seeds(law, seed):
    test_auto_steps_reach_the_optimum_of_a_random_problem.hypothesis.inner_test(law, seed)


def test_auto_steps_do_not_depend_on_the_units():
    def rescaled(power, price):
        data = tickgrid.load_scenario(SIX, {"duration_s": 5}).as_data()
        for microgrid in data["microgrids"]:
            a, b = microgrid["cost"]["a"], microgrid["cost"]["b"]
            microgrid["cost"] = {"a": a * price / power, "b": b * price}
            microgrid["p_max_kw"] *= power
            microgrid["load_kw"] *= power
        data["events"][0]["kw"] *= power
        return tickgrid.simulate(data).generation_kw / power

    np.testing.assert_allclose(rescaled(7000, 300), rescaled(1, 1), atol=1e-4)


def test_a_timer_at_the_iteration_rate_runs_the_papers_algorithm_to_the_letter():
    literal = {f"microgrids.{i}.timer_hz": 10_000 + 2000 * i for i in range(6)}
    summary = summary_of("paper", literal | {"duration_s": 8})
    assert generation(summary["stages"][1]) == pytest.approx(EXACT_KW[1], abs=0.05)
    assert summary["controllers"]["mg6"]["timer_hz"] == pytest.approx(20_000)
    assert summary["record_hz"] < 20_000


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("price", [0.01, 0.066], ids=["at its limit", "setting the price"])
def test_a_nearly_linear_cost_does_not_stall_auto_steps(law, price):
    settings = {"control.algorithm": law, "microgrids.mg1.cost": {"a": 1e-5, "b": price}}
    for stage in summary_of(SIX, settings)["stages"]:
        assert stage["dispatch_error_kw"] < 0.04
        assert stage["settling_s"] < 10
