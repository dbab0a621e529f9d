"""A replay that is paused and moved, from the panel and through its ROS parameters."""

from pathlib import Path

import numpy as np
import pytest
import rclpy
from harness import Observer, Started, small
from panels import banner, click, offered, open_panel, rows, states
from rcl_interfaces.srv import SetParameters
from support import command, event, wait_for

import tickgrid
from mg_common import channels, topics
from mg_common.ros.endpoints import Inlet, nanoseconds

RELEASES = Path(__file__).parents[1] / "release"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    events = [event(5, "load_step", "west", 20), event(30, "controller_off", "east")]
    events += [event(35, "controller_on", "east"), event(40, "load_step", "east", -10)]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        command("sim", small(duration_s=60, events=events), "--out", folder / "run")
    return folder / "run"


def set_parameter(observer, name, value):
    parameter = rclpy.Parameter(name, value=value).to_parameter_msg()
    answer = observer.call("/replay/set_parameters", SetParameters, parameters=[parameter])
    return answer.results[0].successful


def test_after_a_seek_the_panel_shows_that_time(bag):
    run = tickgrid.load_bag(bag)
    with Started("replay", bag, "--start", 33, "--paused") as replay, Observer(replay.domain):
        panel, until = open_panel()

        def shows(time_s):
            def is_there():
                curve = panel.plots.curves.get(("p_kw", "west"))
                return curve and abs(curve.getData()[0][-1] - time_s) < 1e-6

            until(is_there, f"{time_s} s")
            rows_shown = (time_s - 20 - 1e-9 <= run.time_s) & (run.time_s <= time_s + 1e-9)
            plotted_kw = panel.plots.curves["p_kw", "west"].getData()[1]
            np.testing.assert_array_equal(plotted_kw, run.generation_kw[rows_shown, 1])
            assert float(rows(panel)["west"][3]) == round(plotted_kw[-1], 1)
            return [x.time_s for x in panel.feed.history.events]

        assert shows(33) == [5, 30]
        assert states(panel)["east"][0] == "switched off"
        assert "REPLAY" in panel.headline.text()
        assert not offered(panel)
        panel.replay_bar.slider.setValue(550)
        assert shows(55) == [5, 30, 35, 40]
        panel.replay_bar.slider.setValue(600)
        until(lambda: "completed" in panel.headline.text(), "the end")
        panel.replay_bar.slider.setValue(100)
        assert shows(10) == [5]
        assert states(panel)["east"][0] == "running"
        assert not panel.feed.history.has_ended

        click(panel.replay_bar.pause)
        until(lambda: panel.feed.position.time_s > 11, "it to play")
        click(panel.replay_bar.pause)
        until(lambda: panel.feed.position.paused, "the pause")
        panel.shut_down()
        later, until = open_panel()
        until(lambda: states(later).get("west") == ("running", "connected"), "a late panel")
        assert later.feed.position == panel.feed.position
        replay.interrupt()
        replay.finish(130)
        until(lambda: "stopped" in later.headline.text(), "the replay to go")
        later.shut_down()


def test_after_a_seek_the_topics_are_those_of_that_time(bag):
    def latched(topic, count):
        inlet, heard = Inlet(observer.node, topic), []
        wait_for(lambda: heard.extend(inlet.messages()) or len(heard) >= count, topic.name)
        return heard

    def seek(time_s):
        assert set_parameter(observer, "seek_s", time_s)
        observer.until(topics.CLOCK, lambda x: nanoseconds(x.clock) == time_s * 1e9, "the seek")

    measurement = channels.MEASUREMENT.topic("west")
    with Started("replay", bag, "--paused") as replay, Observer(replay.domain) as observer:
        observer.received(measurement)
        observer.until(topics.CLOCK, lambda x: True, "the clock")
        for bad in (-1, 61, float("nan"), "soon", True):
            assert not set_parameter(observer, "seek_s", bad)
        seek(50)
        assert [x.stamp.sec for x in latched(topics.EVENTS, 4)] == [5, 30, 35, 40]
        seek(31.5)
        assert [x.stamp.sec for x in latched(topics.EVENTS, 2)] == [5, 30]
        assert len(latched(topics.DESCRIPTION, 1)) == 1
        assert not any(nanoseconds(x.stamp) for x in observer.received(measurement))
        assert set_parameter(observer, "paused", False)
        first, *_ = wait_for(lambda: observer.received(measurement), "it to play")
        assert nanoseconds(first.stamp) == 31_520_000_000
        assert set_parameter(observer, "seek_s", 59.5)
        replay.finish(0)


def test_a_replay_of_devices_offers_no_release():
    bag = RELEASES / "0.3.0/devices"
    with Started("replay", bag, "--start", 2, "--paused") as replay, Observer(replay.domain):
        panel, until = open_panel()
        until(lambda: {x for _, x in states(panel).values()} == {"following"}, "the devices")
        assert not banner(panel)
        assert not offered(panel)
        panel.shut_down()


def test_a_start_beyond_the_end_is_refused(bag):
    assert "0 to 60 s" in command("replay", bag, "--start", 61, code=2).stderr
