"""Compares a lockstep run of the graph with the simulator's."""

import json
from pathlib import Path

import numpy as np
from support import EXAMPLES, LEAKY

import tickgrid
from mg_common import channels

VOLT_VAR = str(EXAMPLES / "volt_var.py")


def written(settings):
    scenario = tickgrid.load_scenario("paper", settings)
    Path("scenario.yaml").write_text(json.dumps(scenario.as_data()))
    return scenario


def assert_equal_runs(cli, graph, summary, simulated, law_file=LEAKY):
    for kind in channels.CHANNELS:
        for key, records in getattr(simulated.recording, kind).items():
            np.testing.assert_array_equal(getattr(graph.recording, kind)[key], records)
    assert graph.recording.grid.tobytes() == simulated.recording.grid.tobytes()
    assert graph.recording.grid_loading.tobytes() == simulated.recording.grid_loading.tobytes()
    np.testing.assert_array_equal(graph.recording.criteria, simulated.recording.criteria)
    assert graph.recording.events == simulated.recording.events
    unlike = {"clock": None, "wall_s": None}
    assert summary | unlike == tickgrid.summarize(simulated) | unlike
    law = ["--law", law_file] if graph.recording.law_text else []
    law += ["--voltage-law", VOLT_VAR] if graph.recording.voltage_law_text else []
    assert "Verified" in cli("replay", "run", "--verify", *law).out
