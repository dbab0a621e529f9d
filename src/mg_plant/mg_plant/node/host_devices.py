"""The Modbus devices that one process talks to, from its start to their last fallbacks."""

import math
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_msgs.msg import Header

from mg_common import topics
from mg_common.devices import Confirmation, Outcome
from mg_common.errors import TickgridError
from mg_common.ros.endpoints import Outlet, stamp
from mg_common.ros.log import INFO
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_plant.config import PlantConfig
from mg_plant.node.device_ports import DevicePorts
from mg_plant.outside.devices.driver import Device
from mg_plant.outside.devices.handover import Handover
from mg_plant.outside.devices.start import InitialSettings
from mg_plant.outside.modbus.port import open_ports

_BEAT_S = 0.5
_CLOSING_S = 4  # after which a process that hangs in DDS is ended


def _latest_end_s(device: Device, stopped_s: float) -> float:
    """When a device's driver must have ended, unless it hangs."""
    config = device.config
    give_up_s = device.give_up_s if device.give_up_s < math.inf else stopped_s + config.release_s
    return give_up_s + config.last_requests_s


def end_soon() -> None:
    """Has this process ended in a few seconds, since no other may be left to do so if it hangs."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_CLOSING_S)


class HostDevices:
    """Some units' devices, with a heartbeat for the process that guards this one."""

    def __init__(
        self,
        node: RunNode,
        handover: Handover | None,
        now_ns: Callable[[], int],
        *,
        may_write: bool,
    ) -> None:
        self.ports: list[DevicePorts] = []
        self.outcomes: dict[str, Outcome] = {}  # of the devices that were written to
        self.diagnostics = Outlet(node, topics.DIAGNOSTICS)
        self._node = node
        self._handover = handover if may_write else None
        self._now_ns = now_ns
        self._may_write = may_write

    def open(self, loop: Loop, plant: PlantConfig, names: Sequence[str]) -> None:
        """Starts a driver for each of these units' devices."""
        if not self._may_write:
            self._node.log.write("run", INFO, "Nothing will be written, without --write-devices.")
        ports = open_ports(plant, map(plant.names.index, names), may_write=self._may_write)
        for index, port in ports.items():
            device = Device(port, plant, index, partial(self._save, plant.names[index]))
            self.ports.append(DevicePorts(self._node, plant, device))
        loop.every(self._node, _BEAT_S, self._beat, background=True)

    def require_drivers(self) -> None:
        """Raises TickgridError if the thread that serves a device has died."""
        for ports in self.ports:
            if not ports.driver.is_alive:
                raise TickgridError(f"The driver of {ports.name}'s device has failed.")

    def diagnose(self, *, again: bool = False) -> None:
        """Publishes each device's condition if it has changed, or in any case with `again`."""
        self._publish([x for ports in self.ports if (x := ports.diagnose(again=again))])

    def release(self) -> None:
        """Stops the drivers, each of which writes its device's fallback, and sets `outcomes`."""
        # An orphaned process would otherwise be ended before the fallbacks are judged.
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        devices = [ports.device for ports in self.ports]
        for ports in self.ports:
            ports.driver.stop(devices)
        stopped_s = time.monotonic()
        if any(device.port.writes for device in devices):
            wait_s = max(device.config.release_s for device in devices)
            text = f"Writing the fallbacks. To judge them may take {wait_s:.0f} s."
            self._node.log.write("release", INFO, text)
        while busy := [x for x in self.ports if x.driver.is_alive]:
            if time.monotonic() > max(_latest_end_s(device, stopped_s) for device in devices):
                break
            self._beat()
            self._publish([x.diagnose_release() for x in busy])  # for which the recorder waits
            busy[0].driver.wait(_BEAT_S)
        last_words = []
        for ports in self.ports:
            if (outcome := ports.device.outcome).confirmation is not Confirmation.NOTHING_SENT:
                self.outcomes[ports.name] = outcome
                if self._handover:
                    self._handover.save_outcome(ports.name, outcome)
            if self._may_write:
                last_words.append(ports.diagnose_outcome(outcome))
        self._publish(last_words)
        if self._handover:
            with suppress(OSError):
                self._handover.heartbeat.unlink()

    def _save(self, name: str, start: InitialSettings) -> None:
        if self._handover:
            self._handover.save_start(name, start)

    def _beat(self) -> None:
        if self._handover:
            with suppress(OSError):  # if the disk is full, so is `save_start` refused
                self._handover.heartbeat.touch()

    def _publish(self, statuses: list[DiagnosticStatus]) -> None:
        if statuses:
            header = Header(stamp=stamp(self._now_ns()))
            self.diagnostics.publish(DiagnosticArray(header=header, status=statuses))
