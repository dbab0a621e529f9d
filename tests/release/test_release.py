"""What a release wrote and offered still works. The fixtures are its own: never write them anew."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from release import snapshot
from support import ROOT

import tickgrid

RELEASES = [Path(__file__).parent / version for version in ("0.1.0", "0.2.0", "0.3.0")]
BAGS = [release / name for release in RELEASES for name in snapshot.bags(release)]
SCENARIOS = [path for release in RELEASES for path in sorted(release.glob("scenarios/*.yaml"))]
OWN_LAWS = {"own_law": "every_hook.py", "attack": "event_triggered.py"}


# Every phrase of a released summary that has been reworded since: the released wording, and
# today's. Apart from these phrases, a summary's text must match exactly.
REWORDED = {
    "The phasor model has no inner loops or line dynamics, and those may be unstable where it is "
    "not.": "The phasor model leaves out inverters' inner loops and line dynamics, which can make "
    "a grid unstable.",
}


def in_todays_words(released):
    if isinstance(released, dict):
        return {key: in_todays_words(value) for key, value in released.items()}
    if isinstance(released, list):
        return [in_todays_words(value) for value in released]
    if isinstance(released, str):
        for old, new in REWORDED.items():
            released = released.replace(old, new)
    return released


def label(path):
    return str(path.relative_to(Path(__file__).parent))


def assert_kept(released, now, where=""):
    """Keys may have been added, at any depth. Nothing else may differ."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{where}/{key} is gone"
            assert_kept(value, now[key], f"{where}/{key}")
    elif isinstance(released, list):
        assert len(released) == len(now), where
        for index, pair in enumerate(zip(released, now, strict=True)):
            assert_kept(*pair, f"{where}/{index}")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-8, abs=1.1e-6), where
    else:
        assert now == released, where


def with_checks_by_name(summary):
    """A check may be added at any place in the list."""
    verdicts = [summary["verdict"], *summary["verdict"]["islands"]] if "verdict" in summary else []
    for verdict in verdicts:
        verdict["checks"] = {check["name"]: check for check in verdict["checks"]}
    return summary


def with_stability_not_recorded(verdict):
    """No released bag has the stability test, so none shows that its run holds."""
    verdict["checks"] = [x for x in verdict["checks"] if x["name"] != "stability"]
    if verdict["holds"]:
        verdict |= {"holds": None, "reason": "stability could not be checked"}
    for island in verdict["islands"]:
        island["holds"] = island["holds"] and None


def with_todays_deadlines(released, bag):
    """Two bags fail as they did, but at another time, since 0.3.0 let an event move a deadline."""
    checks = {check["name"]: check for check in released.get("verdict", {}).get("checks", [])}
    if label(bag) == "0.3.0/attack":  # the false data ends at 1.3 s, whatever follows
        note = checks["recovery"]["note"].replace("1.9 s", "1.3 s")
        checks["recovery"] |= {"worst": 0.026866, "where": "east", "at_s": 1.3, "note": note}
    if label(bag) == "0.3.0/relays":  # the time runs from the load step, and not from the shedding
        for name, worst, at_s in (("recovery", 0.022812, 2.321), ("dispatch", 3.179024, 2.36)):
            note = checks[name]["note"].replace("0.626 s", "0.675 s")
            note = note.replace("0.496 s (15.0 kW shed at bus b)", "0.3 s (+40 kW at bus a)")
            checks[name] |= {"worst": worst, "at_s": at_s, "note": note}
        released["recoveries"][0]["start_s"] = 0.3
    return released


@pytest.mark.parametrize("bag", BAGS, ids=label)
def test_a_bag_opens_with_the_same_summary(bag):
    released = in_todays_words(json.loads((bag / "summary.json").read_text()))
    released = with_todays_deadlines(released, bag)
    now = tickgrid.summarize(tickgrid.load_bag(bag))
    assert set(released.pop("warnings")) <= set(now["warnings"])
    assert set(released.pop("notes", [])) <= set(now["notes"])
    if verdict := released.get("verdict"):
        assert set(verdict.pop("not_checked", [])) <= set(now["verdict"]["not_checked"])
        with_stability_not_recorded(verdict)
    assert_kept(with_checks_by_name(released), with_checks_by_name(now))


@pytest.mark.parametrize("phrase", REWORDED)
def test_each_reworded_phrase_was_released(phrase):
    summaries = (json.loads((bag / "summary.json").read_text()) for bag in BAGS)
    assert any(phrase in json.dumps(summary, ensure_ascii=False) for summary in summaries)


@pytest.mark.parametrize("bag", BAGS, ids=label)
def test_a_bag_reports_and_passes_the_audit(cli, bag):
    cli("report", bag, "--csv", "--out", "report", figures=True)
    assert "A short run for the bags" in Path("report/report.html").read_text()
    header = Path("report/signals.csv").read_text().splitlines()[0].split(",")
    losses = [] if bag.name in ("python_plant", "devices") else ["loss_kw"]
    first = ["time_s", "demand_kw", *losses, "east_frequency_hz"]
    assert header[: len(first)] == first
    assert {"west_dc_voltage_v", "west_optimal_kw", "east_marginal_cost"} <= set(header)
    law = ["--law", bag.parent / "programs" / OWN_LAWS[bag.name]] if bag.name in OWN_LAWS else []
    assert "Verified" in cli("replay", bag, "--verify", *law).out


@pytest.mark.parametrize("release", RELEASES, ids=label)
def test_the_scenario_in_a_bag_runs_again(release):
    recorded = tickgrid.load_bag(release / "simulator")
    again = tickgrid.simulate(recorded.scenario)
    np.testing.assert_allclose(again.generation_kw[0], recorded.generation_kw[0], atol=1e-6)
    np.testing.assert_allclose(again.generation_kw[-1], recorded.optimal_kw[-1], atol=0.5)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=label)
def test_a_scenario_gives_the_same_trajectories(scenario):
    now = snapshot.trajectories(scenario)
    with np.load(scenario.with_suffix(".npz")) as released:
        for name, values in released.items():
            tolerance = 1e-6 if name.endswith(("_kw", "_kvar", "_v")) else 1e-8
            np.testing.assert_allclose(now[name], values, atol=tolerance, rtol=0, err_msg=name)


@pytest.mark.parametrize("release", RELEASES, ids=label)
def test_the_program_in_its_manual_runs(release, capsys):
    run = runpy.run_path(release / "programs/manual.py")["run"]
    _, settling_s, *holds = capsys.readouterr().out.rpartition("]")[2].split("\n")[:-1]
    assert run.frequency_hz.shape == (701, 6)
    assert 0 < float(settling_s) < 3
    assert holds in ([], ["True"])


@pytest.mark.parametrize("release", RELEASES[2:], ids=label)
@pytest.mark.parametrize("result", [snapshot.exports, snapshot.stepping])
def test_its_exports_and_its_stepping_program_give_the_same_numbers(release, result):
    released = json.loads((release / f"{result.__name__}.json").read_text())
    assert_kept(released, result(release))


@pytest.mark.parametrize("release", RELEASES, ids=label)
def test_the_messages_flags_and_python_api_are_still_there(release):
    released, now = json.loads((release / "interface.json").read_text()), snapshot.interface()
    assert_kept(released, json.loads(json.dumps(now)))
    # The source too, which is ahead of what is built until the next install.
    assert_kept(released["definitions"], snapshot.definitions(ROOT / "src/mg_msgs"))
    for verb, options in now["commands"].items():
        known = released["commands"].get(verb, options)
        assert not [x for x in options if options[x]["required"] and x not in known]
