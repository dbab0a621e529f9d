"""FMUs with the habits of real exporters, against the same equations in SciPy."""

import json
from pathlib import Path

import fmus
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import checks_of, event

import tickgrid

FMI_KIT = "Simulink 9.9 with FMI Kit 3.1 (grtfmi.tlc, FixedStepDiscrete)"
# Under droop the set-points stay at 45 kW, so SciPy needs nothing from the run.
DROOP = {"control.algorithm": "droop", "duration_s": 3}


def simulate(fmu, overrides=None):
    return tickgrid.simulate(fmus.scenario_for(fmu), DROOP | (overrides or {}))


def deviation_by_scipy_hz(time_s, step_at_s=1.0, inertia=30, droop=240, governor_s=0.2):
    """The answer to a load step of 30 kW."""

    def slopes(_, state):
        deviation_hz, extra_kw = state
        if not governor_s:
            return [(-droop * deviation_hz - 30) / inertia, 0]
        return [(extra_kw - 30) / inertia, (-droop * deviation_hz - extra_kw) / governor_s]

    solution = solve_ivp(slopes, (0, 5), [0, 0], dense_output=True, rtol=1e-10, atol=1e-12)
    return solution.sol(np.maximum(time_s - step_at_s, 0))[0]


def error_share(run, **model):
    """The run's largest error in frequency, as a share of the nadir."""
    expected_hz = deviation_by_scipy_hz(run.time_s, **model)
    assert run.end_s == 3
    return abs(run.frequency_hz[:, 0] - 50 - expected_hz).max() / -expected_hz.min()


def warnings_on_the_fmu(run):
    return [text for text in tickgrid.summarize(run)["warnings"] if "FMU" in text]


@pytest.mark.parametrize(
    ("built", "period_s", "warnings"),
    [
        ({"solver": "EULER", "prefers": 0.002}, 0.02, 0),
        ({"solver": "EULER"}, 0.02, 0),
        ({"solver": "EULER", "prefers": 0.12}, 0.02, 1),
        ({"solver": "OWN_STEP", "prefers": 0.0005}, 0.02, 0),
        ({"solver": "OWN_STEP", "prefers": 0.0015, "tool": FMI_KIT}, 0.0195, 1),
        ({"solver": "OWN_STEP", "prefers": 1 / 6000, "variable_step": False}, 0.02, 0),
    ],
    ids=["OpenModelica", "undeclared", "too long", "own step", "no divisor", "no whole ns"],
)
def test_an_fmu_that_takes_one_step_in_each_call_follows_its_equations(built, period_s, warnings):
    run = simulate(fmus.build(2, **built))
    assert np.diff(run.time_s) == pytest.approx(period_s, rel=1e-5)
    assert error_share(run) < 0.02
    assert len(warnings_on_the_fmu(run)) == warnings


@pytest.mark.slow
def test_step_ms_replaces_the_step_that_an_fmu_prefers():
    fmu = fmus.build(2, "EULER", prefers=0.002)
    coarse, fine = (error_share(simulate(fmu, {"plant.step_ms": x})) for x in (20, 0.2))
    assert coarse > 0.04
    assert fine < 0.002


def test_step_ms_cannot_replace_the_only_step_that_an_fmu_can_take():
    run = simulate(fmus.build(2, "OWN_STEP", prefers=0.001, tool=FMI_KIT), {"plant.step_ms": 20})
    assert error_share(run) < 0.02
    assert "plant.step_ms" in warnings_on_the_fmu(run)[0]


@pytest.mark.slow
def test_a_loaded_scenario_keeps_to_the_declared_step():
    loaded = tickgrid.load_scenario(fmus.scenario_for(fmus.build(2, "OWN_STEP", prefers=0.0005)))
    assert error_share(tickgrid.simulate(loaded, DROOP)) < 0.02
    assert error_share(tickgrid.simulate(loaded.as_data(), DROOP)) < 0.02


@pytest.mark.parametrize("asked", [{}, {"plant.step_ms": 1}])
def test_a_fixed_step_of_200_ms_does_not_pass_for_50_measurements_a_second(asked):
    checks = {"requirements.checks": ["frequency"], "requirements.max_deviation_hz": 0.5}
    run = simulate(fmus.build(3, "FIXED", fixed=0.2), checks | asked)
    assert np.diff(run.time_s) == pytest.approx(0.2)
    assert error_share(run) < 0.002
    summary = tickgrid.summarize(run)
    assert checks_of(summary)["frequency"]["holds"] is summary["verdict"]["holds"] is None
    assert "measured 5 times a second" in warnings_on_the_fmu(run)[0]
    assert tickgrid.summarize(simulate(fmus.build(3, "FIXED", fixed=0.02), checks))["verdict"][
        "holds"
    ]


def test_check_warns_of_a_rate_that_the_step_has_changed(cli):
    Path("s.yaml").write_text(json.dumps(fmus.scenario_for(fmus.build(3, "FIXED", fixed=0.2))))
    assert "measured 5 times" in json.loads(cli("check", "s.yaml", "--json").out)["warnings"][-1]


def test_step_ms_is_rounded_down_to_whole_internal_steps():
    run = simulate(fmus.build(3, "FIXED", fixed=0.004), {"plant.step_ms": 10})
    assert np.diff(run.time_s) == pytest.approx(0.016)  # two steps of 8 ms
    assert error_share(run) < 0.002


@pytest.mark.parametrize(
    ("built", "acts_at_s"),
    [({}, 1.005), ({"variable_step": False}, 1.01), ({"fixed": 0.01}, 1.01)],
)
def test_an_event_within_a_step_shortens_it_or_waits_for_its_end(built, acts_at_s):
    run = simulate(fmus.build(3, prefers=0.01, **built), {"events.0.at_s": 1.005})
    assert error_share(run, step_at_s=acts_at_s, governor_s=0) < 1e-6


@pytest.mark.parametrize("version", [2, 3])
def test_inputs_get_their_start_values_and_two_events_at_one_instant_add_up(version):
    """The FMU refuses each call that the state machine forbids."""
    events = [event(1, "load_step", "east", kw) for kw in (10, 20)]
    run = simulate(fmus.build(version), {"plant.parameters.Pload": 70e3, "events": events})
    assert run.generation_kw[[49, -1]].sum(axis=1) == pytest.approx([70, 100], abs=0.01)


@pytest.mark.parametrize("placeholders", ["1,1", "50,0", "NAN,NAN"])
def test_the_controllers_do_not_start_from_placeholders(placeholders):
    overrides = {"control.algorithm": "rtasdpd"}
    run = simulate(fmus.build(2, placeholders=placeholders), overrides)
    assert run.setpoint_kw[0].tolist() == [45, 45]
    assert run.frequency_hz == pytest.approx(
        simulate(fmus.build(2), overrides).frequency_hz, abs=1e-4
    )


def test_a_first_reading_that_stays_implausible_ends_the_run():
    run = simulate(fmus.build(2), {"plant.signals.east.frequency_hz": "omega"})
    assert run.failed
    assert "starts with frequency_hz = 314.159 at east" in tickgrid.summarize(run)["reason"]


@pytest.mark.parametrize("version", [2, 3])
def test_declared_units_are_converted_and_a_given_scale_replaces_them(version):
    units = {
        "omega": "rad/s",
        "P1": "W",
        "Pref1": "Power",
        "Pload": "J/s",
        "P2": "W",
        "Pref2": "MW",
    }
    east = {"frequency_hz": "omega", "p_kw": "P1", "setpoint_kw": "Pref1", "load_kw": "Pload"}
    run = simulate(fmus.build(version, units=units), {"plant.signals.east": east})
    assert error_share(run, governor_s=0) < 1e-6
    assert run.generation_kw[-1] == pytest.approx([65, 55])
    assert not warnings_on_the_fmu(run)


@pytest.mark.slow
def test_a_scale_of_1_is_kept_and_an_unknown_unit_is_named():
    fmu = fmus.build(2, units={"f": "kHz"})
    given = {"plant.signals.east.frequency_hz": {"name": "f", "scale": 1}}
    given["plant.signals.west.frequency_hz"] = given["plant.signals.east.frequency_hz"]
    scenario = json.loads(json.dumps(fmus.scenario_for(fmu)).replace("West", "west"))
    assert error_share(tickgrid.simulate(scenario, DROOP | given), governor_s=0) < 1e-6
    for unit in ("cps", "1"):
        (warning,) = warnings_on_the_fmu(simulate(fmus.build(2, units={"f": unit})))
        assert f"f in '{unit}'" in warning


def test_set_takes_a_parameter_with_dots_and_brackets(cli):
    scenario = fmus.scenario_for(fmus.build(2)) | {"duration_s": 3}
    scenario["plant"]["parameters"] = {"gen1.M": 1}
    Path("s.yaml").write_text(json.dumps(scenario))
    settings = ["plant.parameters.gen1.M=60e3", "plant.parameters.gen[2].D=40e3"]
    settings.append("control.algorithm=droop")
    cli("sim", "s.yaml", "--out", "run", *(f"--set={x}" for x in settings))
    assert error_share(tickgrid.load_bag("run"), inertia=60, droop=200, governor_s=0) < 1e-6
    assert "plant.parameters.gen1.m=60000" in Path("run/report.html").read_text().lower()


def test_signals_and_parameters_may_be_elements_of_arrays():
    scenario = fmus.scenario_for(fmus.build(3))
    for n, signals in enumerate(scenario["plant"]["signals"].values(), 1):
        signals |= {"p_kw": f"P[{n}]", "setpoint_kw": f"Pref[1,{n}]"}
    parameters = {"plant.parameters.n": 2, "plant.parameters.D[2]": 40e3}
    run = tickgrid.simulate(scenario, DROOP | parameters)
    assert error_share(run, droop=200, governor_s=0) < 1e-6
    assert run.generation_kw[-1] == pytest.approx([69, 51])
    assert tickgrid.simulate(scenario).generation_kw[-1] == pytest.approx([80, 40], abs=0.2)
    with pytest.raises(tickgrid.InputError, match=r"'P' is an array.* 'P\[1\]'"):
        tickgrid.simulate(scenario, {"plant.signals.east.p_kw": "P"})
