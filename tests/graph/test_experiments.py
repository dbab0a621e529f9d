"""Event triggering, long messages, one-way links and attacks, on real DDS."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import Observer, Started
from lockstep import assert_equal_runs, written
from support import DATA, EXAMPLES, NAMES, event, json_of, wait_for

import tickgrid
from mg_common import channels

TRIGGERED = str(EXAMPLES / "event_triggered.py")
WIDE = str(DATA / "laws" / "wide.py")
RING = list(zip(NAMES, [*NAMES[1:], NAMES[0]], strict=True))
BOTH_WAYS = [*RING, *(link[::-1] for link in RING)]
FAULTS = [
    event(0.1, "load_step", "mg2", 60),
    event(0.5, "link_down", "mg3 mg4"),
    event(0.6, "controller_off", "mg6"),
    event(1.1, "link_up", "mg3 mg4"),
    event(1.2, "controller_on", "mg6"),
]
UNEVEN_LINKS = [
    {"from": "mg1", "to": "mg2", "weight": 2},
    {"from": "mg4", "to": "mg1", "loss": 0.3, "loss_burst_s": 0.2},
    {"from": "mg2", "to": "mg3", "delay_ms": 90},
    {"from": "mg3", "to": "mg2", "weight": 0.5},
    {"between": ["mg5", "mg6"], "weight": 1.5},
]


def attacks(field):
    lie = {"type": "false_data", "field": field}
    return [
        lie | {"at_s": 0.3, "from": "mg1", "bias": 0.002, "scale": 1.01, "for_s": 0.9},
        lie | {"at_s": 0.7, "from": "mg1", "to": "mg2", "ramp_per_s": 0.001},
        {"type": "false_data", "at_s": 0.9, "from": "mg6", "replay_s": 0.5, "for_s": 0.8},
        {"type": "sensor_fault", "at_s": 0.4, "microgrid": "mg3", "bias_hz": 0.05, "for_s": 1},
        {"type": "sensor_fault", "at_s": 0.25, "microgrid": "mg2", "stuck": True, "for_s": 0.5},
    ]


def with_a_helper_beside_it():
    """The event-triggered example, with its trigger in another file."""
    source = Path(TRIGGERED).read_text().replace("abs(unit.price", "size(unit.price")
    Path("law.py").write_text(
        source.replace("import tickgrid", "import tickgrid\nfrom mine import size")
    )
    Path("mine.py").write_text("def size(value):\n    return abs(value)\n")
    return str(Path("law.py").absolute())


CASES = {
    "attacks on a built-in law": lambda: {
        "control": {"algorithm": "rtasdpd", "record": ["eta"]},
        "communication.links": UNEVEN_LINKS,
        "events": FAULTS + attacks("mu"),
    },
    "attacks on two hops": lambda: {
        "control": {"algorithm": "asdpd"},
        "events": FAULTS + attacks("z"),
    },
    "attacks on the voltage law": lambda: {
        "control": {"algorithm": "dapi", "voltage": "voltage_dapi", "record": "voltage.beta"},
        "events": FAULTS + attacks("voltage.q"),
    },
    "event triggering": lambda: {
        "control": {"algorithm": with_a_helper_beside_it(), "record": ["triggers"]},
        "communication.links": UNEVEN_LINKS,
        "events": FAULTS + attacks("price"),
    },
    "long messages": lambda: {
        "control": {"algorithm": WIDE, "record": ["heard", "mistakes"]},
        "communication.links": UNEVEN_LINKS,
        "events": FAULTS + attacks("price"),
        "graph.controller_processes": 6,
    },
    "an array and a solver": lambda: {
        "control": {"algorithm": str(EXAMPLES / "predictive.py"), "compiled": False},
        "microgrids.*.timer_hz": 10,
        "events": FAULTS + attacks("plan"),
    },
}


@pytest.mark.parametrize("case", CASES)
def test_lockstep_equals_the_simulator_and_passes_the_audit(cli, case):
    common = {
        "duration_s": 2.005,
        "communication": {"delay_ms": [0, 70], "loss": 0.15},
        "graph.controller_processes": 2,
    }
    scenario = written(common | CASES[case]())
    summary = json_of("run", "scenario.yaml", "--clock", "lockstep", "--out", "run")
    graph, simulated = tickgrid.load_bag("run"), tickgrid.simulate(scenario)
    assert graph.end_s == 2.005
    assert graph.recording.sent or graph.recording.voltage_sent
    assert graph.messages_sent == simulated.messages_sent
    assert_equal_runs(cli, graph, summary, simulated, scenario.control.algorithm)


def test_the_audit_finds_a_law_that_triggers_at_other_times(cli):
    cli("sim", "paper", "--set", f"control={{algorithm: {TRIGGERED}}}", "--out", "run")
    shutil.copy(TRIGGERED, "other.py")
    Path("other.py").write_text(
        Path("other.py").read_text().replace(">= self.th", ">= 2 * self.th")
    )
    printed = cli("replay", "run", "--verify", "--law", "other.py", code=1)
    assert "has a message, and the law sends none" in printed.out + printed.err


def counted_by_a_subscriber(threshold):
    """By link, in a run of the paper's case in real time. Also gives the summary and the run."""
    control = {"algorithm": TRIGGERED, "gains": threshold}
    written({"control": control, "graph.controller_processes": 2})
    out = f"run{len(threshold)}"
    counts = dict.fromkeys(BOTH_WAYS, 0)
    with Started("run", "scenario.yaml", "--json", "--out", out) as run:
        with Observer(run.domain) as observer:

            def count():
                for link in counts:
                    counts[link] += len(observer.received(channels.MU.topic(link)))
                return run.process.poll() is not None

            wait_for(count, "the end of the run", poll_s=0.05)
        summary = run.summary(0)
    return counts, summary, tickgrid.load_bag(out)


@pytest.mark.timely
def test_a_separate_subscriber_counts_under_a_quarter_of_the_periodic_laws_messages():
    counts, summary, run = counted_by_a_subscriber({})
    periodic, *_ = counted_by_a_subscriber({"threshold": 0})
    assert summary["verdict"]["holds"]
    assert 0 < sum(counts.values()) < sum(periodic.values()) / 4
    for link, count in counts.items():  # but for those at the very start, or still on their way
        assert count == pytest.approx(run.messages_sent[link], abs=5)
    print(sum(counts.values()), sum(periodic.values()))


@pytest.mark.timely
def test_in_real_time_a_subscriber_sees_the_false_value_and_the_true_one_by_name(cli):
    lie = {"type": "false_data", "at_s": 1, "from": "mg1", "to": "mg2", "field": "v3", "bias": 7}
    fault = {"type": "sensor_fault", "at_s": 1, "microgrid": "mg3", "bias_hz": 0.06}
    control = {"algorithm": WIDE, "record": ["mistakes"]}
    written(
        {
            "control": control,
            "events": [lie, fault],
            "duration_s": 6,
            "graph.controller_processes": 2,
        }
    )

    def value_of(name):
        return lambda message: dict(zip(message.names, message.values, strict=True))[name]

    with Started("run", "scenario.yaml", "--out", "run") as run:
        with Observer(run.domain) as observer:
            link = ("mg1", "mg2")
            observer.until(channels.LONG_MESSAGE.topic(link), lambda x: value_of("v3")(x) == 7, "7")
            sent = observer.until(
                channels.SENT.topic(link), lambda x: x.stamp.sec >= 1, "the truth"
            )
            assert value_of("v3")(sent) == 0
        run.finish(0)
    recorded = tickgrid.load_bag("run")
    assert not recorded.law_state["mistakes"].any()
    np.testing.assert_allclose(recorded.frequency_hz[-1] - 50, -0.01, rtol=0.05)
    assert "Verified" in cli("replay", "run", "--verify", "--law", WIDE).out
