"""Machines with flux dynamics, against ANDES and against the textbook's closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import DATA, checks_of, event, failed, summary_of, unit
from verification.andes_flux import DIESEL, TEXTBOOK, extreme_voltages, with_flux

import tickgrid

DIP = DATA / "verdict/genset_voltage_dip.yaml"
UNDEREXCITED = DATA / "verdict/underexcited_machine.yaml"
DATA_SHEETS = pytest.mark.parametrize("data_sheet", [DIESEL, TEXTBOOK], ids=["diesel", "textbook"])


def random_machines(seed):
    """One machine at each bus of a feeder, and a step of load up or down."""
    draw = np.random.default_rng(seed)
    count = int(draw.integers(2, 5))
    ratings_kw = draw.uniform(200, 800, count)
    loads_kw = ratings_kw.sum() * draw.uniform(0.35, 0.55) * draw.dirichlet(np.full(count, 3))
    step_kw = ratings_kw.sum() * draw.uniform(0.05, 0.3) * draw.choice([-1, 1, 1])
    step = {
        "bus": f"b{draw.integers(count)}",
        "kw": step_kw,
        "kvar": step_kw * draw.uniform(0.3, 1),
    }
    buses = [
        {"name": f"b{i}", "kv": 11, "load_kw": kw, "load_kvar": 0.45 * kw}
        for i, kw in enumerate(loads_kw)
    ]
    lines = [
        {
            "between": [f"b{i - 1}", f"b{i}"],
            "r_ohm": draw.uniform(0.5, 2),
            "x_ohm": draw.uniform(0.5, 2),
        }
        for i in range(1, count)
    ]
    return {
        "duration_s": 1,
        "network": {"buses": buses, "lines": lines},
        "microgrids": [
            unit(f"g{i}", "machine", kw, bus=f"b{i}", cost={"a": 1e5 / kw})
            for i, kw in enumerate(ratings_kw)
        ],
        "events": [{"at_s": 1, "type": "load_step", **step}],
    }


def own_extremes(run):
    spans = run.recording.grid["bus_voltage_pu"]
    return spans["lowest"].min(), spans["highest"].max()


@pytest.mark.campaign
@DATA_SHEETS
def test_the_extreme_voltages_of_thirty_systems_agree_with_andes(data_sheet):
    runs = [with_flux(random_machines(seed), data_sheet) for seed in range(30)]
    ours = np.array(list(map(own_extremes, runs)))
    theirs = extreme_voltages(runs)
    print(
        f"from {theirs.min():.3f} to {theirs.max():.3f} pu, off by {abs(ours - theirs).max():.4f}"
    )
    assert np.ptp(theirs, axis=1).max() > 0.08
    np.testing.assert_allclose(ours, theirs, atol=0.015, rtol=0)


@pytest.mark.slow
@DATA_SHEETS
@pytest.mark.parametrize("path", [DIP, UNDEREXCITED], ids=lambda path: path.stem)
def test_the_voltage_check_fails_where_andes_leaves_the_band(path, data_sheet):
    run = with_flux(path, data_sheet)
    (theirs,) = extreme_voltages([run])
    print(own_extremes(run), theirs)
    np.testing.assert_allclose(own_extremes(run), theirs, atol=0.015, rtol=0)
    within_band = abs(theirs - 1).max() <= 0.1
    assert within_band == (path == DIP and data_sheet is TEXTBOOK)
    assert checks_of(tickgrid.summarize(run))["voltage"]["holds"] == within_band


@pytest.mark.parametrize("path", [DIP, UNDEREXCITED], ids=lambda path: path.stem)
def test_a_machine_without_flux_dynamics_is_listed_as_not_checked(path):
    def listed(overrides):
        unchecked = summary_of(path, overrides)["verdict"]["not_checked"]
        return [text for text in unchecked if "field_s" in text]

    assert "g0" in listed({})[0]
    assert listed({"microgrids.*.field_s": 2}) == []


def alone(events=(), **keys):
    """A machine of 125 kVA, with a load at its bus."""
    machine = unit("g", "machine", bus="b", rating_kva=125, field_s=2, voltage_pu=1) | keys
    return {
        "duration_s": 20,
        "network": {"buses": [{"name": "b", "kv": 0.4, "load_kw": 20}]},
        "plant": {"impedance_share": 1},
        "microgrids": [machine],
        "events": list(events),
    }


@pytest.mark.parametrize("model", ["phasor", "detailed"])
def test_it_rests_at_the_start_and_a_fixed_field_gives_the_two_reaction_voltage(model):
    step = {"at_s": 1, "type": "load_step", "bus": "b", "kw": 20, "kvar": 10}
    run = tickgrid.simulate(alone([step], voltage_regulator=False), {"plant.model": model})
    assert abs(run.terminal_voltage_pu[run.time_s <= 1] - 1).max() < 1e-6

    def field_per_volt(load_kva):
        current = np.conj(load_kva) / 125
        behind_xq = 1 + 1.7j * current
        return abs(behind_xq) - (2.8 - 1.7) * (current * abs(behind_xq) / behind_xq).imag

    expected_pu = field_per_volt(20) / field_per_volt(40 + 10j)
    assert run.terminal_voltage_pu[-1, 0] == pytest.approx(expected_pu, abs=2e-4)


def pair(events, **keys):
    machines = [unit(name, "machine", load_kw=40, field_s=2, **keys) for name in ("a", "b")]
    return {"duration_s": 30, "microgrids": machines, "events": events}


@pytest.mark.parametrize("model", ["phasor", "detailed"])
def test_it_synchronises_again_after_a_trip(model):
    events = [event(1, "generator_off", "b"), event(25, "generator_on", "b")]
    run = tickgrid.simulate(pair(events, rating_kva=200), {"plant.model": model, "duration_s": 45})
    assert run.online[-1].all()
    assert abs(np.diff(run.generation_kw[run.time_s > 25, 1])).max() < 3
    assert not failed(tickgrid.summarize(run)) & {"recovery", "dispatch", "voltage", "stability"}


def test_the_excitation_limiter_brings_it_back_to_its_reactive_limit():
    step = {"at_s": 1, "type": "load_step", "microgrid": "a", "kvar": 50}
    run = tickgrid.simulate(pair([step]), {"microgrids.a.q_max_kvar": 10})
    np.testing.assert_allclose(run.reactive_kvar[-1], [10, 40], atol=0.01)


def test_a_rotor_that_its_field_cannot_hold_slips_a_pole():
    scenario = pair([event(1, "load_step", "a", 90)])
    scenario["microgrids"][1] = unit("b", "ideal", 100, load_kw=10, rating_kw=2000)
    overrides = {"microgrids.a.voltage_regulator": False, "microgrids.a.voltage_pu": 1.0295}
    assert "synchronism was lost at a" in summary_of(scenario, overrides)["reason"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"field_s": None, "xd_pu": 2}, r"xd_pu: is for flux dynamics\. Add field_s"),
        ({"regulator_s": 0.1}, "regulator_s: is not used with field_s"),
        ({"coupling_pu": 0.2, "xd_transient_pu": 0.3}, "coupling_pu: .* Keep one"),
        (
            {"x_subtransient_pu": 0.4},
            r"x_subtransient_pu: is above xd_transient_pu, which is 0\.3125",
        ),
        ({"xq_pu": 0.5}, "xq_pu: is 0.5, below xq_transient_pu"),
        ({"exciter_max_pu": 1}, "exciter_max_pu: the start needs a field voltage of 1.08 pu"),
        ({"source": "inverter"}, "field_s: makes no sense for source inverter"),
    ],
)
def test_data_that_cannot_be_a_machines_is_refused(keys, message):
    with pytest.raises(tickgrid.InputError, match=rf"microgrids\[0\]\.{message}"):
        tickgrid.simulate(alone(**keys))


def test_a_bag_of_a_machine_with_its_own_transient_reactance_runs_again(cli):
    Path("one.yaml").write_text(json.dumps(alone(xd_transient_pu=0.2) | {"duration_s": 1}))
    cli("sim", "one.yaml", "--out", "run")
    assert tickgrid.simulate(tickgrid.load_bag("run").scenario).end_s == 1
