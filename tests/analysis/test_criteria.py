"""The user's own limits in `requirements.criteria`, against answers worked out from the signals."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, event, failed, summary_of, unit

import tickgrid
from mg_analysis.results import Run

ONE_BUS = EXAMPLES / "one_bus.yaml"
EVERY_STEP = {"plant.measurement_hz": 1000}


def site(*criteria, **keys):
    """A step of 150 kW at 1 s, on a feeder with an unrated line."""
    return {
        "duration_s": 6,
        "network": {
            "buses": [
                {"name": "street", "kv": 11, "load_kw": 100},
                {"name": "site", "kv": 11, "load_kw": 200, "load_kvar": 40},
                {"name": "spur", "kv": 11, "load_kw": 10},
            ],
            "lines": [
                {"between": ["site", "street"], "r_ohm": 2, "x_ohm": 8},
                {"between": ["site", "spur"], "r_ohm": 1, "x_ohm": 1, "rating_kva": 100},
            ],
        },
        "microgrids": [
            unit("diesel", "machine", 500, bus="street"),
            unit("store", "battery", 300, bus="site"),
            unit("depot", "inverter", 150, bus="site", type="dc", load_kw=30),
        ],
        "events": [{"at_s": 1, "type": "load_step", "bus": "site", "kw": 150}],
        "requirements": {"criteria": list(criteria)},
    } | keys


def criterion(watch="frequency_hz", at="diesel", **keys):
    return {"watch": watch, "at": at, **keys}


def rows_of(scenario, overrides=None):
    return summary_of(scenario, overrides)["verdict"]["criteria"]


def rejudged(run, *criteria, **overrides):
    scenario = tickgrid.load_scenario(
        run.scenario, {"requirements.criteria": list(criteria)} | overrides
    )
    return tickgrid.summarize(Run(run.recording, scenario))["verdict"]["criteria"]


def results(rows):
    return [row["holds"] for row in rows]


def longest_s(beyond):
    """From the first to the last of the longest row of steps of 1 ms."""
    edges = np.flatnonzero(np.diff(beyond, prepend=False, append=False))
    return (np.diff(edges)[::2].max() - 1) / 1000


@pytest.fixture(scope="module")
def fine():
    """A run with no criteria, of which every step is recorded."""
    return tickgrid.simulate(site(), EVERY_STEP)


SIGNALS = {
    ("frequency_hz", "diesel"): lambda run: run.frequency_hz[:, 0],
    ("voltage_pu", "site"): lambda run: run.bus_voltage_pu[:, 1],
    ("dc_voltage_pu", "depot"): lambda run: run.dc_voltage_v[:, 2] / 750,
    ("loading", "store"): lambda run: run.loading[:, 1],
    ("soc", "store"): lambda run: run.soc[:, 1],
    ("power_kw", "diesel"): lambda run: run.generation_kw[:, 0],
    ("power_kw", "depot"): lambda run: run.generation_kw[:, 2],
    ("power_kw", ("street", "site")): lambda run: run.generation_kw[:, 0] - 100,
}


@pytest.mark.parametrize(("watch", "at"), SIGNALS)
def test_each_quantity_is_judged_at_its_extremes(fine, watch, at):
    values = SIGNALS[watch, at](fine)[1:]
    low, high, nudge = values.min(), values.max(), max(np.ptp(values) / 1000, 3e-6)
    limits = [("below", low - nudge), ("below", low + nudge)]
    limits += [("above", high + nudge), ("above", high - nudge)]
    rows = rows_of(site(*(criterion(watch, at, **{k: x}) for k, x in limits)), EVERY_STEP)
    assert [x["holds"] for x in rows] == [True, False, True, False]
    assert [x["worst"] for x in rows] == pytest.approx([low, low, high, high], abs=nudge / 2)


def test_a_criterion_fails_just_when_a_relay_would_operate(fine):
    below_s = longest_s(fine.frequency_hz[:, 0] < 49.95)
    given = [criterion(below=49.95, for_s=below_s + x) for x in (0, 0.001)]
    rows = rows_of(site(*given), EVERY_STEP)
    assert results(rows) == [False, True]
    assert [x["longest_s"] for x in rows] == [below_s, below_s]
    run = tickgrid.simulate(site(relays=[given[0] | {"shed": {"bus": "spur"}}]), EVERY_STEP)
    assert run.events[1].time_s == rows[0]["failed_at_s"]


def test_only_the_time_in_its_window_counts(fine):
    hz = fine.frequency_hz[:, 0]
    windows_s = [(0, 1), (1, 3), (1.5, 3), (4, 5)]
    rows = rows_of(site(*(criterion(below=49.95, during_s=x) for x in windows_s)), EVERY_STEP)
    lowest_hz = [hz[round(a * 1000) + 1 : round(b * 1000) + 1].min() for a, b in windows_s]
    assert [x["worst"] for x in rows] == pytest.approx(lowest_hz, abs=1e-6)
    assert results(rows) == [x > 49.95 for x in lowest_hz]
    assert results(rows)[:2] == [True, False]


@pytest.mark.parametrize("mean_s", [0.002, 2, 10.007, 23])
def test_the_mean_is_the_moving_mean_of_every_step(mean_s):
    # With one unit and no losses, the power is the load: 50 kW, and 30 kW more for 4 s.
    data = {
        "duration_s": 25,
        "microgrids": [unit("only", "ideal", load_kw=50)],
        "events": [event(12, "load_step", "only", 30), event(16, "load_step", "only", -30)],
    }
    peak_kw = 50 + 30 * min(4 / mean_s, 1)
    given = [
        criterion("power_kw", "only", above=peak_kw + x, mean_over_s=mean_s) for x in (-0.01, 0.01)
    ]
    rows = rows_of(data, {"requirements.criteria": given})
    assert results(rows) == [False, True]
    assert rows[1]["worst"] == pytest.approx(peak_kw, abs=2e-3)


@pytest.mark.parametrize("model", ["phasor", pytest.param("detailed", marks=pytest.mark.slow)])
def test_a_branchs_power_is_signed_and_is_the_sum_over_parallel_branches(model):
    late = {"below": -1e6, "during_s": [5.9, 5.901]}
    ends = [["street", "site"], ["site", "street"], ["spur", "site"]]
    data = site(*(criterion("power_kw", x, **late) for x in ends), plant={"model": model})
    data["network"]["branches"] = [
        {"between": ["street", "site"], "r_pu": 0.5, "x_pu": 5, "b_pu": 1e-4, "ratio": 1.01}
    ]
    run = tickgrid.simulate(data)
    sent, returned, spur = (x["worst"] for x in tickgrid.summarize(run)["verdict"]["criteria"])
    row = np.searchsorted(run.time_s, 5.9)
    assert sent == pytest.approx(run.ac_power_kw[row, 0] - 100, abs=0.1)
    assert spur == pytest.approx(-10, abs=0.05)
    assert returned == pytest.approx(run.ac_power_kw[row, 1:].sum() - 350 - 10, abs=0.1)
    assert sent + returned > 0


@pytest.mark.parametrize(
    ("at", "signal"),
    [(at, signal) for (watch, at), signal in SIGNALS.items() if watch == "power_kw"],
)
def test_a_relay_can_watch_power(fine, at, signal):
    kw = signal(fine)
    limit_kw = (kw[0] + kw[-1]) / 2
    relay = criterion("power_kw", at, above=limit_kw, for_s=0, shed={"bus": "spur"})
    run = tickgrid.simulate(site(relays=[relay]), EVERY_STEP)
    assert run.events[1].time_s == fine.time_s[(kw > limit_kw).argmax()]


MIXED = [
    criterion(name="G3 dip", below=46.5, for_s=0),
    criterion(name="G3 recovery", below=49.95, for_s=0.2, during_s=[1, 4]),
    criterion("power_kw", ["street", "site"], name="no export", below=0, for_s=3),
    criterion("power_kw", name="demand [b]limit <i>", above=1500, mean_over_s=2),
    criterion(at="spur", above=50.5, below=49.5),
    criterion("rocof_hz_per_s", above=5),
]


def test_the_result_is_the_same_at_any_record_hz_and_from_the_bag(cli):
    rows = rows_of(site(*MIXED))
    assert results(rows) == [True, False, True, True, True, True]
    assert rows_of(site(*MIXED, record_hz=0.3)) == rows
    Path("site.yaml").write_text(json.dumps(site(*MIXED, record_hz=1)))
    printed = cli("sim", "site.yaml", "--out", "run", "--strict", code=1).out
    summary = tickgrid.summarize(tickgrid.load_bag("run"))
    assert summary["verdict"]["criteria"] == rows
    assert "criteria" in failed(summary)
    page = Path("run/report.html").read_text()
    assert all(x in printed and x in page for x in ("G3 dip", "no export", "criteria[5]"))
    assert "demand [b]limit <i>" in printed
    assert "limit <i>" not in page


def test_criteria_change_nothing_in_the_run_and_are_copied_with_it():
    np.testing.assert_array_equal(
        tickgrid.simulate(site(*MIXED)).generation_kw, tickgrid.simulate(site()).generation_kw
    )
    stepper = tickgrid.Stepper(site(*MIXED))
    stepper.step({}, 1.1)
    twin = pickle.loads(pickle.dumps(stepper))
    found = []
    for one in (twin, stepper):
        one.step({}, 4.9)
        found.append(tickgrid.summarize(one.result())["verdict"]["criteria"])
    assert found[0] == found[1]
    assert found[0][0]["at_s"] > 1.1


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"below": 49, "during_s": [7, 9]}, "ended before during_s"),
        ({"below": 49, "during_s": [2, 9]}, "ended before during_s"),
        ({"below": 49, "during_s": [2.0001, 2.0002]}, "no time step"),
        ({"below": 49, "mean_over_s": 6.5}, "shorter than mean_over_s"),
        ({"below": 50.5, "for_s": 30}, "picked up"),
    ],
)
def test_what_was_not_judged_in_full_is_no_pass(keys, why):
    summary = summary_of(site(criterion(**keys)), {"requirements.checks": ["criteria"]})
    (row,) = summary["verdict"]["criteria"]
    assert (row["holds"], summary["verdict"]["holds"]) == (None, None)
    assert why in row["note"]


def test_a_window_or_a_mean_may_be_as_long_as_the_run():
    given = [criterion(below=49, during_s=[0, 6]), criterion(below=49, mean_over_s=6)]
    assert results(rows_of(site(*given))) == [True, True]


def test_a_de_energised_place_is_below_every_limit_and_shows_nothing_above():
    given = [
        criterion(at="spur", below=47),
        criterion("voltage_pu", "spur", below=0.5, for_s=1),
        criterion(at="spur", above=52),
        criterion(at="spur", above=52, during_s=[3, 5]),
        criterion("rocof_hz_per_s", "spur", above=2, during_s=[3, 5]),
        criterion("power_kw", ["site", "spur"], below=0),
    ]
    rows = rows_of(site(*given, events=[event(2, "line_open", "site spur")]))
    assert results(rows) == [False, False, True, None, None, True]


@pytest.mark.parametrize("lost", [{}, {"grid": None}])
def test_so_it_is_in_a_recording_of_a_run_that_lacked_the_criterion(lost):
    data = site(events=[event(2, "line_open", "site spur")])
    data["microgrids"].append(unit("roof", "pv", 5, bus="spur"))
    run = tickgrid.simulate(data)
    given = [
        criterion(at="roof", below=47, for_s=1),
        criterion(at="roof", above=52, for_s=1, during_s=[3, 5]),
    ]
    rows = rejudged(Run(replace(run.recording, **lost), run.scenario), *given)
    assert results(rows) == [False, None]


@pytest.mark.parametrize("model", ["phasor", pytest.param("detailed", marks=pytest.mark.slow)])
def test_an_idle_branch_raises_no_alarm_at_a_limit_of_zero(model):
    given = [
        criterion("power_kw", x, below=0, for_s=0.5) for x in (["site", "spur"], ["spur", "site"])
    ]
    idle = {"network.buses.spur.load_kw": 0, "plant.model": model}
    assert results(rows_of(site(*given), idle)) == [True, True]


def test_a_collapse_passes_only_a_window_that_had_closed():
    given = [criterion("soc", "store", below=0.01, during_s=x) for x in (None, [0, 0.5], [0, 3])]
    summary = summary_of(site(*given), {"events.0.kw": 9000, "requirements.checks": ["criteria"]})
    assert results(summary["verdict"]["criteria"]) == [None, True, None]
    assert summary["verdict"]["holds"] is False


def test_criteria_outside_the_named_checks_are_shown_but_decide_nothing(cli):
    Path("site.yaml").write_text(json.dumps(site(*MIXED)))
    printed = cli("sim", "site.yaml", "--set", "requirements.checks=[frequency]", "--strict").out
    assert "fails on criteria" in printed or ", criteria" in printed
    assert "G3 recovery fails" in printed


def test_reports_that_end_early_or_are_missing_never_pass():
    run = tickgrid.simulate(site(*MIXED))
    for kept, expected in ((slice(-1), False), (slice(20), None), (slice(0), None)):
        recording = replace(run.recording, criteria=run.recording.criteria[kept])
        rows = tickgrid.summarize(Run(recording, run.scenario))["verdict"]["criteria"]
        assert results(rows) == [None, expected, None, None, None, None]


@pytest.mark.parametrize("record_hz", [None, 2, 0.2])
def test_a_criterion_that_the_run_lacked_gets_the_true_result_or_none(fine, record_hz):
    draw = np.random.default_rng(0)
    given = []
    for (watch, at), signal in list(SIGNALS.items()) * 12:
        values = signal(fine)
        keys = {
            str(draw.choice(["below", "above"])): values.min()
            + np.ptp(values) * draw.uniform(-0.3, 1.3)
        }
        keys["for_s"] = draw.choice([0, 0, 0.1, 1])
        keys["mean_over_s"] = draw.choice([None, None, 0.5])
        keys["during_s"] = [None, [1, 4], [1.53, 5.21]][draw.integers(3)]
        given.append(criterion(watch, at, **keys))
    true = results(rows_of(site(*given)))
    found = results(rejudged(tickgrid.simulate(site(record_hz=record_hz)), *given))
    assert all(x in (None, y) for x, y in zip(found, true, strict=True))
    assert min(found.count(True), found.count(False)) > (15 if record_hz is None else 5)


def test_a_jump_across_the_normal_band_is_no_break():
    data = {
        "duration_s": 4,
        "microgrids": [unit("only", "ideal", load_kw=50)],
        "events": [event(t, "load_step", "only", kw) for t, kw in ((1, 30), (2, -60), (3, 30))],
    }
    band = criterion("power_kw", "only", below=40, above=60, for_s=1.5)
    assert results(rows_of(data, {"requirements.criteria": [band]})) == [False]
    assert results(rejudged(tickgrid.simulate(data), band)) == [None]


def test_a_window_with_no_recorded_value_has_no_measured_value():
    run = tickgrid.simulate(site(record_hz=0.5))
    (row,) = rejudged(run, criterion("power_kw", "depot", below=-500, during_s=[2.3, 2.4]))
    assert (row["holds"], row["worst"]) == (None, None)
    assert "not recorded" in row["note"]


def test_judging_again_finds_the_runs_own_criteria_by_content_and_not_by_name():
    export, rocof = MIXED[2], MIXED[5]
    loading = criterion("loading", ["site", "spur"], above=1)
    run = tickgrid.simulate(site(export, rocof, loading))
    renamed, changed = export | {"name": "other"}, export | {"below": 500}
    assert results(rejudged(run, changed, rocof, renamed)) == [None, True, True]
    assert results(rejudged(run, rocof, **{"requirements.rocof_window_ms": 100})) == [None]
    assert results(rejudged(run, loading)) == [True]
    assert results(rejudged(run, loading, **{"network.lines.1.rating_kva": 5})) == [None]


@pytest.mark.slow
def test_an_outside_plant_is_judged_on_its_readings():
    run = tickgrid.simulate(ONE_BUS)
    nadir_hz = run.frequency_hz[:, 0].min()
    given = [
        criterion(at="east", below=nadir_hz - 0.001),
        criterion(at="east", below=nadir_hz + 0.001),
        criterion("power_kw", "east", above=85, mean_over_s=4),
        criterion("power_kw", "east", above=70, for_s=4),  # it settles at 80 kW
        criterion("rocof_hz_per_s", "east", above=9),
        criterion("voltage_pu", "east", below=0.5),
        criterion("loading", "east", above=3),
    ]
    own = {"requirements.criteria": given}
    assert results(rows_of(ONE_BUS, own)) == [True, False, True, False, None, None, None]
    slow = rows_of(ONE_BUS, own | {"plant.measurement_hz": 10})
    assert [slow[i]["holds"] for i in (2, 3)] == [True, False]
    assert slow[0]["holds"] is not True
    assert True not in results(rows_of(ONE_BUS, own | {"record_hz": 25}))


def test_a_sweep_can_vary_a_limit_and_a_comparison_has_a_row_for_each(cli):
    Path("site.yaml").write_text(json.dumps(site(criterion(name="dip", below=49))))
    vary = ["--vary", "requirements.criteria.dip.below=49,49.99"]
    only = ["--set", "requirements.checks=[criteria]"]
    runs = json.loads(cli("sweep", "site.yaml", *vary, *only, "--json").out)["runs"]
    assert [x["fails"] for x in runs] == ["", "criteria"]
    cli("sim", "site.yaml", "--out", "a")
    cli("sim", "site.yaml", "--out", "b", "--set", "requirements.criteria.dip.below=49.99")
    printed = cli("report", "a", "b", "--out", "both").out
    (line,) = [x for x in printed.splitlines() if "· dip" in x]
    assert line.index("holds") < line.index("FAILS")


@pytest.mark.slow
def test_a_margin_moves_each_window_with_its_event(cli):
    # The margin puts the second step later. Only that one, which sheds load, raises the frequency.
    steps = [event(1, "load_step", "store", 100), event(3, "load_step", "store", -100)]
    given = [
        criterion(name="rise", above=50.03, during_s=[3, 4]),
        criterion(below=49, mean_over_s=18),
    ]
    Path("site.yaml").write_text(json.dumps(site(*given, events=steps, duration_s=20)))
    flags = ["--set", "requirements.checks=criteria", "--within", 3, "--max-delay-ms", 10, "--json"]
    found = json.loads(cli("margin", "site.yaml", *flags).out)
    assert found["margin_ms"] is None
    assert "rise fails" in found["binding"][0]["note"]
    wider = ["--set", "requirements.criteria.rise.above=50.5"]
    assert json.loads(cli("margin", "site.yaml", *flags, *wider).out)["margin_ms"] == 10


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"below": None}, "no threshold"),
        ({"below": 0.5}, "below.*nominal frequency is 50"),
        ({"at": "diesle"}, "no microgrid or bus"),
        ({"watch": "soc", "below": 0.2}, "no battery"),
        ({"watch": "power_kw", "at": "site"}, "is a bus"),
        ({"watch": "power_kw", "at": ["street", "spur"]}, "no line joins"),
        ({"during_s": [4, 2]}, "during_s.*not before"),
        ({"during_s": [1, 3], "for_s": 2}, "during_s.*never fail"),
        ({"during_s": [1, 3], "mean_over_s": 2.5}, "during_s.*never fail"),
        ({"during_s": 3}, "during_s.*a pair"),
        ({"trip": "diesel"}, "trip.*unknown key"),
        ({"name": "G3 DIP"}, "used twice"),
    ],
)
def test_a_criterion_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(tickgrid.InputError, match=f"requirements.criteria.*{words}"):
        tickgrid.load_scenario(site(MIXED[0], criterion(below=49) | keys))
