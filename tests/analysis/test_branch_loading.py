"""The checks of branches and of the RoCoF's window, and where the loadings are shown."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from support import DATA, checks_of, event, failed, summary_of, unit, warned

import tickgrid
from mg_analysis.report.figures.grid import draw_grid
from mg_analysis.report.figures.grid_map import grid_map

TRANSFORMER = DATA / "verdict/transformer_overload.yaml"
ROCOF = DATA / "verdict/rocof.yaml"


def feeder(*steps, **line):
    """One unit feeds 100 kW through a line of 100 kVA, with almost no drop in voltage."""
    buses = [{"name": "a", "kv": 0.4}, {"name": "b", "kv": 0.4, "load_kw": 90}]
    line = {"between": ["a", "b"], "r_ohm": 1e-4, "x_ohm": 1e-3} | (line or {"rating_kva": 100})
    return {
        "duration_s": 14,
        "network": {"buses": buses, "lines": [line]},
        "microgrids": [unit("one", "ideal", 1000, bus="a", voltage_pu=1)],
        "events": [{"at_s": s, "type": "load_step", "bus": "b", "kw": kw} for s, kw in steps],
    }


def test_the_overloaded_transformer_fails():
    summary = summary_of(TRANSFORMER)
    assert failed(summary) == {"branch_loading"}
    assert checks_of(summary)["branch_loading"]["where"] == "I0–I1"
    assert summary["branches"][1]["final_loading"] == pytest.approx(1.59, abs=0.005)
    assert warned(summary, "the least-cost dispatch itself overloads I0–I1 at 159%")


def test_the_papers_transformers_are_lightly_loaded():
    summary = summary_of("paper")
    assert summary["verdict"]["holds"]
    assert checks_of(summary)["branch_loading"]["holds"]
    assert not warned(summary, "overloads")
    assert any("37 of the 40 lines" in item for item in summary["verdict"]["not_checked"])


def test_the_rocof_is_taken_over_its_window():
    assert checks_of(summary_of(ROCOF))["rocof"]["holds"]
    check = checks_of(summary_of(ROCOF, {"requirements.rocof_window_ms": 100}))["rocof"]
    assert check["holds"] is False
    assert check["worst"] > 3
    assert summary_of(ROCOF, {"requirements.rocof_window_ms": 30_000})["verdict"]["holds"] is None


@pytest.mark.parametrize("model", ["phasor", "detailed"])
@pytest.mark.parametrize(
    ("steps", "holds", "unit_of_worst"),
    [
        ([(1, 25), (5, -25)], True, "pu"),
        ([(1, 25), (6.1, -25)], False, "s"),
        ([(1, 50), (1.1, -50)], False, "pu"),
        ([(12, 20)], False, "pu"),
    ],
    ids=["brief", "lasting", "too high", "at the end"],
)
def test_a_branch_fails_by_the_rule_for_units(model, steps, holds, unit_of_worst):
    summary = summary_of(feeder(*steps), {"plant.model": model, "record_hz": 0.5})
    check = checks_of(summary)["branch_loading"]
    assert (check["holds"], check["unit"]) == (holds, unit_of_worst)


def test_one_plant_step_of_overload_is_seen():
    check = checks_of(summary_of(feeder((1.003, 50), (1.004, -50))))["branch_loading"]
    assert check["worst"] == pytest.approx(1.4, rel=2e-3)
    assert check["at_s"] == 1.004


def test_amperes_are_those_of_the_line():
    run = tickgrid.simulate(feeder(rating_a=200))
    assert run.branch_loading[0, 0] == pytest.approx(90 / (math.sqrt(3) * 0.4) / 200, rel=1e-3)


def test_a_transient_overload_is_not_blamed_on_the_dispatch():
    data = feeder()
    data["microgrids"].append(unit("two", "machine", 1000, bus="b", voltage_pu=1))
    data["network"]["lines"][0]["rating_kva"] = 80
    data["events"] = [event(1, "load_step", "two", 60)]
    summary = summary_of(data, {"requirements.overload_share": 0})
    assert "branch_loading" in failed(summary)
    assert not warned(summary, "least-cost dispatch itself")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ({"rating_a": 100, "rating_kva": 100}, "has both rating_a and rating_kva"),
        ({"rating_a": 0}, "rating_a: is 0, but must be at least"),
    ],
)
def test_mistakes_in_a_rating(line, words):
    with pytest.raises(tickgrid.InputError, match=words):
        tickgrid.load_scenario(feeder(**line))


def test_what_was_not_recorded_is_never_a_pass():
    run = tickgrid.simulate(feeder((1, 5)))
    assert tickgrid.summarize(run)["verdict"]["holds"]
    relay = {"watch": "voltage_pu", "at": "b", "below": 0.5, "for_s": 1, "trip": "one"}
    others = {
        "branch_loading": {"network.lines.0.rating_kva": 99},
        "rocof": {"requirements": {"rocof_window_ms": 20, "max_rocof_hz_per_s": 9}},
        "trips": {"relays": [relay]},
    }
    for name, overrides in others.items():
        judged = replace(run, scenario=tickgrid.load_scenario(run.scenario, overrides))
        assert checks_of(tickgrid.summarize(judged))[name]["holds"] is None
    recording = replace(run.recording, grid_loading=run.recording.grid_loading[::2])
    checks = checks_of(tickgrid.summarize(replace(run, recording=recording)))
    assert checks["branch_loading"]["holds"] is checks["supply"]["holds"] is None


def test_the_report_the_csv_and_a_sweep_have_the_loadings(cli):
    cli("sim", TRANSFORMER, "--set", "duration_s=8", "--out", "run")
    run = tickgrid.load_bag("run")
    peak = max(
        x["peak_loading"] for x in json.loads(Path("run/summary.json").read_text())["branches"]
    )
    assert f"{peak:.0%}" in [text.get_text() for text in draw_grid(grid_map(run)).axes[0].texts]
    assert "Lines and transformers" in Path("run/report.html").read_text()
    cli("report", "run", "--csv", "--out", "again")
    with Path("again/branch_loading.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[-1]["I0–I1"]) == run.branch_loading[-1, 1]

    varied = ["--vary", "relays.stage1.shed.share=0.5,0.8", "--set", "duration_s=5", "--json"]
    less, more = json.loads(cli("sweep", "load_shedding", *varied).out)["runs"]
    assert 0 < less["unserved_kwh"] < more["unserved_kwh"]
