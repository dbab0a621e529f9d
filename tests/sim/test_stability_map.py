"""A sweep's growth rates, and the stability map of two keys."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from loops import integral_loop
from pages import Page

from mg_analysis.report.figures.studies import stability_figure
from mg_analysis.report.tables import METRICS
from mg_sim.studies.sweep import _stability

GAINS = "control.gains.gain=0.1,0.155,0.175"
INERTIAS = "microgrids.*.inertia_kw_s_per_hz=8,16"


def sweep(cli, *arguments, figures=False):
    Path("loop.yaml").write_text(json.dumps(integral_loop(0.1) | {"duration_s": 3}))
    printed = cli("sweep", "loop.yaml", *arguments, "--out", "out", figures=figures).out
    return printed, json.loads(Path("out/summary.json").read_text())["runs"]


def test_the_growth_rates_are_the_rightmost_poles_and_change_sign_at_a_gain_of_a_sixth(cli):
    printed, runs = sweep(cli, "--vary", GAINS, "--vary", INERTIAS)
    for run in runs:
        gain, inertia = (float(run[key.partition("=")[0]]) for key in (GAINS, INERTIAS))
        pole_per_s = np.roots([0.3 * inertia, inertia, 50, 1000 * gain]).real.max()
        assert run["growth_per_s"] == pytest.approx(
            pole_per_s, abs=0.03
        )  # the cubic has no sampling
        assert run["stable"] == (run["growth_per_s"] < 0) == (gain < 1 / 6)
        shown = f"{run['growth_per_s']:+.3g}"
        assert shown in printed
        assert shown in Page("out/report.html").text
    with open("out/sweep.csv", newline="") as file:
        rates_per_s = [float(row["growth_per_s"]) for row in csv.DictReader(file)]
    assert rates_per_s == [run["growth_per_s"] for run in runs]


@pytest.mark.slow
def test_a_run_that_collapses_has_no_rate_and_is_marked_on_the_map(cli):
    varied = ["--vary", "control.gains.gain=0.1,0.175", "--vary", "events.0.kw=0.3,50000"]
    _, runs = sweep(cli, *varied, "--svg", figures=True)
    assert [run["stable"] for run in runs] == [True, None, False, None]
    assert [run["growth_per_s"] is None for run in runs] == [False, True] * 2
    assert ">collapsed<" in Path("out/figures/growth_per_s.svg").read_text()


@pytest.mark.parametrize(("holds", "growth_per_s"), [(None, -0.5), (False, -0.5), (False, 0.0)])
def test_a_rate_that_looks_stable_is_left_out_unless_the_check_holds(holds, growth_per_s):
    verdict = {"checks": [], "other_checks": [{"name": "stability", "holds": holds}]}
    summary = {"verdict": verdict, "closed_loop": {"growth_per_s": growth_per_s}}
    assert _stability(summary) == {"stable": holds, "growth_per_s": None}


def test_the_map_diverges_about_zero_and_one_seed_without_a_rate_takes_its_colour_away():
    cells = [
        (1, 1, -5.0, True, "completed"),
        (1, 2, 0.02, False, "completed"),
        (2, 1, -1.0, True, "completed"),
        (2, 1, None, None, "failed"),
        (2, 2, None, None, "completed"),
        (3, 1, None, False, "completed"),
        (3, 2, None, None, "invalid"),
    ]
    rows = [
        dict(zip(["a", "b", "growth_per_s", "stable", "status"], x, strict=True)) for x in cells
    ]
    figure = stability_figure(rows, ["a", "b"], METRICS["growth_per_s"])
    mesh = figure.axes[0].collections[0]
    assert mesh.norm([-5, 0, 0.02]).tolist() == [0, 0.5, 1]
    assert mesh.get_array().T.tolist() == [[-5, 0.02], [None, None], [None, None]]
    (legend,) = figure.legends
    meaning = {x.get_hatch(): x.get_label() for x in legend.get_patches()}
    marks = {
        (x.get_x() + 1.5, x.get_y() + 1.5): meaning[x.get_hatch()]
        for x in figure.axes[0].patches
        if x.get_hatch()
    }
    assert marks == {
        (2, 1): "collapsed",
        (2, 2): "untested or undecided",
        (3, 1): "unstable, no rate",
        (3, 2): "untested or undecided",
    }
    line = stability_figure(rows, ["a"], METRICS["growth_per_s"]).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), [0.02, np.nan, np.nan])
