"""What the panel makes of a site's messages, at times that the test chooses."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.serialization import serialize_message

from mg_analysis.bag.messages import encode_note, encode_text
from mg_analysis.panel.alarms import read_alarms
from mg_analysis.panel.history import GENERAL, History
from mg_analysis.panel.playback import Arrival
from mg_analysis.panel.release import Release
from mg_analysis.panel.units import Level, read_units
from mg_common import topics, wire
from mg_common.channels import DEVICE_STATE, MEASUREMENT, SETPOINT
from mg_common.devices import Confirmation, DeviceControl
from mg_common.events import Event
from mg_common.member import Member

MEMBER = Member("east", "p", 0.0, "rtasdpd", ["mu"], 50.0, [], [0, 1], True, False, False)


def signal(channel, time_s, stamp_s, **values):
    record = np.zeros(1, channel.layout)
    for name, value in (values | {"stamp_sec": stamp_s}).items():
        record[name] = value
    return Arrival(channel.topic("east"), time_s, wire.encode(record, 0))


def second(time_s, stamp_s, control=DeviceControl.FOLLOWING, confirmation=1, hz=50, **member):
    """What a controller sends in one second."""
    said = replace(MEMBER, time_s=stamp_s, **member)
    return [
        Arrival(topics.MEMBERS, time_s, encode_text(said.as_text())),
        signal(MEASUREMENT, time_s, stamp_s, frequency_hz=hz, p_kw=41),
        signal(DEVICE_STATE, time_s, stamp_s, control=control, confirmation=confirmation, soc=0.5),
        *([] if said.released else [signal(SETPOINT, time_s, stamp_s)]),
    ]


def diagnosis(time_s, name, level):
    status = DiagnosticStatus(level=bytes([level]), name=name, message="text")
    return Arrival(topics.DIAGNOSTICS, time_s, serialize_message(DiagnosticArray(status=[status])))


def test_arrival_decides_what_is_present_whatever_the_stamps_say():
    history = History()
    for time_s in range(10):
        history.take(second(time_s, 90_000 + time_s, neighbours=["west"]), time_s)
    east, west = read_units(history)
    assert (east.controller.word, east.measured_kw, east.soc) == ("running", 41, 0.5)
    assert (west.controller.level, west.device.level) == (Level.ERROR, Level.ERROR)
    history.take([], 13)
    east, _ = read_units(history)
    assert (east.controller.word, east.device.word, east.age_s) == ("silent", "unknown", 4)
    assert np.isnan([east.commanded_kw, east.measured_kw, east.soc]).all()
    history.take(second(15, 0, process="q"), 15)
    assert read_units(history)[0].controller.word == "running"
    times_s = history.series["measurement"]["east"].times_s(by_stamp=False)
    assert times_s.tolist() == [*range(10), 15]


def test_a_slow_meter_is_no_alarm_until_it_misses_three_readings():
    history = History()
    history.take([signal(MEASUREMENT, x, x, frequency_hz=50) for x in (0, 10, 20)], 49)
    assert history.present(MEASUREMENT, "east") is not None
    history.take([], 51)
    assert history.present(MEASUREMENT, "east") is None


def test_a_latched_event_is_placed_by_its_controllers_clock():
    history = History()
    data = encode_note(Event(400.0, "controller_off", "east"), 0)
    history.take([Arrival(topics.events_of("east"), 1, data)], 1)
    history.take(second(2, 1000), 2)
    assert [x.time_s for x in history.events] == [-598]


def test_an_alarm_goes_when_it_is_cleared_or_no_longer_sent():
    history = History()
    history.take([*second(0, 0), diagnosis(0, "one", 1), diagnosis(0, "two", 3)], 0)
    assert [x.level for x in read_alarms(history, [])] == [Level.ERROR, Level.WARNING]
    history.take([diagnosis(1, "two", 0)], 1)
    assert [x.text for x in read_alarms(history, [])] == ["one: text"]
    history.take([], 4)
    assert not read_alarms(history, [])


@pytest.mark.parametrize(
    ("control", "confirmation", "hz", "level"),
    [
        (DeviceControl.FALLBACK, Confirmation.CONFIRMED, 50, Level.OK),
        (DeviceControl.FALLBACK, Confirmation.CANNOT_TELL, 50, Level.WARNING),
        (DeviceControl.WAITING, Confirmation.NOTHING_SENT, 50, Level.WARNING),
        (DeviceControl.FALLBACK, Confirmation.CONFIRMED, math.nan, Level.ERROR),
        (DeviceControl.UNCONFIRMED, Confirmation.NOT_CONFIRMED, 50, Level.ERROR),
        (DeviceControl.FOLLOWING, Confirmation.CONFIRMED, 50, Level.ERROR),
    ],
)
def test_only_a_confirmed_fallback_counts_as_released(control, confirmation, hz, level):
    history = History()
    history.take(second(0, 0, control, confirmation, hz, released=True), 0)
    assert Release().banner(history, read_units(history)).level is level
    history.take([], 5)
    assert Release().banner(history, read_units(history)).level is not Level.OK


def test_damaged_messages_are_left_out():
    history = History()
    of_unit = [MEASUREMENT.topic("east"), topics.events_of("east")]
    history.take([Arrival(x, 0, b"\0\1\0\0\xff") for x in (*GENERAL, *of_unit)], 0)
    texts = (topics.MEMBERS, topics.DESCRIPTION, topics.VERDICT)
    for text in ("{", "[1]", "{}", '{"holds": true}'):
        history.take([Arrival(x, 0, encode_text(text)) for x in texts], 0)
        assert not (history.units or history.verdict)


@pytest.mark.slow
def test_its_size_does_not_grow_with_time():
    history, sizes = History(), []
    for time_s in range(6000):
        event = encode_note(Event(float(time_s), "controller_off", "east"), time_s)
        events = [Arrival(x, time_s, event) for x in (topics.EVENTS, topics.events_of("east"))]
        history.take([*second(time_s, time_s % 50), diagnosis(time_s, "one", 1), *events], time_s)
        if time_s % 3000 == 2999:
            sizes.append(len(pickle.dumps(history)))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)
