"""Delays and losses from a real network."""

import json
from pathlib import Path

import numpy as np
import pytest
from pings import INTERVAL_S, SPIKY_MS, assert_ages_follow_the_spiky_trace, linux_log
from support import THREE, checks_of, summary_of, warned

import tickgrid
from mg_common import wire

ROUND_TRIPS_MS = [None, 40, 2500, 44, None, None, 50, None]
ONE_WAY_MS = [ms and ms / 2 for ms in ROUND_TRIPS_MS]


def windows_log(head, reply, lost, tail):
    replies = [lost if ms is None else reply.format(ms) for ms in ROUND_TRIPS_MS]
    return "\r\n".join(["C:\\>ping -t 192.0.2.7", "", head, *replies, "", *tail, "Control-C", "^C"])


ENGLISH = windows_log(
    "Pinging 192.0.2.7 with 32 bytes of data:",
    "Reply from 192.0.2.7: bytes=32 time={}ms TTL=57",
    "Request timed out.",
    [
        "Ping statistics for 192.0.2.7:",
        "    Packets: Sent = 8, Received = 4, Lost = 4 (50% loss),",
        "Approximate round trip times in milli-seconds:",
        "    Minimum = 40ms, Maximum = 2500ms, Average = 658ms",
    ],
)
GERMAN = windows_log(
    "Ping wird ausgeführt für 192.0.2.7 mit 32 Bytes Daten:",
    "Antwort von 192.0.2.7: Bytes=32 Zeit={}ms TTL=57",
    "Antwort von 192.0.2.1: Zielhost nicht erreichbar.",
    ["Ping-Statistik für 192.0.2.7:", "    Minimum = 40ms, Maximum = 2500ms, Mittelwert = 658ms"],
)
LINUX = linux_log(ROUND_TRIPS_MS)
NOISE = (
    "no answer yet for icmp_seq=3\nFrom 192.0.2.1 icmp_seq=5 Destination Host Unreachable\n"
    "64 bytes from 192.0.2.7: icmp_seq=2 ttl=57 time=99 ms (DUP!)\n\n---"
)
LOGS = {
    "Linux": LINUX.encode(),
    "Linux with -D": linux_log(ROUND_TRIPS_MS, stamps=True).encode(),
    "Linux with errors": LINUX.replace("\n---", NOISE, 1).encode(),
    "Linux in German": LINUX.replace("time=44", "Zeit=44,0").encode(),
    "Windows": ENGLISH.encode(),
    "PowerShell": ENGLISH.encode("utf-16"),
    "Windows in German": GERMAN.encode("cp850"),
    "CSV of round trips": (
        "time_s,rtt_ms\n" + "".join(f"{x},{y or ''}\n" for x, y in enumerate(ROUND_TRIPS_MS))
    ).encode(),
    "CSV of one way": (
        "Time;Delay (s)\n"
        + "".join(f"12:00:0{x};{y / 1000 if y else 'lost'}\n" for x, y in enumerate(ONE_WAY_MS))
    )
    .replace(".", ",")
    .encode(),
}


def traced(content, **keys):
    Path("ping.log").write_bytes(content if isinstance(content, bytes) else content.encode())
    scenario = tickgrid.load_scenario(
        THREE, {"communication.delay_trace": {"file": "ping.log", **keys}}
    )
    return scenario.communication.delay_trace, " ".join(scenario.document.notes)


@pytest.mark.parametrize("form", LOGS)
def test_each_kind_of_log_gives_the_same_trace(form):
    trace, notes = traced(LOGS[form], lost_s=1)
    assert (trace.time_s, trace.delay_ms, trace.length_s) == (list(range(8)), ONE_WAY_MS, 8)
    assert ("Round trips are halved" in notes) == (form != "CSV of one way")
    assert "4 of 8 are lost" in notes


def test_the_time_between_pings():
    quick = [30, 32, None, 34]
    for log in (linux_log(quick, 0.2), linux_log(quick, 0.2, stamps=True, first=65534)):
        assert traced(log)[0].time_s == [0, 0.2, 0.4, 0.6]
    assert "1 s apart, which is assumed" in traced(linux_log(quick, 0.2, first=9))[1]
    assert traced(linux_log(quick, first=9), interval_s=0.5)[0].length_s == 2
    assert traced(ENGLISH)[0].time_s == [0, 5, 6, 7, 8, 13, 18, 19]
    assert traced(ENGLISH.replace("time=40", "time<1"))[0].delay_ms[1] == 0.5


def test_rows_that_a_logger_did_not_write_are_losses():
    trace, notes = traced("time_s,delay_ms\n" + "".join(f"{x},9\n" for x in range(30) if x != 7))
    assert trace.delay_ms == [None if x == 7 else 9 for x in range(30)]
    assert "count as lost" in notes


def table_of(times_s):
    return "time_s,rtt_ms\n" + "".join(f"{x:.3f},40\n" for x in times_s)


def lost_s(trace):
    held_s = np.diff([*trace.time_s, trace.length_s])
    return held_s[[x is None for x in trace.delay_ms]].sum()


@pytest.mark.parametrize("jitter_s", [0, 0.1, 0.2, 0.3])
@pytest.mark.parametrize("losses", ["one outage", "every third", "two in five", "a third", "most"])
def test_no_jitter_or_share_of_losses_makes_missing_rows_read_as_lossless(losses, jitter_s):
    draw = np.random.default_rng(0)
    pings = np.arange(200)
    is_lost = {
        "one outage": (pings >= 2) & (pings <= 12),
        "every third": pings % 3 == 1,
        "a third": draw.random(200) < 1 / 3,
        "two in five": np.isin(pings % 5, [1, 3]),
        "most": draw.random(200) < 0.6,
    }[losses]
    is_lost[[0, -1]] = False
    log = table_of((pings + draw.uniform(0, jitter_s, 200))[~is_lost])
    try:
        trace, notes = traced(log)
    except tickgrid.InputError as question:
        assert "as interval_s" in str(question)
        trace, notes = traced(log, interval_s=1)
    assert f"{is_lost.sum()} of 200 are lost" in notes
    assert lost_s(trace) == pytest.approx(is_lost.sum(), rel=0.05)
    assert lost_s(traced(log, hold_gaps=True)[0]) == 0


def test_an_outage_in_a_log_with_jitter_fails_the_run():
    pings = np.r_[0:2, 13:60]
    Path("log.csv").write_text(table_of(pings + np.random.default_rng(0).uniform(0, 0.3, 49)))
    with pytest.raises(tickgrid.InputError, match=r"line 3: the rows .* as interval_s"):
        tickgrid.load_scenario("paper", {"communication.delay_trace": "log.csv"})
    for answer, holds in (({"interval_s": 1}, False), ({"hold_gaps": True}, True)):
        settings = {"communication.delay_trace": {"file": "log.csv"} | answer}
        assert summary_of("paper", settings)["verdict"]["holds"] is holds


def test_rows_at_random_times_hold_their_delay_unless_one_gap_is_far_longer():
    steps_s = np.random.default_rng(0).exponential(1, 60) + 0.01
    trace, notes = traced(table_of(steps_s.cumsum()))
    assert lost_s(trace) == 0 and "as interval_s" in notes
    steps_s[30] = 20
    with pytest.raises(tickgrid.InputError, match="as interval_s"):
        traced(table_of(steps_s.cumsum()))


def test_a_short_table_loses_its_gaps_only_when_told():
    log = table_of([0, 1, 2, 9, 10])
    trace, notes = traced(log)
    assert lost_s(trace) == 0 and "as interval_s" in notes
    assert lost_s(traced(log, interval_s=1)[0]) == 6


@pytest.mark.parametrize(
    ("numbers", "said"),
    [
        ([1, 2, 3, 2, 4, 5], None),
        ([1, 2, 3, 2, 5, 6], "1 of 7 are lost"),
        ([1, 2, 6, 7], "3 of 7 are lost"),
        ([7, 8, 9, 1, 3, 4], "1 of 7 are lost"),
    ],
)
def test_a_tables_sequence_numbers_count_each_loss_and_a_late_repeat_is_none(numbers, said):
    rows = "".join(f"{place},{number},40\n" for place, number in enumerate(numbers))
    _, notes = traced("time_s,seq,rtt_ms\n" + rows)
    assert said in notes if said else "lost" not in notes


def test_an_excerpt_that_kept_its_first_line_is_told_how_to_lose_nothing():
    log = "PING a (192.0.2.7) 56(84) bytes of data.\n" + "".join(
        f"64 bytes from 192.0.2.7: icmp_seq={x} ttl=57 time=40 ms\n" for x in (501, 502)
    )
    assert "count as lost (500). If the log is an excerpt" in traced(log)[1]
    assert traced(log, skip_lines="bytes of data")[0].delay_ms == [20, 20]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (LINUX + LINUX, {}, "line 10: a second run of ping starts here"),
        (linux_log([None, None]) + "no answer yet for icmp_seq=1", {}, "it holds no reply"),
        ("time_s,delay\n0,5\n", {}, "the delay needs one unit"),
        ("time_s,min_rtt_ms,max_rtt_ms\n0,5,6\n", {}, "is the delay? Name it with `column`"),
        ("time_s,delay_s\n0,700\n", {}, "over the limit of 600,000 ms"),
        ("hello\n", {}, "found no header row"),
        (LINUX, {"start_s": 8}, "communication.delay_trace: start_s is beyond its end"),
        (LINUX, {"file": "lost.log"}, "communication.delay_trace: there is no file"),
    ],
)
def test_a_log_that_cannot_be_trusted(content, keys, message):
    with pytest.raises(tickgrid.InputError) as refusal:
        traced(content, **keys)
    assert message in str(refusal.value)


@pytest.fixture
def spiky():
    Path("ping.log").write_text(linux_log(SPIKY_MS, INTERVAL_S))
    return {"communication.delay_trace": "ping.log", "communication.deadline_percentile": 85}


def test_the_ages_in_the_bag_follow_the_trace_which_the_bag_keeps(cli, spiky):
    settings = [x for key, value in spiky.items() for x in ("--set", f"{key}={value}")]
    printed = cli("sim", "paper", *settings, "--verbose", "--out", "run")
    assert "Round trips are halved" in printed.err
    assert "percentile 85 of the delays, 60 ms" in " ".join(printed.out.split())
    Path("ping.log").unlink()
    run = tickgrid.load_bag("run")
    assert_ages_follow_the_spiky_trace(run, 0)
    sent = run.recording.mu["mg1", "mg2"]
    assert (np.diff(wire.stamps_ns(sent)) < 0).any()  # overtaken
    assert (np.diff(wire.published_ns(sent)) >= 0).all()
    summary = tickgrid.summarize(run)
    assert summary["links"][0]["deadline_ms"] == 60 + 20 + 40
    assert checks_of(summary)["links"]["worst"] > 0
    assert not warned(summary, "missing from the bag")
    np.testing.assert_array_equal(tickgrid.simulate(run.scenario).generation_kw, run.generation_kw)
    assert "Verified" in cli("replay", "run", "--verify").out


def test_a_run_that_misses_the_worst_of_a_trace_says_so(spiky):
    short = spiky | {"duration_s": 3}
    assert warned(summary_of("paper", short), "longest outage, 1 s, at 4 s", "does not meet")
    later = summary_of("paper", short | {"communication.delay_trace.start_s": 3.5})
    assert warned(later, "longest delay, 1000 ms") and not warned(later, "longest outage")


def test_a_trace_adds_up_over_two_hops_and_scales(spiky):
    links = [{"between": ["mg1", "mg2"], "delay_trace": "ping.log"}]
    settings = {
        "communication": {"links": links, "delay_scale": 2},
        "control": {"algorithm": "asdpd"},
    }
    sent = tickgrid.simulate("paper", settings | {"duration_s": 7}).recording.mu
    assert set(sent["mg2", "mg1"]["delay_ms"]) == {40, 120, 2000}
    assert set(sent["mg1", "mg3"]["delay_ms"]) == {80, 160, 2040}
    assert set(sent["mg3", "mg4"]["delay_ms"]) == {40}


def test_a_delay_that_a_trace_would_hide_is_refused_and_a_margin_replaces_the_trace(cli, spiky):
    scenario = tickgrid.load_scenario("paper", spiky)
    with pytest.raises(tickgrid.InputError, match="delay_ms: has no effect beside delay_trace"):
        tickgrid.load_scenario(scenario, {"communication.delay_ms": 500})
    with pytest.raises(tickgrid.InputError, match="delay_ms: has no effect beside delay_trace"):
        tickgrid.load_scenario("paper", spiky | {"communication.delay_ms": 500})
    Path("mine.yaml").write_text(json.dumps(scenario.as_data()))
    margin = json.loads(cli("margin", "mine.yaml", "--max-delay-ms", 20, "--json").out)
    assert margin["margin_ms"] == 20
    assert "takes the place of any trace" in margin["notes"][-1]


def test_losses_in_bursts_have_the_share_and_the_length_asked_for():
    settings = {
        "duration_s": 1500,
        "communication": {"loss": 0.2, "loss_burst_s": 0.5},
        "control": {"algorithm": "dapi"},
        "plant.step_ms": 10,
        "record_hz": 50,
        "events": [],
    }
    sent = tickgrid.simulate(THREE, settings).recording.mu
    one, other = next(iter(sent))
    stamps_s = wire.stamps_s(sent[one, other])
    np.testing.assert_array_equal(stamps_s, wire.stamps_s(sent[other, one]))
    bursts_s = np.diff(stamps_s)[np.diff(stamps_s) > 0.03] - 0.02
    assert bursts_s.sum() / 1500 == pytest.approx(0.2, rel=0.15)
    assert bursts_s.mean() == pytest.approx(0.5, rel=0.15)
    assert bursts_s.std() == pytest.approx(0.5, rel=0.2)  # as an exponential distribution has


@pytest.mark.parametrize(
    ("heading", "good", "bad", "said"),
    [
        ("rtt_ms,status", "40,ok", "1000,Timed out", "status marks as failed"),
        ("rtt_ms,result", "40,Success", "0,Host unreachable", "result marks as failed"),
        ("rtt_ms,success", "40,True", "0,False", "success marks as failed"),
        ("rtt_ms,timeout", "40,0", "5000,1", "timeout marks as failed"),
        ("rtt_ms,lost", "40,", "40,x", "1 of 3 are lost"),
        ("rtt_ms,code", "40,0", "0,11010", "Delays of 0 count as lost"),
    ],
)
def test_a_loggers_own_mark_of_a_failed_ping_is_a_loss(heading, good, bad, said):
    trace, notes = traced(f"time_s,{heading}\n0,{good}\n1,{bad}\n2,{good}\n")
    assert trace.delay_ms == [20, None, 20]
    assert said in notes


def test_a_delay_of_zero_can_be_real():
    assert traced("time_s,rtt_ms\n0,1\n1,0\n")[0].delay_ms == [0.5, 0]
    assert traced("time_s,delay_ms\n0,0\n1,500\n")[0].delay_ms == [0, 500]


def test_pings_that_could_not_be_sent_at_the_end_of_a_log_are_losses():
    log = linux_log([40, 40]).partition("\n---")[0] + "\nping: sendmsg: Network is unreachable" * 2
    assert traced(log)[0].delay_ms == [20, 20, None, None]


def test_a_worst_moment_that_recurs_need_be_met_only_once():
    trace = {"time_s": [0, 1, 2, 50, 60, 61], "delay_ms": [90, None, 9, 90, None, 9]}
    settings = {"communication.delay_trace": trace | {"length_s": 99, "start_s": 55}}
    assert not warned(summary_of("paper", settings), "does not meet")
