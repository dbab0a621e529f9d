"""What the panel shows when things die, and its button that releases the devices."""

import json
from pathlib import Path

from devices import BenchDevice, site
from harness import Observer, Started, small
from panels import answer, banner, click, errors, offered, open_panel, press, rows, states
from support import event

from mg_common import topics
from mg_msgs.srv import Switch

WELL = ("running", "following")
RELEASED = ("released", "fallback")


def on_devices(*devices, **changes):
    for device in devices:
        device.keys |= {"fallback_kw": 15, "stale_s": 1, "timeout_s": 0.5}
    Path("site.yaml").write_text(json.dumps(site(*devices, **changes)))
    return Started("run", "site.yaml", "--write-devices", "--out", "run")


def test_a_dead_controller_and_then_a_dead_plant_are_not_shown_as_live():
    scenario = small(graph={"controller_processes": 2})
    with Started("run", scenario, "--out", "run") as run, Observer(run.domain):
        panel, until = open_panel()
        until(lambda: "No limit was broken" in panel.verdict.text(), "the first look")
        until(lambda: set(states(panel).values()) == {("running", "connected")}, "the units")
        assert [float(x) for x in rows(panel)["east"][2:4]] == [60, 60]
        assert not banner(panel)
        assert not {"Open line", "Close line"} & offered(panel)
        run.node("west").kill()
        until(lambda: states(panel)["west"] == ("silent", "connected"), "the dead controller")
        assert rows(panel)["west"][2:4] == ["–", "30.0"]
        assert len(errors(panel)) == 1
        assert "live" not in panel.headline.text()
        assert "No limit" not in panel.verdict.text()
        until(lambda: any("link from west" in x.text for x in panel.alarms.shown), "the diagnosis")
        run.node("plant").kill()
        until(lambda: "no contact" in panel.headline.text(), "the dead plant")
        until(lambda: rows(panel)["east"][3] == "–", "the old reading to go")
        assert not offered(panel)
        panel.shut_down()


def test_the_panel_keeps_a_failed_run_on_show_until_the_next_one():
    collapse = small(events=[event(3, "load_step", "west", 5000)])
    with Started("run", collapse, "--out", "one", domain=61) as run, Observer(61):
        panel, until = open_panel()
        until(lambda: panel.verdict.text().startswith("Verdict: it does not"), "the verdict")
        run.finish(1)
        assert "failed" in panel.headline.text()
        assert len(errors(panel)) == 1
        with Started("run", small(), "--out", "two", domain=61):
            until(lambda: "No limit was broken" in panel.verdict.text(), "the next run")
            assert "live" in panel.headline.text()
            assert not panel.feed.history.events
        panel.shut_down()


def test_a_release_is_claimed_only_once_every_device_shows_it():
    with (
        BenchDevice() as one,
        BenchDevice() as two,
        on_devices(one, two) as run,
        Observer(run.domain),
    ):
        panel, until = open_panel()
        until(lambda: states(panel) == {"mg1": WELL, "mg2": WELL}, "control")
        assert "ON: mg1, mg2" in banner(panel)
        assert offered(panel) == {"Controller off", "Controller on", "Cut link", "Restore link"}
        assert [x.field for x in panel.plots.shown] == ["frequency_hz", "p_kw", "mu"]
        assert "No limit" not in panel.verdict.text()

        until(lambda: two.setpoint_kw > 80, "a power that differs plainly from the fallback")
        two.silent = True
        until(lambda: states(panel)["mg2"][1] == "no reading", "the dead device")
        assert rows(panel)["mg2"][2:4] == ["–", "–"]
        assert "live" not in panel.headline.text()
        click(panel.release_bar.release)
        until(lambda: states(panel)["mg1"] == RELEASED, "the first fallback")
        assert one.setpoint_kw == 15
        assert banner(panel).startswith("NOT released, 1 of 2: mg2")
        two.silent = False
        until(lambda: banner(panel).startswith("All are released"), "the second fallback")
        assert two.setpoint_kw == 15

        click(panel.release_bar.resume)
        answer(panel, yes=False)
        since_s = panel.feed.history.now_s
        until(lambda: panel.feed.history.now_s > since_s + 1, "a second")
        assert set(states(panel).values()) == {RELEASED}
        click(panel.release_bar.resume)
        answer(panel, yes=True)
        until(lambda: min(one.setpoint_kw, two.setpoint_kw) > 80, "control to resume")
        run.interrupt()
        until(lambda: set(states(panel).values()) == {("ended", "left on fallback")}, "the end")
        panel.shut_down()


def test_a_release_outlasts_the_scenario_and_yields_to_an_operator():
    events = [event(0.5, "controller_off", "mg1"), event(0.5, "controller_off", "mg2")]
    events.append(event(8, "controller_on", "mg2"))
    with (
        BenchDevice() as one,
        BenchDevice() as two,
        BenchDevice() as three,
        on_devices(one, two, three, events=events) as run,
        Observer(run.domain) as observer,
    ):
        panel, until = open_panel()
        until(lambda: states(panel).get("mg3") == WELL and offered(panel), "control")
        until(lambda: states(panel)["mg1"][0] == "released", "the scenario's event")
        assert not panel.release_bar.resume.isVisible()
        click(panel.release_bar.release)
        until(lambda: panel.feed.history.axis_s > 8.5, "the scenario to switch one on")
        until(lambda: {x for x, _ in states(panel).values()} == {"released"}, "it to be asked")

        observer.call(topics.SWITCH_CONTROLLER, Switch, microgrid="mg3", enabled=True)
        until(lambda: states(panel)["mg3"] == WELL and three.setpoint_kw > 60, "the other operator")
        assert "NOT released" in banner(panel)
        assert "mg3" in banner(panel)

        click(panel.release_bar.resume)
        answer(panel, yes=True)
        until(lambda: states(panel)["mg2"] == WELL, "control to resume")
        assert states(panel)["mg1"][0] == "released"
        panel.controls.microgrid.setCurrentText("mg1")
        press(panel, "Controller on")
        answer(panel, yes=True)
        until(lambda: states(panel)["mg1"] == WELL, "the one unit")
        panel.shut_down()
