import re

import pytest
from support import ROOT

from mg_common import channels
from mg_common.channels import CHANNELS, Channel, Route


@pytest.mark.parametrize(
    ("channel", "key", "relayed", "name"),
    [
        (channels.MEASUREMENT, "mg1", False, "/mg1/measurement"),
        (channels.LIMITS, "store", False, "/store/limits"),
        (channels.SETPOINT, "relayed", True, "/relayed/relayed/setpoint"),
        (channels.MU, ("a", "to_b"), False, "/a/mu/to_to_b"),
        (channels.MU, ("a", "b"), True, "/a/relayed/mu/to_b"),
        (channels.LINK_STATE, ("a", "b"), False, "/b/link/from_a"),
    ],
)
def test_a_topic_has_its_released_name_and_is_known_by_it(channel, key, relayed, name):
    topic = channel.topic(key, relayed=relayed)
    assert topic.name == name
    assert channels.identify(name, topic.type) == (channel, key)
    assert channels.is_relayed(name) == relayed


def test_a_topic_of_another_type_is_no_channel():
    assert channels.identify("/mg1/measurement", channels.SETPOINT.type) is None


@pytest.mark.parametrize("channel", CHANNELS.values(), ids=CHANNELS)
def test_every_message_starts_with_its_stamp_and_number_and_needs_no_padding(channel):
    assert channel.layout.names[:3] == ("stamp_sec", "stamp_nanosec", "seq")
    assert channel.layout.itemsize % 8 == 0


def test_a_signal_has_room_for_eight_values():
    with pytest.raises(ValueError, match="8 values"):
        _ = Channel("wide", Route.TO_PLANT, slots=tuple("abcdefghi")).layout


def test_limits_are_named_only_by_their_declaration_producers_and_consumers():
    names_it = re.compile(r'\bLIMITS\b|frame\.(has_)?limits|\["limits"\]|recording\.limits')
    found = {x.name for x in ROOT.glob("src/**/*.py") if names_it.search(x.read_text())}
    producers = {"measuring.py", "metering.py"}
    consumers = {"sensing.py", "start.py", "run.py", "energy.py", "audit.py", "lost_topics.py"}
    assert found == {"channels.py", *producers, *consumers}
