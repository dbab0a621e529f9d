"""A bag that is cut, damaged or short of a topic says so, and gives the true verdict or none."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from bags import filtered, topics_in
from support import ROOT, campaign, checks_of, command, event, unit, warned

import tickgrid
from mg_analysis.bag.messages import encode_text
from mg_analysis.bag.store import save_recording
from mg_analysis.bag.writer import BagWriter
from mg_common import topics
from mg_scenario.resolve.system import resolve

RELEASED = sorted(path.parent for path in ROOT.glob("tests/release/0.*/*/bag"))
NOT_MISSED = {topics.SCENARIO.name, topics.PARAMETERS.name, topics.CONTENTS.name}
SITE = {
    "duration_s": 9,
    "plant": {"measurement_hz": 25},
    "network": {
        "buses": [{"name": "a", "kv": 0.4, "load_kw": 40}, {"name": "b", "kv": 0.4, "load_kw": 30}],
        "lines": [{"between": ["a", "b"], "r_ohm": 0.01, "x_ohm": 0.03, "rating_a": 150}],
    },
    "microgrids": [
        unit("east", "ideal", bus="a", timer_hz=25),
        unit("west", "battery", bus="b", timer_hz=25, energy_kwh=500),
    ],
    "events": [event(2, "load_step", "east", 10)],
}
ALSO_LATER = [*SITE["events"], event(2.2, "link_down", "east west")]
CAP = {"name": "cap", "watch": "power_kw", "at": "east", "above": 38, "for_s": 1}
RUNS = {  # with the verdict that each must have
    "holds": (True, {}),
    "islands": (True, {"events": [event(2, "line_open", "a b")]}),
    "noisy": (True, {"plant.noise.frequency_hz": 0.002}),
    "slow": (False, {"requirements.settle_within_s": 0.05}),
    "late_link": (False, {"events": ALSO_LATER, "requirements.max_deadline_misses": 0}),
    "overloaded_line": (False, {"network.lines.0.rating_a": 5}),
    "criterion": (False, {"requirements.criteria": [CAP]}),
    "collapses": (False, {"events": [event(2, "load_step", "east", 5000)]}),
    "dark_island": (
        False,
        {
            "events": [event(1, "line_open", "a b"), event(3, "generator_off", "west")],
            "requirements.checks": ["frequency"],
        },
    ),
}


def save(run, folder):
    save_recording(run.recording, resolve(run.scenario), Path(folder) / "bag")
    return Path(folder)


def summarized(path):
    return tickgrid.summarize(tickgrid.load_bag(path))


@pytest.fixture(scope="module")
def bag_of(tmp_path_factory):
    """Gives the folder and the summary of one of `RUNS`."""

    @cache
    def made(name):
        holds, settings = RUNS[name]
        folder = save(tickgrid.simulate(SITE, settings), tmp_path_factory.mktemp(name))
        summary = summarized(folder)
        assert summary["verdict"]["holds"] is holds
        return folder, summary

    return made


def assert_true_or_none(summary, whole, about):
    assert summary["verdict"]["holds"] in (None, whole["verdict"]["holds"]), about
    for own, true in zip(
        summary["verdict"]["criteria"], whole["verdict"]["criteria"], strict=False
    ):
        assert own["holds"] in (None, true["holds"]), about
    assert summary["verdict"]["endurance_s"] in (None, whole["verdict"]["endurance_s"]), about
    true = checks_of(whole)
    for name, check in checks_of(summary).items():
        assert check["holds"] is None or check["holds"] is true[name]["holds"], (about, name)


def without(folder, *names, **options):
    return summarized(filtered(folder, "copy.mcap", without=names, **options))


@pytest.mark.parametrize(
    "name", [x if x == "slow" else pytest.param(x, marks=pytest.mark.slow) for x in RUNS]
)
def test_each_topic_dropped_in_turn_is_named(bag_of, name):
    folder, whole = bag_of(name)
    for topic in topics_in(folder):
        summary = without(folder, topic)
        assert_true_or_none(summary, whole, topic)
        if topic not in NOT_MISSED:
            damage, *others = summary["warnings"]
            assert topic in damage
            assert set(others) <= set(whole["warnings"]), topic


@pytest.mark.slow
@pytest.mark.parametrize("name", ["holds", "late_link", "criterion"])
def test_each_topic_that_loses_its_later_half_is_named(bag_of, name):
    folder, whole = bag_of(name)
    for topic in (
        set(topics_in(folder)) - NOT_MISSED - {topics.DESCRIPTION.name, topics.CLOSED_LOOP.name}
    ):
        summary = without(folder, keep=lambda x, time_ns, own=topic: x != own or time_ns < 1e9)
        assert_true_or_none(summary, whole, topic)
        assert warned(summary, "lacks", topic)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["islands", "slow", "late_link", "dark_island"])
def test_a_bag_that_has_lost_its_list_of_contents_too(bag_of, name):
    folder, whole = bag_of(name)
    for topic in topics_in(folder):
        assert_true_or_none(without(folder, topic, topics.CONTENTS.name), whole, topic)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["0.1.0/realtime", "0.2.0/detailed", "0.3.0/relays", "0.3.0/devices"]
)
def test_each_topic_dropped_from_a_released_bag(name):
    folder = ROOT / "tests/release" / name
    whole = summarized(folder)
    for topic in topics_in(folder):
        summary = without(folder, topic)
        assert_true_or_none(summary, whole, topic)
        if topic == "/events" or topic.endswith(("measurement", "setpoint", "from_west")):
            assert warned(summary, "lacks", topic)


@pytest.mark.slow
@pytest.mark.parametrize("also", [[], [topics.CONTENTS.name]], ids=["listed", "unlisted"])
def test_without_the_limits_of_pv_the_dispatch_is_not_recorded(also):
    summary = without(save(tickgrid.simulate("island"), "island"), "/solar/limits", *also)
    checks = checks_of(summary)
    assert (summary["verdict"]["holds"], checks["frequency"]["holds"]) == (None, True)
    assert checks["dispatch"]["holds"] is None
    assert "/solar/limits" in checks["dispatch"]["note"]
    assert {stage["dispatch_error_kw"] for stage in summary["stages"]} == {None}


def test_a_lost_topic_that_no_check_needs_leaves_the_verdict(bag_of):
    folder, whole = bag_of("holds")
    assert without(folder, "/east/mu/to_west")["verdict"] == whole["verdict"]


def test_a_topic_that_this_release_does_not_know_is_missed_too():
    texts = {topics.SCENARIO: json.dumps(SITE), topics.Topic("/novel", "std_msgs/msg/String"): ""}
    with BagWriter(Path("new/bag"), texts) as bag:
        bag.write(bag.add_topic(topics.LAW), 0, encode_text(""))
    assert warned(without(Path("new"), "/novel"), "lacks", "/novel")


def judged_or_refused(data):
    """The summary of a file with these bytes, or None if it is refused. Each must say "damaged"."""
    Path("one.mcap").write_bytes(data)
    try:
        summary = summarized("one.mcap")
    except tickgrid.InputError as error:
        assert "one.mcap" in str(error) and "damaged" in str(error)
        return None
    assert warned(summary, "damaged")
    return summary


@campaign(30, 6)
@pytest.mark.parametrize("name", ["paper", "slow", "collapses", "released"])
def test_a_cut_bag_gives_no_verdict(bag_of, simulated, name, count):
    others = {"paper": simulated, "released": ROOT / "tests/release/0.3.0/realtime"}
    data = ((others.get(name) or bag_of(name)[0]) / "bag/bag.mcap").read_bytes()
    for size in [*np.random.default_rng(1).integers(len(data), size=count), len(data) - 1]:
        if summary := judged_or_refused(data[:size]):
            verdict = summary["verdict"]
            assert {x["holds"] for x in [verdict, *verdict["checks"], *verdict["islands"]]} == {
                None
            }


def places(size, count, seed):
    """Places all over a file, and as many again among its last bytes, which are laid out apart."""
    draw = np.random.default_rng(seed)
    return [*draw.integers(size, size=count), *draw.integers(size - 100, size, size=count)]


@campaign(300, 20)
def test_one_flipped_bit_is_noticed_anywhere(bag_of, count):
    data = (bag_of("holds")[0] / "bag/bag.mcap").read_bytes()
    for number, place in enumerate(places(len(data), count, seed=2)):
        flipped = bytearray(data)
        flipped[place] ^= 1 << number % 8
        summary = judged_or_refused(flipped)
        assert summary is None or summary["verdict"]["holds"] is None


def zeroed(data, place):
    return (data[:place] + bytes(4096) + data[place + 4096 :])[: len(data)]


@campaign(100, 8)
def test_four_zeroed_kilobytes_are_noticed_anywhere(simulated, count):
    data = (simulated / "bag/bag.mcap").read_bytes()
    for place in [*np.random.default_rng(3).integers(len(data), size=count), len(data) - 4096]:
        summary = judged_or_refused(zeroed(data, place))
        assert summary is None or summary["verdict"]["holds"] is None


@campaign(100, 10)
def test_without_checksums_zeroed_messages_are_noticed_by_their_count(count):
    folder = ROOT / "tests/release/0.3.0/simulator"
    data, whole = (folder / "bag/bag.mcap").read_bytes(), summarized(folder)
    refused = 0
    for place in np.random.default_rng(4).integers(len(data), size=count):
        Path("one.mcap").write_bytes(zeroed(data, place))
        try:
            summary = summarized("one.mcap")
        except tickgrid.InputError as error:
            refused += "damaged" in str(error)
        else:  # only an index was hit, or else the file's end
            assert summary == whole or warned(summary, "damaged")
            assert_true_or_none(summary, whole, place)
    assert refused > count / 2


@pytest.mark.parametrize("bag", RELEASED, ids=lambda x: f"{x.parent.name}/{x.name}")
def test_a_released_bag_is_whole(bag):
    assert tickgrid.load_bag(bag).damage == ""


def test_every_command_says_so(bag_of, cli, caplog):
    folder, _ = bag_of("holds")
    data = (folder / "bag/bag.mcap").read_bytes()
    Path("cut.mcap").write_bytes(data[:-5000])
    Path("zeroed.mcap").write_bytes(zeroed(data, len(data) // 2))
    filtered(folder, "short.mcap", without=["/west/limits"])
    for bag, words in (("cut.mcap", "cut short"), ("short.mcap", "/west/limits")):
        assert words in tickgrid.load_bag(bag).damage
        assert words in caplog.records[-1].getMessage()
        assert words in cli("report", bag, "--strict", code=1).out
        assert words in cli("report", folder, bag, "--strict", code=1).out
    assert "/west/limits" in cli("replay", "short.mcap", "--verify", code=2).err
    for words in (["report"], ["report", folder], ["replay"], ["replay", "--verify"]):
        assert "damaged" in cli(*words, "zeroed.mcap", code=2).err


@pytest.mark.slow
def test_the_audit_of_a_cut_bag_says_how_far_it_went(simulated):
    data = (simulated / "bag/bag.mcap").read_bytes()
    Path("cut.mcap").write_bytes(data[: len(data) // 2])
    done = command("replay", "cut.mcap", "--verify")
    assert "Verified" in done.stdout
    assert "cut short" in done.stderr
