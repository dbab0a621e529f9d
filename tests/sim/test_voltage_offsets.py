"""Voltage offsets that a Stepper commands."""

from pathlib import Path

import numpy as np
import pytest
from support import checks_of, failed

import tickgrid
from mg_analysis.bag.store import save_recording
from mg_common import wire
from mg_scenario.resolve.system import resolve

# A source behind a reactance, on a load of constant impedance.
ONE_UNIT = {
    "duration_s": 8,
    "plant": {"impedance_share": 1},
    "network": {"buses": [{"name": "b", "load_kw": 50}]},
    "microgrids": [{"name": "a", "bus": "b", "cost": {"a": 1}, "p_max_kw": 100}],
}
NO_LAW = {"control.voltage": None}


def with_offsets(scenario, overrides=None, names=("near",)):
    return tickgrid.Stepper(scenario, overrides, controlled=[], voltage_controlled=names)


def summary_under(stepper, offset_pu):
    """Commands `offset_pu(time_s)` at each of the stepper's units, to the end of the run."""
    while not stepper.done:
        offsets_pu = dict.fromkeys(stepper.voltage_controlled, offset_pu(stepper.time_s))
        stepper.step({}, seconds=0.05, voltage_offsets_pu=offsets_pu)
    return tickgrid.summarize(stepper.result())


def test_on_an_impedance_the_voltage_is_in_proportion_to_the_emf():
    stepper = with_offsets(ONE_UNIT, names="a")
    before_pu = stepper.readings.voltage_pu[0]
    after_pu = stepper.step({}, seconds=8, voltage_offsets_pu={"a": 0.02}).voltage_pu[0]
    emf_pu = stepper.result().emf_pu[0, 0]
    assert after_pu / before_pu == pytest.approx((emf_pu + 0.02) / emf_pu, abs=1e-6)


def test_an_offset_of_zero_leaves_the_run_and_its_verdict_as_they_were():
    stepper = with_offsets("paper", {"control.gains": "auto"}, ["mg2", "mg1"])
    assert summary_under(stepper, lambda time_s: 0.0)["verdict"]["holds"] is True
    plain = tickgrid.simulate("paper", {"control.gains": "auto"})
    np.testing.assert_array_equal(stepper.result().generation_kw, plain.generation_kw)


def test_replaying_a_voltage_laws_offsets_gives_its_run():
    run = tickgrid.simulate("voltage_sharing", {"duration_s": 2})
    sent = run.recording.voltage_offset["near"]
    stepper = with_offsets("voltage_sharing", {"duration_s": 2})
    offsets_pu = {}
    for time_ns, pu in zip(wire.stamps_ns(sent), sent["pu"], strict=True):
        stepper.step({}, seconds=time_ns / 1e9 - stepper.time_s, voltage_offsets_pu=offsets_pu)
        offsets_pu = {"near": pu}
    assert abs(run.voltage_offset_pu[-1]).min() > 1e-3
    np.testing.assert_array_equal(stepper.result().reactive_kvar, run.reactive_kvar)


def test_an_offset_is_held_against_the_voltage_law_and_is_in_the_bag():
    stepper = with_offsets("voltage_sharing", {"duration_s": 2})
    stepper.step({}, seconds=2, voltage_offsets_pu={"near": 0.01})
    save_recording(stepper.result().recording, resolve(stepper.scenario), Path("bag"))
    run = tickgrid.load_bag("bag")
    assert set(run.recording.voltage_offset["near"]["pu"]) == {0.01}
    assert set(run.voltage_offset_pu[1:, 0]) == {0.01}
    assert np.ptp(run.voltage_offset_pu[:, 1]) > 1e-3  # the other unit follows its law


def test_an_offset_stays_within_its_bound():
    stepper = with_offsets(ONE_UNIT, {"microgrids.a.max_voltage_offset_pu": 0.03}, "a")
    stepper.step({}, seconds=1, voltage_offsets_pu={"a": -5})
    run = stepper.result()
    assert set(run.recording.voltage_offset["a"]["pu"]) == {-0.03}
    assert run.voltage_offset_pu[-1, 0] == -0.03


def test_at_a_reactive_limit_an_offset_is_drawn_back_and_raises_no_alarm():
    stepper = with_offsets("voltage_sharing", NO_LAW | {"microgrids.near.q_max_kvar": 50})
    summary = summary_under(stepper, lambda time_s: 0.05)
    run = stepper.result()
    assert run.reactive_kvar[-1, 0] == pytest.approx(50, abs=1)
    assert run.voltage_offset_pu[-1, 0] < 0.045
    assert run.reactive_states["limiter_pu"][-1, 0] == pytest.approx(0, abs=1e-3)  # no windup
    assert checks_of(summary)["stability"]["holds"] is True


@pytest.mark.parametrize(
    ("offset_pu", "fails"),
    [
        (lambda time_s: 0.02, set()),
        (lambda time_s: 0.08, {"voltage"}),
        (lambda time_s: 0.001 * np.exp(time_s / 3) * np.sin(8 * time_s), {"stability"}),
    ],
    ids=["steady", "too high", "growing"],
)
def test_the_verdict_judges_what_the_offsets_did(offset_pu, fails):
    overrides = {"requirements.voltage_pu": [0.95, 1.05]}
    summary = summary_under(with_offsets(ONE_UNIT, overrides, "a"), offset_pu)
    assert set(failed(summary)) & {"voltage", "stability"} == fails
    assert any("whatever commanded a" in x for x in summary["verdict"]["not_checked"])


@pytest.mark.parametrize(
    ("offsets_pu", "words"),
    [({"mg2": 0.01}, "Add it to `voltage_controlled`"), ({"mg1": np.inf}, "Give a number")],
)
def test_a_bad_offset_is_refused_with_the_setpoints_beside_it(offsets_pu, words):
    stepper = tickgrid.Stepper("paper", voltage_controlled=["mg1"])
    before_kw = stepper.readings.setpoint_kw[0]
    with pytest.raises(tickgrid.InputError, match=words):
        stepper.step({"mg1": 1.0}, voltage_offsets_pu=offsets_pu)
    assert stepper.step({}).setpoint_kw[0] == before_kw
