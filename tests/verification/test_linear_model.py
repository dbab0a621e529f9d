"""The linear model against closed forms, python-control, and the simulator's own runs."""

import control
import numpy as np
import pytest
from loops import delayed_loop, delayed_system, integral_loop
from mixed_systems import mixed_system
from scipy.optimize import brentq
from scipy.signal import dlsim
from scipy.special import lambertw
from support import campaign, event

import tickgrid
from mg_scenario.resolve.system import modes_under


def at_rate(hz):
    return {"plant.measurement_hz": hz, "microgrids.*.timer_hz": hz, "plant.step_ms": 200 / hz}


def miss(model, pole):
    """Returns the distance from a pole to the nearest eigenvalue, as a share of the pole."""
    return abs(model.eigenvalues - pole).min() / abs(pole)


def test_an_integral_loop_has_the_roots_of_its_cubic_and_more_so_at_a_higher_rate():
    roots = np.roots([2.4, 8, 50, 100])
    models = [tickgrid.linearize(integral_loop(0.1), at_rate(hz)) for hz in (50, 200, 1000)]
    for root in roots:
        slow, usual, fast = (miss(model, root) for model in models)
        assert fast < usual / 3 < slow / 9
        assert usual < 0.02
    assert models[1].eigenvalues[0] == pytest.approx(-0.535 + 4.257j, rel=0.005)
    assert models[1].damping_ratios[0] == pytest.approx(0.535 / abs(-0.535 + 4.257j), rel=0.025)
    assert len(models[1].conserved) == 1  # the common angle


@pytest.mark.parametrize("delay_ms", [150, 195, 205, 260])
def test_delayed_averaging_has_the_pole_of_lamberts_function(delay_ms):
    """The law keeps its own delay line, as a ring buffer of 2,048 entries."""
    delay_s = delay_ms / 1000
    pole = lambertw(-8 * delay_s) / delay_s
    model = tickgrid.linearize(delayed_loop(delay_ms))
    assert miss(model, pole) < 0.02
    assert bool(model.eigenvalues[0].real > 0) is bool(delay_s > np.pi / 16)


@pytest.mark.slow
def test_the_delayed_pole_comes_closer_at_a_higher_rate():
    pole = lambertw(-8 * 0.2) / 0.2
    slow, usual, fast = (
        miss(tickgrid.linearize(delayed_loop(200), at_rate(hz)), pole) for hz in (50, 200, 500)
    )
    assert fast < usual / 2 < slow / 6


def test_the_integral_loop_is_stable_up_to_a_gain_of_a_sixth():
    def growth_per_s(gain):
        return tickgrid.linearize(integral_loop(gain)).eigenvalues[0].real

    assert brentq(growth_per_s, 0.1, 0.3, xtol=1e-4) == pytest.approx(1 / 6, rel=0.02)


def test_python_controls_gain_margin_of_the_opened_loop_gives_a_gain_of_a_sixth():
    names = ["g1", "g2", "g3"]
    plant = tickgrid.linearize(integral_loop(0.1), open_at=names).to_control()
    opened = plant[[f"{x}/setpoint_kw" for x in names], [f"{x}/command_kw" for x in names]]
    common_mode = -(np.full((1, 3), 1 / 3) * opened * np.ones((3, 1)))
    margin, _, crossover_per_s, _ = control.margin(control.frd(common_mode, np.geomspace(1, 20)))
    assert 0.1 * margin == pytest.approx(1 / 6, rel=0.03)
    assert crossover_per_s == pytest.approx(np.sqrt(50 / 2.4), rel=0.01)


@pytest.mark.parametrize("keys", [{}, {"setpoint_delay_ms": 23, "measurement_delay_ms": 12}])
def test_closing_the_opened_loop_gives_the_closed_loops_eigenvalues(keys):
    scenario = integral_loop(0.1, **keys)
    closed = tickgrid.linearize(scenario)
    opened = tickgrid.linearize(scenario, open_at=["g2", "g3"])
    columns = [opened.inputs.index(f"{x}/command_kw") for x in ("g2", "g3")]
    rows = [opened.outputs.index(f"{x}/setpoint_kw") for x in ("g2", "g3")]
    z = np.linalg.eigvals(opened.A + opened.B[:, columns] @ opened.C[rows])
    for pole in closed.eigenvalues[:8]:
        assert abs(z - np.exp(pole * closed.dt)).min() < 1e-6
    assert abs(opened.eigenvalues[0] - closed.eigenvalues[0]) > 0.1


@pytest.mark.parametrize("droop_scale", [1, 5])
def test_the_dq_models_modes_are_those_that_arnoldis_method_finds(droop_scale):
    """One period holds more than half a swing of the growing one, so it has an alias."""
    settings = {"plant.droop_scale": droop_scale, "plant.measurement_hz": 25}
    model = tickgrid.linearize("four_inverters", settings)
    first = modes_under(tickgrid.load_scenario("four_inverters", settings), "detailed")[0]
    assert model.eigenvalues[0].real == pytest.approx(first.growth_per_s, rel=0.02)
    assert model.frequencies_hz[0] == pytest.approx(first.frequency_hz, rel=0.01)
    assert next(iter(model.participants(0))) == f"{first.where}/angle_rad"


def step_error(model, run, place, at_s, kw):
    """Returns how far the model's step response is from the run's, as a share of the peak."""
    steps = np.zeros((int((run.time_s[-1] - at_s) / model.dt), len(model.inputs)))
    steps[:, model.inputs.index(f"{place}/load_kw")] = kw
    times_s, linear, _ = dlsim((model.A, model.B, model.C, model.D, model.dt), steps)
    rows = np.searchsorted(run.time_s, at_s + times_s - 1e-9)
    errors = []
    for kind, signal in {"frequency_hz": run.frequency_hz, "p_kw": run.generation_kw}.items():
        simulated = signal[rows] - signal[rows[0]]
        columns = [model.outputs.index(f"{name}/{kind}") for name in run.names]
        errors.append(abs(linear[:, columns] - simulated).max() / abs(simulated).max())
    return max(errors)


@campaign(50, 5)
def test_seeded_systems_with_delays_answer_a_step_and_decay_as_the_simulator_does(count):
    misses = []
    for seed in range(count):
        step = {"at_s": 1, "type": "load_step", "bus": "b0", "kw": 0.2}
        scenario = delayed_system(seed) | {"events": [step]}
        model, run = tickgrid.linearize(scenario), tickgrid.simulate(scenario)
        assert step_error(model, run, "bus/b0", 1, 0.2) < 0.02, seed
        growth_per_s = tickgrid.summarize(run)["closed_loop"]["growth_per_s"]
        misses.append(abs(growth_per_s / model.eigenvalues[0].real - 1))
    # The verdict's rate is fitted to one response, which may hardly show the slowest mode.
    assert np.median(misses) < 0.005
    assert np.quantile(misses, 0.9) < 0.05
    assert max(misses) < 0.35


@pytest.mark.parametrize("law", ["rtasdpd", "asdpd", "rtsdpd", "sdpd", "reckoning", "agc", "droop"])
def test_each_law_is_followed_at_the_papers_six_unequal_rates(law):
    settings = {"control": {"algorithm": law}, "events": [event(2.4, "load_step", "mg2", 0.2)]}
    model = tickgrid.linearize("paper", settings, at_s=2.4)
    assert not model.notes
    assert step_error(model, tickgrid.simulate("paper", settings), "mg2", 2.4, 0.2) < 0.002


@campaign(60, 4)
def test_a_system_of_mixed_features_is_refused_or_else_stable_as_its_verdict_is(count):
    modelled = 0
    for seed in range(count):
        scenario = mixed_system(seed)
        try:
            tests = tickgrid.summarize(tickgrid.simulate(scenario))["closed_loop"]["tests"]
            model = tickgrid.linearize(scenario, at_s=scenario["duration_s"])
        except tickgrid.TickgridError:
            continue
        modelled += 1
        at_end = [x["stable"] for x in tests if x["at_s"] == scenario["duration_s"]]
        assert bool(model.eigenvalues[0].real < 0) is all(at_end), seed
    assert modelled >= 0.7 * count
