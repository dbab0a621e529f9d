"""The panel on a site of `tickgrid control`, live, in a replay, and from another host."""

import json
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from devices import BenchDevice, site
from harness import Observer, Started
from hosts import ADDRESSES, HOSTS, on_host, three_hosts
from panels import answer, banner, click, errors, offered, open_panel, rows, states
from support import TICKGRID, wait_for

from mg_common import topics

DOMAIN = 63
WELL = ("running", "following")
RELEASED = ("released", "fallback")
DEAD = ("silent", "unknown")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def devices(stack):
    pair = [stack.enter_context(BenchDevice()) for _ in range(2)]
    for device in pair:
        device.keys["fallback_kw"] = 15
    Path("site.yaml").write_text(json.dumps(site(*pair)))
    return pair


def control(stack, name):
    options = ["--unit", name, "--write-devices", "--state", "state"]
    return stack.enter_context(Started("control", "site.yaml", *options, domain=DOMAIN))


def test_a_release_reaches_a_unit_that_was_dead_when_it_was_pressed(stack, devices):
    one, two = devices
    first = control(stack, "mg1")
    stack.enter_context(Observer(DOMAIN))
    panel, until = open_panel()
    until(lambda: states(panel) == {"mg1": WELL, "mg2": DEAD}, "the unit that was never heard")
    second = control(stack, "mg2")
    until(lambda: states(panel) == {"mg1": WELL, "mg2": WELL}, "control")
    until(lambda: "live" in panel.headline.text() and not errors(panel), "no fault")
    assert offered(panel) == {"Controller off", "Controller on"}
    until(lambda: min(one.setpoint_kw, two.setpoint_kw) > 80, "powers far from the fallback")

    second.interrupt(signal.SIGKILL)
    click(panel.release_bar.release)
    until(lambda: states(panel) == {"mg1": RELEASED, "mg2": DEAD}, "the first release")
    assert one.setpoint_kw == 15 < two.setpoint_kw
    assert banner(panel).startswith("NOT released, 1 of 2: mg2")
    assert rows(panel)["mg2"][2:4] == ["–", "–"]
    control(stack, "mg2")
    until(lambda: two.setpoint_kw == 15, "the second release")
    until(lambda: not banner(panel).startswith("NOT"), "its report")
    panel.shut_down()

    panel, until = open_panel()  # which has pressed nothing
    until(lambda: [x for x, _ in states(panel).values()] == ["released"] * 2, "the release")
    services = [topics.switch_controller_of(name) for name in ("mg1", "mg2")]
    until(lambda: offered(panel) and all(map(panel.feed._calls.is_ready, services)), "the services")
    until(lambda: len(panel.feed.history.events) >= 2, "both units' events")
    click(panel.release_bar.resume)
    answer(panel, yes=True)
    until(lambda: min(one.setpoint_kw, two.setpoint_kw) > 50, "control to resume")
    first.process.terminate()
    until(lambda: states(panel)["mg1"] == ("stopped", "left on fallback"), "the stop")
    panel.shut_down()


def test_a_replay_of_a_site_shows_an_outage_at_its_time(stack, devices):
    _, second = control(stack, "mg1"), control(stack, "mg2")
    recorder = stack.enter_context(Started("record", "site.yaml", "--out", "bags", domain=DOMAIN))
    with Observer(DOMAIN):
        panel, until = open_panel()
        until(lambda: "Recording to" in recorder.errors, "the recorder")
        until(lambda: states(panel) == {"mg1": WELL, "mg2": WELL}, "control")
        second.interrupt(signal.SIGKILL)
        until(lambda: float(rows(panel)["mg2"][4]) > 5, "an outage")
        control(stack, "mg2")
        until(lambda: states(panel)["mg2"] == WELL, "the restart")
        panel.shut_down()
    recorder.interrupt()
    recorder.process.wait(60)

    with Started("replay", "bags", "--paused") as replay, Observer(replay.domain):
        panel, until = open_panel()
        until(lambda: panel.feed.position and panel.replay_bar.isVisible(), "the replay")
        slider = panel.replay_bar.slider
        slider.setValue(slider.maximum() - 1)
        until(lambda: panel.feed.history.now_s > 5 and states(panel), "its end")
        times_s, _ = panel.plots.curves["p_kw", "mg2"].getData()
        gaps_s = np.diff(times_s)
        assert gaps_s.min() >= 0
        assert gaps_s.max() > 5
        slider.setValue(round(10 * (times_s[gaps_s.argmax()] + 4)))
        until(lambda: states(panel) == {"mg1": WELL, "mg2": DEAD}, "the outage")
        assert float(rows(panel)["mg2"][4]) == pytest.approx(4, abs=0.15)
        assert not (banner(panel) or offered(panel))
        panel.shut_down()


def test_watch_listens_beyond_loopback_only_when_told(stack):
    stack.enter_context(three_hosts())

    def start(host, *arguments):
        return stack.enter_context(Started(*arguments, program=[*on_host(host), *TICKGRID]))

    def addresses(host):
        lines = subprocess.check_output(["ss", "-N", HOSTS[host], "-Hautn"], text=True).splitlines()
        return {line.split()[4].rpartition(":")[0] for line in lines}

    start(0, "watch")
    start(1, "watch", "--interface", ADDRESSES[1], "--peers", ADDRESSES[0])
    assert wait_for(lambda: addresses(0), "the first panel") == {"127.0.0.1"}
    assert wait_for(lambda: addresses(1), "the second panel") == {ADDRESSES[1]}
    start(2, "watch", "--interface", ADDRESSES[2]).finish(2)
