"""The development page's example of a check, as one new file in a copy of mg_analysis."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, json_of

import tickgrid
from mg_analysis.checks import CHECKS
from mg_analysis.rules.declaration import Check, Quantity
from mg_analysis.rules.result import Result, Scope

SECTION = re.search(
    r"(?s)## Add a check\n.*?(?=\n## )", (ROOT / "docs/development.md").read_text()
)[0]

PROGRAM = """
import json, tickgrid
from mg_analysis.panel import judging

def verdict(overrides):
    run = tickgrid.simulate("paper", {"duration_s": 7} | overrides)
    return tickgrid.summarize(run)["verdict"]

try:
    tickgrid.load_scenario("paper", {"requirements.max_current_pu": -1})
except tickgrid.InputError as error:
    refusal = str(error)
old = tickgrid.load_bag(OLD_BAG)
limited = tickgrid.load_scenario(old.scenario, {"requirements.max_current_pu": 9})
print(json.dumps({
    "unset": verdict({}),
    "wide": verdict({"requirements.max_current_pu": 9}),
    "unrecorded": tickgrid.summarize(tickgrid.load_bag(OLD_BAG, limited))["verdict"],
    "refusal": refusal,
    "live": judging._LIVE_CHECKS,
}))
"""


@pytest.fixture
def env(tmp_path):
    """An environment whose mg_analysis is a copy, with the page's file added."""
    copy = tmp_path / "copy"
    shutil.copytree(ROOT / "src/mg_analysis/mg_analysis", copy / "mg_analysis")
    (source,) = re.findall(r"(?s)```python\n(.*?)```", SECTION)
    (copy / "mg_analysis/checks/current.py").write_text(source)
    # Without the editable install's finder, which would lead back to the original.
    (copy / "sitecustomize.py").write_text(
        "import sys\n"
        "sys.meta_path[:] = [x for x in sys.meta_path if 'ScikitBuild' not in repr(x)]\n"
    )
    packages = [str(x) for x in ROOT.glob("src/mg_*") if x.name != "mg_msgs"]
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(copy), *packages])}


def current_of(verdict):
    return next((row for row in verdict["checks"] if row["name"] == "current"), None)


@pytest.mark.slow
def test_it_reaches_the_schema_the_verdict_the_report_and_the_studies(env):
    program = f"OLD_BAG = {str(ROOT / 'tests/release/0.1.0/simulator')!r}{PROGRAM}"
    found = json.loads(subprocess.check_output([sys.executable, "-c", program], env=env))
    assert current_of(found["unset"]) is None
    assert any("requirements.max_current_pu" in x for x in found["unset"]["not_checked"])
    assert "requirements.max_current_pu: is -1, but must be above 0" in found["refusal"]
    assert "current" in found["live"]
    unrecorded = current_of(found["unrecorded"])
    assert (unrecorded["holds"], unrecorded["note"]) == (None, "not recorded")
    passed = current_of(found["wide"])
    assert found["wide"]["holds"] is passed["holds"] is True
    assert found["wide"]["checks"][-1] == passed
    peak_pu = tickgrid.simulate("paper", {"duration_s": 7}).current_pu.max()
    assert passed["worst"] == pytest.approx(peak_pu, rel=0.05)

    def limited(most_pu):
        return ["paper", "--set", f"requirements.max_current_pu={most_pu}", "--no-figures"]

    summary = json_of("sim", *limited(0.5), "--set", "duration_s=7", "--out", "sim", env=env)
    assert summary["verdict"]["reason"] == "it fails on current"
    assert current_of(summary["verdict"]) == passed | {"holds": False, "limit": 0.5}
    page = Path("sim/report.html").read_text()
    assert "peak current" in page
    assert re.search(r"current: [\d.]+ pu of its rated current at mg\d at", page)

    margin = json_of("margin", *limited(0.5), "--out", "failing", env=env)
    assert margin["margin_ms"] is None
    assert [row["name"] for row in margin["binding"]] == ["current"]
    margin = json_of("margin", *limited(9), "--max-delay-ms", "10", "--out", "passing", env=env)
    assert margin["margin_ms"] == 10


@pytest.fixture(scope="module")
def run():
    return tickgrid.simulate("paper", {"duration_s": 1})


def always_holding(*signals):
    return Check(lambda run, scope: Result(np.True_), [Quantity("x", "pu")], signals=signals)


@pytest.mark.parametrize("signal", ["current_pu", "ac_power_kw", "voltage_offset_pu"])
def test_no_check_passes_without_its_signals(run, signal):
    bare = tickgrid.Run(replace(run.recording, grid=None), run.scenario)
    assert always_holding(signal).result(bare, Scope()) == Result(
        None, unit="pu", note="not recorded", key=""
    )


def test_no_check_passes_on_a_signal_with_a_gap(run):
    check = always_holding("current_pu")
    assert check.result(run, Scope()).holds is True
    with_gap = replace(run.recording, grid=np.delete(run.recording.grid, 3))
    result = check.result(tickgrid.Run(with_gap, run.scenario), Scope())
    assert (result.holds, result.note) == (None, "not recorded in full")


def test_every_check_names_signals_that_exist(run):
    for check in CHECKS.values():
        always_holding(*check.signals).result(run, Scope())
