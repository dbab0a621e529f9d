"""Tells the site about one controller on /site/members, and listens to the others there."""

import uuid
from collections.abc import Iterator
from dataclasses import replace

from std_msgs.msg import String

from mg_bringup.site.agreement import Agreement, law_identity, objective_identity
from mg_bringup.site.unit_setup import UnitSetup
from mg_common import topics
from mg_common.channels import FREQUENCY
from mg_common.member import Member
from mg_common.ros.endpoints import Inlet, Outlet
from mg_common.ros.node import RunNode


class Membership:
    def __init__(self, node: RunNode, setup: UnitSetup) -> None:
        config, law = setup.config, setup.laws[FREQUENCY]
        self.own = Member(
            unit=config.name,
            process=uuid.uuid4().hex[:16],
            time_s=0.0,
            law=law_identity(law) + objective_identity(setup.plant.description),
            message=list(law.carriers),
            nominal_hz=setup.plant.nominal_hz,
            neighbours=[peer.name for peer in config.peers],
            price_range=[config.price_floor, config.price_cap],
            writes_devices=setup.write_devices,
            released=False,
            stopped=False,
            timer_hz=config.timer_hz,
        )
        self.agreement = Agreement(config, self.own)
        self.outlet = Outlet(node, topics.MEMBERS)
        self._inlet = Inlet(node, topics.MEMBERS)

    def announce(self, now_s: float, *, released: bool, stopped: bool = False) -> None:
        member = replace(self.own, time_s=now_s, released=released, stopped=stopped)
        self.outlet.publish(String(data=member.as_text()))

    def newcomers(self, now_s: float) -> Iterator[str]:
        """Takes in the others' messages, and yields each unit that has a process not heard yet."""
        for message in self._inlet.messages():
            member = Member.from_text(message.data)
            is_other = member and member.process != self.own.process
            if member and is_other and self.agreement.hear(member, now_s):
                yield member.unit
