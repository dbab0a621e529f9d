import json
import signal
from pathlib import Path

import numpy as np
import pytest
from harness import Observer, Started, small
from lockstep import VOLT_VAR, assert_equal_runs, written
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from pings import INTERVAL_S, SPIKY_MS, linux_log
from support import CASCADE, DATA, LAWS, LEAKY, command, event, json_of, unit, wait_for

import tickgrid
from mg_common import topics
from mg_common.ros.endpoints import nanoseconds

EVENTS = [
    event(0.1, "load_step", "mg2", 60),
    event(0.5, "link_down", "mg3 mg4"),
    event(0.6, "controller_off", "mg6"),
    event(0.8, "generator_off", "mg1"),
    event(1.1, "link_up", "mg3 mg4"),
    event(1.2, "controller_on", "mg6"),
    event(1.3, "generator_on", "mg1"),
]


@pytest.mark.parametrize(
    ("law", "model"),
    [*((law, "phasor") for law in [*LAWS, "droop", "dapi", "agc", LEAKY]), ("rtasdpd", "detailed")],
    ids=lambda x: Path(x).name,
)
def test_lockstep_equals_the_simulator(cli, law, model):
    scenario = written(
        {
            "duration_s": 2.005,
            "control": {"algorithm": law},
            "communication": {"delay_ms": [0, 70], "loss": 0.15},
            "plant": {"model": model, "noise": {"frequency_hz": 0.001}},
            "events": EVENTS,
            "graph.controller_processes": 6 if (law, model) == ("rtasdpd", "phasor") else 2,
        }
    )
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    graph, simulated = tickgrid.load_bag("run"), tickgrid.simulate(scenario)
    assert np.ptp(graph.generation_kw[:, 2]) > 5
    np.testing.assert_allclose(graph.generation_kw, simulated.generation_kw, atol=1e-6, rtol=0)
    assert_equal_runs(cli, graph, summary, simulated)


def test_lockstep_follows_a_converters_rating_and_a_minimum_load(cli):
    units = [
        unit("set", "machine", 300, p_min_kw=90, load_kw=100),
        unit("dc", "inverter", type="dc", rating_kva=20, load_kw=40),
    ]
    events = [event(0.1, "load_step", "dc", 10), event(0.5, "load_step", "set", -40)]
    data = {"duration_s": 2.005, "microgrids": units, "events": events}
    Path("scenario.yaml").write_text(json.dumps(data))
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    graph = tickgrid.load_bag("run")
    assert graph.limits_kw[0][-1] == pytest.approx([80, 30], abs=1e-3)
    assert_equal_runs(cli, graph, summary, tickgrid.simulate("scenario.yaml"))


def test_lockstep_judges_criteria_as_the_simulator_does(cli):
    criteria = [
        {"watch": "frequency_hz", "at": "mg2", "below": 49.95, "for_s": 0.1},
        {"watch": "power_kw", "at": "mg2", "above": 500, "mean_over_s": 0.5, "during_s": [0, 1]},
    ]
    requirements = {"criteria": criteria, "checks": ["criteria", "frequency"]}
    scenario = written({"duration_s": 1.005, "events": EVENTS[:1], "requirements": requirements})
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    assert [x["holds"] for x in summary["verdict"]["criteria"]] == [False, True]
    assert_equal_runs(cli, tickgrid.load_bag("run"), summary, tickgrid.simulate(scenario))


@pytest.mark.parametrize(
    ("law", "voltage_law", "model"),
    [
        ("rtasdpd", "average_voltage", "phasor"),
        ("droop", "voltage_dapi", "detailed"),
        (LEAKY, VOLT_VAR, "phasor"),
    ],
    ids=lambda x: Path(x).name,
)
def test_lockstep_equals_the_simulator_under_voltage_control(cli, law, voltage_law, model):
    scenario = written(
        {
            "duration_s": 2.005,
            "control": {"algorithm": law, "voltage": voltage_law},
            "communication": {"delay_ms": [0, 70], "loss": 0.15},
            "plant.model": model,
            "microgrids.mg1.source": "machine",
            "microgrids.mg1.field_s": 2,
            "microgrids.mg3.source": "inverter",
            "microgrids.mg3.q_max_kvar": 20,
            "microgrids.mg4.setpoint_delay_ms": 30,
            "microgrids.mg5.measurement_delay_ms": 50,
            "events": EVENTS,
            "graph.controller_processes": 2,
        }
    )
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    graph, simulated = tickgrid.load_bag("run"), tickgrid.simulate(scenario)
    assert graph.end_s == 2.005
    assert np.ptp(graph.voltage_offset_pu, axis=0).min() > 1e-4
    assert_equal_runs(cli, graph, summary, simulated)


def test_time_spent_switched_off_is_not_blamed_on_the_timer(cli):
    spells_s = {"mg1": (0.6, 1.2), "mg3": (1.3, 1.9), "mg5": (0.2, 2)}
    events = [
        event(at_s, kind, name)
        for name, spell_s in spells_s.items()
        for at_s, kind in zip(spell_s, ("controller_off", "controller_on"), strict=True)
    ]
    scenario = written({"duration_s": 3.2, "events": events, "graph.controller_processes": 1})
    command("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    cli("sim", "scenario.yaml", "--out", "sim")
    cli("sim", "scenario.yaml", "--set", "record_hz=7", "--out", "thinned")
    graph, simulated, thinned = map(diagnoses_in, ("run", "sim", "thinned"))
    timers_hz = {x.name: x.cycle_hz for x in scenario.microgrids}
    for name, _, message, timer_hz in graph:
        assert (message, float(timer_hz)) == ("running", timers_hz[name])
    assert [time_s for name, time_s, *_ in graph if name == "mg3"] == [1, 2.4, 3]
    assert graph == simulated
    assert {message for _, _, message, _ in thinned} == {"running", "switched off"}


def diagnoses_in(folder):
    with next(Path(folder, "bag").glob("*.mcap")).open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        arrays = [x[3] for x in reader.iter_decoded_messages(topics=["/diagnostics"])]
    return sorted(
        (
            own.hardware_id,
            round(stamp.sec + stamp.nanosec / 1e9, 1),
            own.message,
            own.values[0].value,
        )
        for own, stamp in ((x.status[0], x.header.stamp) for x in arrays)
    )


CROWDED_ISLAND = {
    "duration_s": 9.005,
    "microgrids.battery.energy_kwh": 0.035,
    "microgrids.battery.measurement_delay_ms": 50,
    "microgrids.diesel1.setpoint_delay_ms": 30,
    "microgrids.solar.sensor_bias_hz": 0.002,
    "plant.impedance_share": 0.3,
    "events": [
        event(0.505, "line_open", "harbour village"),
        event(1.5, "line_close", "harbour village"),
        {"at_s": 2, "type": "load_step", "bus": "farm", "kw": 10, "kvar": 10},
        event(2.5, "line_open", "village farm"),
        event(7, "line_close", "village farm"),
    ],
}


@pytest.mark.parametrize("settings", [CROWDED_ISLAND, {}], ids=["crowded", "whole"])
def test_lockstep_equals_the_simulator_on_the_island(cli, settings):
    scenario = tickgrid.load_scenario("island", settings)
    Path("scenario.yaml").write_text(json.dumps(scenario.as_data()))
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    wanted = {"island_dark", "battery_empty"} if settings else {"line_closed"}
    assert wanted <= {x["type"] for x in summary["events"]}
    assert_equal_runs(cli, tickgrid.load_bag("run"), summary, tickgrid.simulate(scenario))


@pytest.mark.parametrize("model", ["phasor", "detailed"])
def test_lockstep_equals_the_simulator_through_a_cascade(cli, model):
    settings = ["--set", f"plant.model={model}", "--clock", "lockstep", "--out", "run", "--json"]
    done = command("run", CASCADE, *settings)
    summary = json.loads(done.stdout)
    assert {"line_tripped", "generator_tripped", "load_shed", "load_restored", "line_closed"} <= {
        x["type"] for x in summary["events"]
    }
    assert "line north–south tripped (tie: loading at north–south was" in done.stderr
    simulated = tickgrid.simulate(CASCADE, {"plant.model": model})
    assert_equal_runs(cli, tickgrid.load_bag("run"), summary, simulated)


def test_a_seed_repeats_exactly_even_if_a_node_stalls():
    scenario = small(
        duration_s=8,
        communication={"delay_ms": [10, 90], "loss": 0.2},
        events=[event(1, "load_step", "west", 30)],
    )
    command("run", scenario, "--clock", "lockstep", "--out", "smooth")
    with Started("run", scenario, "--clock", "lockstep", "--out", "stalled") as run:
        with Observer(run.domain) as observer:
            observer.until(topics.CLOCK, lambda x: nanoseconds(x.clock), "the clock")
            for name in ("east", "recorder"):
                run.node(name).send_signal(signal.SIGSTOP)
                wall_s = observer.until(topics.STATUS, lambda x: x.wall_s, "status").wall_s
                observer.until(topics.STATUS, lambda x, t=wall_s: x.wall_s > t + 1, "the stall")
                run.node(name).send_signal(signal.SIGCONT)
        run.finish(0)
    smooth, stalled = map(tickgrid.load_bag, ("smooth", "stalled"))
    np.testing.assert_array_equal(smooth.generation_kw, stalled.generation_kw)
    other = tickgrid.simulate(scenario, {"seed": 5})
    assert not np.array_equal(smooth.generation_kw, other.generation_kw)


def test_twenty_four_controllers_share_processes_and_reach_the_optimum():
    microgrids = [
        {"name": f"mg{i}", "type": "ac" if i % 3 else "dc", "p_max_kw": 80, "load_kw": 45}
        | {"cost": {"a": 0.6 + 0.02 * i, "b": 0.01}}
        for i in range(24)
    ]
    scenario = small(
        duration_s=8,
        microgrids=microgrids,
        communication={"topology": "mesh"},
        events=[event(0.2, "load_step", "mg5", 150)],
        graph={"controller_processes": 2},
    )
    with Started("run", scenario, "--clock", "lockstep", "--json") as run:
        wait_for(lambda: len(run.children()) == 4, "four processes")
        stage = run.summary(0)["stages"][-1]
    assert stage["dispatch_error_kw"] < 0.05
    assert stage["frequency_error_hz"] < 0.005


@pytest.mark.smoke
def test_lockstep_equals_the_simulator_on_a_trace_with_bursts_and_a_profile_at_a_bus(cli):
    Path("ping.log").write_text(linux_log(SPIKY_MS, INTERVAL_S))
    Path("day.csv").write_text("time_s,R11_load_kw\n0,0\n3,20\n")
    bursty = {"between": ["mg1", "mg2"], "loss": 0.3, "loss_burst_s": 0.2}
    links = {"delay_trace": {"file": "ping.log", "start_s": 1.5}, "links": [bursty]}
    written(
        {
            "duration_s": 3.705,
            "communication": links,
            "profile": "day.csv",
            "graph.controller_processes": 2,
        }
    )
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    assert summary["links"][-1]["rejected_samples"] > 0  # overtaken
    assert_equal_runs(cli, tickgrid.load_bag("run"), summary, tickgrid.simulate("scenario.yaml"))


@pytest.mark.parametrize("objective", ["soc_balance", "goal.py"])
def test_lockstep_tells_the_charge_and_keeps_the_objective(cli, objective):
    goal = "def target_kw(island):\n    return island.demand_kw * island.soc / island.soc.sum()\n"
    Path("goal.py").write_text(goal)
    overrides = {"duration_s": 2.005, "control.objective": objective}
    scenario = tickgrid.load_scenario(DATA / "soc.yaml", overrides)
    Path("scenario.yaml").write_text(json.dumps(scenario.as_data()))
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    graph, simulated = tickgrid.load_bag("run"), tickgrid.simulate(scenario)
    assert np.ptp(graph.optimal_kw[-1]) > 5
    np.testing.assert_array_equal(graph.optimal_kw, simulated.optimal_kw)
    assert_equal_runs(cli, graph, summary, simulated)
