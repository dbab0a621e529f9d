"""The node of `tickgrid record`. It only listens, and writes what it hears as a series of bags."""

import json
import threading
from dataclasses import replace

from mg_analysis.bag.writer import BagWriter
from mg_bringup.recorder.attendance import Attendance
from mg_bringup.recorder.copier import DRAIN_S, Copier
from mg_bringup.recorder.steady_clock import SteadyClock
from mg_bringup.recorder.storage import Forecast, Storage
from mg_common import channels, topics
from mg_common.errors import TickgridError
from mg_common.process import Stop
from mg_common.ros.endpoints import Inlet
from mg_common.ros.log import INFO, WARNING
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.topics import Topic
from mg_common.units import NS_PER_S
from mg_control.parameters import parameters_text
from mg_scenario.resolve.system import System

_FLUSH_NS = NS_PER_S  # a kill loses no more than this
_DEPTH = 1000  # so that a backlog fits
_LAW_TOPICS = {channels.FREQUENCY: topics.LAW, channels.VOLTAGE: topics.VOLTAGE_LAW}


def site_topics(system: System) -> list[Topic]:
    """Returns all that a site's controllers publish."""
    configs = system.controllers
    links = [link for config in configs for link in config.outgoing]
    signals = channels.topics_of_run({x.name: x.channels for x in configs}, links)
    own = [of(x.name) for x in configs for of in (topics.events_of, topics.checkpoints_of)]
    return [topics.MEMBERS, topics.DIAGNOSTICS, *own, *(topic for _, _, topic in signals)]


def site_texts(system: System) -> dict[Topic, str]:
    """Returns what each part keeps of the site's file."""
    return {
        topics.SCENARIO: system.text,
        topics.PARAMETERS: parameters_text(system.controllers, system.scenario.laws),
        topics.DESCRIPTION: system.plant.description,
        **{_LAW_TOPICS[role]: source for role, source in system.scenario.law_sources.items()},
    }


class SiteRecorder(RunNode):
    def __init__(self, loop: Loop, system: System, storage: Storage, namespace: str) -> None:
        super().__init__(topics.RECORDER, loop, namespace=namespace)
        self._loop = loop
        self._storage = storage
        self._forecast = Forecast(storage)
        self._texts = site_texts(system)
        self._topics = site_topics(system)
        self._clock = SteadyClock()
        self._recorded_until_ns = self._clock.now_ns()
        self._attendance = Attendance(system.scenario.names, self._recorded_until_ns)
        self._closed_bytes = 0  # of this process's earlier parts
        # No deadline is asked for, since the one that a host offers follows from its own file.
        self._inlets = [Inlet(self, replace(x, deadline_ms=0, depth=_DEPTH)) for x in self._topics]
        self._is_due = False
        loop.every(self, DRAIN_S, lambda: setattr(self, "_is_due", True))

    def record(self, stop: Stop) -> None:
        """Writes one part after another, until it is stopped or the disk is nearly full."""
        # In a thread, since no message must be missed meanwhile. An exit may safely cut it short.
        repairs = self._storage.repair(self._storage.unclosed_parts())
        threading.Thread(
            target=lambda: list(map(self.get_logger().warning, repairs)), daemon=True
        ).start()
        while not stop.requested:
            for part in self._storage.delete_oldest():
                self.log.write("deleted", INFO, f"Deleted {part}, as --keep-mb asks.")
            self._storage.require_space()
            self._write_part(stop)

    def _write_part(self, stop: Stop) -> None:
        path = self._storage.new_part()
        texts = self._texts | {topics.PART: json.dumps({"continues": self._closed_bytes > 0})}
        with BagWriter(path, texts, self._recorded_until_ns, self.run_namespace) as bag:
            copier = Copier(self, self._inlets, bag, self._topics)
            for _, topic, data in self._attendance.latched():
                copier.write(topic, bag.start_ns, data)
            bag.flush()
            self.log.write("part", INFO, f"Recording to {path}.")
            is_over = False
            while not is_over:
                self._copy_for_a_second(copier, stop)
                bag.flush()
                self._tell(bag)
                length_s = (self._recorded_until_ns - bag.start_ns) / NS_PER_S
                is_full = self._storage.is_full(bag.size_bytes, length_s)
                is_over = stop.requested or is_full or self._storage.spare_bytes() <= 0
            bag.end_ns = self._recorded_until_ns
            self._closed_bytes += bag.size_bytes

    def _copy_for_a_second(self, copier: Copier, stop: Stop) -> None:
        until_ns = self._recorded_until_ns + _FLUSH_NS
        is_last = False
        while not is_last:
            while not self._is_due:
                self._loop.spin_once()
            self._is_due = False
            is_last = stop.requested or self._clock.now_ns() >= until_ns
            self._clock.compare_with_wall()
            for message in copier.drain(lambda _, __, wall_ns: self._clock.arrival_ns(wall_ns)):
                self._attendance.note(message)
        self._recorded_until_ns = self._clock.now_ns()

    def _tell(self, bag: BagWriter) -> None:
        """Logs any change in who is heard, and in how long the free space lasts."""
        now_ns = self._recorded_until_ns
        news = {"heard": self._attendance.news(now_ns)}
        if any(inlet.taken for inlet in self._inlets):
            news["disk"] = self._forecast.news(
                now_ns / NS_PER_S, self._closed_bytes + bag.size_bytes
            )
        for about, said in news.items():
            if said:
                is_warning, text = said
                self.log.write(about, WARNING if is_warning else INFO, text)


def record_site(
    system: System, storage: Storage, namespace: str, log_level: str, stop: Stop
) -> None:
    logger = f"{namespace}/{topics.RECORDER}".strip("/").replace("/", ".")
    with session(["tickgrid", "--ros-args", "--log-level", f"{logger}:={log_level}", "--"]) as loop:
        node = SiteRecorder(loop, system, storage, namespace)
        settle_memory()
        try:
            node.record(stop)
        except OSError as error:
            raise TickgridError(
                f"{storage.folder}: cannot write here ({error.strerror}), so nothing more is "
                "recorded. Free some space, or choose another --out."
            ) from None
