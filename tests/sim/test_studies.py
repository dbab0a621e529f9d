import csv
import json
import shlex
from pathlib import Path

import distributed
import numpy as np
import pytest
from harness import Started
from pages import Page
from support import command, json_of, summary_of, wait_for

import tickgrid
from mg_analysis.report.figures.studies import sweep_figure
from mg_analysis.report.tables import METRICS

GRID = ["--vary", "communication.delay_ms=20,[100, 400]", "--vary", "control.steps.eta=0.002,30"]


@pytest.mark.slow
def test_a_sweep_tabulates_every_run_and_dask_gives_the_same_table():
    command("sweep", "paper", *GRID, "--seeds", 2, "--out", "here", figures=True)
    with open("here/sweep.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == (["completed"] * 2 + ["failed"] * 2) * 2
    assert "diverged" in rows[2]["reason"]
    assert rows[4]["rms_error_kw"] != rows[5]["rms_error_kw"]
    alone = summary_of("paper", {"communication.delay_ms": [100, 400], "seed": 2})
    assert float(rows[5]["nadir_hz"]) == alone["stages"][1]["nadir_hz"]
    assert Path("here/figures/settling_s.png").exists()
    text = " ".join(Page("here/report.html").text.split())
    assert "delay (ms) steps eta seed settling time (s)" in text
    assert "20 ms | 100 to 400 ms" in text
    assert shlex.join(["tickgrid", "sweep", "paper", *GRID, "--seeds", "2"]) + " Save" in text

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        scheduler = ["--scheduler", cluster.scheduler_address]
        command("sweep", "paper", *GRID, "--seeds", 2, "--out", "there", *scheduler)
        assert cluster.scheduler.n_tasks == 8
    assert Path("there/sweep.csv").read_bytes() == Path("here/sweep.csv").read_bytes()


def test_a_heat_map_shows_each_cells_worst_value_and_verdict():
    cells = [(1, 1, 0.5, True), (1, 2, 1.0, True), (1, 2, 2.0, False), (2, 1, None, False)]
    cells.append((2, 2, 3.0, None))
    rows = [dict(zip(["a", "b", "settling_s", "holds"], x, strict=True)) for x in cells]
    axes = sweep_figure(rows, ["a", "b"], "settling_s", METRICS["settling_s"]).axes[0]
    assert [x.get_text() for x in axes.texts] == ["0.50", "✗ 2.00", "✗ never", "? 3.00"]
    assert len(axes.patches) == 2


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(cli):
    arguments = ["sweep", "paper", "--set", "communication.loss=0.1", "--seeds", 80, "--out", "out"]
    journal = Path("out/journal.jsonl")
    with Started(*arguments) as first:
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") > 3, "some results")
        first.interrupt()
        first.finish(130)
    with journal.open("a") as file:
        file.write('\n[79, {"status": "compl')
    assert "different sweep" in cli(*arguments, "--set", "seed=7", code=2).err
    assert "80 of 80" not in command(*arguments).stderr
    runs = json.loads(Path("out/summary.json").read_text())["runs"]
    assert [(run["seed"], run["status"]) for run in runs] == [
        (i + 1, "completed") for i in range(80)
    ]


def test_a_point_that_cannot_start_is_a_result_and_a_bad_key_is_not(cli):
    runs = json_of("sweep", "paper", "--vary", "network_load_kw=900,300")["runs"]
    assert [run["status"] for run in runs] == ["invalid", "completed"]
    assert "Did you mean" in cli("sweep", "paper", "--vary", "sed=1,2", code=2).err


def test_the_margin_lies_between_a_delay_that_recovers_and_one_that_does_not(cli):
    margin = json.loads(cli("margin", "paper", "--within", 5, "--json", figures=True).out)
    assert 20 < margin["margin_ms"] < margin["first_failure_ms"] <= 1.03 * margin["margin_ms"]
    assert margin["theorem"]["max_delay_ms"] is None

    def recovered(delay_ms):
        run = tickgrid.simulate(
            "paper", {"communication.delay_ms": delay_ms, "duration_s": 30, "events.1.at_s": 16}
        )
        late = ((run.time_s >= 7) & (run.time_s <= 16)) | (run.time_s >= 21)
        off_kw = abs(run.generation_kw - run.optimal_kw) / np.array([85, 80, 90, 85, 80, 80])
        return abs(run.frequency_hz[late] - 50).max() <= 0.005 and off_kw[late].max() <= 0.005

    assert recovered(margin["margin_ms"])
    assert not recovered(margin["first_failure_ms"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--within", 0.1], "even with no delay"),
        (["--link", "MG2,mg1", "--max-delay-ms", 40], "at least 40 ms"),
    ],
)
def test_a_margin_at_either_end_of_the_search(cli, options, words):
    assert words in cli("margin", "paper", *options, "--out", "out").out
    assert shlex.join(["margin", "paper", *map(str, options)]) in Page("out/report.html").text


def test_a_stage_shorter_than_the_time_allowed_still_counts(cli):
    def margin_ms(*options):
        limits = ["--within", 7, "--max-delay-ms", 1280]
        return json.loads(cli("margin", "paper", *limits, "--json", *options).out)["margin_ms"]

    assert margin_ms() == margin_ms("--set", "events.1.at_s=30", "--set", "duration_s=40")


def test_a_study_says_when_what_it_varies_changes_nothing(cli):
    varied = ["--vary", "communication.loss_burst_s=0,3", "--vary", "communication.delay_ms=20,90"]
    printed = " ".join(cli("sweep", "paper", *varied).out.split())
    assert "Every value of communication.loss_burst_s gave the same" in printed
    assert "Every value of communication.delay_ms" not in printed
    margin = ["margin", "paper", "--retune", "--max-delay-ms", 10, "--json"]
    given = json.loads(cli(*margin).out)
    assert given["steps"] == "held as they are"
    assert "--retune changed nothing" in given["notes"][-1]
    assert "retuned" in json.loads(cli(*margin, "--set", "control.steps=auto").out)["steps"]


def test_a_sweep_over_seeds_gives_the_mean_the_spread_and_the_share_that_holds(cli):
    settings = {"communication.loss": 0.5, "communication.loss_burst_s": 3}
    given = [x for key, value in settings.items() for x in ("--set", f"{key}={value}")]
    printed = cli("sweep", "paper", *given, "--seeds", 8, "--out", "out").out
    with open("out/points.csv", newline="") as file:
        (point,) = csv.DictReader(file)
    first = tickgrid.load_scenario("paper").seed
    alone = [summary_of("paper", settings | {"seed": first + x}) for x in range(8)]
    nadirs_hz = [min(stage["nadir_hz"] for stage in x["stages"]) for x in alone]
    held = sum(x["verdict"]["holds"] is True for x in alone)
    assert 0 < held < 8
    assert float(point["holding_share"]) == held / 8
    assert float(point["nadir_hz_mean"]) == pytest.approx(np.mean(nadirs_hz))
    assert float(point["nadir_hz_std"]) == pytest.approx(np.std(nadirs_hz, ddof=1))
    assert point["dispatch_s_mean"] == ""  # since a run that never settles has no time
    assert f"{held} of 8" in printed
    assert f"{held} of 8" in Page("out/report.html").text
