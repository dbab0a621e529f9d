"""A plant that is copied in the middle of a run goes on bit for bit like the original."""

import copy
import pickle
import subprocess
import sys

import pytest

import tickgrid
from mg_plant.backend import Listener
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import resolve

COPIED_NS, END_NS = 350_000_000, 1_500_000_000
TIE = ["west", "east"]
SITE = {
    "duration_s": 2,
    "network": {
        "buses": [
            {"name": "west", "kv": 11, "load_kw": 200, "load_kvar": 40},
            {"name": "east", "kv": 11, "load_kw": 100, "impedance_share": 0.5},
        ],
        "lines": [{"between": TIE, "r_ohm": 1, "x_ohm": 2, "rating_a": 20}],
    },
    "microgrids": [
        {"name": "a", "bus": "west", "cost": {"a": 1}, "p_max_kw": 400},
        {"name": "b", "bus": "east", "cost": {"a": 2}, "p_max_kw": 300, "type": "dc"},
    ],
    "profile": {"time_s": [0, 2], "series": [{"bus": "west", "load_kw": [0, 20]}]},
    "plant": {"noise": {"frequency_hz": 0.002}},
    "relays": [
        {
            "watch": "frequency_hz",
            "at": "east",
            "below": 49.99,
            "for_s": 0.35,
            "shed": {"bus": "east", "share": 0.5},
        }
    ],
    # At the copy, the relay is timing and the line is waiting for its synchro-check.
    "events": [
        {"at_s": 0.05, "type": "load_step", "bus": "east", "kw": 60},
        {"at_s": 0.1, "type": "line_open", "between": TIE},
        {"at_s": 0.3, "type": "line_close", "between": TIE},
        {"at_s": 0.8, "type": "load_step", "microgrid": "a", "kw": 10},
    ],
}


class Output(Listener):
    def __init__(self):
        self.records = []
        self.events = []

    def on_measurement(self, frames):
        self.records.append(frames.tolist())  # and not their bytes, since a copy leaves out padding

    def on_report(self, report):
        self.records.append(report.tobytes())

    def on_event(self, event):
        self.events.append(event)


def under_way(model):
    output = Output()
    config = resolve(tickgrid.load_scenario(SITE, {"plant.model": model})).plant
    plant = BuiltinPlant(config, output)
    plant.advance(COPIED_NS)
    output.records.clear()
    output.events.clear()
    return plant, output


def finished(plant, output):
    plant.advance(END_NS)
    plant.close()
    return output.records, output.events


@pytest.mark.parametrize("model", ["phasor", "detailed"])
def test_a_copy_goes_on_like_the_original(model):
    original = under_way(model)
    copies = [copy.deepcopy(original), pickle.loads(pickle.dumps(original))]
    records, events = finished(*original)
    assert {"load_shed", "load_step", "line_closed"} <= {event.type for event in events}
    for one in copies:
        assert finished(*one) == (records, events)


@pytest.mark.slow
def test_a_pickled_plant_goes_on_in_another_process():
    plant = BuiltinPlant(resolve(tickgrid.load_scenario(SITE)).plant, Listener())
    plant.advance(COPIED_NS)
    code = (
        "import pickle, sys; plant = pickle.load(sys.stdin.buffer); "
        f"plant.advance({END_NS}); pickle.dump(plant.model.frames, sys.stdout.buffer)"
    )
    theirs = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(plant))
    plant.advance(END_NS)
    assert pickle.loads(theirs).tolist() == plant.model.frames.tolist()
