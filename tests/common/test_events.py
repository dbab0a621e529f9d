import json
import pickle
import re
from dataclasses import asdict
from pathlib import Path

import pytest
from pydantic import TypeAdapter
from support import ROOT, event

import tickgrid
from mg_common.events import EVENT_TYPES, SCENARIO_TYPES, Event
from mg_plant.backend import Listener
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.config import PlantConfig
from mg_scenario.resolve.system import resolve


@pytest.fixture
def plant():
    return BuiltinPlant(resolve(tickgrid.load_scenario("island")).plant, Listener())


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (Event(0, "load_step", "a", kw=1200), "+1,200 kW at a"),
        (Event(0, "load_step", bus="all", kw=-5), "-5 kW at all loads"),
        (Event(0, "reactive_step", bus="{b}", kw=3), "+3 kvar at bus {b}"),
        (Event(0, "generator_off", "a"), "generator a off"),
        (Event(0, "link_down", "a", "b"), "link a–b down"),
        (Event(0, "line_closed", bus="x", peer="y"), "line x–y closed"),
        (Event(0, "island_dark", bus="x", peer="why"), "the island of bus x is de-energised: why"),
        (Event(0, "battery_full", "a"), "battery a full"),
        (Event(0, "{later}_type", "a"), "{later}_type at a"),
    ],
)
def test_wording(event, words):
    assert event.describe() == words


@pytest.mark.parametrize("name", ["load_shed", "generator_close", "line_closed", "battery_full"])
def test_the_plant_refuses_a_type_that_it_has_no_action_for(plant, name):
    breakers = plant.model.units["breaker"].copy()
    with pytest.raises(tickgrid.InputError, match=f"cannot apply an event of type '{name}'"):
        plant.apply(Event(0, name, "diesel1"))
    assert (plant.model.units["breaker"] == breakers).all()


@pytest.mark.parametrize("name", SCENARIO_TYPES)
def test_every_type_in_a_scenario_runs_and_is_in_the_manual(name):
    place = {
        "LOAD": {"bus": "farm", "kw": 1},
        "MICROGRID": {"microgrid": "diesel2"},
        "LINK": {"between": ["diesel1", "diesel2"]},
        "LINE": {"between": ["harbour", "village"]},
    }[EVENT_TYPES[name].target.name]
    place = {
        "false_data": {"from": "diesel1", "bias": 0.001},
        "sensor_fault": place | {"stuck": True},
        "set_parameter": place | {"name": "p_max_kw", "value": 200},
    }.get(name, place)
    settings = {"duration_s": 0.2, "events": [{"at_s": 0.1, "type": name, **place}]}
    assert tickgrid.simulate("island", settings).events[0].type == name
    assert f"`{name}`" in (ROOT / "docs/reference/scenario.md").read_text()


def test_an_event_has_only_its_own_keys_and_reads_any_other_as_none():
    given = [
        {"at_s": 1, "type": "Generator_Off", "microgrid": "MG1", "kw": None},
        {"at_s": 2, "type": "sensor_fault", "microgrid": "mg1", "bias_hz": 0.1, "for_s": 1},
    ]
    scenario = pickle.loads(pickle.dumps(tickgrid.load_scenario("paper", {"events": given})))
    trip, fault = scenario.events
    assert trip.model_dump() == {"at_s": 1, "type": "generator_off", "microgrid": "mg1"}
    assert (trip.kw, trip.bias_hz, fault.bias_hz) == (None, None, 0.1)
    assert scenario.as_data()["events"][1] == given[1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "generator_off", "kw": 1}, r"\]\.kw: generator_off takes microgrid\. Remove"),
        ({"type": "load_step", "kw": 1, "bus": "all"}, r"\]\.bus: .* Remove this key"),
        ({"type": "load_step", "kws": 1}, r"\]\.kws: unknown key\. .*kw, kvar"),
        ({"type": "load_stop", "kw": 1}, r"\]\.type: .*'load_step'"),
        ({"kw": 1}, r"\]\.type: this is required"),
        ({"type": "sensor_fault", "bias_hz": 11}, r"\]\.bias_hz: is 11, but must be at most 10"),
        ({"type": "sensor_fault", "bias_hz": 1, "stuck": True}, r"\]\.bias_hz: .*Keep one"),
        ({"type": "sensor_fault", "stuck": False}, r"\]: .*Add bias_hz or stuck"),
    ],
)
def test_a_wrong_key_of_an_event_is_named(keys, words):
    with pytest.raises(tickgrid.InputError, match=words):
        tickgrid.load_scenario("paper", {"events": [{"at_s": 1, "microgrid": "mg1", **keys}]})


def test_the_plant_gets_an_events_keys_in_the_graph_too_and_records_them_in_its_cause():
    fault = {"at_s": 0.1, "type": "sensor_fault", "microgrid": "mg1", "bias_hz": 0.01}
    scenario = tickgrid.load_scenario("paper", {"duration_s": 0.2, "events": [fault]})
    as_in_a_file = json.loads(json.dumps(asdict(resolve(scenario).plant)))
    (scheduled,) = TypeAdapter(PlantConfig).validate_python(as_in_a_file).events
    assert (scheduled.value_of("bias_hz"), scheduled.value_of("stuck")) == (0.01, None)
    cause = "scheduled in the scenario: bias_hz=0.01"
    assert tickgrid.simulate(scenario).events == [Event(0.1, "sensor_fault", "mg1", cause=cause)]


def test_no_other_file_spells_a_types_name():
    # But for the examples in docstrings, whose lines start with >>> or with three dots.
    spelled = re.compile(rf'(?m)^(?! *[>.]{{3}}).*"({"|".join(EVENT_TYPES)})"')
    found = [path.name for path in ROOT.glob("src/**/*.py") if spelled.search(path.read_text())]
    assert found == ["events.py"]


def test_every_event_has_a_cause_in_the_run_the_bag_the_page_and_the_csv(cli):
    events = [
        event(1, "line_open", "village farm"),
        event(2, "line_close", "village farm"),
        event(3, "line_open", "harbour village"),
        event(4, "line_close", "harbour village"),
        event(14, "load_step", "battery", 150),
    ]
    settings = {"duration_s": 60, "events": events, "microgrids.battery.energy_kwh": 1.5}
    Path("s.yaml").write_text(json.dumps(tickgrid.load_scenario("island", settings).as_data()))
    cli("sim", "s.yaml", "--out", "run")
    cli("report", "run", "--csv", "--out", "report")
    recorded = tickgrid.load_bag("run").recording.events
    assert recorded == tickgrid.simulate("s.yaml").recording.events
    causes = {x.type: x.cause for x in recorded}
    assert causes == {
        "load_step": "scheduled in the scenario",
        "line_open": "scheduled in the scenario",
        "line_close": "scheduled in the scenario",
        "line_closed": "the synchro-check passed",
        "island_dark": "it has no grid-forming source",
        "link_parted": "its ends are now in different islands",
        "link_joined": "its ends are in one island again",
        "battery_empty": "its state of charge reached 0",
    }
    for name in ("report.html", "events.csv", "summary.json"):
        assert "the synchro-check passed" in Path("report", name).read_text()
