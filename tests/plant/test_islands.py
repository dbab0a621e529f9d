from pathlib import Path

import numpy as np
import pytest
from support import LAWS, ROOT, checks_of, event, failed, summary_of, unit, warned

import tickgrid

OPEN, CLOSE = event(2, "line_open", "b c"), event(25, "line_close", "b c")


def feeder(*microgrids, events, r_ohm=0.01, duration_s=50):
    """Four buses in a row, with 40, 60, 30 and 20 kW of load."""
    buses = [
        {"name": x, "kv": 0.4, "load_kw": kw, "load_kvar": kw / 4}
        for x, kw in zip("abcd", (40, 60, 30, 20), strict=True)
    ]
    lines = [{"between": list(ends), "r_ohm": r_ohm, "x_ohm": 0.01} for ends in ("ab", "bc", "cd")]
    network = {"buses": buses, "lines": lines}
    return {
        "duration_s": duration_s,
        "network": network,
        "microgrids": list(microgrids),
        "events": events,
    }


FOUR = [
    unit("m", "machine", 150, bus="a"),
    unit("i", "inverter", bus="b", cost={"a": 2, "b": 0.01}),
    unit("j", "inverter", bus="c"),
    unit("k", "ideal", bus="d", type="dc"),
]


@pytest.mark.parametrize("law", LAWS)
def test_each_island_has_its_own_optimum_and_verdict_and_they_rejoin_in_step(law):
    run = tickgrid.simulate(
        feeder(*FOUR, events=[OPEN, CLOSE], r_ohm=0), {"control.algorithm": law}
    )
    summary = tickgrid.summarize(run)
    split = run.time_s == 25
    assert run.generation_kw[split][0] == pytest.approx([200 / 3, 100 / 3, 25, 25], abs=0.05)
    assert run.optimal_kw[split][0] == pytest.approx([200 / 3, 100 / 3, 25, 25], abs=0.01)
    just_after = run.frequency_hz[run.time_s == 2.2][0]
    assert just_after[:2].max() < 50 < just_after[2:].min()
    closed = run.events[-1]
    assert closed.type == "line_closed"
    assert 25 < closed.time_s < 33
    assert run.generation_kw[-1] == pytest.approx(np.array([2, 1, 2, 2]) * 150 / 7, abs=0.05)
    islands = [
        (x["microgrids"], x["start_s"], x["end_s"], x["holds"])
        for x in summary["verdict"]["islands"]
    ]
    assert islands == [(["m", "i"], 2, closed.time_s, True), (["j", "k"], 2, closed.time_s, True)]
    assert summary["verdict"]["holds"]


def test_closing_makes_no_surge():
    run = tickgrid.simulate(feeder(*FOUR, events=[OPEN, CLOSE]))
    after = np.flatnonzero(run.time_s > run.events[-1].time_s)[0]
    assert abs(run.generation_kw[after] - run.generation_kw[after - 1]).max() < 10
    waiting = (run.time_s > 25) & (run.time_s < run.events[-1].time_s)
    assert 0.005 < abs(run.frequency_hz[waiting] - 50).max() < 0.1001


def test_the_synchro_check_waits_for_as_long_as_the_frequencies_differ():
    adrift = [event(1, "controller_off", name) for name in "mi"]
    run = tickgrid.simulate(
        feeder(*FOUR, events=[*adrift, OPEN, event(3, "load_step", "m", 40), CLOSE])
    )
    assert run.events[-1].type == "line_close"
    assert run.island[-1, 0] != run.island[-1, 3]
    one, other = tickgrid.summarize(run)["verdict"]["islands"]
    assert (one["holds"], one["end_s"], other["microgrids"]) == (False, 50, ["j", "k"])


def test_a_line_that_waits_to_close_excuses_only_its_own_islands():
    events = [event(2, "line_open", "a b"), OPEN, CLOSE, event(25, "load_step", "m", 40)]
    events[:2] = [x | {"at_s": 24.5} for x in events[:2]]  # so that all are one disturbance
    summary = summary_of(feeder(*FOUR, events=events), {"requirements.settle_within_s": 1})
    recovery = checks_of(summary)["recovery"]
    assert summary["events"][-1]["type"] == "line_closed"
    assert (recovery["holds"], recovery["where"]) == (False, "m")
    assert 26 <= recovery["at_s"] <= summary["events"][-1]["at_s"]
    assert any("synchronised (b–c from 25" in x for x in summary["verdict"]["not_checked"])


def test_a_run_that_ends_while_a_line_waits_to_close_has_no_verdict():
    found = summary_of(feeder(*FOUR, events=[OPEN, CLOSE], duration_s=25.5))["verdict"]
    assert found["holds"] is None
    assert [x["name"] for x in found["checks"] if x["holds"] is None] == ["commands"]
    assert any("ended before 'line b–c close' took effect" in x for x in found["not_checked"])


def test_without_the_safeguard_islands_fight_over_one_price():
    settings = {"control.safeguards.drop_other_islands": False}
    assert "recovery" in failed(summary_of(feeder(*FOUR, events=[OPEN]), settings))


def test_an_island_with_only_pv_goes_dark_and_comes_back_with_the_line():
    sun = unit("sun", "pv", 30, bus="d", cost={})
    run = tickgrid.simulate(feeder(unit("m", "machine", 250, bus="a"), sun, events=[OPEN, CLOSE]))
    summary, dark = tickgrid.summarize(run), (run.time_s > 2) & (run.time_s <= 25)
    assert [x.type for x in run.events] == ["line_open", "island_dark", "line_close"]
    assert not run.bus_voltage_pu[dark, 2:].any()
    assert not run.generation_kw[dark, 1].any()
    assert set(run.unserved_kw[dark]) == {50}
    assert set(run.demand_kw[dark]) == {100}
    assert run.generation_kw[-1, 1] == pytest.approx(30, abs=0.01)
    assert failed(summary) == {"voltage", "supply"}
    assert checks_of(summary)["voltage"]["where"] == "c"
    assert [(x["dark"], x["holds"]) for x in summary["verdict"]["islands"]] == [
        (False, True),
        (True, False),
    ]
    assert warned(summary, "is de-energised", "no grid-forming source")


def test_a_dark_bus_with_no_load_is_no_failure():
    scenario = feeder(*FOUR[:2], events=[event(2, "line_open", "c d")])
    assert summary_of(scenario, {"network.buses.d": {"name": "d", "kv": 0.4}})["verdict"]["holds"]


@pytest.mark.parametrize("kind", ["ac", "dc"])
def test_an_island_that_collapses_goes_dark_alone_and_can_be_started_again(kind):
    weak = unit("weak", "inverter", 40, bus="d", type=kind)
    shed = {"at_s": 10, "type": "load_step", "bus": "c", "kw": -30, "kvar": -7.5}
    events = [OPEN, shed, event(12, "generator_on", "weak"), CLOSE]
    run = tickgrid.simulate(feeder(unit("m", "machine", 250, bus="a"), weak, events=events))
    summary = tickgrid.summarize(run)
    assert summary["status"] == "completed"
    assert warned(summary, "is de-energised", "cover 0.0 to 40.0 kW")
    assert run.generation_kw[run.time_s == 25][0, 1] == pytest.approx(20, abs=0.1)
    assert run.events[-1].type == "line_closed"
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.05


def test_load_that_is_shed_as_the_line_opens_saves_the_island():
    shed = {"at_s": 2, "type": "load_step", "bus": "c", "kw": -30}
    pair = unit("m", "machine", 250, bus="a"), unit("weak", "inverter", 40, bus="d")
    assert summary_of(feeder(*pair, events=[OPEN, shed]))["stages"][-1]["unserved_kw"] == 0


def test_a_line_in_a_mesh_closes_at_once():
    scenario = feeder(*FOUR, events=[OPEN, CLOSE])
    scenario["network"]["lines"].append({"between": ["a", "d"], "r_ohm": 0.05, "x_ohm": 0.05})
    summary = summary_of(scenario)
    before, opened, after = (stage["loss_kw"] for stage in summary["stages"])
    assert opened > before == pytest.approx(after, abs=1e-4)
    assert summary["verdict"]["islands"] == []


def test_the_shipped_island_holds():
    summary = summary_of("island")
    assert summary["verdict"]["holds"]
    assert [x["holds"] for x in summary["verdict"]["islands"]] == [True, True]
    assert not summary["warnings"]


def test_the_utility_tie_in_the_docs():
    text = (ROOT / "docs/models/plant.md").read_text().partition("## A utility tie")[2]
    Path("tie.yaml").write_text(text.split("```")[1].removeprefix("yaml"))
    summary = summary_of("tie.yaml")
    tied, alone, *_, again = (stage["generation_kw"]["tie"] for stage in summary["stages"])
    assert tied > 300
    assert alone == pytest.approx(0, abs=0.01)
    assert again == pytest.approx(tied, abs=0.5)
    assert summary["verdict"]["holds"]
