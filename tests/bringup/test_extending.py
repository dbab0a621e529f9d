"""The development page's worked examples, applied to a copy of the source."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, command, event, json_of

import tickgrid

# tests/plant has the examples of a key and a load, and tests/analysis that of a check.
PAGE = re.sub(
    r"(?s)## Add a (key for all units|kind of load|check)\n.*?(?=\n## )",
    "",
    (ROOT / "docs/development.md").read_text(),
)

# The page shows a channel from the plant. This is one to it, which sets the ideal sources' EMF.
TO_THE_PLANT = """\
--- src/mg_common/mg_common/channels.py
 SETPOINT = _declare("setpoint", Route.TO_PLANT, "Setpoint")
+EMF = _declare("emf", Route.TO_PLANT, slots=("pu",), only_for=lambda _, m: m.name == "mg3")
--- src/mg_control/mg_control/runtime/cycle.py
     setpoint = frame.setpoint
+    frame.emf.pu = 1.03 + 0.02 * max(c.time_s - 1.0, 0.0)
--- src/mg_plant/mg_plant/builtin/stepping.py
     unit.setpoint_ns = stamp_ns(setpoint)
+    if frame.has_emf:
+        unit.no_load_pu = frame.emf.pu
"""

CHECKS = """
import numpy as np, tickgrid
graph, bag = tickgrid.load_bag("graph"), tickgrid.load_bag("simulator")
run = tickgrid.simulate("scenario.yaml")
assert set(run.recording.load_angle) == set(run.names) and set(run.recording.emf) == {"mg3"}
for other in (graph, bag):
    assert other.events == run.events
    for channel, topics in run.recording.channels.items():
        for key, records in topics.items():
            np.testing.assert_array_equal(other.recording.channels[channel][key], records)

assert run.events[0].describe() == "load of mg4 cut"
assert run.events[0].cause == "scheduled in the scenario: share=0.75"
assert abs(run.demand_kw[0] - run.demand_kw[-1] - 15) < 1e-9
assert abs(run.emf_pu[-1, 2] - 1.05) < 1e-3
# The power-angle equation, P = E·V·sin(δ)/X, of mg3 with its 90 kW and 0.06 pu.
sine = np.sin(graph.load_angle_rad["mg3"])
expected_kw = 90 * run.emf_pu[:, 2] * run.terminal_voltage_pu[:, 2] * sine / 0.06
np.testing.assert_allclose(run.generation_kw[:, 2], expected_kw, rtol=1e-6)
"""


def patched_files(diff, root):
    """Each file's text with the additions. The lines around an addition must occur just once."""
    files = {}
    for hunk in diff.split("--- ")[1:]:
        name, *lines = hunk.splitlines()
        text = files.get(name) or (root / name).read_text()
        before = "".join(f"{line[1:]}\n" for line in lines if not line.startswith("+"))
        assert text.count(f"\n{before}") == 1, (name, before)
        after = "".join(f"{line[1:]}\n" for line in lines)
        files[name] = text.replace(f"\n{before}", f"\n{after}")
    return files


def test_the_worked_examples_fit_the_source_and_touch_one_file_for_each_role():
    new_event, new_signal = re.findall(r"(?s)```diff\n(.*?)```", PAGE)
    assert len(patched_files(new_event, ROOT)) == 2  # its producer is the scenario
    assert len(patched_files(new_signal, ROOT)) == 3
    assert len(patched_files(TO_THE_PLANT, ROOT)) == 3


def test_the_manuals_table_of_keys_is_that_of_the_sources():
    script = runpy.run_path(ROOT / "scripts/source_table.py")
    current = script["PAGE"].read_text() == script["updated_page"]()
    assert current, "Run `python scripts/source_table.py`."


@pytest.mark.slow  # it compiles every kernel anew
def test_they_work_in_the_simulator_the_graph_the_bag_and_the_audit(tmp_path):
    copy = tmp_path / "copy"
    for folder in ("src", "config"):
        shutil.copytree(ROOT / folder, copy / folder)
    diff = "".join(re.findall(r"(?s)```diff\n(.*?)```", PAGE)) + TO_THE_PLANT
    for name, text in patched_files(diff, copy).items():
        (copy / name).write_text(text)
    (source,) = re.findall(r"(?s)```python\n(.*?)```", PAGE)
    (copy / "src/mg_plant/mg_plant/equipment/sources/fuel_cell.py").write_text(source)

    # Without the editable install's finder, which would lead back to the original.
    (copy / "sitecustomize.py").write_text(
        "import sys\n"
        "sys.meta_path[:] = [x for x in sys.meta_path if 'ScikitBuild' not in repr(x)]\n"
    )
    packages = [str(x) for x in copy.glob("src/mg_*") if x.name != "mg_msgs"]
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(copy), *packages])}
    env["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")

    scenario = tickgrid.load_scenario("paper").as_given()
    scenario["microgrids"][0] |= {"source": "fuel_cell", "stack_s": 0.02}
    scenario["microgrids"][3]["load_kw"] = 20
    scenario |= {"duration_s": 2, "events": [event(0.5, "load_cut", "mg4") | {"share": 0.75}]}
    scenario["graph"] = {"controller_processes": 2}
    Path("scenario.yaml").write_text(json.dumps(scenario))

    summary = json_of("sim", "scenario.yaml", "--out", "simulator", env=env)
    assert [stage["start_s"] for stage in summary["stages"]] == [0, 0.5]
    assert summary["stages"][0]["frequency_error_hz"] == 0  # the new source starts at rest
    command("run", "scenario.yaml", "--clock", "lockstep", "--out", "graph", env=env)
    assert "Verified" in command("replay", "graph", "--verify", env=env).stdout
    subprocess.run([sys.executable, "-c", CHECKS], env=env, check=True)
