"""Moves data between one Modbus device's driver and its microgrid's topics."""

import math
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mg_common import wire
from mg_common.arrays import Records
from mg_common.channels import PLANT_FRAME
from mg_common.devices import (
    DIAGNOSIS_SUFFIX,
    EVIDENCE_KEY,
    FALLBACK_KEY,
    Confirmation,
    DeviceControl,
    Outcome,
)
from mg_common.ros.frames import FrameOutlet
from mg_common.ros.log import ERROR, INFO, WARNING
from mg_common.ros.node import RunNode
from mg_common.units import NS_PER_S
from mg_plant.config import PlantConfig
from mg_plant.outside.devices.driver import Command, Device, Driver, Sample
from mg_plant.outside.metering import READING, READING_NAMES, Metering

_FUTURE_S = 1.0  # a set-point with a later stamp is not on the run's clock
_LEVELS = {Confirmation.CANNOT_TELL: WARNING, Confirmation.NOT_CONFIRMED: ERROR}


class DevicePorts:
    def __init__(self, node: RunNode, plant: PlantConfig, device: Device) -> None:
        unit = device.unit
        self.name = name = unit.name
        self.device = device
        self.to_controller = FrameOutlet(node, PLANT_FRAME, name, unit.channels)
        self._metering = Metering(plant, [unit])
        self._log = node.log
        self._newest_ns = -1
        self._said = INFO, ""
        self.driver = Driver(self.device)

    def take_setpoints(self, setpoints: Records, now_ns: int) -> bool:
        """Hands the newest set-point to the device's driver. Returns whether the law has diverged.

        If the controller is not running, it clears the set-point, so the device gets its fallback.
        """
        has_diverged = False
        for setpoint, stamp_ns in zip(setpoints, wire.stamps_ns(setpoints).tolist(), strict=True):
            age_s = (now_ns - stamp_ns) / NS_PER_S
            in_order = stamp_ns > self._newest_ns and age_s > -_FUTURE_S
            if not (in_order and math.isfinite(setpoint["p_kw"])):
                self._metering.frames["measurement"]["rejected_setpoints"] += 1
                continue
            self._newest_ns = stamp_ns
            until_s = time.monotonic() + self.device.config.stale_s - max(age_s, 0.0)
            running = setpoint["state"] == wire.RUNNING
            self.device.command = Command(float(setpoint["p_kw"]), until_s) if running else None
            has_diverged |= bool(setpoint["state"] == wire.DIVERGED)
        return has_diverged

    def publish(self, time_ns: int) -> Records:
        """Publishes and returns the latest reading and the device's state. No reading is NaN."""
        device = self.device
        sample = self._fresh_sample()
        values = sample.values if sample else {}
        reading = np.array([tuple(values.get(x, math.nan) for x in READING_NAMES)], READING)
        self._metering.meters["setpoint_kw"] = sample.held_kw if sample else math.nan
        frames = self._metering.measure(reading, time_ns)
        commander = device.commander
        state = frames["device_state"]
        state["control"] = device.control
        state["command_kw"] = commander.command_kw if commander else math.nan
        state["read_back_kw"] = commander.controls.setpoint_kw if commander and sample else math.nan
        state["age_s"] = time.monotonic() - sample.asked_s if sample else math.nan
        state["writes"] = device.port.writes
        state["missed_cycles"] = self.driver.missed_cycles
        state["confirmation"] = device.confirmation
        self.to_controller.publish(frames, 0)
        return frames

    def diagnose(self, *, again: bool = False) -> DiagnosticStatus | None:
        """Logs the device's condition if it has changed, and returns it then, or if `again`."""
        if not self.driver.cycles:
            return None
        level, text = condition = self._condition()
        message = f"The device of {self.name} {text}."
        if is_news := condition != self._said:
            self._said = condition
            self._log.write(self.name, level, message)
        return self._status(level, message) if is_news or again else None

    def diagnose_release(self) -> DiagnosticStatus:
        return self._status(INFO, f"The device of {self.name} is being released.")

    def diagnose_outcome(self, outcome: Outcome) -> DiagnosticStatus:
        """Logs and returns the state in which the run leaves the device."""
        level = _LEVELS.get(outcome.confirmation, INFO)
        message = outcome.told_of(self.name)
        self._log.write((self.name, FALLBACK_KEY), level, message)
        status = self._status(level, message)
        status.values = [
            KeyValue(key=FALLBACK_KEY, value=outcome.confirmation.words),
            KeyValue(key=EVIDENCE_KEY, value=outcome.evidence),
        ]
        return status

    def _status(self, level: int, message: str) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=bytes([level]),
            name=self.name + DIAGNOSIS_SUFFIX,
            message=message,
            hardware_id=self.device.config.place,
        )

    def _fresh_sample(self) -> Sample | None:
        sample = self.device.sample
        is_fresh = sample and time.monotonic() - sample.asked_s <= self.device.config.stale_s
        return sample if is_fresh else None

    def _condition(self) -> tuple[int, str]:
        device = self.device
        control = device.control
        if error := device.read_error or device.write_error:
            return WARNING, str(error)
        if not (sample := self._fresh_sample()) or not (commander := device.commander):
            return WARNING, "answers too slowly. Raise its stale_s"
        if commander.obstacle:
            return WARNING, f"cannot be commanded: {commander.obstacle}"
        if control is DeviceControl.UNCONFIRMED:
            sent = "its fallback" if commander.fallback else "its set-point"
            how = "its power contradicts it" if commander.reads_back else "it does not read back"
            return WARNING, f"was sent {sent}, which is not confirmed: {how}"
        if not sample.values["online"]:
            return WARNING, "is out of service, and gets no set-points"
        if control is DeviceControl.FALLBACK:
            why = "for lack of readings or of a running controller"
            if device.confirmation is Confirmation.CONFIRMED:
                return WARNING, f"is on its fallback, {why}"
            return WARNING, f"was sent its fallback, {why}"
        if control is DeviceControl.FOLLOWING:
            return INFO, "follows its controller"
        return INFO, "gives readings"
