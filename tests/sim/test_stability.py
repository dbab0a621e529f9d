"""The closed loop's stability, against loops whose poles are known."""

import json
from pathlib import Path

import numpy as np
import pytest
from loops import delayed_loop, equal_units, integral_loop
from scipy.optimize import brentq
from scipy.special import lambertw
from support import EXAMPLES, campaign, checks_of, event, failed, summary_of

import tickgrid
from mg_scenario.resolve.system import resolve
from mg_sim.simulator import run_simulation

TWO_BUSES = {
    "buses": [{"name": "x", "kv": 0.4}, {"name": "y", "kv": 0.4}],
    "lines": [{"between": ["x", "y"], "r_ohm": 0.01, "x_ohm": 0.02}],
}


def growth_per_s(summary):
    return summary["closed_loop"]["growth_per_s"]


@pytest.mark.parametrize("gain", [0.1, 0.16, 0.17, 0.2])
def test_the_growth_rate_of_an_integral_loop_is_that_of_its_poles(gain):
    summary = summary_of(integral_loop(gain))
    pole = max(np.roots([2.4, 8, 50, 1000 * gain]), key=lambda x: x.real)
    # The theory leaves out the sampling.
    assert growth_per_s(summary) == pytest.approx(pole.real, abs=0.015, rel=0.1)
    assert checks_of(summary)["stability"]["holds"] is bool(pole.real < 0)
    if pole.real > 0:
        found_hz = summary["closed_loop"]["tests"][0]["frequency_hz"]
        assert found_hz == pytest.approx(abs(pole.imag) / 2 / np.pi, rel=0.03)
    if gain == 0.17:  # which is still too small for any other check to see
        assert failed(summary) == {"stability"}


@pytest.mark.parametrize("delay_ms", [150, 185, 210, 260])
def test_controllers_that_oscillate_against_each_other_fail_though_nothing_excites_them(delay_ms):
    summary = summary_of(delayed_loop(delay_ms))
    delay_s = delay_ms / 1000
    pole = lambertw(-8 * delay_s).real / delay_s
    assert growth_per_s(summary) == pytest.approx(pole, abs=0.11)
    assert failed(summary) == ({"stability"} if pole > 0 else set())


def _loop_without_delay(draw, factor):
    slowness = 10 ** draw.uniform(0.2, 1.3)  # the period is 2 to 40 s
    inertia, governor_s = slowness * draw.uniform(6, 12), slowness * draw.uniform(0.2, 0.5)
    limit = 50 / governor_s / 1000  # by the Routh–Hurwitz criterion
    # One machine has no other mode.
    loop = integral_loop(factor * limit, inertia, governor_s, count=1)
    return loop | {"duration_s": 5}


def _loop_with_delayed_messages(draw, factor):
    count = int(draw.integers(2, 7))
    topology = ["ring", "star", "complete"][draw.integers(3)] if count > 2 else "complete"
    ring = 2 - 2 * np.cos(2 * np.pi * (count // 2) / count)
    largest_eigenvalue = ring if topology == "ring" else count
    limit_s = 10 ** draw.uniform(-0.3, 0.5)
    w = np.pi / 2 / limit_s / largest_eigenvalue
    return delayed_loop(1000 * factor * limit_s, w, count, topology) | {"duration_s": 5}


def _loop_with_delayed_measurements(draw, factor):
    """One unit with an integral law: s·(M·s + D) + 1000·k·exp(−s·τ) = 0."""
    inertia, gain = draw.uniform(5, 40), 0.05 * 10 ** draw.uniform(-0.7, 0.2)
    crossover = brentq(lambda w: abs(1j * w * (1j * w * inertia + 50)) - 1000 * gain, 1e-3, 100)
    limit_ms = 1000 * (np.pi / 2 - np.arctan(crossover * inertia / 50)) / crossover
    keys = {"inertia_kw_s_per_hz": inertia, "measurement_delay_ms": factor * limit_ms}
    return integral_loop(gain) | {"duration_s": 5, "microgrids": equal_units(1, **keys)}


@campaign(200, few=3)
def test_the_growth_has_the_sign_of_the_rightmost_pole(count):
    families = [_loop_without_delay, _loop_with_delayed_messages, _loop_with_delayed_measurements]
    wrong = []
    for seed in range(count):
        draw = np.random.default_rng(seed)
        distance = 0.03 if seed % 2 else draw.uniform(0.03, 0.6)
        sign = draw.choice([-1, 1])
        summary = summary_of(families[seed % 3](draw, 1 + sign * distance))
        holds = checks_of(summary)["stability"]["holds"]
        if np.sign(growth_per_s(summary) or 0) != sign or holds is not bool(sign < 0):
            wrong.append((seed, sign, summary["closed_loop"]))
    assert not wrong


@pytest.mark.slow
@pytest.mark.parametrize(("w", "count", "topology"), [(2, 4, "ring"), (0.5, 5, "star")])
def test_margin_finds_the_classical_delay_margin(cli, w, count, topology):
    Path("loop.yaml").write_text(json.dumps(delayed_loop(0, w, count, topology)))
    margin = json.loads(cli("margin", "loop.yaml", "--within", 30, "--json").out)
    assert margin["stability_margin_ms"] == pytest.approx(1000 * np.pi / 2 / (w * count), rel=0.03)
    assert margin["margin_ms"] == margin["stability_margin_ms"] < margin["first_unstable_ms"]
    assert [row["name"] for row in margin["binding"]] == ["stability"]


@pytest.mark.slow
def test_no_list_of_checks_lets_the_margin_pass_the_classical_one(cli):
    loop = delayed_loop(0) | {"requirements": {"checks": ["frequency"]}}
    Path("loop.yaml").write_text(json.dumps(loop))
    margin = json.loads(cli("margin", "loop.yaml", "--json").out)
    assert 190 <= margin["margin_ms"] == margin["stability_margin_ms"] <= 202


def test_check_says_that_its_modes_are_those_of_the_plant_alone(cli):
    Path("loop.yaml").write_text(json.dumps(integral_loop(0.2)))
    claims = [x for x in cli("check", "loop.yaml").out.split("\n") if " is stable" in x]
    assert claims
    assert all("plant alone" in claim for claim in claims)


@pytest.mark.parametrize(
    "change",
    [
        [event(2, "link_down", "g1 g2")],
        [event(2, "controller_off", "g1")],
    ],
)
def test_a_loop_that_the_run_has_left_is_tested_too(change):
    """A ring of four has λ = 4, a chain of four 3.41, and a chain of three 3."""
    summary = summary_of(delayed_loop(210) | {"events": change})
    first, last = summary["closed_loop"]["tests"]
    assert (first["at_s"], first["stable"], last["at_s"], last["stable"]) == (1, False, 20, True)
    assert checks_of(summary)["stability"]["at_s"] == 1
    assert failed(summary) == {"stability"}


def test_a_loop_is_tested_in_the_middle_of_a_run():
    loop = delayed_loop(210)
    down, up = (event(0, f"link_{x}", "g1 g2") for x in ("down", "up"))
    summary = summary_of(loop | {"events": [down, up | {"at_s": 5}, down | {"at_s": 8}]})
    assert [(x["at_s"], x["stable"]) for x in summary["closed_loop"]["tests"]] == [
        (8, False),
        (20, True),
    ]


def test_a_loop_that_lasts_only_until_a_relay_restores_its_unit_is_tested():
    """With its droop, a third unit that does not integrate keeps the other two stable."""
    loop = integral_loop(0.18) | {"duration_s": 20, "requirements": {"max_trips": 1}}
    loop["microgrids"][2] |= {"gains": {"gain": 0}, "load_kw": 0, "cost": {"a": 1, "b": 5}}
    loop["microgrids"][2] |= {"p_min_kw": -5}
    loop["control"]["gains"]["averaging_per_s"] = 0
    relay = {"watch": "power_kw", "at": "g1", "above": 54, "for_s": 0}
    loop["relays"] = [relay | {"trip": "g3", "restore_s": 4}]
    loop["events"] = [event(1, "load_step", "g1", 9), event(1.02, "load_step", "g1", -9)]
    summary = summary_of(loop)
    tripped_s, restored_s, *_ = (
        x["at_s"] for x in summary["events"] if x["type"].startswith("gen")
    )
    (unstable,) = (x for x in summary["closed_loop"]["tests"] if not x["stable"])
    assert tripped_s < unstable["at_s"] < restored_s


def test_a_loop_that_is_stable_only_while_a_unit_is_at_its_limit_fails():
    loop = integral_loop(0.175)
    loop["microgrids"][2]["p_max_kw"] = 52
    loop["microgrids"][2]["rating_kw"] = 100
    summary = summary_of(loop | {"events": [event(2, "load_step", "g1", 15)]})
    assert [x["stable"] for x in summary["closed_loop"]["tests"]] == [False, True]


def test_each_island_is_tested_by_itself():
    loop = integral_loop(0.1, count=2) | {"network": TWO_BUSES}
    loop["microgrids"][0] |= {"bus": "x"}
    loop["microgrids"][1] |= {"bus": "y", "gains": {"gain": 0.175}}
    summary = summary_of(loop | {"events": [event(0, "line_open", "x y")]})
    at_end = {x["units"][0]: x for x in summary["closed_loop"]["tests"] if x["at_s"] == 40}
    assert at_end["g1"]["growth_per_s"] == pytest.approx(-0.535, abs=0.02)
    assert at_end["g2"]["growth_per_s"] == pytest.approx(0.055, abs=0.02)
    assert [x["holds"] for x in summary["verdict"]["islands"]] == [True, False]


@pytest.mark.parametrize(("beta", "stable"), [(1.4, True), (1.7, False)])
def test_the_voltage_law_is_in_the_loop(beta, stable):
    """With no load V = E, so s + β·exp(−s·τ) = 0, which is stable up to β = π/2 for τ = 1 s."""
    law = {"algorithm": "voltage_dapi", "gains": {"beta": beta, "sharing": 0}}
    loop = {
        "duration_s": 5,
        "microgrids": equal_units(1, load_kw=0, emf_pu=1, measurement_delay_ms=1000),
        "control": {"algorithm": "droop", "voltage": law},
    }
    summary = summary_of(loop)
    assert growth_per_s(summary) == pytest.approx(lambertw(-beta).real, abs=0.015)
    assert summary["verdict"]["holds"] is stable


IMPERFECT = {
    "noise": {"plant.noise.frequency_hz": 0.002},
    "counts": {"microgrids.*.sensor_resolution_hz": 0.01},
    "profile": {"profile": {"time_s": [0, 99], "series": [{"microgrid": "g1", "load_kw": [0, 9]}]}},
    "seldom recorded": {"record_hz": 1},
    "lossy": {"communication": {"delay_ms": [0, 3], "loss": 0.01}},
    "uncompiled": {"control.compiled": False, "microgrids.*.timer_hz": 50, "duration_s": 2},
}


@pytest.mark.parametrize("name", IMPERFECT)
@pytest.mark.parametrize(("gain", "stable"), [(0.1, True), (0.19, False)])
def test_imperfections_neither_hide_a_growing_mode_nor_pass_for_one(name, gain, stable):
    summary = summary_of(integral_loop(gain) | {"duration_s": 10}, IMPERFECT[name])
    assert checks_of(summary)["stability"]["holds"] is stable
    assert bool(growth_per_s(summary) < 0) is stable


@campaign(40, few=3)
def test_event_triggering_is_no_alarm(count):
    for seed in range(count):
        draw = np.random.default_rng(seed)
        gains = {"threshold": 10 ** draw.uniform(-6, -3), "heartbeat_s": 10 ** draw.uniform(-1, 1)}
        control = {"algorithm": str(EXAMPLES / "event_triggered.py"), "gains": gains}
        summary = summary_of("paper", {"control": control, "seed": seed})
        assert checks_of(summary)["stability"]["holds"], seed


class Hunting(tickgrid.Law):
    """Raises or lowers its set-point at a fixed rate, as a motorised governor does."""

    kw_per_s: float = tickgrid.parameter(0.5)

    def step(self, unit, neighbours):
        unit.setpoint_kw -= np.sign(unit.deviation_hz) * self.kw_per_s * unit.step_s


@pytest.mark.parametrize(("kw_per_s", "stable"), [(0.1, True), (20, False)])
def test_a_limit_cycle_fails_only_if_it_leaves_the_bands(kw_per_s, stable):
    loop = integral_loop(0) | {"microgrids": equal_units(2, measurement_delay_ms=200)}
    summary = summary_of(
        loop | {"control": {"algorithm": Hunting, "gains": {"kw_per_s": kw_per_s}}}
    )
    assert checks_of(summary)["stability"]["holds"] is stable
    assert checks_of(summary)["recovery"]["holds"] is stable


def test_a_quantity_that_is_only_conserved_is_no_alarm():
    """With no averaging, the differences between the integrators stay as they are."""
    loop = integral_loop(0.1)
    loop["control"]["gains"]["averaging_per_s"] = 0
    summary = summary_of(loop)
    assert summary["verdict"]["holds"]
    assert growth_per_s(summary) == pytest.approx(-0.535, abs=0.03)


class Repelling(tickgrid.Law):
    """Integrates Δf, and drifts away from its neighbours' price."""

    class Message:
        price: float

    def step(self, unit, neighbours):
        rate = -0.05 * unit.deviation_hz
        for other in neighbours:
            if other.live:
                rate += 0.002 * (unit.price - other.received.price)
        unit.price += rate * unit.step_s
        unit.setpoint_kw = tickgrid.offer_kw(unit, unit.price)
        for other in neighbours:
            other.sending.price = unit.price


def test_a_slow_drift_that_does_not_oscillate_fails():
    summary = summary_of(
        delayed_loop(20, count=2, topology="complete") | {"control": {"algorithm": Repelling}}
    )
    assert failed(summary) == {"stability"}
    assert growth_per_s(summary) == pytest.approx(0.004, rel=0.02)


class Sampled(tickgrid.Law):
    """Corrects its set-point once in a period, so the loop's pole is z = 1 − k/D."""

    k: float = tickgrid.parameter(50.0)
    period_s: float = tickgrid.parameter(10.0)
    waited_s: float = 0.0

    def step(self, unit, neighbours):
        self.waited_s += unit.step_s
        if self.waited_s >= self.period_s - 1e-6:
            unit.setpoint_kw -= self.k * unit.deviation_hz
            self.waited_s = 0.0


@pytest.mark.parametrize(("period_s", "duration_s"), [(4, 23), (10, 21), (10, 9.9), (30, 5)])
@pytest.mark.parametrize("pole", [-0.8, -1.3])
def test_a_law_that_acts_only_now_and_then_is_tested_too(period_s, duration_s, pole):
    control = {"algorithm": Sampled, "gains": {"k": 50 * (1 - pole), "period_s": period_s}}
    units = equal_units(1, timer_hz=50)
    summary = summary_of({"duration_s": duration_s, "microgrids": units, "control": control})
    assert summary["verdict"]["holds"] is (abs(pole) < 1)
    assert growth_per_s(summary) == pytest.approx(np.log(abs(pole)) / period_s, rel=0.05)


@pytest.mark.parametrize(
    "fault",
    [
        [event(5, "sensor_fault", name) | {"stuck": True} for name in ("g1", "g2", "g3")],
        [{"at_s": 5, "type": "false_data", "from": "g1", "scale": 1}],
    ],
)
def test_a_fault_that_lasts_to_the_end_does_not_hide_the_loop_before_it(fault):
    summary = summary_of(integral_loop(0.18) | {"events": fault, "duration_s": 10})
    assert checks_of(summary)["stability"]["holds"] is False
    assert summary["closed_loop"]["tests"][0]["at_s"] == 1


@pytest.mark.parametrize(
    ("bias_hz", "fault"),
    [
        (5e-5, event(10, "link_down", "g1 g2")),  # two integrators then run apart
        (0, {"at_s": 19.95, "type": "false_data", "from": "g1", "bias": 0.01}),
        (0, {"at_s": 5, "type": "false_data", "from": "g1", "ramp_per_s": 2e-6}),
    ],
)
def test_a_run_that_is_drifting_out_of_its_bands_does_not_hold(bias_hz, fault):
    units = equal_units(2, source="inverter", timer_hz=50)
    units[0]["sensor_bias_hz"] = bias_hz
    scenario = {"microgrids": units, "events": [event(2, "load_step", "g1", 20), fault]}
    assert summary_of(scenario | {"duration_s": 20})["verdict"]["holds"] is None
    assert summary_of(scenario | {"duration_s": 200})["verdict"]["holds"] is False


def test_pv_that_rests_at_its_limit_is_no_growing_mode_of_the_dq_model():
    battery = {"name": "store", "source": "battery", "p_max_kw": 100, "load_kw": 20}
    battery["cost"] = {"a": 100, "b": 300}
    pv = {"name": "pv", "source": "pv", "p_max_kw": 60, "cost": {"a": 100}}
    scenario = {"duration_s": 2, "plant": {"model": "detailed"}, "microgrids": [battery, pv]}
    assert summary_of(scenario)["verdict"]["holds"]


def test_an_interrupted_test_leaves_no_verdict():
    scenario = tickgrid.load_scenario(integral_loop(0.1))
    times_s = []
    recording = run_simulation(resolve(scenario), times_s.append, lambda: 40 in times_s)
    summary = tickgrid.summarize(tickgrid.Run(recording, scenario))
    assert (summary["status"], summary["verdict"]["holds"]) == ("completed", None)


def test_the_result_is_in_the_bag(cli):
    Path("loop.yaml").write_text(json.dumps(integral_loop(0.17)))
    summary = json.loads(cli("sim", "loop.yaml", "--out", "run", "--json").out)
    Path("loop.yaml").unlink()
    again = json.loads(cli("report", "run", "--out", "again", "--json").out)
    assert again["closed_loop"] == summary["closed_loop"]
    assert failed(again) == {"stability"}


def test_a_steppers_units_are_held_and_the_rest_of_the_loop_is_tested():
    """Of three units, two integrate, so the limit of the gain is 1/6 · 3/2."""
    found = []
    for gain in (0.2, 0.3):
        loop = integral_loop(gain) | {"events": [], "duration_s": 2}
        loop["control"]["gains"]["averaging_per_s"] = 0
        with tickgrid.Stepper(loop, controlled=["g3"]) as stepper:
            stepper.step({}, seconds=2)
            summary = tickgrid.summarize(stepper.result())
        found.append(checks_of(summary)["stability"]["holds"])
    assert found == [True, False]
    assert any("stability" in x and "g3" in x for x in summary["verdict"]["not_checked"])


def test_a_law_that_cannot_be_copied_gets_no_verdict():
    source = Path(EXAMPLES / "leaky.py").read_text()
    Path("locked.py").write_text(f"{source}\nimport threading\nLOCK = threading.Lock()\n")
    control = {"algorithm": "locked.py", "compiled": False}
    summary = summary_of("paper", {"control": control, "duration_s": 0.5, "events": []})
    assert checks_of(summary)["stability"]["holds"] is None
    assert summary["verdict"]["holds"] is None


def test_a_loop_through_a_long_replay_is_followed_for_as_long_as_its_delay_needs():
    """Each hears the other's λ of 5 s ago, mirrored and a little larger."""
    mirrored = {
        "at_s": 1,
        "type": "false_data",
        "replay_s": 5,
        "scale": -1.05,
        "bias": -2.05 * 0.05,
    }
    scenario = {
        "duration_s": 30,
        "microgrids": equal_units(2, timer_hz=50),
        "control": {"algorithm": "dapi"},
        "events": [mirrored | {"from": name} for name in ("g1", "g2")],
    }
    assert tickgrid.linearize(scenario, at_s=10).eigenvalues[0].real > 0
    assert failed(summary_of(scenario)) == {"stability"}
