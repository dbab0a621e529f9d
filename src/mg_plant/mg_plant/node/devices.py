"""The node for the Modbus devices of one host's microgrids.

It has a process of its own, so that it can write the fallbacks when any other node dies.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from mg_common import topics
from mg_common.channels import CONTROLLER_FRAME
from mg_common.devices import TERMINAL_VARIABLE, Outcome, fallback_failure
from mg_common.errors import InputError, TickgridError, printable
from mg_common.process import Stop, keep_threads_on_one_core
from mg_common.recording import RunStatus, note_from_message
from mg_common.ros.endpoints import Announcer, Inlet, Outlet, flush
from mg_common.ros.frames import FrameInlet
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.run_clock import RunClock
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_plant.node.device_ports import DevicePorts
from mg_plant.node.host_devices import HostDevices, end_soon
from mg_plant.node.plant import read_config
from mg_plant.outside.devices.handover import Handover

_WATCH_S = 0.05
_LONGEST_WAIT_NS = 100_000_000  # for a cycle's readings, after which the last ones are published
_PLANT_LOST_S = 5.0


class _ControllerLink:
    """Takes a controller's set-points from DDS to its device, and tells the plant how both are."""

    def __init__(self, node: RunNode, ports: DevicePorts, *, relayed: bool) -> None:
        self.announcer = Announcer(node, topics.device_of(ports.name))
        self._ports = ports
        channels = ports.device.unit.channels
        self._frames = FrameInlet(node, CONTROLLER_FRAME, ports.name, channels, relayed=relayed)

    def announce_if_ready(self) -> None:
        """Says "ready" once the topics are connected, and one attempt to read has ended.

        The attempt may have failed, since a dead device must not keep the others waiting.
        """
        if self.announcer.status == "starting" and self._ports.driver.cycles:
            endpoints: list[Inlet | Outlet] = [
                *self._ports.to_controller.outlets,
                *self._frames.inlets,
            ]
            if all(endpoint.matched for endpoint in endpoints):
                self.announcer.announce("ready")

    def take_commands(self, now_ns: int) -> None:
        setpoints = self._frames.decode(self._frames.drain())["setpoint"]
        if self._ports.take_setpoints(setpoints, now_ns):
            reason = f"At {now_ns / NS_PER_S:.3f} s the control law diverged at {self._ports.name}."
            self.announcer.announce("failed", now_ns, reason)


class DevicesNode(RunNode):
    def __init__(self, loop: Loop) -> None:
        super().__init__("devices", loop)
        self._loop = loop
        self._plant = read_config(self.declare("model_file", "", "the devices, as JSON"))
        self._digest = self.declare("scenario_digest", "", "join only a run of this scenario")
        self._names = self.declare("microgrids", [], "whose devices this node reads")
        may_write = self.declare("write_devices", False, "or else nothing is written")
        folder = self.declare("folder", "", "for what another process needs to release them")
        if not (self._plant.devices and self._names and set(self._names) <= set(self._plant.names)):
            raise InputError("Parameter microgrids must name microgrids that have a device.")
        for name in self._names:
            self.claim_role(topics.device_of(name))
        self._status = Inlet(self, topics.STATUS)
        handover = Handover(Path(folder)) if folder else None
        self.devices = HostDevices(self, handover, self._now_ns, may_write=may_write)
        self._period_ns = self._plant.measurement_period_ns
        self._lead_ns = min(self._period_ns // 2, _LONGEST_WAIT_NS)
        self._end_ns = to_ns(self._plant.duration_s or 0.0) or NEVER_NS
        self._clock = RunClock()
        self._heard_s = 0.0
        self._cycle = -1  # the number of the latest, counting periods from the start of the run
        self._published_ns = -1
        self._ports = self.devices.ports
        self._links: list[_ControllerLink] = []
        self.finished = False

    def start(self) -> None:
        self.devices.open(self._loop, self._plant, self._names)
        for ports in self._ports:
            relayed = ports.name in self._plant.external
            self._links.append(_ControllerLink(self, ports, relayed=relayed))
        self._loop.every(self, _WATCH_S, self._watch, background=True)
        self._poll_before_the_run()

    def finish(self) -> None:
        """Writes the fallbacks, and tells the other nodes so."""
        self.devices.release()
        outlets = [x for ports in self._ports for x in ports.to_controller.outlets]
        for link in self._links:
            link.announcer.announce("finished")
            outlets.append(link.announcer)
        flush([self.devices.diagnostics, *outlets])

    def _now_ns(self) -> int:
        return self._clock.now_ns(time.monotonic_ns()) if self._clock.started else 0

    def _watch(self) -> None:
        for message, arrival_ns in self._status.drain(raw=False)[-1:]:
            self._follow(note_from_message(RunStatus, message), arrival_ns)
        if self._clock.started and time.monotonic() - self._heard_s > _PLANT_LOST_S:
            raise TickgridError("The plant's node has gone, so the devices were released.")
        self.devices.require_drivers()
        for link in self._links:
            link.announce_if_ready()
        if self._clock.started:
            self.devices.diagnose()

    def _follow(self, status: RunStatus, arrival_ns: int) -> None:
        if self._digest not in ("", status.scenario_digest):
            raise InputError(
                "The devices cannot join: the plant in this ROS domain runs another scenario. "
                "Give every host the same file and --set."
            )
        self._heard_s = time.monotonic()
        was_running = self._clock.started
        if status.status == "running":
            steady_ns = arrival_ns + time.monotonic_ns() - time.time_ns()
            self._clock.observe(to_ns(status.wall_s), steady_ns)
            if not was_running:
                self._begin()
        elif status.status != "completed" or not was_running:  # or else its last reading is due
            self.finished = status.ended or was_running

    def _poll_before_the_run(self) -> None:
        if not self._clock.started:
            for ports in self._ports:
                ports.driver.start_cycle()
            self._loop.at(time.monotonic_ns() + self._period_ns, self._poll_before_the_run)

    def _begin(self) -> None:
        self._cycle = (self._now_ns() + self._lead_ns) // self._period_ns
        for ports in self._ports:
            ports.driver.missed_cycles = 0
        self._poll()

    def _poll(self) -> None:
        """Starts each device's next read and write, and schedules the publishing of the readings.

        It runs a little before each measurement is due, and schedules itself again.
        """
        now_ns = self._now_ns()
        origin_ns = time.monotonic_ns() - now_ns
        cycle = (now_ns + self._lead_ns) // self._period_ns
        if cycle * self._period_ns > self._end_ns:
            self.finished = True
            return
        if cycle > self._cycle:
            for link, ports in zip(self._links, self._ports, strict=True):
                link.take_commands(now_ns)
                ports.driver.missed_cycles += cycle - self._cycle - 1
                ports.driver.start_cycle()
            self._cycle = cycle
            self._loop.at(origin_ns + cycle * self._period_ns, self._publish)
        self._loop.at(origin_ns + (cycle + 1) * self._period_ns - self._lead_ns, self._poll)

    def _publish(self) -> None:
        time_ns = self._cycle * self._period_ns
        if time_ns > self._published_ns:
            self._published_ns = time_ns
            for ports in self._ports:
                ports.publish(time_ns)
        self.finished |= time_ns + self._period_ns > self._end_ns


def _tell_the_terminal(outcomes: dict[str, Outcome]) -> None:
    """Prints the outcomes where the command would have, had it not died."""
    text = "".join(f"{printable(x.told_of(name))}\n" for name, x in outcomes.items())
    with suppress(OSError):
        os.write(int(os.environ.get(TERMINAL_VARIABLE, -1)), text.encode())


def run(stop: Stop) -> None:
    # Under `ros2 launch`, Ctrl-Z reaches every node. This one stays awake, to write the fallbacks.
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    with session(sys.argv) as loop:
        node = DevicesNode(loop)
        keep_threads_on_one_core()
        try:
            node.start()
            settle_memory()
            while not (stop.requested or node.finished):
                loop.spin_once()
        finally:
            node.finish()
            if stop.orphaned:
                _tell_the_terminal(node.devices.outcomes)
                end_soon()
            if failure := fallback_failure(node.devices.outcomes):
                raise TickgridError(failure)
