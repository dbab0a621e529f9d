"""The node for the Modbus devices of one host's microgrids.

It has a process of its own, so that it can write the fallbacks when any other node dies.
"""

import signal
import sys
import time

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Header

from mg_common import topics
from mg_common.errors import InputError, TickgridError, listing
from mg_common.process import Stop, keep_threads_on_one_core
from mg_common.recording import RunStatus, note_from_message
from mg_common.ros.endpoints import Inlet, Outlet, flush, stamp
from mg_common.ros.log import INFO, WARNING
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.run_clock import RunClock
from mg_common.units import NEVER_NS, to_ns
from mg_plant.node.device_ports import DevicePorts
from mg_plant.node.plant import read_config

_WATCH_S = 0.05
_LONGEST_WAIT_NS = 100_000_000  # for a cycle's readings, after which the last ones are published
_PLANT_LOST_S = 5.0
_FALLBACK_S = 25.0  # within the time that a launcher allows a node to stop


class DevicesNode(RunNode):
    def __init__(self, loop: Loop) -> None:
        super().__init__("devices", loop)
        self._loop = loop
        self._plant = read_config(self.declare("model_file", "", "the devices, as JSON"))
        self._digest = self.declare("scenario_digest", "", "join only a run of this scenario")
        self._names = self.declare("microgrids", [], "whose devices this node reads")
        self._may_write = self.declare("write_devices", False, "or else nothing is written")
        if not (self._plant.devices and self._names and set(self._names) <= set(self._plant.names)):
            raise InputError("Parameter microgrids must name microgrids that have a device.")
        for name in self._names:
            self.claim_role(topics.device_of(name))
        self._status = Inlet(self, topics.STATUS)
        self._diagnostics = Outlet(self, topics.DIAGNOSTICS)
        self._period_ns = self._plant.measurement_period_ns
        self._lead_ns = min(self._period_ns // 2, _LONGEST_WAIT_NS)
        self._end_ns = to_ns(self._plant.duration_s or 0.0) or NEVER_NS
        self._clock = RunClock()
        self._heard_s = 0.0
        self._cycle = -1  # the number of the latest, counting periods from the start of the run
        self._published_ns = -1
        self._ports: list[DevicePorts] = []
        self.finished = False

    def start(self) -> None:
        if not self._may_write:
            self.log.write("run", INFO, "Nothing will be written, without --write-devices.")
        for name in self._names:
            self._ports.append(DevicePorts(self, self._plant, name, may_write=self._may_write))
        self._loop.every(self, _WATCH_S, self._watch, background=True)
        self._poll_before_the_run()

    def finish(self) -> None:
        """Stops the drivers, each of which leaves its device on its fallback setting.

        Raises TickgridError if a device that was written to does not read its fallback back.
        """
        signal.alarm(0)  # which would cut this short in an orphaned process
        for ports in self._ports:
            ports.driver.stop()
        until_s = time.monotonic() + _FALLBACK_S
        for ports in self._ports:
            ports.driver.wait(until_s)
        owing = [x.name for x in self._ports if x.device.owes_fallback]
        written = [
            x.name for x in self._ports if x.device.connection.writes and x.name not in owing
        ]
        if written:
            self.log.write("run", INFO, f"The fallback was read back from {listing(written)}.")
        for ports in self._ports:
            ports.announcer.announce("finished")
        flush(x for ports in self._ports for x in [*ports.to_controller.outlets, ports.announcer])
        if owing:
            text = (
                f"The fallback did not read back from {', '.join(owing)}. Check each such device: "
                "it may still hold its last set-point."
            )
            self.log.write("fallback", WARNING, text)
            raise TickgridError(text)

    def _now_ns(self) -> int:
        return self._clock.now_ns(time.monotonic_ns()) if self._clock.started else 0

    def _watch(self) -> None:
        for message, arrival_ns in self._status.drain(raw=False)[-1:]:
            self._follow(note_from_message(RunStatus, message), arrival_ns)
        if self._clock.started and time.monotonic() - self._heard_s > _PLANT_LOST_S:
            raise TickgridError("The plant's node has gone, so the devices were released.")
        for ports in self._ports:
            if not ports.driver.is_alive:
                raise TickgridError(f"The driver of {ports.name}'s device has failed.")
            if ports.announcer.status == "starting" and ports.is_ready:
                ports.announcer.announce("ready")
        if self._clock.started and (found := [x for p in self._ports if (x := p.diagnose())]):
            header = Header(stamp=stamp(self._now_ns()))
            self._diagnostics.publish(DiagnosticArray(header=header, status=found))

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
            for ports in self._ports:
                ports.take_commands(now_ns)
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


def run(stop: Stop) -> None:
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
