"""`tickgrid modes`."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from loops import integral_loop
from scipy.io import loadmat


@pytest.fixture
def loop():
    Path("loop.yaml").write_text(yaml.safe_dump(integral_loop(0.1)))
    return "loop.yaml"


def rightmost_root(gain):
    return max(np.roots([2.4, 8, 50, 1000 * gain]), key=lambda x: (x.real, x.imag))


def test_it_lists_the_modes_and_saves_a_model_that_has_them(cli, loop):
    printed = cli("modes", loop, "--count", 3, "--out", "out", "--strict").out
    (point,) = json.loads(Path("out/summary.json").read_text())["points"]
    assert len(point["modes"]) == 3 and point["stable"]
    first = point["modes"][0]
    assert first["frequency_hz"] == pytest.approx(rightmost_root(0.1).imag / 2 / np.pi, rel=0.01)
    assert f"{first['growth_per_s']:.3f}" in printed
    for saved in (np.load("out/model.npz"), loadmat("out/model.mat", simplify_cells=True)):
        poles = np.log(np.linalg.eigvals(saved["A"]).astype(complex) + 1e-300) / saved["dt"]
        assert abs(poles - rightmost_root(0.1)).min() < 0.02


def test_a_root_locus_crosses_the_axis_and_strict_then_fails(cli, loop):
    gains = [0.1, 0.16, 0.2]
    vary = "control.gains.gain=" + ",".join(map(str, gains))
    cli("modes", loop, "--vary", vary, "--out", "out", "--svg", "--strict", code=1, figures=True)
    points = json.loads(Path("out/summary.json").read_text())["points"]
    assert [point["stable"] for point in points] == [True, True, False]
    with Path("out/modes.csv").open() as file:
        rows = list(csv.DictReader(file))
    for gain, point in zip(gains, points, strict=True):
        row = next(x for x in rows if float(x["control.gains.gain"]) == gain)
        assert float(row["growth_per_s"]) == pytest.approx(rightmost_root(gain).real, abs=0.02)
        saved = loadmat(f"out/{point['file']}.mat", simplify_cells=True)
        assert saved["eigenvalues"][0].real == float(row["growth_per_s"])
    assert "control.gains.gain" in ElementTree.parse("out/figures/modes.svg").getroot().itertext()


def test_a_value_with_no_model_is_a_row_that_is_not_stable_unless_it_is_the_only_one(cli):
    vary = ["--vary", "control.gains.eta=0.0003,0.002", "--at", 7]
    found = json.loads(cli("modes", "paper", *vary, "--json", "--strict", code=1).out)
    assert [point["stable"] for point in found["points"]] == [None, True]
    assert "not at rest" in cli("modes", "paper", "--at", 2.5, "--out", "none", code=1).err
    assert not Path("none").exists()


def test_two_keys_are_sent_to_the_sweep(cli, loop):
    assert "sweep" in cli("modes", loop, "--vary", "seed=1,2", "--vary", "duration_s=5", code=2).err
