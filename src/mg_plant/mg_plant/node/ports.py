"""Moves data between a plant and its topics."""

import numpy as np
from std_msgs.msg import String

from mg_common import named_values, topics, wire
from mg_common.arrays import Records
from mg_common.channels import CONTROLLER_FRAME, PLANT_FRAME
from mg_common.events import GENERATOR_TRIPPED, ISLAND_DARK, LINE_TRIPPED, LOAD_SHED, Event
from mg_common.ros.endpoints import Outlet, stamp
from mg_common.ros.frames import FrameInlet, FrameOutlet
from mg_common.ros.log import INFO, WARNING
from mg_common.ros.node import RunNode
from mg_common.units import to_ns
from mg_msgs.msg import EventCause
from mg_plant.backend import Arrivals, Listener, MakeBackend
from mg_plant.config import PlantConfig

_ALARMS = (ISLAND_DARK, LOAD_SHED, GENERATOR_TRIPPED, LINE_TRIPPED)

TakenFrames = list[tuple[bytes, int]]
"""Frames from the controllers, each with the index of its microgrid."""


class Ports(Listener):
    def __init__(self, node: RunNode, config: PlantConfig, make_backend: MakeBackend) -> None:
        self._log = node.log
        self.names = config.names
        # Devices have a node of their own, which carries their frames.
        self.units = [] if config.kind.writes_to_devices else config.units
        self.to_controllers = [
            FrameOutlet(node, PLANT_FRAME, unit.name, unit.channels) for unit in self.units
        ]
        self.from_controllers = [
            FrameInlet(
                node, CONTROLLER_FRAME, x.name, x.channels, relayed=x.name in config.external
            )
            for x in self.units
        ]
        self.events = Outlet(node, topics.EVENTS, readers=len(self.names) + 1)
        self._causes = Outlet(node, topics.EVENT_CAUSES)
        self._reports = {
            name: Outlet(node, topics.PLANT_REPORTS[name])
            for name in config.report_layout.names or ()
        }
        self.inlets = [inlet for frames in self.from_controllers for inlet in frames.inlets]
        self.outlets = [outlet for frames in self.to_controllers for outlet in frames.outlets]
        self.outlets += [*self._reports.values(), self._causes, self.events]
        self._description = Outlet(node, topics.DESCRIPTION)
        self._description.publish(String(data=config.description))

        self.last_frames = PLANT_FRAME.blank([unit.channels for unit in self.units])
        self.plant = make_backend(config, self)

    def take_frames(self) -> TakenFrames:
        return [
            (frame, unit)
            for unit, inlet in enumerate(self.from_controllers)
            for frame, _ in inlet.drain()
        ]

    def advance(self, time_ns: int, waiting: TakenFrames) -> None:
        """Moves the plant on to a time, with the controllers' frames sorted by time stamp."""
        in_order = sorted(waiting, key=lambda entry: min(wire.frame_stamp_ns(entry[0]), time_ns))
        units = np.array([unit for _, unit in in_order], np.int64)
        self.plant.advance(time_ns, Arrivals(units, CONTROLLER_FRAME.decode(in_order)))

    def on_measurement(self, frames: Records) -> None:
        self.last_frames = frames
        for index, outlet in enumerate(self.to_controllers):
            outlet.publish(frames, index)
        self.plant.report_extremes()

    def on_report(self, report: Records) -> None:
        for name, outlet in self._reports.items():
            encode = (
                named_values.encode_all if named_values.is_named(report[name]) else wire.encode_all
            )
            outlet.publish(encode(report[name])[0])

    def on_event(self, event: Event) -> None:
        at = stamp(to_ns(event.time_s))
        self._causes.publish(EventCause(stamp=at, seq=self.events.published, cause=event.cause))
        self.events.publish_note(event)
        level = WARNING if event.type in _ALARMS else INFO
        self._log.write(event.type, level, f"At {event.time_s:g} s, {event.describe_with_cause()}.")
