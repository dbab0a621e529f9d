"""The report and the terminal tell of every island, and never pass a blackout off as good news."""

import json
import re
from pathlib import Path

import pytest
from pages import Page
from support import DATA, event, unit

import tickgrid
from mg_analysis.report.single_run import write_report
from mg_analysis.report.statements import verdict


def page_of(run):
    """The summary, the page's HTML and the data of its plots."""
    summary = write_report(run, Path(), formats=())
    html = Path("report.html").read_text(encoding="utf-8")
    return summary, html, json.loads(re.search(r'id="plot-data">(.*?)</script>', html)[1])["plots"]


def island_rows(html):
    return re.search(r"<summary>Islands</summary>(.*?)</table>", html, re.DOTALL)[1].count(
        "</td></tr>"
    )


def feeders(count, opened):
    """Feeders from one station, of which the first few open one after the other."""
    names = [f"f{number}" for number in range(count)]
    return {
        "duration_s": opened + 5,
        "network": {
            "buses": [
                {"name": "s", "kv": 0.4},
                *({"name": x, "kv": 0.4, "load_kw": 2} for x in names),
            ],
            "lines": [{"between": ["s", x], "r_ohm": 0.01, "x_ohm": 0.03} for x in names],
        },
        "microgrids": [unit("one", "ideal", bus="s")],
        "events": [event(at_s, "line_open", f"s {x}") for at_s, x in enumerate(names[:opened], 1)],
    }


@pytest.mark.slow
def test_the_hospitals_blackout_leads_its_report():
    summary, html, plots = page_of(tickgrid.simulate(DATA / "verdict/hospital.yaml"))
    first_screen = html[: html.index("<figure")]
    for blackout in ("crit during 120–220 s", "noncrit during 120–250 s", "chiller during 120–160"):
        assert blackout in first_screen
    assert [plot["label"] for plot in plots[:2]] == ["load not served (kW)", "frequency (Hz)"]
    assert plots[1]["blackoutsS"] == [[120, 250]]
    assert not re.search(r'<li class="good">[^<]*de-energised', html)
    assert island_rows(html) == len(summary["verdict"]["islands"]) == 19
    assert "The island of tie, during 10–54.9" in Page("report.html").text
    assert re.search(r"The island of tie, during [^<]*, 90–29", html)


@pytest.mark.parametrize("allowed", [0, 1])
def test_many_dark_feeders_are_all_listed_and_none_is_good_news(allowed):
    run = tickgrid.simulate(feeders(15, 14), {"requirements.max_unserved_share": allowed})
    summary, html, plots = page_of(run)
    assert island_rows(html) == sum(range(2, 16))
    assert plots[0]["blackoutsS"] == [[1, 19]]
    said = verdict(run, summary)
    assert {x.good for x in said if ", was de-energised" in x.text} == {None if allowed else False}
    assert "all 119" in said[-1].text


def test_the_terminal_tells_of_a_blackout_before_any_good_news(cli):
    Path("site.yaml").write_text(json.dumps(feeders(3, 2)))
    printed = cli("sim", "site.yaml", "--set", "requirements.max_unserved_share=1").out
    assert printed.index("at f0 during 1–7 s; at f1 during 2–7 s") < printed.index("Frequency")
    assert "The island of bus f0, during 1–7 s, was de-energised." in printed


def test_a_dark_bus_without_load_is_no_blackout():
    _, html, plots = page_of(tickgrid.simulate(feeders(3, 1), {"network.buses.1.load_kw": 0}))
    assert (plots[0]["label"], plots[0]["blackoutsS"]) == ("frequency (Hz)", [])
    assert "Load was de-energised" not in html
