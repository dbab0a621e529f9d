"""Checks against closed forms, which test_new_keys_and_loads.py runs on its copy of the source."""

import numpy as np
import pytest

import tickgrid
from mg_plant.builtin.small_signal import least_damped
from mg_scenario.resolve.system import resolve

UNIT = {"name": "g", "cost": {"a": 1}, "p_max_kw": 400}


def check_the_new_key():
    overrides = {"microgrids.mg1.setpoint_step_kw": 4, "duration_s": 1}
    measured = tickgrid.simulate("paper", overrides).recording.measurement
    assert measured["mg1"]["setpoint_kw"][-1] % 4 == 0
    assert measured["mg2"]["setpoint_kw"][-1] % 4 != 0
    with pytest.raises(tickgrid.InputError, match="setpoint_step_kw: is -1, but must be at least"):
        tickgrid.load_scenario("paper", {"microgrids.mg1.setpoint_step_kw": -1})


def check_constant_current(model):
    """A current I in phase with V, behind R + jX, needs |V_source|² = (V + R·I)² + (X·I)²."""
    r_pu, x_pu = 0.4, 0.1
    scenario = {
        "duration_s": 9,
        "plant": {"model": model},
        "network": {
            "buses": [{"name": "a"}, {"name": "b", "load_kw": 100, "current_share": 1}],
            "branches": [{"between": ["a", "b"], "r_pu": r_pu, "x_pu": x_pu}],
        },
        "microgrids": [UNIT | {"bus": "a"}],
        "control": {"algorithm": "droop"},
        "events": [{"at_s": 1, "type": "load_step", "bus": "b", "kw": 200}],
        "relays": [
            {
                "watch": "voltage_pu",
                "at": "b",
                "below": 0.95,
                "for_s": 4,
                "shed": {"bus": "b", "share": 0.5},
            }
        ],
    }
    run = tickgrid.simulate(scenario)
    assert np.ptp(run.generation_kw[run.time_s < 1]) < 1e-3  # it starts at rest
    for time_s, nominal_kw in [(0, 100), (4.9, 300), (8.9, 150)]:
        row = np.searchsorted(run.time_s, time_s)
        source_pu, load_pu = run.bus_voltage_pu[row]
        current_pu = nominal_kw / 1000
        speed = run.frequency_hz[row, 0] / 50 if model == "detailed" else 1
        needed_pu = np.hypot(load_pu + r_pu * current_pu, speed * x_pu * current_pu)
        assert source_pu == pytest.approx(needed_pu, rel=1e-5)
        assert run.demand_kw[row] == pytest.approx(nominal_kw * load_pu, rel=1e-5)
        given_kw = nominal_kw * (load_pu + r_pu * current_pu)
        assert run.generation_kw[row, 0] == pytest.approx(given_kw, rel=1e-5)


def check_frequency_dependence(model):
    """The load adds D_load = share·damping·P₀/f₀ to the droop: Δf = (P_set − P₀)/(D + D_load)."""
    unit = UNIT | {"load_kw": 200, "start_kw": 190, "droop_kw_per_hz": 40}
    scenario = {
        "duration_s": 5,
        "plant": {"model": model, "motor_share": 0.5, "motor_damping": 3},
        "microgrids": [unit | {"inertia_kw_s_per_hz": 10}],
        "control": {"algorithm": "droop"},
        "events": [{"at_s": 1, "type": "load_step", "microgrid": "g", "kw": 20}],
    }
    deviation_hz = tickgrid.simulate(scenario).frequency_hz[:, 0] - 50
    np.testing.assert_allclose(deviation_hz[:50], -10 / (40 + 6), rtol=1e-5)
    assert deviation_hz[-1] == pytest.approx(-30 / (40 + 6.6), rel=1e-5)
    slowest = least_damped(resolve(tickgrid.load_scenario(scenario)).plant)[0]
    assert slowest.growth_per_s == pytest.approx(-(40 + 6) / 10, rel=0.02)


def check_shares_above_one():
    overrides = {"plant.current_share": 0.5, "plant.impedance_share": 0.75}
    with pytest.raises(tickgrid.InputError, match="current_share and impedance_share add up to"):
        tickgrid.simulate("paper", overrides)


if __name__ == "__main__":
    check_shares_above_one()
    check_the_new_key()
    for model in ("phasor", "detailed"):
        check_constant_current(model)
        check_frequency_dependence(model)
