"""A user's own node exchanges a message with an array, through its proxy."""

import math

import pytest
from support import DATA, wait_for

import tickgrid
from mg_common import channels
from mg_common.ros.endpoints import Inlet
from mg_common.ros.node import RunNode
from mg_common.units import NS_PER_S
from mg_control.node.proxy import Proxy
from mg_msgs.msg import NamedValues
from mg_scenario.resolve.system import resolve

pytestmark = pytest.mark.smoke

SENT = {"price": 0.05, **{f"plan_kw[{k}]": 10.0 + k for k in range(4)}, "count": 1.0}


def test_the_proxy_relays_values_by_name_and_says_what_it_ignores(loop):
    lie = {"type": "false_data", "at_s": 0, "from": "mg1", "field": "plan_kw[1]", "bias": 7}
    control = {"algorithm": DATA / "laws" / "planning.py"}
    settings = {"control": control, "microgrids.mg1.external": True, "events": [lie]}
    system = resolve(tickgrid.load_scenario("paper", settings))
    proxy = Proxy(
        RunNode("proxy", loop), system.controllers[0], system.scenario.laws, system.conditions
    )
    user = RunNode("user", loop)
    publisher = user.create_publisher(NamedValues, "/mg1/message/to_mg2", 10)
    relayed = Inlet(user, channels.LONG_MESSAGE.topic(("mg1", "mg2"), relayed=True))
    wait_for(lambda: relayed.matched and publisher.get_subscription_count(), "discovery")

    def publish(values):
        publisher.publish(NamedValues(names=list(values), values=list(values.values())))
        proxy.pass_on(NS_PER_S)

    def complaint(values, words):
        publish(values)
        return any(words in x for x in proxy.complaints())

    def passed_on(values):
        publish(values)
        proxy.release_messages(2 * NS_PER_S)
        return relayed.messages()

    short = {name: x for name, x in SENT.items() if name != "plan_kw[3]"}
    wait_for(lambda: complaint(short, "without plan_kw[3]"), "a complaint")
    assert proxy.control.peers["sent"].sum() == 0

    message = wait_for(lambda: passed_on(dict(reversed(SENT.items()))), "the message")[0]
    assert list(message.names) == list(SENT)
    assert list(message.values) == [0.05, 10, 18, 12, 13, 1]
    assert message.delay_ms == 20
    wait_for(lambda: complaint(SENT | {"plan_kw[2]": math.inf}, "not finite"), "a complaint")
