"""The node of `tickgrid control`: one controller and its device, on a clock of its own.

Readings and set-points pass between the two in memory. They are published only for others to see,
so neither the network nor another publisher can come between a controller and its device.
"""

import json
import math
import time
from functools import partial

from std_msgs.msg import String

from mg_bringup.site.joining import NEIGHBOURS_S, READINGS, Joining
from mg_bringup.site.membership import Membership
from mg_bringup.site.operating import Operating
from mg_bringup.site.ports import SitePorts
from mg_bringup.site.unit_setup import UnitSetup
from mg_common import member, topics, wire
from mg_common.channels import FREQUENCY
from mg_common.errors import InputError
from mg_common.process import Stop
from mg_common.ros.endpoints import Outlet, flush
from mg_common.ros.log import ERROR, INFO, WARNING
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.units import NS_PER_S, to_ns
from mg_control.runtime import checkpoint
from mg_plant.node.host_devices import HostDevices, end_soon
from mg_plant.outside.devices.fallback import Fallback
from mg_plant.outside.devices.handover import Handover
from mg_plant.outside.devices.start import InitialSettings

_CHECKPOINT_NS = 5 * NS_PER_S


class SiteNode(RunNode):
    def __init__(self, setup: UnitSetup, loop: Loop) -> None:
        config = setup.config
        super().__init__("controller", loop, namespace=f"{setup.namespace}/{config.name}")
        self.run_namespace = setup.namespace
        self.claim_role(config.name)
        self._setup = setup
        self._loop = loop
        self._origin_ns = time.monotonic_ns()
        self._membership = Membership(self, setup)
        self._agreement = self._membership.agreement
        self._ports = SitePorts(self, config, setup.laws, self._agreement)
        self._ports.on_failure = lambda now_ns, reason: self.log.write("law", ERROR, reason)
        self._controller = self._ports.control.controllers[0]
        self._operating = Operating(self, self._ports, setup, self._on_switch)
        self._joining = Joining()
        self._has_joined = False
        self._fallback: Fallback | None = None  # the device's, as last seen

        self._checkpoints = Outlet(self, topics.checkpoints_of(config.name))
        self._digest = checkpoint.settings_digest(config, setup.laws[FREQUENCY])
        self._checkpoint_at_ns = 0

        self._handover = handover = Handover(setup.folder)
        inherited = self._inherited_start()
        self._devices = HostDevices(self, handover, self._now_ns, may_write=setup.write_devices)
        self._devices.open(loop, setup.plant, [config.name])
        self._device_ports = self._devices.ports[0]
        self._device = self._device_ports.device
        self._device.inherited = inherited
        if inherited and not self._operating.released:
            # A fallback before it has joined would be a jolt for nothing.
            self._device.waits_until_s = time.monotonic() + self._longest_joining_s()
        self._period_ns = setup.plant.measurement_period_ns
        self._polled_ns = -self._period_ns
        self._cycles_at_poll: int | None = None  # the driver's, until that reading is published

    def start(self) -> None:
        self._report()
        self._loop.every(self, member.PERIOD_S, self._report, background=True)
        self._loop.every(self, self._period_ns / NS_PER_S, self._poll)
        # Out of step with the polls, so that a cycle's reading and its write are never in a race.
        cycle_s = 1 / self._setup.config.timer_hz
        offset_ns = min(to_ns(cycle_s), self._period_ns) // 2
        begin = partial(self._loop.every, self, cycle_s, self._run_cycle)
        self._loop.at(time.monotonic_ns() + offset_ns, begin)

    def finish(self) -> None:
        """Gives the device its fallback, and tells the site."""
        self._announce(stopped=True)
        self._devices.release()
        flush([self._devices.diagnostics, self._membership.outlet])

    def _now_ns(self) -> int:
        return time.monotonic_ns() - self._origin_ns

    def _inherited_start(self) -> InitialSettings | None:
        """Returns the device's start, if a process was killed before it wrote the fallback."""
        setup, handover = self._setup, self._handover
        name = setup.config.name
        if not setup.write_devices:
            if handover.unreleased_start(name):
                text = f"The device of {name} may still hold a set-point from an earlier process."
                self.log.write("start", WARNING, f"{text} Only --write-devices can end that.")
            return None
        if start := handover.inherit(name, setup.plant.devices[setup.config.index].fallback_kw):
            self.log.write(
                "start",
                WARNING,
                f"An earlier process left the device of {name} without its fallback, which is now "
                f"taken from {handover.file(name)}. If the device has been replaced, stop, delete "
                "that file, and start again.",
            )
        return start

    def _longest_joining_s(self) -> float:
        """The time until the first command, if the device answers and no neighbour does."""
        device, setup = self._device.config, self._setup
        connecting_s = device.connect_delay_s + device.timeout_s + device.stale_s
        readings_s = (READINGS + 1) * setup.plant.measurement_period_ns / NS_PER_S
        deadline_ms = max((peer.receive_deadline_ms for peer in setup.config.peers), default=0.0)
        return connecting_s + readings_s + NEIGHBOURS_S + deadline_ms / 1000

    def _announce(self, *, stopped: bool = False) -> None:
        now_s = self._now_ns() / NS_PER_S
        self._membership.announce(now_s, released=self._operating.released, stopped=stopped)

    def _report(self) -> None:
        self._devices.require_drivers()
        self._announce()
        self._devices.diagnose(again=True)

    def _on_switch(self) -> None:
        self._device.command = None
        self._device.waits_until_s = 0.0
        self._joining.begin(time.monotonic())
        self._announce()

    def _poll(self) -> None:
        """Has the device read and written once."""
        now_ns = self._now_ns()
        # After a stall, two readings that are close together would give a wild df/dt.
        if now_ns - self._polled_ns < self._period_ns // 2:
            return
        if self._cycles_at_poll is not None:
            self._take_reading(now_ns)
        self._polled_ns = now_ns
        self._cycles_at_poll = self._device_ports.driver.cycles
        self._device_ports.driver.start_cycle()

    def _take_reading(self, now_ns: int) -> None:
        self._cycles_at_poll = None
        sample = self._device.sample
        frames = self._device_ports.publish(self._polled_ns)
        measurement = frames["measurement"][0]
        if not (sample and math.isfinite(measurement["p_kw"])):
            return
        self._joining.note_reading(sample.asked_s, time.monotonic())
        if not self._has_joined:
            if self._joining.awaits_readings:
                return  # or the law would start without waiting for the neighbours
            self._controller["first_kw"] = measurement["setpoint_kw"]
        self._ports.take_frames(frames, now_ns)

    def _hear_the_site(self, now_s: float) -> None:
        for unit in self._membership.newcomers(now_s):
            self._ports.forget_clock(unit)
            self._announce()
        if not self._has_joined and (twin := self._agreement.twin(now_s)):
            if twin.writes_devices and self._setup.write_devices:
                self._device.is_another_hosts = True
                self._handover.file(twin.unit).unlink(missing_ok=True)
            raise InputError(f"Another host already runs {self._setup.config.name}. Stop it first.")

    def _restart_if_due(self) -> None:
        now_s = time.monotonic()
        commander = self._device.commander
        fallback = commander.fallback if commander else None
        if fallback and fallback is not self._fallback:
            self._joining.begin(now_s)
        self._fallback = fallback
        # A law that has diverged would do so again, so it waits for an operator.
        if self._joining.must_restart(now_s) and not self._ports.has_diverged:
            self._controller["restarting"] = True

    def _run_cycle(self) -> None:
        ports, controller = self._ports, self._controller
        now_ns = self._now_ns()
        if self._cycles_at_poll not in (None, self._device_ports.driver.cycles):
            self._take_reading(now_ns)
        self._hear_the_site(now_ns / NS_PER_S)
        self._restart_if_due()
        ports.take_from_peers(now_ns)

        published = ports.to_plant.published
        ports.run_cycle(now_ns, live_deadlines=True)
        ports.release_messages(now_ns + 1)
        has_run = ports.to_plant.published > published
        if has_run and not self._joining.awaits_readings:
            self._device_ports.take_setpoints(ports.control.outputs["setpoint"], now_ns)
        else:
            self._device.command = None
        if has_run and controller["state"] == wire.RUNNING:
            self._note_running()
        if has_run:
            self._checkpoint_if_due(now_ns)

    def _note_running(self) -> None:
        if self._joining.must_restart(time.monotonic()) or not self._has_joined:
            self.log.write("run", INFO, f"{self._setup.config.name} has joined.")
            self._checkpoint_at_ns = 0
        self._has_joined = True
        self._joining.note_running()

    def _checkpoint_if_due(self, now_ns: int) -> None:
        """Follows the site's range of prices, and publishes the state from time to time."""
        controller = self._controller
        prices = self._agreement.price_range(now_ns / NS_PER_S)
        if prices != (controller["price_floor"], controller["price_cap"]):
            controller["price_floor"], controller["price_cap"] = prices
        elif now_ns < self._checkpoint_at_ns:
            return
        self._checkpoint_at_ns = now_ns + _CHECKPOINT_NS
        if self._checkpoints.matched:
            state = checkpoint.state_of(self._ports.controllers, self._setup.laws[FREQUENCY])
            data = {"time_ns": now_ns, "settings": self._digest, "state": state}
            self._checkpoints.publish(String(data=json.dumps(data, separators=(",", ":"))))


def run(setup: UnitSetup, stop: Stop) -> None:
    logger = f"{setup.namespace}/{setup.config.name}/controller".strip("/").replace("/", ".")
    with session(["control", "--ros-args", "--log-level", f"{logger}:={setup.log_level}"]) as loop:
        node = SiteNode(setup, loop)
        try:
            node.start()
            settle_memory()
            while not stop.requested:
                loop.spin_once()
        finally:
            node.finish()
            end_soon()
