import json
from pathlib import Path

import numpy as np
import pytest
from support import DATA, ROOT, SIX, summary_of

import tickgrid
from mg_scenario.files.shipped import shipped_scenarios

PAPER = (ROOT / "config/paper.yaml").read_text()

FORMS = {
    "BOM": PAPER.encode("utf-8-sig"),
    "UTF-16": PAPER.encode("utf-16"),
    "UTF-16 without a mark": PAPER.encode("utf-16-be"),
    "CRLF": PAPER.replace("\n", "\r\n").encode(),
    "exponents": PAPER.replace("0.002", "2e-3").replace("10000", "1E4").encode(),
    "points": PAPER.replace("seed: 1", "seed: 1.0").replace(": 85,", ": 85.0,").encode(),
    "leading zero": PAPER.replace("timer_hz: 50", "timer_hz: 050").encode(),
    "capital values": PAPER.replace("type: ac", "type: AC").replace("ring\n", "Ring\n").encode(),
    "capital keys": PAPER.replace("p_max_kw", "P_max_kW").encode(),
    "references": PAPER.replace("microgrid: mg2", "microgrid: MG2").replace("R9", "r9").encode(),
    "empty heading": (PAPER + "plant:\n  # step_ms: 2\n").encode(),
    "anchors": PAPER.replace("type: ac, bus: R1", "<<: &ac {type: ac}, bus: R1")
    .replace("type: ac,", "<<: *ac,")
    .encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_scenario(form):
    Path("mine.yaml").write_bytes(FORMS[form])
    assert FORMS[form] != PAPER.encode()
    assert (
        tickgrid.load_scenario("mine.yaml").as_data() == tickgrid.load_scenario("paper").as_data()
    )


def test_a_scenario_in_a_windows_code_page_is_read_and_says_so(cli):
    Path("mine.yaml").write_bytes(
        f"# Größe\ntitle: Köln\n{SIX.read_text()}".replace("title: Six", "# ").encode("cp1252")
    )
    assert tickgrid.load_scenario("mine.yaml").title == "Köln"
    assert "mine.yaml: It is not UTF-8, so Windows-1252 is assumed" in cli("check", "mine.yaml").err


def test_names_that_yaml_would_read_as_booleans_stay_names():
    Path("mine.yaml").write_text(SIX.read_text().replace("mg1", "no").replace("mg2", "on"))
    assert tickgrid.load_scenario("mine.yaml").names[:2] == ["no", "on"]


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_resolved_form_is_a_scenario_file_that_stands_alone(name):
    data = tickgrid.load_scenario(name).as_data()
    Path("alone.json").write_text(json.dumps(data))
    assert tickgrid.load_scenario("alone.json").as_data() == data


def test_one_microgrid_with_only_the_required_keys():
    lone = {"duration_s": 3, "microgrids": [{"name": "a", "cost": {"a": 1}, "p_max_kw": 10}]}
    step = {"at_s": 1, "type": "load_step", "microgrid": "a", "kw": 4}
    for law in ("rtasdpd", "asdpd", "sdpd", "rtsdpd"):
        stage = summary_of(lone, {"events": [step], "control.algorithm": law})["stages"][-1]
        assert stage["frequency_error_hz"] < 0.005


def test_set_reaches_list_entries_by_index_name_or_all(cli):
    sets = ["microgrids.*.p_max_kw=100", "microgrids.MG3.p_max_kw=50", "microgrids[0].p_max_kw=40"]
    found = json.loads(cli("check", SIX, "--json", *(x for s in sets for x in ("--set", s))).out)
    assert [found["stages"][0]["optimal_kw"][name] for name in ("mg1", "mg3")] == [40, 50]


def test_check_says_what_the_theorem_covers(cli):
    paper = json.loads(cli("check", "paper", "--json").out)["theorem"]
    assert (paper["zeta"], paper["chi_of_delay"]) == pytest.approx((1 / 16, 1800))
    assert not paper["covered"]
    certified = ["--set", "control={algorithm: asdpd, steps: certified}"]
    assert (
        "The convergence theorem covers" in cli("check", DATA / "three_units.yaml", *certified).out
    )
    assert "unequal rates" in cli("check", SIX, *certified).out


CLEAN = "time_s,mg1_load_kw,mg2_solar_kw\n0,0,0\n10,20.5,0\n20,20.5,30.25\n"
SAVED = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "a title in a code page": ("Lastgang März,,\n\n" + CLEAN + ",,\n").encode("cp1252"),
    "quoted decimal commas": CLEAN.replace("20.5", '"20,5"').replace("30.25", '"30,25"').encode(),
    "a column of remarks": CLEAN.replace("kw\n", "kw,remarks\n").replace("5\n", "5,sun\n").encode(),
    "spelt-out headings": CLEAN.replace("time_s,mg1_load_kw", "Time (s), MG1 load [kW]").encode(),
}


def with_profile(content):
    Path("day.csv").write_bytes(content)
    Path("mine.yaml").write_text(SIX.read_text() + "profile: day.csv\n")
    return tickgrid.load_scenario("mine.yaml", {"events": [], "duration_s": 25})


@pytest.mark.parametrize("form", SAVED)
def test_a_profile_as_spreadsheets_save_it(form):
    assert with_profile(SAVED[form]).profile == with_profile(CLEAN.encode()).profile


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("20.5", "20,5"), "line 3: more cells than headings"),
        (CLEAN.replace("20.5", '"1,250"'), "line 3, column mg1_load_kw: '1,250' could be 1250 or"),
        (CLEAN.replace("20.5", "many"), "line 3, column mg1_load_kw: 'many' is not a number"),
        (CLEAN.replace("\n20,", "\n5,"), "line 4, column time_s: 5 is not after 10"),
        (CLEAN.replace("mg2_solar", "mg2_sola"), "Did you mean 'mg2_solar_kw'?"),
        (CLEAN.replace("time_s", "when"), "found no column of time"),
    ],
)
def test_a_profile_that_cannot_be_trusted(content, message):
    with pytest.raises(tickgrid.InputError) as refusal:
        with_profile(content.encode())
    assert "day.csv" in str(refusal.value)
    assert message in str(refusal.value)


def test_a_profile_is_followed_and_its_tracking_is_measured():
    run = tickgrid.simulate(with_profile(CLEAN.encode()))
    expected_kw = 339.4 + np.interp(run.time_s, [0, 10, 20], [0, 20.5, 20.5 - 30.25])
    np.testing.assert_allclose(run.demand_kw, expected_kw)
    quick = tickgrid.summarize(run)["tracking"]
    slow = summary_of(run.scenario, {"communication.delay_ms": 800})["tracking"]
    assert quick["rms_error_kw"] == pytest.approx((run.generation_kw - run.optimal_kw).std(), 0.01)
    assert 0 < quick["excess_cost"] < slow["excess_cost"]
    # For quadratic costs away from the limits, the gap is exactly the sum of a/2·ΔP².
    a = np.array([microgrid.cost.a for microgrid in run.scenario.microgrids])
    gap = (a / 2 * ((run.generation_kw - run.optimal_kw) / 1000) ** 2).sum(axis=1)
    assert quick["excess_cost"] == pytest.approx(np.trapezoid(gap, run.time_s) / 3600, 0.01)


def test_a_path_in_an_override_starts_from_the_current_folder():
    Path("day.csv").write_text(CLEAN)
    assert tickgrid.load_scenario("paper", {"profile": "day.csv"}).profile.time_s == [0, 10, 20]
