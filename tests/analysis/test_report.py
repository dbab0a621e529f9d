import csv
import io
import json
import re
from itertools import combinations
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text
from pages import Page
from PIL import Image
from support import ROOT, event, summary_of

import tickgrid
from mg_analysis.metrics.summary import settling_s
from mg_analysis.report.comparison import difference_table
from mg_analysis.report.figures import signals
from mg_analysis.report.figures.canvas import as_png, style
from mg_analysis.report.figures.chart import Shading, thinned
from mg_analysis.report.figures.chart_figure import ChartFigure
from mg_analysis.report.figures.files import as_figure
from mg_analysis.report.figures.grid import draw_grid
from mg_analysis.report.figures.grid_map import grid_map
from mg_analysis.report.single_run import FIGURES, write_report
from mg_analysis.report.statements import verdict
from mg_analysis.report.tables import stage_table
from mg_analysis.report.wording import quantity_of
from mg_common.events import Event


def test_the_page_stands_alone_and_opens_with_the_verdict(simulated):
    page = Page(simulated / "report.html")
    # It has no battery, lost load, voltage law, profile or device, and its λ is a cost.
    assert page.tags.count("figure") == len(FIGURES) - 9
    assert len(page.addresses) == 3  # the icon, and the two figures that the page does not draw
    assert all(address.startswith("data:") for address in page.addresses)
    order = ["Frequency recovered", "least-cost optimum", "No link missed", "What was run"]
    order += ["Not modelled", "Stages", "The grid"]
    assert sorted(order, key=page.text.index) == order
    assert re.search(r"gains used\s*sigma_mu = 0.08,", page.text)


def test_users_text_stays_text(cli):
    title, bus = "<script>alert(1)</script> $x_ [red] \x1b[2J", "=1+1 $\\bad$"
    scenario = {
        "title": title,
        "duration_s": 2,
        "network": {"buses": [{"name": bus}]},
        "microgrids": [{"name": "a", "bus": bus, "cost": {"a": 1}, "p_max_kw": 10}],
        "events": [{"at_s": 1, "type": "load_step", "bus": bus, "kw": 4}],
    }
    Path("mine.yaml").write_text(json.dumps(scenario))
    assert "\x1b" not in cli("sim", "mine.yaml", "--out", "run", figures=True).out
    cli("report", "run", "--csv", "--out", "out", figures=True)
    page = Page("out/report.html")
    assert page.tags.count("script") == 2  # ours, and its data
    assert title in page.text
    with open("out/events.csv", newline="") as file:
        assert next(csv.DictReader(file))["bus"] == f"'{bus}"


def test_csv_holds_the_signals(simulated, cli):
    cli("report", simulated, "--csv", "--out", "out")
    table, run = (
        np.genfromtxt("out/signals.csv", delimiter=",", names=True),
        tickgrid.load_bag(simulated),
    )
    np.testing.assert_array_equal(table["mg3_generation_kw"], run.generation_kw[:, 2])
    np.testing.assert_array_equal(table["mg5_dc_voltage_v"], run.dc_voltage_v[:, 4])


def test_several_runs_are_compared(simulated, cli):
    cli("sim", "paper", "--set", "control.steps=auto", "--out", "auto")
    runs = json.loads(cli("report", simulated / "bag", "auto", "--out", "out", "--json").out)[
        "runs"
    ]
    slow_s, fast_s = (runs[name]["stages"][1]["settling_s"] for name in ("paper", "auto"))
    text = Page("out/report.html").text
    assert f"{fast_s:.2f} ({fast_s - slow_s:+.2f})" in text
    assert "control.gains.eta" in text


def test_a_comparison_leads_with_what_differs(simulated, cli):
    cli("sim", "paper", "--set", "communication.delay_ms=[100,200]", "--out", "late")
    printed = cli("report", simulated, "late", "--out", "out", figures=True).out
    for text in (printed, Page("out/report.html").text):
        words = " ".join(text.split())
        assert words.index("communication.delay_ms 20 [100, 200]") < words.index("holds")
        assert "stage 2" in words
        assert "stage 1" not in words  # in which nothing moves


def test_a_first_stage_in_which_something_moves_is_compared():
    moving = summary_of("paper", {"events.0.at_s": 0})
    rows = difference_table({"still": summary_of("paper"), "moving": moving}).rows
    assert rows[1][0] == "stage 1"


def test_the_labels_of_frequency_are_true_after_a_drop_in_load(simulated):
    table = stage_table(json.loads((simulated / "summary.json").read_text()))
    drop = dict(zip(table.header, table.rows[2], strict=True))
    assert float(drop["highest Δf (Hz)"]) > -10 * float(drop["nadir (Hz)"]) > 0


def test_the_graph_marks_a_link_that_never_delivered():
    links = [
        {"between": ["mg1", "mg4"], "delay_ms": 60_000},
        {"between": ["mg2", "mg3"], "loss": 0.5, "loss_burst_s": 1},
    ]
    run = tickgrid.simulate("paper", {"communication.links": links})
    with style():
        graph = draw_grid(grid_map(run)).axes[1]
    counts = {x.get_label(): np.isnan(x.get_xdata()).sum() for x in graph.lines}
    assert (counts["never delivered"], counts["late"], sum(counts.values())) == (1, 1, 7)
    assert grid_map(run).link_fates[0, 3] == "never delivered"


def test_a_users_matplotlibrc_does_not_change_the_size_of_a_picture():
    with matplotlib.rc_context({"savefig.dpi": 30, "savefig.bbox": "tight"}), style():
        figure = draw_grid(grid_map(tickgrid.simulate("paper", {"duration_s": 1})))
        picture = Image.open(io.BytesIO(as_png(figure)))
    assert picture.size == (1080, 600)
    assert np.array_equal(picture, figure.canvas.buffer_rgba())
    assert picture.info["dpi"] == pytest.approx((150, 150), abs=0.1)


def test_thinning_keeps_the_extremes_the_gaps_and_all_just_after_an_event():
    time_s = np.arange(200_000) / 50
    values = np.random.default_rng(0).normal(size=len(time_s))
    values[[77_776, 77_777, 77_778]] = -9, np.nan, 9
    events = [Event(1000.0, "load_step")]
    kept_s, kept = thinned(time_s, values, 1000, events)
    assert len(kept) <= 1010
    assert (np.nanmin(kept), np.nanmax(kept), np.isnan(kept).sum()) == (-9, 9, 1)
    shading = Shading(time_s, values, values).coarsened(1000, events)
    assert (shading.lowest.min(), shading.highest.max()) == (-9, 9)
    for own_s in (kept_s, shading.time_s):
        assert set(time_s[50_000:50_026]) <= set(own_s)


@pytest.mark.slow
def test_a_thousand_microgrids_make_a_small_page_that_hides_no_extreme(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from grids import feeders

    run = tickgrid.simulate(feeders(1000) | {"record_hz": None})
    write_report(run, Path())
    assert Path("report.html").stat().st_size < 10e6
    drawn_hz = [line.values for line in signals.frequency(run).curves]
    assert len(drawn_hz) < 100
    assert (np.min(drawn_hz), np.max(drawn_hz)) == (run.frequency_hz.min(), run.frequency_hz.max())


def test_settling_is_measured_from_the_last_excursion():
    time_s = np.arange(1.0, 7.0)
    assert settling_s(time_s, np.array([9, 0, 9, 0, 0, 0]), 1, 0.5) == 3.5
    assert settling_s(time_s, np.array([0, 0, 0, 0, 0, 9]), 1, 0.5) is None
    assert settling_s(time_s, np.zeros(6), 1, 0.5) == 0


def fifty():
    buses = [f"{feeder}{number}" for feeder in "RC" for number in range(1, 19)]
    microgrids = [
        {"name": f"mg{i + 1}", "type": "ac" if i % 4 else "dc", "bus": buses[i % 36]}
        | {"cost": {"a": 4 + i / 10, "b": 0.01}, "p_max_kw": 12}
        for i in range(50)
    ]
    events = [event(1 + i / 20, "load_step", f"mg{i + 1}", 4) for i in range(12)]
    events += [event(3, "link_down", "mg1 mg2"), event(4, "generator_off", "mg7")]
    return {"duration_s": 8, "network": "cigre_lv", "microgrids": microgrids, "events": events}


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    ["paper", fifty(), "island", "load_shedding", "voltage_sharing"],
    ids=["6", "50", "island", "shedding", "voltage"],
)
def test_no_label_overlaps_another_or_leaves_its_figure(scenario, monkeypatch):
    run, drawn, draw = tickgrid.simulate(scenario), [], Text.draw
    monkeypatch.setattr(
        Text, "draw", lambda text, renderer: (drawn.append(text), draw(text, renderer))
    )
    with style():
        chart_figure = ChartFigure()
    for name, (*_, make) in FIGURES.items():
        with style():
            if (content := make(run)) is None:
                optional = ["dc_voltage", "state_of_charge", "branch_loading", "unserved_load"]
                optional += ["device_command", "profile_load", "profile_solar", "lambda"]
                if not run.scenario.control.voltage:
                    optional += ["mean_voltage", "reactive_share", "voltage_offset"]
                assert name in optional
                continue
            figure = as_figure(content, chart_figure)
            drawn.clear()
            figure.canvas.draw()
        texts = {x: x.get_window_extent() for x in drawn if x.get_text() and x.get_visible()}
        assert texts
        for text, box in texts.items():
            assert figure.bbox.count_contains(box.corners()) == 4, (name, text)
        upright = [text for text in texts if text.get_rotation() % 90 == 0]
        for one, other in combinations(upright, 2):
            assert not texts[one].overlaps(texts[other]), (name, one, other)


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        ({"events.1": event(2.1, "link_down", "mg1 mg2")}, "Frequency recovered", "not recover"),
        ({"record_hz": 1}, "Recorded at only 1 Hz", "silent"),
        ({"events.1.at_s": 99}, "after its end", "not recover"),
        ({"events.1": event(1, "controller_off", "mg3")}, "last set-point of mg3", "parts"),
        (
            {
                "profile": {
                    "time_s": [9, 10, 11],
                    "series": [{"microgrid": "mg1", "load_kw": [0, 200, 0]}],
                }
            },
            "a shortfall of up to",
            "surplus",
        ),
    ],
)
def test_the_verdict_and_the_warnings_name_what_matters(settings, said, unsaid):
    run = tickgrid.simulate("paper", settings)
    summary = tickgrid.summarize(run)
    text = " ".join(
        [
            *(x.text for x in verdict(run, summary)),
            *summary["verdict"]["not_checked"],
            *summary["notes"],
            *summary["warnings"],
        ]
    )
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize(
    ("worst", "limit", "unit", "shown"),
    [
        (0.029553, 0.4, "kW", ("0.0296 kW", "0.4 kW")),
        (1234.56, 2000.0, "kW", ("1,230 kW", "2,000 kW")),
        (1.100042, 1.1, "pu", ("1.10004 pu", "1.1 pu")),
        (1.0252, 1.025, "pu", ("1.03 pu", "1.025 pu")),
        (1.0252, 1.026, "pu", ("1.025 pu", "1.026 pu")),
        (12345, None, "misses", ("12,345 misses", "–")),
        (0.23812, 0.25, "of the load", ("23.8%", "25%")),
    ],
)
def test_a_check_has_three_digits_and_stays_on_its_side_of_the_limit(worst, limit, unit, shown):
    name = {"kW": "dispatch", "pu": "voltage", "misses": "links", "of the load": "supply"}[unit]
    row = {"name": name, "worst": worst, "limit": limit, "unit": unit}
    assert quantity_of(row).worst_and_limit(row) == shown
