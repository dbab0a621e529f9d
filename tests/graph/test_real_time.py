"""The paper's case on the real graph, and all that can be learnt from its one bag."""

import json
import signal
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from harness import Observer, Started, bound_addresses
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from pings import INTERVAL_S, SPIKY_MS, assert_ages_follow_the_spiky_trace, linux_log
from support import NAMES, THREE, assert_paper_result, checks_of, command, json_of, wait_for, warned

import tickgrid
from mg_common import channels

pytestmark = pytest.mark.timely

NODES = {("plant", "/"), ("recorder", "/"), *(("controller", f"/{name}") for name in NAMES)}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real_time")
    # A user's shell may hold settings that would open DDS up.
    hostile = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_DEFAULT_PROFILES_FILE": "/none"}
    with Started(
        "run", "paper", "--out", folder / "run", "--json", env=hostile, figures=True
    ) as run:
        with Observer(run.domain) as observer:
            observer.run_for(0.5)
            nodes = run.children()
            addresses = bound_addresses([run.process, *nodes])
            find_names = observer.node.get_node_names_and_namespaces
            # The observer came last, so its discovery of the other nodes may still be under way.
            wait_for(lambda: set(find_names()) >= NODES or run.process.poll() is not None, "nodes")
            names = find_names()
        summary = run.summary(0)
    return SimpleNamespace(
        out=folder / "run", summary=summary, nodes=nodes, addresses=addresses, names=names
    )


@pytest.mark.smoke
def test_it_gives_the_papers_result(paper):
    assert_paper_result(paper.summary)
    assert paper.summary["verdict"]["holds"]
    assert paper.summary == json.loads((paper.out / "summary.json").read_text())
    for voltage_v in tickgrid.load_bag(paper.out).dc_voltage_v[:, [1, 4]].T:
        assert voltage_v.min() < 745
        assert voltage_v[-1] == pytest.approx(750, abs=0.4)


@pytest.mark.smoke
def test_each_node_is_a_process_of_its_own(paper):
    assert len(paper.nodes) == 8
    assert set(paper.names) >= NODES


@pytest.mark.smoke
def test_every_socket_is_on_loopback(paper):
    assert paper.addresses == {"127.0.0.1"}


@pytest.mark.smoke
def test_another_library_decodes_every_message_and_none_is_missing(paper):
    sequences = defaultdict(list)
    with (paper.out / "bag/bag.mcap").open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        for _, channel, _, message in reader.iter_decoded_messages(log_time_order=False):
            sequences[channel.topic].append(getattr(message, "seq", None))
        assert sum(map(len, sequences.values())) == reader.get_summary().statistics.message_count
    assert len(sequences) == 6 + 6 + 12 + 12 + 11
    assert len(sequences["/mg1/measurement"]) == 701
    for topic in sequences.keys() - {
        "/scenario",
        "/scenario/parameters",
        "/plant/description",
        "/diagnostics",
        "/run/status",
        "/run/contents",
        "/run/closed_loop",
    }:
        assert sequences[topic] == list(range(len(sequences[topic]))), topic


@pytest.mark.smoke
def test_the_audit_passes(paper):
    assert "Verified" in command("replay", paper.out, "--verify").stdout


def test_long_delays_are_real_and_set_the_deadline():
    with Started("run", "paper_delays", "--set", "duration_s=14", "--out", "run", "--json") as run:
        with Observer(run.domain) as observer:
            look = observer.node.get_publishers_info_by_topic
            (offer,) = wait_for(lambda: look("/mg1/mu/to_mg2"), "the publisher")
        summary = run.summary(0)
    assert offer.qos_profile.deadline.nanoseconds == 860_000_000
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.05
    ages = next(x["age_ms"] for x in summary["links"] if (x["from"], x["to"]) == ("mg5", "mg6"))
    assert 500 <= ages["min"] < 560
    assert ages["max"] > 740
    assert 600 < ages["mean"] < 720

    with open("run/bag/bag.mcap", "rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        lateness_s = {}
        for topic in (channels.SETPOINT.topic("mg1"), channels.MU.topic(("mg1", "mg2"))):
            found = list(reader.iter_decoded_messages([topic.name]))
            stamps_s = [x[3].stamp.sec + x[3].stamp.nanosec / 1e9 for x in found]
            lateness_s[topic.type] = np.median(
                [x[2].log_time / 1e9 for x in found] - np.array(stamps_s)
            )
        (profile,) = yaml.safe_load(found[0][1].metadata["offered_qos_profiles"])
    assert 0.55 < lateness_s["mg_msgs/msg/Mu"] - lateness_s["mg_msgs/msg/Setpoint"] < 0.75
    assert profile["deadline"] == {"sec": 0, "nsec": 860_000_000}


def test_the_island_holds_in_real_time():
    with Started("run", "island", "--out", "run", "--json") as run:
        summary = run.summary(0)
    assert summary["verdict"]["holds"]
    assert [x["holds"] for x in summary["verdict"]["islands"]] == [True, True]
    assert "Verified" in command("replay", "run", "--verify").stdout


def test_the_ages_follow_a_trace_with_a_spike_and_an_outage():
    Path("ping.log").write_text(linux_log(SPIKY_MS, INTERVAL_S))
    settings = ["--set", "communication.delay_trace=ping.log", "--set", "duration_s=6.5"]
    json_of("run", THREE, *settings, "--out", "run")
    assert_ages_follow_the_spiky_trace(tickgrid.load_bag("run"), 25)


def pause(run, seconds):
    """Stops the command and all its nodes, as a busy host or a suspended machine does."""
    processes = [run.process, *run.children()]
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)  # the fault itself, and no wait for a condition
    for process in processes:
        process.send_signal(signal.SIGCONT)


def test_a_pause_of_the_whole_graph_fails_only_a_run_that_allows_no_miss_and_blames_the_host(cli):
    with Started("run", "paper", "--out", "run", "--json") as run:
        with Observer(run.domain) as observer:
            observer.run_for(2.5)
            pause(run, 0.15)
        summary = run.summary(0)
    assert summary["verdict"]["holds"]
    assert warned(summary, "missed their deadline")

    strict = tickgrid.load_scenario("paper", {"requirements.max_deadline_misses": 0}).as_data()
    Path("strict.yaml").write_text(json.dumps(strict))
    printed = cli("report", "run", "--scenario", "strict.yaml").out
    assert "the host could not keep up, and it fails on links" in printed
    assert printed.index("The host could not keep up") < printed.index("Verdict")
    assert printed.count("The host could not keep up") == 1


def test_voltage_control_holds_in_real_time_and_passes_the_audit():
    shorter = ["--set", "duration_s=8", "--set", "events.0.at_s=2"]
    summary = json_of("run", "voltage_sharing", *shorter, "--out", "run")
    assert summary["verdict"]["holds"]
    assert checks_of(summary)["reactive_sharing"]["worst"] < 0.005
    assert "Verified" in command("replay", "run", "--verify").stdout
