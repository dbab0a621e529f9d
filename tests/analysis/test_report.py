import csv
import json
from html.parser import HTMLParser
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from support import event

import tickgrid
from mg_analysis.metrics.summary import settling_s
from mg_analysis.report.figures.canvas import style
from mg_analysis.report.single_run import FIGURES
from mg_analysis.report.statements import verdict


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_opens_with_the_verdict(simulated):
    page = Page(simulated / "report.html")
    assert len(page.addresses) == len(FIGURES)  # with the icon, and without a state of charge
    assert all(address.startswith("data:") for address in page.addresses)
    order = ["Frequency recovered", "least-cost optimum", "No link was late", "Stages", "The grid"]
    assert sorted(order, key=page.text.index) == order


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
    assert "\x1b" not in cli("sim", "mine.yaml", "--out", "run").out
    cli("report", "run", "--csv", "--out", "out")
    page = Page("out/report.html")
    assert "script" not in page.tags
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
    assert "control.steps.eta" in text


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


@pytest.mark.parametrize("scenario", ["paper", fifty(), "island"], ids=["6", "50", "island"])
def test_no_label_overlaps_another_or_leaves_its_figure(scenario, monkeypatch):
    run, drawn, draw = tickgrid.simulate(scenario), [], Text.draw
    monkeypatch.setattr(
        Text, "draw", lambda text, renderer: (drawn.append(text), draw(text, renderer))
    )
    for name, (*_, make) in FIGURES.items():
        with style():
            if (axes := make(run)) is None:
                assert name == ("dc_voltage" if scenario == "island" else "state_of_charge")
                continue
            figure = axes.figure
            drawn.clear()
            FigureCanvasAgg(figure).draw()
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
        [*(statement.text for statement in verdict(run, summary)), *summary["warnings"]]
    )
    assert said in text
    assert unsaid not in text
