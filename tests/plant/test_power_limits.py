"""Units at their power limits: they rest there, leave as droop asks, and the dispatch knows."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FAULTS, LAWS, checks_of, event, failed, unit, warned

import tickgrid
from mg_analysis.metrics.audit import verify
from mg_analysis.report.scenario_check import _stages
from mg_scenario.resolve.system import resolve

MODELS = ["phasor", "detailed"]
DROOP = {"algorithm": "droop"}


def deviations_hz(run):
    """The lowest and the highest Δf of any unit, at any time step."""
    spans = run.recording.grid["microgrids"]["deviation_hz"]
    return spans["lowest"].min(), spans["highest"].max()


def assert_rests(run, for_s=1):
    late = run.time_s > run.end_s - for_s
    for signal in (run.generation_kw, run.ac_power_kw, run.reactive_kvar, run.frequency_hz):
        assert np.ptp(signal[late], axis=0).max() < 1e-4


@pytest.mark.parametrize("step_ms", [2, 1, 0.25])
def test_a_full_battery_discharges_when_the_frequency_falls(step_ms):
    run = tickgrid.simulate(FAULTS / "stuck_at_limit.yaml", {"plant.step_ms": step_ms})
    assert deviations_hz(run) == pytest.approx((-0.075, 0.535), abs=0.002)
    # Once it has filled, its set-point is 0, and its droop of 1.2% asks for this.
    asked_kw = (60 - run.frequency_hz[:, 1]) * 244 / (0.012 * 60)
    row = run.frequency_hz[:, 1].argmin()
    assert run.generation_kw[row, 1] == pytest.approx(asked_kw[row], rel=0.02)


@pytest.mark.parametrize(
    ("name", "failing"), [("stuck_battery", {"recovery", "dispatch"}), ("stuck_inverter", set())]
)
def test_the_verdict_does_not_depend_on_the_step(name, failing):
    """The small battery refills every 2.6 s and stops at once, so its island never recovers."""
    runs = [tickgrid.simulate(FAULTS / f"{name}.yaml", {"plant.step_ms": x}) for x in (2, 1, 0.25)]
    for run in runs:
        assert failed(tickgrid.summarize(run)) == failing
        assert deviations_hz(run) == pytest.approx(deviations_hz(runs[-1]), abs=0.005)


# Each unit starts at the limit. A load step of this sign presses it there, and the next frees it.
AT_A_LIMIT = {
    "upper": (unit("x", "inverter", cost={"a": 0.1}), 1, 100),
    "lower": (unit("x", "inverter", cost={"a": 1, "b": 9}), -1, 0),
    "full": (unit("x", "battery", cost={"a": 1, "b": 9}, soc=1), -1, 0),
    "empty": (unit("x", "battery", cost={"a": 0.1}, soc=0), 1, 0),
    "charging": (unit("x", "battery", cost={"a": 1, "b": 9}), -1, -100),
    "dc source": (unit("x", "inverter", cost={"a": 0.1}, type="dc"), 1, 100),
    "export": (unit("x", "inverter", cost={"a": 0.1}, type="dc", rating_kva=60), 1, 60),
    "import": (
        unit("x", "battery", cost={"a": 1, "b": 9}, type="dc", rating_kva=60, load_kw=90),
        -1,
        30,
    ),
    "pv": (unit("x", "pv", cost={"a": 0.1}), 1, 100),
}


def pressed_and_freed(limit, **plant):
    limited, sign, _ = AT_A_LIMIT[limit]
    return {
        "duration_s": 16,
        "plant": plant,
        "control": DROOP,
        "microgrids": [limited, unit("set", "machine", 600, load_kw=300, field_s=2)],
        "events": [
            event(1, "load_step", "set", 30 * sign),
            event(8, "load_step", "set", -70 * sign),
        ],
    }


@pytest.mark.parametrize("limit", AT_A_LIMIT)
def test_a_unit_rests_at_its_limit_and_leaves_as_its_droop_asks(limit):
    _, sign, limit_kw = AT_A_LIMIT[limit]
    own_kw_per_hz = 100 / (50 * (0.05 if limit == "pv" else 0.012))
    set_kw_per_hz = 600 / (50 * 0.04)
    freed_hz = 40 * sign / (own_kw_per_hz + set_kw_per_hz)
    plants = [{"step_ms": 2}, {"step_ms": 0.25}, {"model": "detailed"}]
    runs = [tickgrid.simulate(pressed_and_freed(limit, **plant)) for plant in plants]
    for run in runs:
        row = np.searchsorted(run.time_s, 8)
        assert run.generation_kw[row, 0] == pytest.approx(limit_kw, abs=0.01)
        assert run.frequency_hz[row] == pytest.approx(50 - 30 * sign / set_kw_per_hz, abs=1e-3)
        freed_kw = limit_kw - own_kw_per_hz * freed_hz
        assert run.generation_kw[-1, 0] == pytest.approx(freed_kw, abs=0.02)
        assert run.frequency_hz[-1] == pytest.approx(50 + freed_hz, abs=2e-4)
    coarse, fine, dq = (deviations_hz(run) for run in runs)
    assert coarse == pytest.approx(fine, rel=0.01)
    assert dq == pytest.approx(fine, rel=0.25)


@pytest.mark.parametrize("step_ms", [2, 0.25])
def test_leaving_a_limit_follows_the_equations_of_a_single_bus(step_ms):
    """A slow fall in load, so that both units turn as one, against SciPy."""
    times_s, loads_kw = [0, 1, 3, 6, 9], [0, 0, 40, -60, -60]
    pair = [unit("x", "inverter", cost={"a": 0.1}), unit("set", "machine", 600, load_kw=300)]
    profile = {"time_s": times_s, "series": [{"microgrid": "set", "load_kw": loads_kw}]}
    data = {"duration_s": 9, "microgrids": pair, "profile": profile, "control": DROOP}
    run = tickgrid.simulate(data, {"plant.step_ms": step_ms})
    droop, inertia = 100 / 0.6, 2 * 2 * 600 / 50

    def slopes(time_s, state):
        hz, shaft_kw = state
        lack_kw = np.interp(time_s, times_s, loads_kw) - shaft_kw
        at_limit, free = -lack_kw / inertia, (-droop * hz - lack_kw) / (inertia + droop / 8)
        return free if hz > 0 else at_limit, (-300 * hz - shaft_kw) / 0.3

    exact = solve_ivp(slopes, (0, 9), [0, 0], t_eval=run.time_s, max_step=0.01)
    assert abs(run.frequency_hz[:, 1] - 50 - exact.y[0]).max() < 0.006
    assert np.ptp(exact.y[0]) > 0.25


@pytest.mark.parametrize("model", MODELS)
def test_an_inverter_comes_down_from_its_peak_and_later_from_its_limit(model):
    data = pressed_and_freed("upper", model=model)
    run = tickgrid.simulate(data, {"microgrids.x.peak_kw": 140, "microgrids.x.peak_s": 3})
    droop = 100 / 0.6
    at_s = np.searchsorted(run.time_s, [3.9, 8, 16])
    expected_kw = 100 + np.array([30, 0, -40]) * droop / (droop + 300)
    assert run.generation_kw[at_s, 0] == pytest.approx(expected_kw, abs=0.1)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["ac", "dc"])
def test_an_inverter_returns_from_its_current_limit(model, kind):
    """Its share of a step of 150 kW is far beyond the 1.5 pu that the dq model lets it carry."""
    data = pressed_and_freed("upper", model=model)
    data["events"] = [event(1, "load_step", "set", 150), event(8, "load_step", "set", -190)]
    run = tickgrid.simulate(data, {"microgrids.x.type": kind})
    peak_pu = run.recording.grid["microgrids"]["current_pu"]["highest"][:, 0].max()
    assert peak_pu > 1.49 if model == "detailed" else peak_pu < 1.02
    at_s = np.searchsorted(run.time_s, [8, 16])
    freed_kw = 100 - 40 * (100 / 0.6) / (100 / 0.6 + 300)
    assert run.generation_kw[at_s, 0] == pytest.approx([100, freed_kw], abs=0.05)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("count", [1, 2])
def test_full_batteries_rest_while_they_curtail_the_pv(model, count):
    """Droop alone must curtail 20 kW of PV, which takes 20 kW / (150 kW / 2.5 Hz)."""
    stores = [
        unit(f"b{i}", "battery", 60 + 50 * i, load_kw=80 / count, soc=1) for i in range(count)
    ]
    data = {
        "duration_s": 20,
        "plant": {"model": model},
        "control": DROOP,
        "microgrids": [*stores, unit("sun", "pv", 150, cost={"a": 0.001, "b": -1})],
        "events": [event(1, "load_step", "b0", -20)],
    }
    run = tickgrid.simulate(data)
    assert run.generation_kw[-1] == pytest.approx([0] * count + [60], abs=0.001)
    assert run.frequency_hz[-1] == pytest.approx(50 + 1 / 3, abs=1e-4)
    assert_rests(run)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("rating_kva", "kw", "hz", "volts"),
    [(None, [70, 35], 49.4, 588), (12, [73, 32], 49.34, 590.4), (10, [75, 30], 49.3, 592)],
)
def test_both_models_saturate_an_interlinking_converter_alike(model, rating_kva, kw, hz, volts):
    overrides = {"plant.model": model, "microgrids.dc.rating_kva": rating_kva}
    run = tickgrid.simulate(FAULTS / "normalised_droop.yaml", overrides)
    assert run.generation_kw[-1] == pytest.approx(kw, abs=1e-3)
    assert run.frequency_hz[-1] == pytest.approx(hz, abs=1e-4)
    assert run.dc_voltage_v[-1, 1] == pytest.approx(volts, abs=1e-3)
    assert failed(tickgrid.summarize(run)) == {"recovery"}
    assert_rests(run)


@pytest.mark.parametrize("model", MODELS)
def test_the_dispatch_keeps_to_a_converters_rating(model):
    run = tickgrid.simulate(FAULTS / "converter_rating.yaml", {"plant.model": model})
    for kw in (run.generation_kw, run.optimal_kw):
        assert kw[-1] == pytest.approx([30 + run.loss_kw[-1], 90], abs=0.001)
    assert run.frequency_hz[-1] == pytest.approx(50, abs=1e-4)
    assert_rests(run)
    # In the dq model, the converter takes its share of the step until its limit has acted.
    assert failed(tickgrid.summarize(run)) == ({"loading"} if model == "detailed" else set())


def behind_a_converter(b, **keys):
    """The DC load goes from 50 to 70 kW, behind 25 kVA. At b = 0 the DC source is the cheaper."""
    dc = {"type": "dc", "load_kw": 50, "rating_kva": 25, "cost": {"a": 0.2, "b": b}}
    return {
        "duration_s": 24,
        "microgrids": [
            unit("dc", "inverter", 120, **dc) | keys,
            unit("ac", "inverter", 300, load_kw=100, cost={"a": 0.2, "b": 0.02}),
        ],
        "events": [event(2, "load_step", "dc", 20)],
    }


@pytest.mark.parametrize("law", [*LAWS, "dapi", "agc"])
@pytest.mark.parametrize(("b", "export_kw"), [(0, 25), (0.05, -25)])
def test_the_limits_follow_the_dc_load(law, b, export_kw):
    run = tickgrid.simulate(behind_a_converter(b), {"control.algorithm": law})
    assert np.ptp(run.generation_kw[run.time_s <= 2], axis=0).max() < 1e-3
    for row, load_kw in ((0, 50), (-1, 70)):
        assert [x[row, 0] for x in run.limits_kw] == [load_kw - 25, load_kw + 25]
        for kw in (run.generation_kw, run.optimal_kw):
            assert kw[row] == pytest.approx([load_kw + export_kw, 100 - export_kw], abs=0.05)
    assert tickgrid.summarize(run)["verdict"]["holds"]


@pytest.mark.parametrize("source", ["inverter", "battery", "ideal"])
def test_a_users_law_and_the_check_see_the_converters_limits(source, tmp_path):
    law = tmp_path / "highest.py"
    law.write_text(
        "from tickgrid import Law\n\n"
        "class Highest(Law):\n"
        "    def step(self, unit, neighbours):\n"
        "        if unit.rating_kva == 25:\n"
        "            unit.setpoint_kw = unit.high_kw\n"
    )
    data = behind_a_converter(0, source=source)
    run = tickgrid.simulate(data, {"control.algorithm": str(law), "control.compiled": False})
    assert run.setpoint_kw[[50, -1], 0] == pytest.approx([75, 95])
    stages = _stages(resolve(tickgrid.load_scenario(data)))
    assert [x["optimal_kw"]["dc"] for x in stages] == pytest.approx([75, 95])


def test_a_converter_that_is_large_enough_narrows_nothing():
    run = tickgrid.simulate(behind_a_converter(0, rating_kva=90))
    assert [x[-1, 0] for x in run.limits_kw] == [0, 120]
    assert run.generation_kw[-1] == pytest.approx([120, 50], abs=0.01)
    assert tickgrid.summarize(run)["verdict"]["holds"]


def test_the_dispatch_keeps_to_an_ac_inverters_rating():
    pair = [unit("x", "inverter", rating_kva=80, cost={"a": 0.1}), unit("y", "inverter", 300)]
    network = {"buses": [{"name": "site", "load_kw": 40}]}
    data = {"duration_s": 20, "network": network, "events": [event(1, "load_step", "y", 110)]}
    run = tickgrid.simulate(data | {"microgrids": [x | {"bus": "site"} for x in pair]})
    assert run.generation_kw[-1] == pytest.approx([80, 70], abs=0.01)
    assert tickgrid.summarize(run)["verdict"]["holds"]


@pytest.mark.parametrize("model", MODELS)
def test_a_machine_holds_the_frequency_under_its_minimum_load_and_warns(model):
    run = tickgrid.simulate(FAULTS / "under_minimum_load.yaml", {"plant.model": model})
    summary = tickgrid.summarize(run)
    assert run.frequency_hz[-1] == pytest.approx(50, abs=1e-4)
    assert summary["verdict"]["holds"]
    assert len(summary["warnings"]) == 1
    assert warned(summary, "From 5 to 60 s", "below the units' minimum", "g1", "100.0 kW")


def two_sets(step_kw, law="rtasdpd"):
    """Their minimums add up to 180 kW, and the battery can take 30 kW. The step lasts 30 s."""
    return {
        "duration_s": 60,
        "control": {"algorithm": law},
        "microgrids": [
            unit("a", "machine", 400, p_min_kw=120, load_kw=200),
            unit("b", "machine", 200, p_min_kw=60),
            unit("store", "battery", 30, cost={"a": 1, "b": 0.1}),
        ],
        "events": [event(2, "load_step", "a", step_kw), event(32, "load_step", "a", -step_kw)],
    }


@pytest.mark.parametrize("law", [*LAWS, "dapi", "agc"])
def test_machines_share_a_lack_of_load_after_the_battery_and_then_return(law):
    run = tickgrid.simulate(two_sets(-80, law))
    row = np.searchsorted(run.time_s, 32)
    assert run.generation_kw[row] == pytest.approx([100, 50, -30], abs=0.1)
    assert run.generation_kw[-1] == pytest.approx(run.generation_kw[0], abs=0.1)
    summary = tickgrid.summarize(run)
    assert summary["verdict"]["holds"]
    assert warned(summary, "From 2 to 32 s", "b has to run 10.0 kW under")


def test_a_minimum_stands_while_another_unit_can_give_way():
    run = tickgrid.simulate(two_sets(-45))
    row = np.searchsorted(run.time_s, 32)
    assert run.generation_kw[row] == pytest.approx([120, 62.5, -27.5], abs=0.1)
    assert not tickgrid.summarize(run)["warnings"]


def test_a_lowered_minimum_does_not_do_the_laws_work():
    summary = tickgrid.summarize(tickgrid.simulate(two_sets(-80, "droop")))
    assert checks_of(summary)["recovery"]["holds"] is False


def test_each_island_has_its_own_minimum():
    buses = [
        {"name": "east", "kv": 0.4, "load_kw": 40},
        {"name": "west", "kv": 0.4, "load_kw": 160},
    ]
    data = {
        "duration_s": 30,
        "network": {
            "buses": buses,
            "lines": [{"between": ["east", "west"], "r_ohm": 0, "x_ohm": 0.02}],
        },
        "microgrids": [unit(x, "machine", 300, p_min_kw=70, bus=x) for x in ("east", "west")],
        "events": [event(2, "line_open", "east west")],
    }
    run = tickgrid.simulate(data)
    assert run.limits_kw[0][-1] == pytest.approx([40, 70], abs=1e-3)
    assert run.frequency_hz[-1] == pytest.approx(50, abs=1e-3)


def test_a_controller_restarts_under_the_minimum_without_a_jump():
    data = two_sets(-80)
    data["events"][1:1] = [event(20, "controller_off", "a"), event(21, "controller_on", "a")]
    run = tickgrid.simulate(data, {"duration_s": 30})
    assert abs(run.setpoint_kw[run.time_s > 19, 0] - 100).max() < 0.1
    assert verify(run, "run")[1] is None
