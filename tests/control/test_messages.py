"""What a law may do with its links: hold messages back, weigh them, and make them long."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from support import DATA, EXAMPLES, NAMES, checks_of, event, summary_of

import tickgrid
from mg_scenario.resolve.system import resolve

TRIGGERED = str(EXAMPLES / "event_triggered.py")
WIDE = str(DATA / "laws" / "wide.py")
DAPI = {"control": {"algorithm": "dapi"}}
RING = list(zip(NAMES, [*NAMES[1:], NAMES[0]], strict=True))
ONE_WAY_RING = [{"from": one, "to": other} for one, other in RING]


def total_sent(run):
    return sum(run.messages_sent.values())


def test_event_triggering_holds_on_under_a_quarter_of_the_messages():
    triggered = tickgrid.simulate("paper", {"control": {"algorithm": TRIGGERED}})
    periodic = tickgrid.simulate(
        "paper", {"control": {"algorithm": TRIGGERED, "gains": {"threshold": 0}}}
    )
    cycles = sum(len(x) for x in periodic.setpoints.values())
    assert total_sent(periodic) == 2 * cycles
    assert total_sent(triggered) < total_sent(periodic) / 4
    summary = tickgrid.summarize(triggered)
    assert summary["verdict"]["holds"]
    assert not any(link["deadline_misses"] for link in summary["links"])


@pytest.mark.parametrize("record_hz", [None, 3])
def test_the_count_of_messages_is_the_laws_own_even_in_a_thinned_recording(record_hz):
    control = {"algorithm": TRIGGERED, "record": "triggers"}
    settings = {"control": control, "record_hz": record_hz, "communication.loss": 0.3}
    run = tickgrid.simulate("paper", settings)
    own_count = sum(x["values"]["triggers"][-1] for x in run.recording.law_state.values())
    assert total_sent(run) == own_count > 0


def test_a_periodic_laws_count_is_whole_in_a_thinned_recording():
    whole, thinned = (tickgrid.simulate("voltage_sharing", {"record_hz": x}) for x in (None, 1))
    assert thinned.messages_sent == whole.messages_sent


def test_the_misses_of_a_voltage_law_that_keeps_no_heartbeat_are_counted():
    Path("silent.py").write_text(
        "import tickgrid\n"
        "class Silent(tickgrid.Law):\n"
        "    class Message:\n"
        "        q: float\n"
        "    def step(self, unit, neighbours):\n"
        "        unit.voltage_offset_pu = 0.0\n"
        "        for other in neighbours:\n"
        "            other.send = unit.time_s < 1\n"
    )
    settings = {"control.voltage": "silent.py", "requirements.max_deadline_misses": 0}
    assert checks_of(summary_of("voltage_sharing", settings))["links"]["holds"] is False


def test_a_misspelt_needs_symmetry_is_refused():
    source = (
        Path(TRIGGERED)
        .read_text()
        .replace("    triggers:", "    need_symmetry = True\n    triggers:")
    )
    Path("mine.py").write_text(source)
    with pytest.raises(tickgrid.InputError, match="did you mean needs_symmetry"):
        tickgrid.load_scenario("paper", {"control": {"algorithm": "mine.py"}})


def test_a_lost_trigger_is_not_sent_again():
    control = {"algorithm": TRIGGERED, "gains": {"heartbeat_s": 100}}
    events = [
        event(0.9, "link_down", "mg2 mg3"),
        event(1, "load_step", "mg2", 30),
        event(9, "link_up", "mg2 mg3"),
    ]
    run = tickgrid.simulate("paper", {"control": control, "events": events})
    sent, received = run.sent["mg2", "mg3"], run.received["mg2", "mg3"]
    assert 1 < sent.time_s[-1] < 9
    assert len(received.time_s) == 1
    assert received.values["price"][0] < sent.values["price"][-1] - 0.001
    assert checks_of(tickgrid.summarize(run))["dispatch"]["holds"] is False


def test_the_deadline_allows_for_the_heartbeat_and_no_more():
    def deadline_ms(**gains):
        control = {"algorithm": TRIGGERED, "gains": gains}
        system = resolve(tickgrid.load_scenario("paper", {"control": control}))
        return system.controllers[0].peers[0].receive_deadline_ms

    assert deadline_ms(heartbeat_s=2) - deadline_ms(heartbeat_s=0.5) == pytest.approx(1500)
    events = [event(2, "controller_off", "mg2")]
    run = tickgrid.simulate("paper", {"control": {"algorithm": TRIGGERED}, "events": events})
    states = run.links["mg2", "mg1"]
    first_miss = states[states["deadline_misses"] > 0][0]
    assert 2 < first_miss["stamp_sec"] + first_miss["stamp_nanosec"] / 1e9 < 2.45


@pytest.mark.parametrize("compiled", [True, False])
def test_a_long_message_carries_32_numbers_and_each_end_knows_the_others_index(compiled):
    control = {"algorithm": WIDE, "compiled": compiled, "record": ["heard", "mistakes"]}
    settings = {"control": control, "duration_s": 1, "communication.delay_ms": [0, 70]}
    run = tickgrid.simulate("paper", settings)
    message = run.received["mg3", "mg4"]
    assert len(message.values) == 32
    assert (message.values["sender"] == 2).all()
    assert (message.values["receiver"] == 3).all()
    np.testing.assert_array_equal(message.values["v28"], 28 * message.time_s)
    assert not run.law_state["mistakes"].any()
    ring = np.roll(np.eye(6), 1, axis=0) + np.roll(np.eye(6), -1, axis=0)
    np.testing.assert_array_equal(run.law_state["heard"][-1], ring)


@pytest.mark.slow
def test_a_second_reader_finds_the_names_in_the_bag_and_the_fields_reach_every_output(cli):
    control = json.dumps({"algorithm": WIDE, "record": ["heard", "Mistakes"]})
    cli("sim", "paper", "--set", f"control={control}", "--set", "duration_s=1", "--out", "run")
    with next(Path("run/bag").glob("*.mcap")).open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        wanted = ["/mg3/message/to_mg4", "/mg3/law_state"]
        last = {
            channel.topic: dict(zip(message.names, message.values, strict=True))
            for _, channel, _, message in reader.iter_decoded_messages(topics=wanted)
        }
    assert len(last[wanted[0]]) == 32
    assert (last[wanted[0]]["sender"], last[wanted[0]]["receiver"]) == (2, 3)
    assert (last[wanted[1]]["heard[3]"], last[wanted[1]]["mistakes"]) == (1, 0)

    cli("report", "run", "--csv", "--out", "tables")
    with open("tables/signals.csv", encoding="utf-8-sig") as file:
        *_, row = csv.DictReader(file)
    assert float(row["mg3_heard[3]"]) == 1
    assert "mistakes" in Path("run/report.html").read_text()
    from_bag = tickgrid.load_bag("run")
    simulated = tickgrid.simulate("paper", {"control": json.loads(control), "duration_s": 1})
    np.testing.assert_array_equal(from_bag.law_state["heard"], simulated.law_state["heard"])
    assert from_bag.received["mg3", "mg4"].values["receiver"][-1] == 3


def test_a_built_in_laws_field_and_a_voltage_laws_can_be_recorded():
    record = ["gain", "voltage.integral"]
    control = {"algorithm": "dapi", "gains": {"gain": 0.3}, "voltage": "average_voltage"}
    gains = {"control.voltage.gains.integral": 0.7, "duration_s": 1}
    run = tickgrid.simulate("paper", {"control": control | {"record": record}} | gains)
    assert list(run.law_state) == record
    assert (run.law_state["gain"][-1] == 0.3).all()
    assert (run.law_state["voltage.integral"][-1] == 0.7).all()


@pytest.mark.parametrize("law", ["dapi", "rtasdpd"])
def test_a_one_way_ring_reaches_the_optimum_and_sends_nothing_back(law):
    settings = {"control": {"algorithm": law}, "communication.links": ONE_WAY_RING}
    events = {"events": [event(1, "load_step", "mg2", 40)], "duration_s": 30}
    run = tickgrid.simulate("paper", settings | events)
    assert set(run.received) == set(run.links) == set(run.messages_sent) == set(RING)
    assert tickgrid.summarize(run)["verdict"]["holds"]


def test_two_units_that_hear_nobody_miss_no_deadline_and_fail_the_dispatch():
    ends = [("mg1", "mg2"), ("mg1", "mg6"), ("mg3", "mg2"), ("mg3", "mg4")]
    links = [{"from": one, "to": other} for one, other in ends]
    summary = summary_of("paper", DAPI | {"communication.links": links})
    assert not any(link["deadline_misses"] for link in summary["links"])
    assert checks_of(summary)["dispatch"]["holds"] is False


def test_a_weight_on_every_link_is_the_same_as_a_larger_averaging_gain():
    def generation_kw(weight, averaging_per_s):
        links = [{"between": pair, "weight": weight} for pair in RING]
        gains = {"gain": 0.3, "averaging_per_s": averaging_per_s}
        control = {"algorithm": "dapi", "gains": gains}
        settings = {"control": control, "communication.links": links}
        return tickgrid.simulate("paper", settings).generation_kw

    np.testing.assert_allclose(generation_kw(4, 1), generation_kw(1, 4), atol=1e-9)
    assert abs(generation_kw(1, 1) - generation_kw(1, 4)).max() > 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"control.algorithm": "sdpd", "communication.links": ONE_WAY_RING},
            "needs one weight in both directions",
        ),
        (
            {
                "control": {"algorithm": "agc"},
                "communication.links": [{"between": RING[0], "weight": 2}],
            },
            "would ignore these weights",
        ),
        ({"communication.links": [{"from": "mg1"}]}, "give both `from` and `to`"),
        ({"communication.links": [{"from": "mg1", "to": "mg9"}]}, "mg9"),
        ({"communication.links": [*ONE_WAY_RING, {"between": RING[0]}]}, "listed twice"),
        ({"communication.links": [{"between": RING[0], "weight": 0}]}, "weight"),
        ({"control": {"algorithm": TRIGGERED, "record": "trigers"}}, "triggers"),
        ({"control": {"algorithm": TRIGGERED, "record": ["gain", "Gain"]}}, "twice"),
    ],
)
def test_bad_input_is_refused_with_its_fix(settings, words):
    with pytest.raises(tickgrid.InputError, match=words):
        resolve(tickgrid.load_scenario("paper", settings))


USES_A_HELPER = """
import tickgrid
from helper import integrate

class Mine(tickgrid.Law):
    def step(self, unit, neighbours):
        integrate(unit)
"""
HELPER = "def integrate(unit):\n    unit.setpoint_kw = unit.first_kw + {}\n"


@pytest.mark.parametrize("compiled", [True, False])
def test_each_law_imports_the_file_beside_it_as_that_is_now(compiled):
    for folder, added_kw in (("one", 1), ("two", 2), ("one", 3)):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "law.py").write_text(USES_A_HELPER)
        Path(folder, "helper.py").write_text(HELPER.format(added_kw))
        control = {"algorithm": f"{folder}/law.py", "compiled": compiled}
        run = tickgrid.simulate("paper", {"control": control, "duration_s": 0.1})
        np.testing.assert_allclose(run.setpoint_kw[-1] - run.setpoint_kw[0], added_kw)
