"""One run on three hosts."""

import subprocess
from pathlib import Path

import hosts
import pytest
from harness import Started, run_quietly
from hosts import ADDRESSES, HOSTS, HUB, three_hosts
from support import TICKGRID, wait_for, warned

import tickgrid
from mg_common import wire
from mg_common.dds.fastdds import major_version

SHARES = ["plant,recorder,mg1,mg2", "mg3,mg4", "mg5,mg6"]


@pytest.fixture
def network():
    with three_hosts():
        yield


def on_host(index, *more, machine_id=None):
    arguments = ["--only", SHARES[index], "--interface", ADDRESSES[index]]
    arguments += ["--peers", ",".join(ADDRESSES), "--out", f"host{index}"]
    program = [*hosts.on_host(index, machine_id), *TICKGRID]
    settings = ["--set", "duration_s=open", "--set", "events.1.at_s=11", "--json"]
    return Started("run", "paper", *settings, *arguments, *more, program=program)


def recorded_until(condition, what):
    """Reads the bag while it is being written."""

    def met():
        try:
            run = tickgrid.load_bag("host0")
        except tickgrid.InputError:
            return None
        return run if len(run.time_s) > 1 and condition(run) else None

    return wait_for(met, what, timeout_s=200, poll_s=1.0)


def optimal(run):
    return abs(run.generation_kw - run.optimal_kw)[-25:].max() < 0.05


@pytest.mark.timely
def test_three_hosts_reach_the_optimum_before_and_after_a_cut(network):
    with on_host(0) as first, on_host(1) as second, on_host(2) as third:
        before = recorded_until(lambda run: run.end_s > 4 and optimal(run), "the first optimum")
        sockets = subprocess.check_output(["ss", "-N", HOSTS[1], "-Hautn"], text=True).splitlines()
        assert {line.split()[4].rpartition(":")[0] for line in sockets} == {ADDRESSES[1]}
        run_quietly("ip", "-n", HUB, "link", "set", "port2", "nomaster")
        cut = recorded_until(lambda run: run.end_s > max(16, before.end_s + 3), "the cut to tell")
        assert cut.links["mg5", "mg4"]["state"][-1] == wire.LINK_OVERDUE
        assert abs(cut.frequency_hz[-1] - 50).max() < 0.005
        assert before.end_s > 9 or not optimal(cut)  # the load drops at 11 s, during the cut
        run_quietly("ip", "-n", HUB, "link", "set", "port2", "master", "bridge0")
        recorded_until(
            lambda run: run.links["mg5", "mg4"]["state"][-1] == wire.LINK_LIVE and optimal(run),
            "the optimum again",
        )
        first.interrupt()
        summary = first.summary(130)
        second.finish(130)
        third.finish(130)
    assert summary["stages"][-1]["dispatch_error_kw"] < 0.1
    assert warned(summary, "held their output", "mg5")


@pytest.mark.skipif(major_version() < 3, reason="Fast DDS 2 does not read /etc/machine-id")
@pytest.mark.skipif(not Path("/etc/machine-id").exists(), reason="needs /etc/machine-id")
def test_hosts_with_one_machine_id_are_told_why_they_cannot_connect(network):
    settings = ["--set", "graph.start_timeout_s=15", "--clock", "lockstep"]
    with (
        on_host(0, *settings, machine_id=7) as first,
        on_host(1, *settings, machine_id=7) as second,
    ):
        first.finish(1)
        assert "mg3, mg4, mg5, mg6 had not joined" in first.errors
        wait_for(lambda: "Waiting for the plant" in second.errors, "the other side")
        assert all("/etc/machine-id" in host.errors for host in (first, second))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--interface", "127.0.0.1"], "Give both"),
        (["--interface", "0.0.0.0", "--peers", "127.0.0.1"], "address of one host"),
        (["--interface", "127.0.0.1", "--peers", "<x/>"], "address of one host"),
        (["--namespace", "2nd floor"], "cannot use the namespace"),
        (["--log-level", "warning"], "Use one of: debug, info, warn,"),
        (["--only", "mg7"], "no node 'mg7'"),
        (["--clock", "lokstep"], "Use one of: realtime, lockstep."),
    ],
)
def test_bad_options_start_nothing(cli, options, words):
    assert words in cli("run", "paper", *options, code=2).err
    assert not Path("runs").exists()
