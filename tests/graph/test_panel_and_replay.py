from ctypes.util import find_library

import numpy as np
import pytest
from harness import Observer, Started, small
from panels import open_panel, press
from support import command, wait_for

import tickgrid
from mg_common import channels


def test_the_controls_act_on_the_run_and_are_recorded():
    arguments = ["--namespace", "north", "--out", "run", "--json"]
    with Started("run", small(), *arguments) as run, Observer(run.domain, "/north") as observer:
        panel, until = open_panel()
        until(lambda: panel.controls.isEnabled() and panel.table.rowCount() == 2, "the controls")
        assert panel.controls.microgrid.count() == 2
        panel.controls.microgrid.setCurrentText("west")
        panel.controls.kw.setValue(35)
        press(panel, "Step load")
        until(lambda: "+35 kW at west" in panel.answer.text(), "the answer")
        observer.wait_until_shared(["east", "west"])
        press(panel, "Cut link")
        until(lambda: panel.table.item(0, 1).text() == "overdue", "the link to go")
        press(panel, "Generator off")
        until(lambda: panel.plots.curves["p_kw", "west"].getData()[1][-1] == 0, "the generator")
        panel.shut_down()
        run.interrupt()
        summary = run.summary(130)
    events = tickgrid.load_bag("run").events
    assert [x.type for x in events] == ["load_step", "link_down", "generator_off"]
    assert (events[0].microgrid, events[0].kw) == ("west", 35)
    stage = summary["stages"][1]
    assert stage["nadir_hz"] < -0.05
    assert stage["settling_s"] is not None
    assert stage["dispatch_error_kw"] < 0.1


def test_the_panel_switches_lines_and_gives_the_verdict():
    settings = ["--set", "duration_s=open", "--set", "events=[]", "--out", "run", "--json"]
    with Started("run", "island", *settings) as run, Observer(run.domain):
        panel, until = open_panel()
        until(lambda: panel.controls.isEnabled() and panel.controls.line.count() == 3, "the lines")
        until(lambda: "No limit was broken" in panel.verdict.text(), "the first look")
        panel.controls.line.setCurrentText("village–farm")
        press(panel, "Open line")
        until(
            lambda: "voltage: the bus was de-energised" in panel.verdict.text(), "the broken limit"
        )
        until(lambda: "apart" in {panel.table.item(x, 1).text() for x in range(8)}, "the links")
        press(panel, "Close line")
        until(lambda: "village–farm close" in panel.answer.text(), "the answer")
        run.interrupt()
        until(lambda: panel.verdict.text().startswith("Verdict: it does not hold"), "the verdict")
        panel.shut_down()
        summary = run.summary(130)
    assert [x["type"] for x in summary["events"]] == ["line_open", "island_dark", "line_close"]
    assert "Verified" in command("replay", "run", "--verify").stdout


def test_the_panel_shows_what_a_relay_did_and_why():
    settings = ["--set", "duration_s=open", "--set", "events=[]", "--out", "run", "--json"]
    with Started("run", "load_shedding", *settings) as run, Observer(run.domain):
        panel, until = open_panel()
        until(lambda: panel.controls.isEnabled() and panel.controls.microgrid.count() == 3, "units")
        panel.controls.microgrid.setCurrentText("diesel1")
        press(panel, "Generator off")
        until(lambda: "shed at bus village (stage2: freq" in panel.headline.text(), "the cause")
        panel.controls.line.setCurrentText("station–quarry")
        press(panel, "Open line")
        until(lambda: "supply: load was" in panel.verdict.text(), "the broken limit")
        panel.shut_down()
        run.interrupt()
        assert run.summary(130)["unserved_kwh"] > 0


def test_the_panel_shows_a_broken_criterion_and_what_the_verdict_rests_on():
    criterion = "{name: cap, watch: power_kw, at: diesel1, above: 10, for_s: 0.5}"
    settings = ["--set", f"requirements={{checks: [frequency], criteria: [{criterion}]}}"]
    with Started("run", "load_shedding", *settings, "--out", "run") as run, Observer(run.domain):
        panel, until = open_panel()
        until(lambda: "cap fails" in panel.verdict.text(), "the broken criterion")
        assert "frequency alone" in panel.verdict.text()
        run.interrupt()
        until(lambda: panel.verdict.text().startswith("Verdict"), "the verdict")
        assert "frequency alone. Outside the verdict, it fails on" in panel.verdict.text()
        panel.shut_down()
        run.finish(130)


def test_a_simulated_run_replays_on_its_topics_with_their_qos(simulated):
    original = tickgrid.load_bag(simulated).recording.mu["mg1", "mg2"]
    with (
        Started("replay", simulated, "--rate", 7, "--loop") as replay,
        Observer(replay.domain) as observer,
    ):
        samples, topic = [], channels.MU.topic(("mg1", "mg2"), deadline_ms=80)

        def looped():
            samples.extend(observer.received(topic))
            return [x.seq for x in samples].count(600) == 2

        wait_for(looped, "two passes")
        (offer,) = observer.node.get_publishers_info_by_topic(topic.name)
        assert not observer.node.get_publishers_info_by_topic("/scenario")
        panel, until = open_panel()
        until(lambda: len(panel.plots.curves) == 5 * 6 + 2, "every curve")
        assert not panel.controls.isEnabled()
        until(lambda: panel.verdict.text().startswith("Verdict: it holds"), "the verdict")
        panel.shut_down()
        replay.interrupt()
        replay.finish(130)
    assert offer.qos_profile.deadline.nanoseconds == 80_000_000
    np.testing.assert_array_equal([x.mu for x in samples], original["mu"][[x.seq for x in samples]])


def test_watch_opens_without_rqt():
    cyclone = {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}
    with Started("watch", domain=62, env=cyclone) as watch, Observer(62) as observer:
        wait_for(lambda: any("panel" in x for x in observer.node.get_node_names()), "the panel")
        watch.interrupt()
        watch.finish(130)
        assert "use Fast DDS" in watch.errors


@pytest.mark.parametrize("platform", ["xcb", "unheard_of"])
def test_where_qt_would_abort_watch_says_what_is_missing(platform):
    packages = {
        "icccm": "libxcb-icccm4",
        "keysyms": "libxcb-keysyms1",
        "xinerama": "libxcb-xinerama0",
    }
    missing = [package for name, package in packages.items() if not find_library(f"xcb-{name}")]
    with Started("watch", env={"QT_QPA_PLATFORM": platform, "DISPLAY": ""}) as watch:
        watch.finish(1)
        assert watch.errors.startswith("error: The panel")
        assert [x for x in packages.values() if x in watch.errors] == missing
