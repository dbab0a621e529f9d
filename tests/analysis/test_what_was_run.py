import json
import shlex
import shutil
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
from pages import Page
from support import LEAKY, ROOT

import tickgrid
from mg_analysis.report import provenance, saved_scenario
from mg_analysis.report.page import write_page
from mg_analysis.scenarios import scenario_from_text
from mg_common.events import Event
from mg_scenario.overrides import parse_assignments


def as_from_its_bag(scenario, *assignments):
    recording = tickgrid.simulate(scenario, parse_assignments(assignments)).recording
    return tickgrid.Run(recording, scenario_from_text(recording.scenario_text))


def run_of(command):
    _, verb, scenario, *options = shlex.split(command)
    assert (verb, set(options[::2]) - {"--set"}) == ("sim", set())
    return tickgrid.simulate(scenario, parse_assignments(options[1::2]))


def test_the_page_says_what_was_run_and_so_does_its_bag(cli):
    settings = ["--set", "communication.delay_ms=500", "--set", "requirements.overload_s=7"]
    days = [datetime.now(timezone.utc).date()]
    cli("sim", "paper", *settings, "--out", "run")
    days.append(datetime.now(timezone.utc).date())
    cli("report", "run", "--out", "again")
    for page in map(Page, ["run/report.html", "again/report.html"]):
        text = " ".join(page.text.split())
        for fact in ("law rtasdpd", "delay 500 ms", "requirements overload_s=7", "seed 1"):
            assert fact in text
        assert any(f"Tickgrid {tickgrid.__version__} date {day}" in text for day in days)
        assert page.commands == [shlex.join(["tickgrid", "sim", "paper", *settings])]


@pytest.mark.parametrize(
    ("assignments", "named"),
    [
        (['title=it\'s $HOME; "x"', "communication.delay_ms=[10, 90]", "seed=5"], "paper"),
        (
            ["microgrids.*.p_max_kw=95", "microgrids.MG2.p_max_kw=99", "control.safeguards=no"],
            "paper",
        ),
        (["profile=my day.csv", "profile.speed=2", "communication.delay_trace=lag.csv"], "paper"),
        (["control.algorithm=laws/leaky.py", "events.1.kw=1e-5", "network_load_kw=null"], "paper"),
        (["microgrids.mg1.name=north"], "scenario.yaml"),
        (["title=\x85\u2028\x7f: #"], "scenario.yaml"),
    ],
)
def test_the_command_and_the_saved_scenario_each_repeat_the_run(assignments, named, monkeypatch):
    Path("my day.csv").write_text("time_s,mg1_load_kw\n0,0\n9,12.3456789\n")
    Path("lag.csv").write_text("time_s,delay_ms\n0,30\n1,lost\n1.02,50\n")
    Path("laws").mkdir()
    shutil.copy(LEAKY, "laws")
    run = as_from_its_bag("paper", *assignments)
    found = provenance.of_run(run)
    assert shlex.split(found.command)[2] == named

    def save_here():
        for file in found.files:
            Path(file.name).write_text(file.text, "utf-8")

    save_here()
    by_command = run_of(found.command)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    save_here()
    for again in (by_command, tickgrid.simulate("scenario.yaml")):
        np.testing.assert_array_equal(again.generation_kw, run.generation_kw)
        assert again.scenario.title == run.scenario.title


def test_the_published_description_holds_no_cost():
    whole = "microgrids.1={name: mg2, bus: R4, cost: {a: 0.7654}, p_max_kw: 80}"
    run = as_from_its_bag("paper", "microgrids.0.cost.a=0.9876", whole, "duration_s=1")
    assert (
        list(json.loads(run.recording.description_text)["origin"]["overrides"].values())
        == [None] * 3
    )
    for cost in ("0.9876", "0.7654"):
        assert cost not in run.recording.description_text
        assert cost in provenance.of_run(run).command


def test_an_old_bag_says_what_was_not_recorded():
    found = provenance.of_run(tickgrid.load_bag(ROOT / "tests/release/0.1.0/lockstep"))
    assert {found.facts[key] for key in ("overrides", "version", "date")} == {"not recorded"}
    assert found.command == "tickgrid run scenario.yaml --clock lockstep"


def test_what_the_command_would_not_repeat_is_said(simulated):
    run = tickgrid.load_bag(simulated)
    assert "not repeated" not in provenance.of_run(run).facts
    run.recording.events.append(Event(9.0, "load_step", "mg1", kw=5))
    run = tickgrid.Run(run.recording, run.scenario)
    assert provenance.of_run(run).facts["not repeated"].startswith("1 of the events")
    other = provenance.of_run(tickgrid.load_bag(simulated, "paper_delays"))
    assert "in place of the bag's" in other.facts["settings below"]
    assert other.command == "tickgrid sim paper"


def test_a_scenario_too_large_for_the_page_is_written_beside_it(simulated, monkeypatch):
    inside = Page(simulated / "report.html").files["scenario.yaml"]
    monkeypatch.setattr(saved_scenario, "_MOST_PACKED_BYTES", 100)
    write_page(Path(), "", "", [provenance.of_run(tickgrid.load_bag(simulated))])
    page = Page("report.html")
    assert not page.files
    assert "scenario.yaml is too large" in page.text
    assert Path("scenario.yaml").read_bytes() == inside
