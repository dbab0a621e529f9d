"""The node for the Modbus devices of one host's microgrids.

It has a process of its own, so that it can write the fallbacks when any other node dies.
"""

import math
import os
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_msgs.msg import Header

from mg_common import topics
from mg_common.devices import TERMINAL_VARIABLE, Confirmation, Outcome, fallback_failure
from mg_common.errors import InputError, TickgridError, printable
from mg_common.process import Stop, keep_threads_on_one_core
from mg_common.recording import RunStatus, note_from_message
from mg_common.ros.endpoints import Inlet, Outlet, flush, stamp
from mg_common.ros.log import INFO
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.run_clock import RunClock
from mg_common.units import NEVER_NS, to_ns
from mg_plant.node.device_ports import DevicePorts
from mg_plant.node.plant import read_config
from mg_plant.outside.devices.driver import Device
from mg_plant.outside.devices.handover import Handover
from mg_plant.outside.devices.start import InitialSettings
from mg_plant.outside.modbus.port import open_ports

_WATCH_S = 0.05
_LONGEST_WAIT_NS = 100_000_000  # for a cycle's readings, after which the last ones are published
_PLANT_LOST_S = 5.0
_BEAT_S = 0.5
_CLOSING_S = 4  # after which an orphaned process that hangs in DDS is ended


def _latest_end_s(device: Device, stopped_s: float) -> float:
    """When a device's driver must have ended, unless it hangs."""
    config = device.config
    give_up_s = device.give_up_s if device.give_up_s < math.inf else stopped_s + config.release_s
    return give_up_s + config.last_requests_s


class DevicesNode(RunNode):
    def __init__(self, loop: Loop) -> None:
        super().__init__("devices", loop)
        self._loop = loop
        self._plant = read_config(self.declare("model_file", "", "the devices, as JSON"))
        self._digest = self.declare("scenario_digest", "", "join only a run of this scenario")
        self._names = self.declare("microgrids", [], "whose devices this node reads")
        self._may_write = self.declare("write_devices", False, "or else nothing is written")
        folder = self.declare("folder", "", "for what another process needs to release them")
        self._handover = Handover(Path(folder)) if folder and self._may_write else None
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
        self.outcomes: dict[str, Outcome] = {}  # of the devices that were written to
        self.finished = False

    def start(self) -> None:
        if not self._may_write:
            self.log.write("run", INFO, "Nothing will be written, without --write-devices.")
        plant = self._plant
        ports = open_ports(plant, map(plant.names.index, self._names), may_write=self._may_write)
        for index, port in ports.items():
            device = Device(port, plant, index, partial(self._save, plant.names[index]))
            self._ports.append(DevicePorts(self, plant, device))
        self._loop.every(self, _BEAT_S, self._beat, background=True)
        self._loop.every(self, _WATCH_S, self._watch, background=True)
        self._poll_before_the_run()

    def finish(self) -> None:
        """Stops the drivers, each of which writes its device's fallback, and sets `outcomes`."""
        # An orphaned process would otherwise be ended before the fallbacks are judged.
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        devices = [ports.device for ports in self._ports]
        for ports in self._ports:
            ports.driver.stop(devices)
        stopped_s = time.monotonic()
        if any(device.port.writes for device in devices):
            wait_s = max(device.config.release_s for device in devices)
            text = f"Writing the fallbacks. To judge them may take {wait_s:.0f} s."
            self.log.write("release", INFO, text)
        while busy := [x for x in self._ports if x.driver.is_alive]:
            if time.monotonic() > max(_latest_end_s(device, stopped_s) for device in devices):
                break
            self._beat()
            self._diagnose([x.diagnose_release() for x in busy])  # for which the recorder waits
            busy[0].driver.wait(_BEAT_S)
        last_words = []
        for ports in self._ports:
            if (outcome := ports.device.outcome).confirmation is not Confirmation.NOTHING_SENT:
                self.outcomes[ports.name] = outcome
                if self._handover:
                    self._handover.save_outcome(ports.name, outcome)
            if self._may_write:
                last_words.append(ports.diagnose_outcome(outcome))
        self._diagnose(last_words)
        for ports in self._ports:
            ports.announcer.announce("finished")
        outlets = [
            x for ports in self._ports for x in [*ports.to_controller.outlets, ports.announcer]
        ]
        if self._handover:
            with suppress(OSError):
                self._handover.heartbeat.unlink()
        flush([self._diagnostics, *outlets])

    def _save(self, name: str, start: InitialSettings) -> None:
        if self._handover:
            self._handover.save_start(name, start)

    def _beat(self) -> None:
        if self._handover:
            with suppress(OSError):  # if the disk is full, so is `save_start` refused
                self._handover.heartbeat.touch()

    def _diagnose(self, statuses: list[DiagnosticStatus]) -> None:
        if statuses:
            header = Header(stamp=stamp(self._now_ns()))
            self._diagnostics.publish(DiagnosticArray(header=header, status=statuses))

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
        if self._clock.started:
            self._diagnose([x for ports in self._ports if (x := ports.diagnose())])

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
                _tell_the_terminal(node.outcomes)
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(_CLOSING_S)
            if failure := fallback_failure(node.outcomes):
                raise TickgridError(failure)
