"""Seeded feeders whose units reach their limits and leave them: the step and the model agree."""

import numpy as np
import pytest
from support import campaign, event

import tickgrid
from mg_analysis.signals.run import Run
from mg_scenario.resolve.system import resolve
from mg_sim.simulator import run_simulation

LAWS = ["rtasdpd", "rtasdpd", "dapi", "reckoning", "agc", "droop"]


def _unit_near_a_limit(draw, name):
    """Returns a unit that is cheap or dear enough to run at a limit, or close to one."""
    kw = draw.uniform(30, 150)
    keys = {"name": name, "source": "inverter", "p_max_kw": kw}
    keys["cost"] = {"a": draw.uniform(20, 100) / kw, "b": draw.choice([0, 0.04, 0.12])}
    battery = {"source": "battery", "energy_kwh": kw * draw.uniform(3, 20) / 3600}
    converter = {"type": "dc", "rating_kva": kw * draw.uniform(0.2, 0.7), "load_kw": 0.4 * kw}
    return (
        keys
        | [
            {},
            {"rating_kva": kw * draw.uniform(0.95, 1.05)},
            {"peak_kw": 1.3 * kw, "peak_s": draw.uniform(0.1, 1)},
            battery | {"soc": draw.uniform(0.2, 1)},
            battery | {"soc": draw.uniform(0.2, 1)},
            converter,
            converter | {"source": "battery"},
            {"source": "pv", "cost": {}, "p_max_kw": kw / 2},
        ][draw.integers(8)]
    )


def system_at_limits(seed):
    """A large unit and one to three small ones, with a load that comes at 2 s and goes at 7 s."""
    draw = np.random.default_rng([seed, 30])
    large = {"name": "m0", "p_max_kw": 500, "cost": {"a": 0.2, "b": 0.02}}
    large |= [
        {"source": "machine"},
        {"source": "machine", "field_s": draw.uniform(1.5, 4)},
        {"source": "inverter"},
    ][draw.integers(3)]
    units = [large, *(_unit_near_a_limit(draw, f"m{i}") for i in range(1, draw.integers(2, 5)))]
    loads_kw = draw.uniform(220, 320) * draw.dirichlet(np.ones(len(units)))
    where, step_kw = draw.integers(len(units)), draw.choice([-1, 1]) * draw.uniform(5, 50)
    if units[where].get("type") == "dc":  # which its source can still cover
        step_kw = np.sign(step_kw) * 0.3 * units[where]["p_max_kw"]
    return {
        "duration_s": 14,
        "network": {
            "buses": [
                {"name": f"b{i}", "kv": 0.4, "load_kw": kw, "load_kvar": kw / 10}
                for i, kw in enumerate(loads_kw)
            ],
            "lines": [
                {"between": [f"b{i - 1}", f"b{i}"], "r_ohm": draw.uniform(0, 0.02), "x_ohm": 0.02}
                for i in range(1, len(units))
            ],
        },
        "microgrids": [m | {"bus": f"b{i}", "rate_hz": 500} for i, m in enumerate(units)],
        "control": {"algorithm": LAWS[draw.integers(len(LAWS))]},
        "events": [
            event(at_s, "load_step", f"m{where}", x * step_kw) for at_s, x in ((2, 1), (7, -1))
        ],
    }


def _simulate(data):
    """Leaves out the stability test, which these comparisons do not read."""
    scenario = tickgrid.load_scenario(data)
    return Run(run_simulation(resolve(scenario), tests_stability=False), scenario)


def runs_of(count, plants, change):
    """Yields `count` seeds, each with its run on every plant. A few systems cannot start."""
    started = 0
    for seed in range(2 * count):
        data = system_at_limits(seed)
        if change:
            change(data)
        try:
            runs = [_simulate(data | {"plant": plant}) for plant in plants]
        except tickgrid.InputError:
            continue
        yield seed, runs
        if (started := started + 1) == count:
            return
    pytest.fail("most of the systems could not start")


def _fill_from_pv(data):
    """The large unit is a battery that fills within seconds, and the surplus has nowhere to go."""
    store = {"source": "battery", "soc": 0.995, "energy_kwh": 20, "cost": {"a": 0.2, "b": 0.2}}
    data["microgrids"][0] |= store | {"field_s": None}
    sun = {"name": "sun", "source": "pv", "p_max_kw": 400, "bus": "b0", "rate_hz": 500}
    data["microgrids"].append(sun)


@pytest.mark.parametrize("change", [None, _fill_from_pv])
@campaign(250, few=8)
def test_the_extremes_of_frequency_do_not_depend_on_the_step(count, change):
    errors = []
    for seed, runs in runs_of(count, [{"step_ms": 1}, {"step_ms": 0.25}], change):
        spans = [run.recording.grid["microgrids"]["deviation_hz"] for run in runs]
        coarse, fine = (np.array([x["lowest"].min(), x["highest"].max()]) for x in spans)
        errors.append(abs(coarse - fine).max() / abs(fine).max())
        assert errors[-1] < 0.05, seed
    print(f"The extremes differ by at most {max(errors):.2%} of the peak.")


def _stay_loaded(data):
    """The load stays, and batteries stay full or empty, so that each system can come to rest."""
    data |= {"events": data["events"][:1], "duration_s": 40, "control": {"algorithm": "droop"}}
    # In dq, a bus with no active load left is a pure inductor, whose offset current never decays.
    step = data["events"][0]
    step["kw"] = max(
        step["kw"], -data["network"]["buses"][int(step["microgrid"][1:])]["load_kw"] / 2
    )
    for microgrid in data["microgrids"]:
        microgrid.pop("peak_kw", None)
        microgrid.pop("peak_s", None)
        if "soc" in microgrid:
            microgrid |= {"energy_kwh": 1000, "soc": round(microgrid["soc"] - 0.1)}


@pytest.mark.slow
@campaign(60, few=6)
def test_both_models_come_to_the_same_rest(count):
    gaps_kw = []
    for seed, runs in runs_of(count, [{}, {"model": "detailed"}], _stay_loaded):
        for run in runs:
            late = run.time_s > run.end_s - 2
            assert np.ptp(run.generation_kw[late], axis=0).max() < 0.01, seed
            assert np.ptp(run.reactive_kvar[late], axis=0).max() < 0.01, seed
        gaps_kw.append(abs(runs[0].generation_kw[-1] - runs[1].generation_kw[-1]).max())
        assert gaps_kw[-1] < 0.1, seed
    print(f"The outputs differ by at most {max(gaps_kw):.3f} kW.")
