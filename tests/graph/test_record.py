"""`tickgrid record`, on real controllers that drive `tickgrid serve`."""

import json
import os
import re
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from bags import indexed_messages, rosbags_messages
from harness import Observer, Started
from plc import NAMES, grid
from support import command, json_of, wait_for

import tickgrid
from mg_analysis.bag.parts import parts_in
from mg_analysis.bag.store import read_site_as_recorded
from mg_common import channels, wire
from mg_common.devices import DeviceControl
from mg_common.ros.endpoints import nanoseconds

FOLDER = Path("recorded")
DOMAIN = 57
SITE = ["--namespace", "site"]


def site_file(port=1502):
    site = grid("open", requirements={"checks": ["dispatch", "links"]})
    for number, unit in enumerate(site["microgrids"], 1):
        unit["device"] = {"host": "127.0.0.1", "port": port, "unit_id": number}
    Path("site.yaml").write_text(json.dumps(site))
    return "site.yaml"


def recorder(*flags):
    return Started("record", "site.yaml", "--out", FOLDER, *SITE, *flags, domain=DOMAIN)


def controller(name):
    flags = ["--unit", name, "--write-devices", "--state", "state", *SITE]
    return Started("control", "site.yaml", *flags, domain=DOMAIN)


def wait_for_parts(count):
    wait_for(lambda: len(list(FOLDER.glob("*/metadata.yaml"))) >= count, f"{count} closed parts")


def wait_until_in_control(observer, name):
    def follows(state):
        return state.values[1] == DeviceControl.FOLLOWING

    observer.until(channels.DEVICE_STATE.topic(name), follows, f"{name} to take control")


@pytest.mark.timely
def test_it_comes_and_goes_and_its_parts_are_reported_and_replayed():
    with ExitStack() as stack:
        served = stack.enter_context(Started("serve", site_file(), "--port", 0, "--out", "served"))
        site_file(int(wait_for(lambda: re.search(r"on 127.0.0.1:(\d+)", served.errors), "port")[1]))
        units = {name: stack.enter_context(controller(name)) for name in NAMES}
        observer = stack.enter_context(Observer(DOMAIN, "/site"))
        for name in NAMES:
            wait_until_in_control(observer, name)

        with recorder("--part-minutes", 0.05) as first:
            wait_for_parts(2)
            wait_for(
                lambda: parts_in(FOLDER)[2:] and len(first.errors.split("part-")) > 3, "part 3"
            )
            first.process.kill()
        with recorder("--part-mb", 0.2) as second:
            wait_for(lambda: "Heard: east, west" in second.errors, "everyone")
            units["west"].process.terminate()
            assert units["west"].process.wait(60) == 0
            wait_for(lambda: "Missing: west" in second.errors, "west's absence")
            stack.enter_context(controller("west"))
            wait_for(lambda: second.errors.count("Heard: east, west") == 2, "west's return")
            second.process.terminate()
            second.finish(0)
        east = observer.received(channels.DEVICE_STATE.topic("east"))
        assert {x.values[1] for x in east} == {DeviceControl.FOLLOWING}

    parts = parts_in(FOLDER)
    for part in parts:  # the one that was killed too
        assert sorted(rosbags_messages(part)) == indexed_messages(next(part.glob("*.mcap")))
    recorded = read_site_as_recorded(FOLDER)
    states = recorded.device_state["east"]
    assert (np.diff(states["seq"]) != 1).sum() == 1  # so nothing is lost between two parts
    by_observer = {nanoseconds(x.stamp) for x in east}
    assert set(wire.stamps_ns(states).tolist()) <= by_observer
    assert set(recorded.site_log.checkpoints) == set(NAMES)

    healthy = tickgrid.summarize(tickgrid.load_bag(parts[1]))
    assert (healthy["verdict"]["holds"], healthy["warnings"]) == (True, [])
    whole = json_of("report", FOLDER, "--out", "report")
    assert whole["verdict"]["holds"] is None
    found = [(x["unit"], x["state"]) for x in whole["site"]["interruptions"]]
    assert found[0] == ("", "not recording")
    assert {("west", "absent"), ("west", "restarted")} <= set(found)
    assert {unit for unit, _ in found} == {"", "west"}
    command("replay", FOLDER, "--rate", 100)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_with_nobody_to_hear_it_says_so_keeps_only_so_much_and_ends_well(number):
    site_file()
    with recorder("--part-minutes", 0.01, "--keep-mb", 0.2) as alone:
        wait_for(lambda: "Missing: east, west" in alone.errors, "the missing")
        wait_for(lambda: "Deleted" in alone.errors, "a deletion")
        alone.interrupt(number)
        alone.finish(0)
    assert not parts_in(FOLDER)[0].name.startswith("part-00001")
    assert json_of("report", FOLDER, "--out", "report")["verdict"]["holds"] is None


def test_it_stops_with_a_whole_bag_before_the_disk_is_full():
    site_file()
    least_mb = shutil.disk_usage(".").free / 1e6 - 200
    with recorder("--min-free-mb", least_mb) as filling, Path("ballast").open("wb") as ballast:
        wait_for(lambda: "Recording to" in filling.errors, "the start")
        try:
            os.posix_fallocate(ballast.fileno(), 0, 400 * 10**6)
            filling.finish(1, timeout_s=30)
        finally:
            ballast.truncate(0)
        assert "--min-free-mb" in filling.errors.splitlines()[-1]
    (part,) = parts_in(FOLDER)
    assert rosbags_messages(part)
