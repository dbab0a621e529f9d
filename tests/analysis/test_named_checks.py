"""A verdict that rests on the checks in `requirements.checks` alone."""

import csv
import json
from pathlib import Path

import pytest
from fmus import build, scenario_for
from support import EXAMPLES, checks_of, event, failed, summary_of, unit

import tickgrid

SHORT = {"duration_s": 7}
TIGHT = SHORT | {"requirements.max_deviation_hz": 0.2}  # the nadir is 0.27 Hz


def naming(*names):
    return {"requirements.checks": list(names)}


def test_a_failure_outside_the_list_decides_nothing_but_is_shown(cli):
    assert failed(summary_of("paper", TIGHT)) == {"frequency"}
    flags = [f"--set={key}={x}" for key, x in (TIGHT | naming("Dispatch", "recovery")).items()]
    printed = cli("sim", "paper", *flags, "--strict", "--out", "run").out
    verdict = json.loads(Path("run/summary.json").read_text())["verdict"]
    assert verdict["holds"]
    assert verdict["named_checks"] == ["dispatch", "recovery"]
    assert [x["name"] for x in verdict["checks"]] == ["recovery", "dispatch"]
    assert [x["name"] for x in verdict["other_checks"] if not x["holds"]] == ["frequency"]
    for text in (printed, Path("run/report.html").read_text(), cli("report", "run").out):
        assert "dispatch, recovery alone" in text
        assert "fails on frequency" in text


def test_a_failure_inside_the_list_fails():
    summary = summary_of("paper", TIGHT | naming("frequency", "dispatch"))
    assert summary["verdict"]["holds"] is False
    assert failed(summary) == {"frequency"}


@pytest.mark.parametrize("name", ["rocof", "trips", "voltage_recovery", "energy"])
def test_a_named_check_that_does_not_apply_is_no_pass(name):
    summary = summary_of("paper", SHORT | naming("recovery", name))
    assert checks_of(summary)["recovery"]["holds"]
    assert checks_of(summary)[name]["holds"] is None
    assert summary["verdict"]["holds"] is None


@pytest.mark.parametrize("name", ["links", "dispatch", "trips"])
def test_a_collapse_never_holds(name):
    summary = summary_of("paper", SHORT | naming(name) | {"events.0.kw": 5000})
    assert summary["status"] == "failed"
    assert summary["verdict"]["holds"] is False


def test_nor_does_the_loss_of_an_island_unless_that_much_load_may_be_lost():
    site = {
        "duration_s": 6,
        "network": {
            "buses": [{"name": x, "kv": 11, "load_kw": 20} for x in ("here", "there")],
            "lines": [{"between": ["here", "there"], "r_ohm": 1, "x_ohm": 1}],
        },
        "microgrids": [unit(x, "inverter", bus="here") for x in "ab"],
        "events": [event(1, "line_open", "here there")],
    }
    assert failed(summary_of(site, naming("frequency"))) == {"supply"}
    allowed = naming("frequency") | {"requirements.max_unserved_share": 0.6}
    assert summary_of(site, allowed)["verdict"]["holds"]


@pytest.mark.parametrize(
    ("given", "words"),
    [([], "is empty"), ("", "is empty"), (["recovry"], "Did you mean 'recovery'"), (3, "no check")],
)
def test_a_bad_list_is_refused(given, words):
    with pytest.raises(tickgrid.InputError, match=f"requirements.checks.*{words}"):
        tickgrid.load_scenario("paper", {"requirements.checks": given})


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["python", "fmu"])
def test_an_outside_plant_can_hold_on_what_it_reports(cli, plant):
    path = EXAMPLES / "one_bus.yaml"
    if plant == "fmu":
        path = Path("fmu.yaml")
        path.write_text(json.dumps(scenario_for(build(2))))
    strict = ["sim", path, "--strict"]
    cli(*strict, code=1)
    cli(*strict, "--set", "requirements.checks=[recovery, frequency, dispatch]")
    cli(*strict, "--set", "requirements.checks=[recovery, supply]", code=1)


def test_a_sweep_says_what_its_verdicts_rest_on(cli):
    flags = ["--set", "duration_s=7", "--set", "requirements.checks=recovery", "--out", "out"]
    vary = ["--vary", "requirements.max_deviation_hz=0.2,1"]
    printed = cli("sweep", "paper", *flags, *vary, "--strict").out
    rows = list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))
    assert [(x["named_checks"], x["other_fails"]) for x in rows] == [
        ("recovery", "frequency"),
        ("recovery", ""),
    ]
    assert "recovery alone" in printed
    assert "1 failed on frequency" in printed
