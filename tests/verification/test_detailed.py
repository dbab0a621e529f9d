"""The detailed model: inner loops on a network with its own dynamics."""

import json

import numpy as np
import pytest
from scipy.optimize import approx_fprime, brentq
from support import (
    LAWS,
    SIX,
    checks_of,
    event,
    failed,
    generation,
    json_of,
    summary_of,
    unit,
    warned,
)
from verification import four_inverters as benchmark

import tickgrid
from mg_scenario.resolve.system import modes_under

DETAILED = {"plant.model": "detailed"}


@pytest.fixture(scope="module")
def rest():
    return benchmark.at_rest()


def slowest(scenario, model, settings):
    return modes_under(tickgrid.load_scenario(scenario, settings), model)[0]


def test_the_benchmark_starts_and_stays_at_the_reference_state():
    run = tickgrid.simulate("four_inverters", {"events": []})
    for signal, reference in (
        (1000 * run.generation_kw, [22975, 22976, 17278, 17277]),
        (1000 * run.emf_kvar, [12753, 8742, 16494, 9182]),
        (380 * run.emf_pu, [363.42, 368.64, 355.26, 366.23]),
    ):
        np.testing.assert_allclose(signal, np.tile(reference, (len(signal), 1)), rtol=2e-4)
    np.testing.assert_allclose(run.frequency_hz, 49.6563, atol=1e-4, rtol=0)
    assert np.ptp(run.generation_kw, axis=0).max() < 1e-6
    assert summary_of("four_inverters")["verdict"]["holds"]


def test_its_load_step_agrees_with_scipys_stiff_solver(rest):
    run = tickgrid.simulate("four_inverters", {"plant.measurement_hz": 500, "duration_s": 1.6})
    after = run.time_s > 1
    stepped = 380**2 / (380**2 / benchmark.LOADS[0] + 3000 - 2000j)
    states = benchmark.solved(rest, run.time_s[after] - 1, [stepped, benchmark.LOADS[1]])
    theirs = np.array([benchmark.signals(x) for x in [rest, *states]]).transpose(1, 0, 2)
    ours = (run.frequency_hz, run.generation_kw, run.emf_kvar, 380 * run.emf_pu)
    for signal, expected in zip(ours, theirs, strict=True):
        swing = np.ptp(expected, axis=0).max()
        # The first two milliseconds hold the filter's ringing, which the step smooths.
        np.testing.assert_allclose(signal[after][1:], expected[2:], atol=0.01 * swing, rtol=0)


def test_its_modes_are_the_eigenvalues_of_those_equations(rest):
    jacobian = approx_fprime(rest, lambda x: benchmark.slopes(0, x, benchmark.LOADS), 1e-6)
    theirs = sorted((x for x in np.linalg.eigvals(jacobian) if x.imag > 1), key=lambda x: -x.real)
    ours = modes_under(tickgrid.load_scenario("four_inverters"), "detailed")[:3]
    found = [complex(x.growth_per_s, 2 * np.pi * x.frequency_hz) for x in ours]
    assert found == pytest.approx(theirs[:3], abs=0.1)
    assert found[0] == pytest.approx(-7.3 + 52.3j, abs=0.1)


def test_it_goes_unstable_where_the_reference_does_and_says_so():
    def mode(scale):
        return slowest("four_inverters", "detailed", {"plant.droop_scale": scale})

    edge = brentq(
        lambda scale: mode(scale).growth_per_s if mode(scale).frequency_hz else -1,
        1.5,
        1.9,
        xtol=0.01,
    )
    assert edge == pytest.approx(1.68, rel=0.02)
    below, above = (
        tickgrid.simulate("four_inverters", {"plant.droop_scale": 1.68 * x, "duration_s": 5})
        for x in (0.97, 1.03)
    )
    assert tickgrid.summarize(below)["verdict"]["holds"]
    early, late = np.array_split(above.frequency_hz[above.time_s > 2, 0], 2)
    assert late.std() > 1.5 * early.std()
    spectrum = abs(np.fft.rfft(late - late.mean(), 5000))
    assert np.fft.rfftfreq(5000, 0.02)[spectrum.argmax()] == pytest.approx(10.9, abs=0.3)
    summary = tickgrid.summarize(above)
    assert "stability" in failed(summary)
    assert warned(summary, "unstable", "oscillatory mode at 11 Hz")


def test_the_phasor_model_is_stable_at_five_times_but_that_is_no_pass():
    settings = {"plant.model": "phasor", "plant.droop_scale": 5}
    run = tickgrid.simulate("four_inverters", settings)
    assert np.ptp(run.frequency_hz[run.time_s > 3]) < 1e-5
    summary = tickgrid.summarize(run)
    assert summary["verdict"]["holds"] is None
    assert warned(summary, "averaged dq model", "unstable")


def test_every_phasor_verdict_points_to_check_and_check_compares_the_models(cli):
    assert any("`tickgrid check`" in note for note in summary_of(SIX)["notes"])
    options = ["check", "paper", "--set", "plant.droop_scale=8"]
    modes = json.loads(cli(*options, "--json").out)["modes"]
    assert (modes["phasor"]["stable"], modes["detailed"]["stable"]) == (True, False)
    assert "in the averaged dq (detailed) model, is UNSTABLE" in cli(*options).out


def test_an_unstable_inner_loop_is_found_though_the_step_would_damp_it():
    mode = slowest(
        SIX, "detailed", {"microgrids.*.inner": {"feedforward": 1.5, "filter_b_pu": 0.01}}
    )
    assert mode.grows
    assert mode.frequency_hz > 100


def test_a_growing_swing_fails_even_where_the_modes_are_unknown():
    run = tickgrid.simulate("four_inverters", {"plant.droop_scale": 1.74})
    run.recording.description_text = None
    assert checks_of(tickgrid.summarize(run))["stability"]["holds"] is False
    run.recording.closed_loop_text = None  # which leaves the recorded swing
    assert "does not decay" in checks_of(tickgrid.summarize(run))["stability"]["note"]


def test_a_detailed_run_whose_modes_are_unknown_is_no_pass():
    run = tickgrid.simulate("four_inverters")
    run.recording.description_text = run.recording.closed_loop_text = None
    assert tickgrid.summarize(run)["verdict"]["holds"] is None


def test_the_papers_case_reaches_the_same_optimum_and_half_the_step_moves_nothing():
    phasor, detailed, finer = (
        summary_of("paper", x) for x in ({}, DETAILED, DETAILED | {"plant.step_ms": 0.5})
    )
    assert detailed["verdict"]["holds"]
    for one, other in zip(phasor["stages"], detailed["stages"], strict=True):
        assert generation(other) == pytest.approx(generation(one), abs=0.1)
    assert finer["stages"][1]["nadir_hz"] == pytest.approx(
        detailed["stages"][1]["nadir_hz"], rel=0.01
    )


@pytest.mark.parametrize("kw", [500, 3000])
def test_under_a_heavy_overload_the_current_keeps_to_its_limit_and_nothing_winds_up(kw):
    microgrids = [unit(name, "ideal", load_kw=50) for name in "ab"]
    events = [event(0.1, "load_step", "a", kw), event(0.3, "load_step", "a", -kw)]
    scenario = {"duration_s": 4, "microgrids": microgrids, "events": events}
    run = tickgrid.simulate(scenario, DETAILED)
    time_s = np.round(run.grid_states["stamp_sec"] + 1e-9 * run.grid_states["stamp_nanosec"], 6)
    during = run.grid_states["microgrids"]["current_pu"][(time_s > 0.12) & (time_s <= 0.3)]
    assert 0.95 * 1.5 < during["lowest"].min() <= during["highest"].max() < 1.05 * 1.5
    assert run.terminal_voltage_pu[run.time_s > 0.36] == pytest.approx(1.03, abs=0.01)
    summary = tickgrid.summarize(run)
    assert "voltage" in failed(summary)
    assert summary["stages"][-1]["settling_s"] < 3


def test_a_dc_microgrids_inverter_draws_on_its_capacitor():
    microgrid = unit(
        "dc", "ideal", type="dc", capacitance_mf=400, droop_kw_per_v=1e-6, inverter_v_per_hz=100
    )
    events = [
        event(0, "controller_off", "dc"),
        {"at_s": 0.1, "type": "load_step", "bus": "common", "kw": 10},
    ]
    scenario = {
        "duration_s": 0.6,
        "microgrids": [microgrid],
        "events": events,
        "network": {"buses": [{"name": "common"}]},
    }
    run = tickgrid.simulate(scenario, DETAILED | {"microgrids.0.bus": "common"})
    assert 0.4 / 2 * (750**2 - run.dc_voltage_v[-1, 0] ** 2) == pytest.approx(10e3 * 0.5, rel=0.01)


@pytest.mark.parametrize("law", [*LAWS, "dapi", "agc"])
def test_every_law_starts_at_rest_and_ends_as_on_the_phasor_model(law):
    settings = {
        "control": {"algorithm": law},
        "events": [event(1, "load_step", "mg1", 40)],
        "duration_s": 12,
    }
    phasor, detailed = (tickgrid.simulate("paper", settings | x) for x in ({}, DETAILED))
    assert np.ptp(detailed.generation_kw[detailed.time_s <= 1], axis=0).max() < 1e-5
    assert detailed.generation_kw[-1] == pytest.approx(phasor.generation_kw[-1], abs=0.02)


@pytest.mark.parametrize("scenario", ["island", "paper_plug_and_play"])
def test_the_other_sources_and_the_switchgear_run_as_on_the_phasor_model(scenario):
    phasor, detailed = summary_of(scenario), summary_of(scenario, DETAILED)
    assert failed(detailed) == failed(phasor)
    assert [x["type"] for x in detailed["events"]] == [x["type"] for x in phasor["events"]]
    for one, other in zip(phasor["stages"], detailed["stages"], strict=True):
        assert generation(other) == pytest.approx(generation(one), abs=0.5)


def test_an_inverter_at_its_limit_passes_the_rest_on():
    microgrids = [
        unit("small", "inverter", 40, rating_kw=100, load_kw=70),
        unit("large", "ideal", 200, rating_kw=100),
    ]
    scenario = {
        "duration_s": 3,
        "microgrids": microgrids,
        "events": [event(0.5, "load_step", "small", 60)],
    }
    run = tickgrid.simulate(scenario, DETAILED | {"control.algorithm": "droop"})
    assert run.generation_kw[run.time_s > 1.5] == pytest.approx(np.tile([40, 90], (75, 1)), abs=0.4)


def test_an_island_that_went_dark_comes_back():
    microgrids = [
        unit("a", "ideal", bus="a", load_kw=40),
        unit("b", "pv", bus="b", p_max_kw=10, load_kw=20),
    ]
    network = {
        "buses": [{"name": x, "kv": 0.4} for x in "ab"],
        "lines": [{"between": ["a", "b"], "r_ohm": 0.05, "x_ohm": 0.05, "b_us": 50}],
    }
    events = [event(1, "line_open", "a b"), event(2, "line_close", "a b")]
    run = tickgrid.simulate(
        {"duration_s": 8, "microgrids": microgrids, "network": network, "events": events}, DETAILED
    )
    assert run.bus_voltage_pu[run.time_s == 1.5, 1] == 0
    assert run.generation_kw[-1] == pytest.approx(run.generation_kw[0], abs=0.05)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "network.lines.1.x_ohm=-0.01",
            "network.lines[1].x_ohm: is negative, and the averaged dq model",
        ),
        ("microgrids.0.source=machine", "microgrids[0].inner: makes no sense for source machine"),
        ("microgrids.0.inner.filter_x=1", "Did you mean 'filter_x_pu'?"),
        ("microgrids.0.start_kw=50", "start_kw: is outside p_min_kw and p_max_kw"),
    ],
)
def test_what_it_cannot_run_is_refused_by_name(cli, setting, message):
    assert message in cli("sim", "four_inverters", "--set", setting, code=2).err


@pytest.mark.slow
def test_its_bag_gives_the_same_verdict():
    options = ["--set", "plant.droop_scale=1.72", "--out", "run"]
    summary = json_of("sim", "four_inverters", *options)
    assert "stability" in failed(summary)
    assert json_of("report", "run") == summary
