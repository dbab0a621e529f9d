import numpy as np
import pytest
from support import NAMES, assert_paper_result, generation, json_of, summary_of, warned

import tickgrid
from mg_common import wire


def test_the_papers_case():
    run = tickgrid.simulate("paper")
    summary = tickgrid.summarize(run)
    assert_paper_result(summary)
    assert not summary["warnings"]
    assert sum(x["iterations"] for x in summary["controllers"].values()) == 1_260_000
    for voltage_v in run.dc_voltage_v[:, [1, 4]].T:
        assert voltage_v.min() < 745
        assert voltage_v[-1] == pytest.approx(750, abs=0.1)
    assert np.ptp(run.generation_kw[run.time_s <= 2], axis=0).max() < 1e-4


@pytest.mark.parametrize("span_ms", [(100, 200), (200, 500), (500, 800), (800, 1000)])
def test_every_delay_range_ends_at_the_optimum(span_ms):
    summary = summary_of("paper_delays", {"communication.links.*.delay_ms": span_ms})
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.05
    low_ms, high_ms = span_ms
    for link in summary["links"]:
        assert link["deadline_misses"] == 0
        if {link["from"], link["to"]} in ({"mg1", "mg2"}, {"mg5", "mg6"}):
            ages, fifth_ms = link["age_ms"], (high_ms - low_ms) / 5
            assert low_ms <= ages["min"] < low_ms + fifth_ms
            assert high_ms - fifth_ms < ages["max"] < link["deadline_ms"]
            assert ages["mean"] == pytest.approx((low_ms + high_ms) / 2, abs=fifth_ms)


def test_dg4_leaves_and_returns():
    run = tickgrid.simulate("paper_plug_and_play")
    before, off, on = tickgrid.summarize(run)["stages"]
    without_dg4_kw = np.array([71.089, 56.872, 81.341, 0, 63.191, 66.908])
    change_in_losses_kw = off["loss_kw"] - before["loss_kw"]
    assert generation(off) == pytest.approx(without_dg4_kw, abs=abs(change_in_losses_kw) / 3)
    assert off["dispatch_error_kw"] < 0.05
    assert off["demand_kw"] == before["demand_kw"]
    assert generation(on) == pytest.approx(generation(before), abs=0.05)
    breaker = run.recording.measurement["mg4"]["breaker"]
    closed_at = np.flatnonzero(breaker == wire.BREAKER_SYNCHRONISING)[-1] + 1
    assert abs(run.generation_kw[closed_at, 3]) < 5  # in step, so no surge


@pytest.mark.parametrize("delay_scale", [1, 2])
def test_auto_steps_recover_fast_even_at_twice_the_delay(delay_scale):
    summary = summary_of(
        "paper", {"control.steps": "auto", "communication.delay_scale": delay_scale}
    )
    assert all(stage["settling_s"] < 1.5 for stage in summary["stages"])
    assert summary["links"][0]["age_ms"]["min"] == 20 * delay_scale


@pytest.mark.parametrize(("law", "blind"), [("sdpd", True), ("asdpd", True), ("rtsdpd", False)])
def test_only_the_real_time_laws_cover_the_losses(law, blind):
    summary = summary_of("paper", {"control": {"algorithm": law}})
    assert (summary["stages"][1]["frequency_error_hz"] > 0.005) == blind
    assert warned(summary, "losses, which the law does not measure") == blind


def test_a_synchronous_law_waits_for_its_slowest_link():
    summary = summary_of("paper_synchronous", {"duration_s": 20})
    for name in NAMES:
        assert 20 / 0.85 <= summary["controllers"][name]["iterations"] <= 20 / 0.5 + 3


@pytest.mark.slow
def test_the_paper_command(tmp_path):
    claims = {x["claim"]: x for x in json_of("paper", "--out", "out", figures=True)["claims"]}
    for claim in ("generation at 8 s, to 0.5 kW", "rtsdpd converges more slowly than rtasdpd"):
        assert claims[claim]["holds"]
    assert not any("never" in claim["ours"] for claim in claims.values())
    assert len(list((tmp_path / "out/figures").glob("*.pdf"))) == 11
