"""Plants in a Python file or an FMU, in the graph."""

import json
from pathlib import Path

import fmus
import numpy as np
import pytest
from harness import Observer, Started
from support import EXAMPLES, event, failed, json_of

import tickgrid
from mg_common import channels, topics
from mg_msgs.srv import StepLoad, Switch, SwitchLine

ONE_BUS = EXAMPLES / "one_bus.yaml"
ROUGH = {
    "duration_s": 2.005,
    "communication": {"delay_ms": [0, 70], "loss": 0.15},
    "plant.noise.frequency_hz": 0.001,
    "microgrids.0.setpoint_delay_ms": 30,
    "microgrids.1.sensor_resolution_hz": 0.002,
    "microgrids.1.timer_hz": 70,
    "events": [
        event(0.505, "load_step", "east", 30),
        event(0.8, "controller_off", "west"),
        event(1.2, "controller_on", "west"),
    ],
}


def written(scenario, overrides):
    loaded = tickgrid.load_scenario(scenario, overrides)
    Path("scenario.yaml").write_text(json.dumps(loaded.as_given()))
    return tickgrid.load_scenario("scenario.yaml")


@pytest.mark.parametrize(
    "built",
    [None, {"version": 2}, {"version": 3, "fixed": 0.003}],
    ids=["python", "FMI 2", "FMI 3 with a step that changes the rate"],
)
def test_lockstep_equals_the_simulator(cli, built):
    scenario = written(fmus.scenario_for(fmus.build(**built)) if built else ONE_BUS, ROUGH)
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    graph, simulated = tickgrid.load_bag("run"), tickgrid.simulate(scenario)
    assert np.ptp(graph.generation_kw[:, 0]) > 20
    for kind in channels.CHANNELS:
        for key, records in getattr(simulated.recording, kind).items():
            for field in records.dtype.names:  # one by one, so that NaN equals NaN
                recorded = getattr(graph.recording, kind)[key][field]
                np.testing.assert_array_equal(recorded, records[field])
    unlike = {"clock": None, "wall_s": None}
    assert summary | unlike == tickgrid.summarize(simulated) | unlike
    assert "Verified" in cli("replay", "run", "--verify").out


@pytest.mark.timely
def test_in_real_time_it_takes_a_load_step_from_a_service():
    settings = ["--set", "duration_s=open", "--set", "events=[]"]
    with Started("run", ONE_BUS, *settings, "--out", "run", "--json") as started:
        with Observer(started.domain) as observer:
            observer.run_for(1)
            assert observer.call(topics.STEP_LOAD, StepLoad, microgrid="east", kw=30.0).success
            assert not observer.call(topics.SWITCH_LINE, SwitchLine, bus="a", other_bus="b").success
            observer.wait_until_shared(["east", "west"])
        started.interrupt()
        started.finish(130)
    run = tickgrid.load_bag("run")
    assert run.setpoint_kw[0].tolist() == [45, 45]
    assert run.generation_kw[-1] == pytest.approx([80, 40], abs=0.1)


def test_a_service_call_that_the_plant_refuses_fails_the_run():
    written(fmus.scenario_for(fmus.build(2)), {"duration_s": "open", "events": []})
    with Started("run", "scenario.yaml", "--clock", "lockstep", "--out", "run") as started:
        with Observer(started.domain) as observer:
            observer.run_for(0.2)
            for name in ("misspelt", "West"):
                assert not observer.call(topics.SWITCH_GENERATOR, Switch, microgrid=name).success
        started.interrupt()
        started.finish(130)
    summary = json.loads(Path("run/summary.json").read_text())
    assert [(x["type"], x["what"]) for x in summary["events"]] == [
        ("command_refused", "refused: generator West off")
    ]
    assert "commands" in failed(summary)


@pytest.mark.parametrize(("fault", "clock"), [("hang", "realtime"), ("crash", "lockstep")])
def test_a_plant_that_fails_leaves_a_message_a_whole_bag_and_no_process(fault, clock):
    faulty = {"plant.parameters.fault": fmus.FAULTS[fault], "plant.timeout_s": 3}
    written(fmus.scenario_for(fmus.build(2)), faulty)
    with Started("run", "scenario.yaml", "--clock", clock, "--out", "run", "--json") as started:
        summary = started.summary(1)
    assert summary["reason"].startswith("At 0.520 s the plant one bus.fmu ")
    run = tickgrid.load_bag("run")
    assert (run.time_s[-1], run.recording.recovered) == (0.5, False)


def test_a_file_that_cannot_be_loaded_is_bad_input():
    Path("plant.py").write_text("import no_such_module")
    with Started("run", ONE_BUS, "--set", "plant.file=plant.py") as started:
        started.finish(2)
        assert "plant.py, line 1: ModuleNotFoundError" in started.errors
