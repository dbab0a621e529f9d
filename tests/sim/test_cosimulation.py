"""The Python loop: on the built-in plant against the fused kernel, and on a user's plant."""

import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from support import LEAKY, THREE, checks_of, event, failed

import tickgrid
from mg_analysis.bag.store import save_recording
from mg_analysis.report.single_run import write_report
from mg_common.channels import CHANNELS
from mg_common.process import without_collection
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import resolve
from mg_sim.simulator import run_simulation

FAULTS = [
    event(0.1, "load_step", "mg2", 60),
    event(0.5, "link_down", "mg3 mg4"),
    event(0.6, "controller_off", "mg6"),
    event(0.8, "generator_off", "mg1"),
    event(1.2, "controller_on", "mg6"),
    event(1.3, "generator_on", "mg1"),
]
ROUGH = {
    "duration_s": 2.005,
    "communication": {"delay_ms": [0, 70], "loss": 0.15},
    "plant.noise": {"frequency_hz": 0.001, "dc_voltage_v": 0.05},
    "microgrids.mg3.setpoint_delay_ms": 30,
    "microgrids.mg4.measurement_delay_ms": 50,
    "events": FAULTS,
}
BUILT_IN = {
    "the paper": ("paper", {}),
    "faults, noise and delays": ("paper", ROUGH),
    "the dq model": ("paper", ROUGH | {"plant.model": "detailed"}),
    "two hops": ("paper", ROUGH | {"control": {"algorithm": "asdpd"}}),
    "a user's law": ("paper", ROUGH | {"control": {"algorithm": LEAKY}}),
    "islands, moving limits and a profile": ("island", {}),
    "a coarse recording": ("island", {"record_hz": 2}),
    "a collapse": ("island", {"events": [event(1, "load_step", "diesel1", 3000)]}),
}


@pytest.mark.parametrize(("name", "overrides"), BUILT_IN.values(), ids=BUILT_IN)
def test_the_python_loop_equals_the_fused_kernel(name, overrides):
    system = resolve(tickgrid.load_scenario(name, overrides))
    fused = run_simulation(system)
    looped = run_simulation(system, make_backend=BuiltinPlant)
    assert len(fused.events) > 0
    assert looped.events == fused.events
    assert replace(looped.status, wall_s=0) == replace(fused.status, wall_s=0)
    assert looped.grid.tobytes() == fused.grid.tobytes()
    for channel in CHANNELS:
        assert looped.channels[channel].keys() == fused.channels[channel].keys()
        for key, records in fused.channels[channel].items():
            np.testing.assert_array_equal(looped.channels[channel][key], records)


DROOP_KW_PER_HZ = np.array([160.0, 80.0])
INERTIA_KW_S_PER_HZ = 30.0
TWO = {
    "duration_s": 8,
    "microgrids": [
        {"name": "east", "cost": {"a": 1}, "p_max_kw": 100, "load_kw": 90},
        {"name": "west", "cost": {"a": 2}, "p_max_kw": 50},
    ],
    "events": [event(1, "load_step", "east", 30)],
}


class OneBus(tickgrid.Plant):
    """One swing equation, solved exactly over each exchange."""

    def __init__(self):
        self.time_s = 0.0
        self.deviation_hz = 0.0
        self.load_kw = 90.0
        self.calls = []

    def start(self, names):
        self.calls.append(("start", list(names)))
        return self.readings(np.array([60.0, 30.0]))

    def advance(self, to_s, commands):
        self.calls.append(("advance", to_s, commands.p_kw))
        rates = [-DROOP_KW_PER_HZ.sum(), commands.p_kw.sum() - self.load_kw]
        matrix = np.array([rates, [0, 0]]) / INERTIA_KW_S_PER_HZ
        self.deviation_hz = expm(matrix * (to_s - self.time_s))[0] @ [self.deviation_hz, 1]
        self.time_s = to_s
        return self.readings(commands.p_kw)

    def readings(self, setpoint_kw):
        p_kw = setpoint_kw - DROOP_KW_PER_HZ * self.deviation_hz
        return tickgrid.Readings(frequency_hz=[50 + self.deviation_hz] * 2, p_kw=p_kw)

    def apply(self, event):
        self.calls.append(("apply", event))
        self.load_kw += event.kw

    def close(self):
        self.calls.append(("close",))


def changed(**readings):
    """A plant whose readings have these values from half a second on."""

    class Changed(OneBus):
        def readings(self, setpoint_kw):
            usual = vars(super().readings(setpoint_kw))
            return tickgrid.Readings(**usual | (readings if self.time_s >= 0.5 else {}))

    return Changed()


@pytest.mark.slow
@pytest.mark.parametrize("law", ["rtasdpd", "reckoning", "dapi", "agc"])
def test_a_users_plant_reaches_the_optimum_but_cannot_pass_what_it_does_not_report(law):
    run = tickgrid.simulate(TWO, {"control.algorithm": law}, plant=OneBus())
    summary = tickgrid.summarize(run)
    np.testing.assert_allclose(run.generation_kw[-1], [80, 40], atol=0.01)
    assert (summary["model"], summary["verdict"]["holds"]) == ("python", None)
    holds = {name: check["holds"] for name, check in checks_of(summary).items()}
    assert holds["recovery"] is holds["dispatch"] is True
    assert holds["voltage"] is holds["loading"] is None
    assert any(text.startswith("voltage (not") for text in summary["verdict"]["not_checked"])
    assert np.isnan(run.terminal_voltage_pu).all()
    assert not any("ideal sources" in note for note in summary["notes"])


def test_droop_on_it_settles_where_the_textbook_says_and_fails():
    run = tickgrid.simulate(TWO, {"control.algorithm": "droop"}, plant=OneBus())
    assert run.frequency_hz[-1, 0] - 50 == pytest.approx(-30 / DROOP_KW_PER_HZ.sum())
    assert "recovery" in failed(tickgrid.summarize(run))


def test_a_voltage_that_it_reports_can_fail_the_run():
    run = tickgrid.simulate(TWO, plant=changed(voltage_pu=[1.0, 0.8]))
    assert failed(tickgrid.summarize(run)) == {"voltage"}


def test_it_is_called_in_order_and_an_event_gets_an_exchange_of_its_own():
    plant = OneBus()
    events = [event(0.03, "load_step", "east", 5), event(0.04, "controller_off", "west")]
    run = tickgrid.simulate(TWO, {"duration_s": 0.06, "events": events}, plant=plant)
    step = tickgrid.Event(0.03, "load_step", "east", kw=5, cause="scheduled in the scenario")
    assert [call[:2] for call in plant.calls] == [
        ("start", ["east", "west"]),
        ("advance", 0.02),
        ("advance", 0.03),
        ("apply", step),
        ("advance", 0.04),
        ("advance", 0.06),
        ("close",),
    ]
    assert run.time_s.tolist() == [0, 0.02, 0.04, 0.06]
    assert [x.type for x in run.events] == ["load_step", "controller_off"]


@pytest.mark.parametrize(("delay_ms", "exchanges"), [(0, 1), (10, 2), (100, 6)])
def test_a_setpoint_acts_from_the_first_exchange_after_its_delay(delay_ms, exchanges):
    run = tickgrid.simulate(TWO, {"microgrids.*.setpoint_delay_ms": delay_ms}, plant=OneBus())
    published_kw = run.setpoints["east"]["p_kw"]  # at every measurement but the first
    held_kw = run.setpoint_kw[1 + exchanges :, 0]
    assert np.ptp(held_kw) > 10
    np.testing.assert_array_equal(held_kw, published_kw[: len(held_kw)])


def test_its_sensors_have_the_same_errors_as_the_built_in_plants():
    settings = {"plant.noise.frequency_hz": 0.002, "microgrids.west.sensor_bias_hz": 0.01}
    ours = tickgrid.simulate(TWO, settings).recording.measurement["west"]
    run = tickgrid.simulate(TWO, settings, plant=OneBus())
    theirs = run.recording.measurement["west"]
    np.testing.assert_allclose(theirs["frequency_noise_hz"], ours["frequency_noise_hz"])
    assert theirs["frequency_hz"][0] != 50 == run.frequency_hz[0, 1]


def test_its_run_makes_a_bag_and_a_report_and_passes_the_audit(cli):
    run = tickgrid.simulate(TWO, plant=OneBus())
    save_recording(run.recording, resolve(run.scenario, needs_plant_file=False), Path("bag"))
    assert tickgrid.summarize(tickgrid.load_bag("bag")) == tickgrid.summarize(run)
    assert "Verified" in cli("replay", "bag", "--verify").out
    Path("page").mkdir()
    write_report(run, Path("page"))
    assert "The plant is OneBus" in Path("page/report.html").read_text()


def test_a_plant_that_raises_ends_the_run_with_its_line_and_is_closed():
    class Broken(OneBus):
        def apply(self, event):
            raise KeyError("no such load")

    plant = Broken()
    run = tickgrid.simulate(TWO, plant=plant)
    reason = tickgrid.summarize(run)["reason"]
    assert reason.startswith(f"At 1.000 s the plant Broken failed at {__file__}, line ")
    assert reason.endswith("KeyError: 'no such load'.")
    assert (run.time_s[-1], plant.calls[-1]) == (1, ("close",))


def test_a_plant_that_fails_at_once_still_gives_a_summary():
    summary = tickgrid.summarize(tickgrid.simulate(TWO, {"events": []}, plant=tickgrid.Plant()))
    assert "A plant needs `def start(self, names):`" in summary["reason"]
    assert not summary["verdict"]["holds"]


def test_a_reading_that_is_not_finite_fails_the_run():
    summary = tickgrid.summarize(tickgrid.simulate(TWO, plant=changed(p_kw=[60, np.nan])))
    assert summary["reason"] == "At 0.500 s the plant Changed gave p_kw = nan at west."
    assert summary["verdict"]["holds"] is False


@pytest.mark.parametrize("wrong", [[50.0], 50.0, ["a", "b"], None, [[50, 50]]])
def test_readings_of_the_wrong_shape_fail_the_run(wrong):
    summary = tickgrid.summarize(tickgrid.simulate(TWO, plant=changed(frequency_hz=wrong)))
    assert "the plant Changed must give frequency_hz as 2 numbers" in summary["reason"]


def test_a_dc_microgrid_needs_its_voltage():
    run = tickgrid.simulate(TWO, {"microgrids.west.type": "dc"}, plant=OneBus())
    assert "must give dc_voltage_v as 2 numbers" in tickgrid.summarize(run)["reason"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"control.algorithm": "asdpd"}, "control.algorithm: asdpd must be told the demand"),
        (
            {"profile": {"time_s": [0], "series": [{"microgrid": "east", "load_kw": [1]}]}},
            "profile: an outside plant has its own loads",
        ),
    ],
)
def test_what_a_users_plant_would_ignore_is_refused(overrides, words):
    with pytest.raises(tickgrid.InputError, match=words):
        tickgrid.simulate(TWO, overrides, plant=OneBus())


def test_events_need_apply_and_the_plant_must_be_an_instance():
    with pytest.raises(tickgrid.InputError, match=r"events.*Plant cannot take a load_step"):
        tickgrid.simulate(THREE, plant=tickgrid.Plant())
    with pytest.raises(tickgrid.InputError, match="must be an instance"):
        tickgrid.simulate(TWO, plant=OneBus)


def test_a_run_frees_its_buffers_without_the_garbage_collector():
    system = resolve(tickgrid.load_scenario("paper", {"duration_s": 0.1, "events": []}))
    plants = []

    def make_plant(config, listener):
        plant = BuiltinPlant(config, listener)
        plants.append(weakref.ref(plant))
        return plant

    with without_collection():
        run_simulation(system, make_backend=make_plant)
        assert plants[0]() is None
