"""What `linearize` approximates and says, and what it refuses."""

import math

import numpy as np
import pytest
from loops import equal_units, integral_loop
from scipy.io import loadmat
from support import EXAMPLES, event, unit

import tickgrid


def under(law, **control):
    units = equal_units(3, timer_hz=50)
    return {"duration_s": 10, "microgrids": units, "control": {"algorithm": law, **control}}


def noted(model, *words):
    return any(all(word in note for word in words) for note in model.notes)


class OneSided(tickgrid.Law):
    def step(self, unit, neighbours):
        gain = 100 if unit.deviation_hz > 0 else 150
        unit.setpoint_kw -= gain * unit.deviation_hz * unit.step_s


class FiniteTime(tickgrid.Law):
    def step(self, unit, neighbours):
        root = math.copysign(abs(unit.deviation_hz) ** 0.5, unit.deviation_hz)
        unit.setpoint_kw -= 10 * root * unit.step_s


class ChangesWithTime(tickgrid.Law):
    def step(self, unit, neighbours):
        gain = 100 + 50 * math.sin(unit.time_s)
        unit.setpoint_kw -= gain * unit.deviation_hz * unit.step_s


class Random(tickgrid.Law):
    def step(self, unit, neighbours):
        unit.setpoint_kw -= 200 * unit.draw * unit.deviation_hz * unit.step_s


class AlsoActsEverySixSeconds(tickgrid.Law):
    cycles: int = 0

    def step(self, unit, neighbours):
        self.cycles += 1
        gain_kw_per_hz = 900.0 if self.cycles % 300 == 0 else 0.01
        unit.setpoint_kw -= gain_kw_per_hz * unit.deviation_hz


class RemembersInAList(tickgrid.Law):
    def start(self, unit, neighbours):
        self.past = [0.0] * 20

    def step(self, unit, neighbours):
        self.past.append(unit.deviation_hz)
        unit.setpoint_kw -= 100 * self.past.pop(0) * unit.step_s


@pytest.mark.parametrize(
    "law",
    [OneSided, FiniteTime, ChangesWithTime, Random, AlsoActsEverySixSeconds, RemembersInAList],
)
def test_a_law_that_no_linear_model_follows_is_refused(law):
    with pytest.raises(tickgrid.TickgridError, match="No linear model holds"):
        tickgrid.linearize(under(law, compiled=False))


def test_a_law_that_keeps_its_state_in_a_global_is_refused(tmp_path):
    (tmp_path / "law.py").write_text(
        "import tickgrid\ntotal = [0.0]\n"
        "class Global(tickgrid.Law):\n"
        "    def step(self, unit, neighbours):\n"
        "        total[0] -= 100 * unit.deviation_hz * unit.step_s\n"
        "        unit.setpoint_kw = unit.first_kw + total[0]\n"
    )
    with pytest.raises(tickgrid.TickgridError, match="No linear model holds"):
        tickgrid.linearize(under("law.py", compiled=False))


@pytest.mark.parametrize("law", ["event_triggered.py", "wmsr.py"])
def test_the_examples_that_are_not_smooth_are_refused(law):
    with pytest.raises(tickgrid.TickgridError, match="No linear model holds"):
        tickgrid.linearize("paper", {"control": {"algorithm": str(EXAMPLES / law)}})


class Integral(tickgrid.Law):
    gain: float = tickgrid.parameter(50.0)
    deadband_hz: float = tickgrid.parameter(0.0)
    every: int = tickgrid.parameter(1)
    unseen_per_s: float = tickgrid.parameter(-5.0)
    cycles: int = 0
    unseen: float = 0.0

    def step(self, unit, neighbours):
        self.cycles += 1
        self.unseen += (self.unseen_per_s * self.unseen + unit.deviation_hz) * unit.step_s
        if self.cycles % self.every == 0 and abs(unit.deviation_hz) >= self.deadband_hz:
            unit.setpoint_kw -= self.gain * unit.deviation_hz * unit.step_s * self.every


def integral(**gains):
    return tickgrid.linearize(under(Integral, gains=gains))


def test_local_integrators_conserve_their_differences_and_a_slow_growth_is_not_taken_for_that():
    model = integral(gain=-1e-3)
    assert len(model.conserved) == 3  # two differences, and the common angle
    assert model.eigenvalues[0] == pytest.approx(1e-3 / 50, rel=0.01)  # −k/D


def test_a_law_that_skips_cycles_gets_a_longer_period():
    model = integral(gain=10, every=5)
    assert model.dt == 0.1
    assert model.eigenvalues[0] == pytest.approx(-10 / 50, rel=0.05)


@pytest.mark.parametrize("gains", [{"deadband_hz": 0.02}, {"every": 5000}])
def test_a_law_that_does_not_answer_a_small_change_is_named(gains):
    assert noted(integral(**gains), "g1, g2, g3", "hardly answers")
    assert not integral().notes


def test_a_laws_state_that_grows_counts_though_no_output_shows_it():
    model = integral(unseen_per_s=0.3)
    assert model.eigenvalues[0] == pytest.approx(math.log(1.006) / 0.02)
    assert next(iter(model.participants(0))).endswith("/law/unseen")


class SolvesForItsStep(tickgrid.Law):
    def start(self, unit, neighbours):
        self.weights = np.eye(2) / 50

    def step(self, unit, neighbours):
        step_kw = np.linalg.solve(self.weights, [unit.deviation_hz, 0.0])[0] * unit.step_s
        unit.setpoint_kw -= step_kw


def test_a_law_with_a_constant_object_has_the_modes_of_the_same_law_without():
    model = tickgrid.linearize(under(SolvesForItsStep, compiled=False))
    assert model.eigenvalues[0] == pytest.approx(integral().eigenvalues[0])
    assert noted(model, "objects")


def test_varying_delays_loss_and_noise_are_replaced_and_each_is_noted():
    real = {"communication.delay_ms": [100, 300], "communication.loss": 0.1}
    model = tickgrid.linearize("paper", real | {"plant.noise.frequency_hz": 0.01})
    plain = tickgrid.linearize("paper", {"communication.delay_ms": 200})
    assert model.eigenvalues[:6] == pytest.approx(plain.eigenvalues[:6])
    assert noted(model, "300 ms") and noted(model, "10%") and noted(model, "noise")
    assert not plain.notes


def test_a_measured_trace_gives_its_mean_delay():
    trace = {"time_s": [0, 1, 2, 3], "delay_ms": [100, 300, 100, 300], "length_s": 4}
    model = tickgrid.linearize("paper", {"communication": {"delay_ms": 0, "delay_trace": trace}})
    plain = tickgrid.linearize("paper", {"communication.delay_ms": 200})
    assert model.eigenvalues[:6] == pytest.approx(plain.eigenvalues[:6])
    assert noted(model, "300 ms")


def test_rates_with_no_short_common_period_are_moved_by_under_a_percent():
    model = tickgrid.linearize("paper", {"microgrids.mg1.timer_hz": 47.3})
    moved = tickgrid.linearize("paper", {"microgrids.mg1.timer_hz": 47.5})
    assert noted(model, "mg1.timer_hz as 47.5") and not moved.notes
    assert model.eigenvalues[:6] == pytest.approx(moved.eigenvalues[:6])


def test_the_model_is_of_the_state_just_before_its_time_and_keeps_a_unit_at_its_limit():
    model = tickgrid.linearize("paper", at_s=8)
    assert noted(model, "mg3", "limit")
    row = model.C[model.outputs.index("mg3/setpoint_kw")]
    assert not (row @ model.A).any()
    opened = tickgrid.linearize("paper", at_s=8, open_at=["mg1", "mg3"])
    assert [x for x in opened.inputs if "command" in x] == ["mg1/command_kw"]
    assert noted(opened, "mg3", "no loop") and noted(opened, "held for 100 ms")


@pytest.mark.parametrize(
    "limited", [unit("x", "pv", 20, cost={}), unit("x", "battery", 20, soc=0, cost={"a": 1})]
)
def test_a_source_that_just_touches_its_limit_keeps_its_droop_with_a_note(limited):
    scenario = {"duration_s": 5, "microgrids": [*equal_units(2, timer_hz=50), limited]}
    assert noted(tickgrid.linearize(scenario), "At x,", "both ways")


def test_each_island_has_its_own_modes_and_its_own_common_angle():
    """Under droop the two run at different frequencies, so the phasors of one turn."""
    buses = [{"name": "a", "kv": 0.4, "load_kw": 70}, {"name": "b", "kv": 0.4, "load_kw": 20}]
    line = {"between": ["a", "b"], "r_ohm": 0.01, "x_ohm": 0.02}
    units = [unit(f"{bus}{n}", "machine", bus=bus) for bus in "ab" for n in (1, 2)]
    scenario = {
        "duration_s": 15,
        "network": {"buses": buses, "lines": [line]},
        "microgrids": units,
        "control": {"algorithm": "droop"},
        "events": [event(1, "line_open", "a b")],
    }
    for plant in ("phasor", "detailed"):
        model = tickgrid.linearize(scenario, {"plant.model": plant}, at_s=15)
        assert len(model.conserved) == 2
        assert model.error < 1e-3
        one_step = (model.C @ model.B)[:, model.inputs.index("bus/b/load_kw")]
        assert one_step[model.outputs.index("a1/p_kw")] == pytest.approx(0, abs=1e-6)
        assert one_step[model.outputs.index("b1/p_kw")] == pytest.approx(0.5, rel=0.1)


def test_a_gain_that_was_set_during_the_run_is_in_the_model():
    changes = [
        event(1, "set_parameter", name) | {"name": "law.gain", "value": 0.15}
        for name in ("g1", "g2", "g3")
    ]
    model = tickgrid.linearize(integral_loop(0.1) | {"events": changes}, at_s=3)
    assert model.eigenvalues[0] == pytest.approx(
        tickgrid.linearize(integral_loop(0.15)).eigenvalues[0]
    )


def test_a_run_that_still_creeps_gets_a_note():
    assert noted(tickgrid.linearize("paper", {"control.gains.eta": 2e-5}, at_s=7), "not quite")


def test_a_voltage_law_is_given_time_to_come_to_rest():
    model = tickgrid.linearize("voltage_sharing")
    assert noted(model, "does not start at rest")
    assert any(name.endswith("/voltage_offset_pu") for name in model.outputs)
    with pytest.raises(tickgrid.TickgridError, match="not at rest at 0 s"):
        tickgrid.linearize("voltage_sharing", at_s=0)


@pytest.mark.parametrize(
    ("scenario", "arguments", "error", "words"),
    [
        ("paper", {"at_s": 2.5}, tickgrid.TickgridError, "not at rest at 2.5 s"),
        ("paper", {"at_s": 15}, tickgrid.InputError, "0 to duration_s, 14 s"),
        ("paper", {"at_s": math.nan}, tickgrid.InputError, "at_s"),
        ("paper", {"at_s": "end"}, tickgrid.InputError, "at_s"),
        ("paper", {"open_at": ["mg7"]}, tickgrid.InputError, "no microgrid 'mg7'"),
        (str(EXAMPLES / "one_bus.yaml"), {}, tickgrid.InputError, "plant.model"),
    ],
)
def test_a_refusal_says_why(scenario, arguments, error, words):
    with pytest.raises(error, match=words):
        tickgrid.linearize(scenario, **arguments)


def test_numpy_and_scipy_read_a_saved_model_back():
    model = tickgrid.linearize("island")
    model.save("model.npz")
    model.save("model.mat")
    for saved in (np.load("model.npz"), loadmat("model.mat", simplify_cells=True)):
        for name in ("A", "B", "C", "D", "dt", "eigenvalues", "participation"):
            np.testing.assert_array_equal(saved[name], getattr(model, name))
        for name in ("states", "inputs", "outputs", "notes"):
            assert list(np.atleast_1d(saved[name])) == getattr(model, name)
    assert len(set(model.states)) == len(model.A)
    assert model.participation.sum(axis=0) == pytest.approx(1)
    with pytest.raises(tickgrid.InputError, match=r"\.npz or \.mat"):
        model.save("model.csv")
