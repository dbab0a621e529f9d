"""Writes every topic of the run to a bag, and makes sure that the bag says how the run ended."""

import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from mg_analysis.bag import messages
from mg_analysis.bag.writer import BagWriter
from mg_bringup.recorder.copier import DRAIN_S, Copier
from mg_common import channels, topics, wire
from mg_common.devices import DIAGNOSIS_SUFFIX
from mg_common.errors import InputError, TickgridError
from mg_common.events import Event
from mg_common.process import Stop
from mg_common.recording import Recording, RunStatus, merged_events
from mg_common.ros.endpoints import Announcer, Inlet, Outlet, flush
from mg_common.ros.log import ERROR
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.topics import Topic

_FLUSH_S = 0.35  # a kill loses no more than this and one drain
# How long to wait for the last words of a node that may be dead.
_PLANT_S = 3.0
_CONTROLLERS_S = 2.0
_LAST_DATA_S = 0.25  # the plant's last status may overtake its last measurements
_STABILITY_TEST_S = 15.0  # for its simulation after Ctrl-C, since the process is killed at 30 s


class RecorderNode(RunNode):
    def __init__(self, loop: Loop, stop: Stop) -> None:
        super().__init__(topics.RECORDER, loop)
        self.claim_role(topics.RECORDER)
        self._stop = stop
        parameter = self.declare
        self.out = Path(parameter("out", "", "the folder that receives bag/"))
        self.reports = parameter("report", False, "write the summary and the report at the end")
        self.strict = parameter("strict", False, "when it reports, fail unless the verdict holds")
        self.files = {
            topics.SCENARIO: parameter("scenario_file", "", "kept inside the bag"),
            topics.PARAMETERS: parameter("parameters_file", "", "the controllers', kept likewise"),
            topics.DESCRIPTION: parameter("description_file", "", "the grid's, kept likewise"),
            topics.LAW: parameter("law_file", "", "a user's law, kept likewise"),
            topics.VOLTAGE_LAW: parameter("voltage_law_file", "", "a user's voltage law, likewise"),
            topics.OBJECTIVE: parameter("objective_file", "", "a user's objective, likewise"),
        }
        self.lockstep = parameter("clock", "realtime", "realtime or lockstep") == "lockstep"
        self._digest = parameter(
            "scenario_digest", "", "record only a run of this scenario, if set"
        )
        wanted = [topics.EVENT_CAUSES, topics.EVENTS, topics.DIAGNOSTICS]
        reports = parameter("reports", ["grid", "grid_loading"], "which of the plant's to record")
        wanted += [topics.PLANT_REPORTS[name] for name in reports]
        names = self.declare("microgrids", [], "whose channels to record")
        wanted += self._topics_of_channels(names)
        self._status_inlet = Inlet(self, topics.STATUS)
        self._awaited = [self._status_inlet, *(Inlet(self, topic) for topic in wanted)]
        # These are latched, and a user's node need not publish one, so the start does not wait.
        self._inlets = [*self._awaited, *(Inlet(self, topics.events_of(x)) for x in names)]
        self._clock_inlet = Inlet(self, topics.CLOCK) if self.lockstep else None
        self._recorded = Outlet(self, topics.RECORDED)
        self._verdict = Outlet(self, topics.VERDICT)
        self._announcements = Inlet(self, topics.NODES)
        self._announcer = Announcer(self, topics.RECORDER)
        self._nodes: dict[str, str] = {}
        self._status = RunStatus(0.0, "starting")
        self._of_events: dict[Topic, list[bytes]] = {topics.EVENTS: [], topics.EVENT_CAUSES: []}
        self._own_events: list[Event] = []
        self._end_ns = 0  # the latest log time
        self._flush_at_s = 0.0
        self._device_heard_s = 0.0  # each word from a device prolongs the wait for its fallback
        self._loop = loop

    def _topics_of_channels(self, names: list[str]) -> list[Topic]:
        external = self.declare("external", [], "whose relayed topics to record")
        optional: dict[str, list[str]] = {name: [] for name in names}
        for channel in channels.OPTIONAL:
            for name in self.declare(channel.parameter_name, [], f"those that have {channel.name}"):
                optional.setdefault(name, []).append(channel.name)
        links = []
        for role, prefix in channels.ROLE_PREFIXES.items():
            meaning = "each directed link, as 'sender receiver deadline_ms [long] [sent]'"
            for one, other, ms, *flags in map(
                str.split, self.declare(f"{prefix}links", [], meaning)
            ):
                own = channels.LONG_LINK_CHANNELS if "long" in flags else channels.LINK_CHANNELS
                links.append(channels.LinkUse(own[role], (one, other), float(ms), "sent" in flags))
        return [topic for _, _, topic in channels.topics_of_run(optional, links, external)]

    def record(self, bag: BagWriter) -> RunStatus:
        """Writes the topics to the bag until the run is over, and returns how it ended."""
        copier = Copier(self, self._inlets, bag)
        self._loop.every(self, DRAIN_S, partial(self._drain, bag, copier))
        while not (self._status.ended or self._stop.requested or self._plant_gone()):
            self._loop.spin_once()
        if self._stop.requested:
            self._announcer.announce("stopping")
        ending_s = time.monotonic()
        while time.monotonic() - max(ending_s, self._device_heard_s) < self._patience_s():
            self._loop.spin_once()
        if not self._status.ended:
            self._status = replace(self._status, status="interrupted")
            if self._status_inlet.taken and self._status.wall_s:
                reason = f"The plant died after {self._status.time_s:g} s."
                self._status = replace(self._status, status="failed", reason=reason)
                self.log.write("run", ERROR, reason)
            data = messages.encode_note(self._status, self._status_inlet.taken)
            time_ns = self._log_time_ns(topics.STATUS, data, time.time_ns())
            copier.write(topics.STATUS, time_ns, data)
        self._end_ns = copier.latest_ns
        return self._status

    def test_stability(self, bag: BagWriter, texts: dict[Topic, str]) -> None:
        """Tests the closed loop of the run that has ended, and writes the results to the bag."""
        from mg_sim.graph_stability import closed_loop_text  # Numba is slow to import

        bag.flush()
        causes = dict(map(messages.decode_cause, self._of_events[topics.EVENT_CAUSES]))
        events = [messages.decode_event(x, causes) for x in self._of_events[topics.EVENTS]]
        run = Recording(
            scenario_text=texts.get(topics.SCENARIO),
            law_text=texts.get(topics.LAW),
            voltage_law_text=texts.get(topics.VOLTAGE_LAW),
            objective_text=texts.get(topics.OBJECTIVE),
            events=merged_events(events, self._own_events),
            status=self._status,
        )
        late_s = time.monotonic() + _STABILITY_TEST_S
        if text := closed_loop_text(
            run, lambda: self._stop.requested and time.monotonic() > late_s
        ):
            bag.write(bag.add_topic(topics.CLOSED_LOOP), self._end_ns, messages.encode_text(text))

    def keep_targets(self, bag: BagWriter, path: Path, texts: dict[Topic, str]) -> None:
        """Calls a user's objective for the whole run, and writes its targets to the bag."""
        from mg_analysis.bag.store import read_recording
        from mg_analysis.scenarios import scenario_from_text
        from mg_analysis.signals.run import Run

        bag.flush()
        sources = Recording(objective_text=texts[topics.OBJECTIVE]).sources
        scenario = scenario_from_text(texts[topics.SCENARIO], None, sources)
        with suppress(InputError):  # a run that ended before its first measurement
            text = Run(read_recording(path)[0], scenario).targets_text
            bag.write(bag.add_topic(topics.TARGETS), self._end_ns, messages.encode_text(text))

    def tell_verdict(self, bag: Path) -> None:
        """Judges the finished bag and publishes the verdict, if the topic has a subscriber."""
        if self._verdict.matched and not self._stop.orphaned:
            from mg_analysis.metrics.verdict import verdict_text
            from mg_analysis.results import load_bag

            self._verdict.publish(messages.encode_text(verdict_text(load_bag(bag))))
            flush([self._verdict])

    def sign_off(self, failure: str = "") -> None:
        """Tells the other nodes that the recorder has finished, or why it has failed."""
        self._announcer.announce("failed" if failure else "finished", reason=failure)
        if failure:
            self.log.write("run", ERROR, failure)
            flush([self._announcer])

    def _patience_s(self) -> float:
        """How long to go on recording after the end, for the last messages of the other nodes."""
        if self._status.status == "running":
            return _PLANT_S
        return _CONTROLLERS_S if "ready" in self._nodes.values() else _LAST_DATA_S

    def _plant_gone(self) -> bool:
        return self._status.status == "running" and not self._status_inlet.matched

    def _log_time_ns(self, topic: Topic, data: bytes, arrival_ns: int) -> int:
        if not self.lockstep:
            return arrival_ns
        for channel in (channels.MU, channels.LONG_MESSAGE):
            if topic.type == channel.type:
                return channel.due_ns(data)
        return wire.leading_stamp_ns(data)

    def _drain(self, bag: BagWriter, copier: Copier) -> None:
        """Moves the waiting messages to the bag, and follows the run's progress by them."""
        ticks = self._clock_inlet.drain() if self._clock_inlet else []
        for _, topic, data in copier.drain(self._log_time_ns):
            if topic is topics.STATUS:
                self._status = messages.decode_note(RunStatus, data)
            elif topic is topics.EVENTS or topic is topics.EVENT_CAUSES:
                self._of_events[topic].append(data)
            elif topic.type == topics.EVENTS.type:
                self._own_events.append(messages.decode_own_event(data))
            elif topic is topics.DIAGNOSTICS and DIAGNOSIS_SUFFIX.encode() in data:
                self._device_heard_s = 0.0 if self._stop.orphaned else time.monotonic()
        if self._digest and self._status.scenario_digest not in ("", self._digest):
            raise InputError(
                "The recorder cannot join: the plant in this ROS domain runs another scenario. "
                "Give every host the same file and --set."
            )
        if ticks:
            self._recorded.publish(ticks[-1][0])
        for message in self._announcements.messages():
            if message.node != topics.RECORDER:
                self._nodes[message.node] = message.status
        if self._announcer.status == "starting" and all(x.matched for x in self._awaited):
            self._announcer.announce("ready")
        if time.monotonic() >= self._flush_at_s:
            self._flush_at_s = time.monotonic() + _FLUSH_S
            bag.flush()


def run(stop: Stop) -> None:
    with session(sys.argv) as loop:
        node = RecorderNode(loop, stop)
        path = node.out / "bag"
        start_ns = 0 if node.lockstep else time.time_ns()
        texts = {topic: Path(name).read_text("utf-8") for topic, name in node.files.items() if name}
        try:
            with BagWriter(path, texts, start_ns, node.run_namespace) as bag:
                settle_memory()
                status = node.record(bag)
                if not stop.orphaned:
                    if topics.OBJECTIVE in texts:
                        node.keep_targets(bag, path, texts)
                    node.test_stability(bag, texts)
        except OSError as error:
            failure = (
                f"The recorder cannot write {path}: {error.strerror}. "
                "Free some space, or choose another output folder."
            )
            node.sign_off(failure)
            raise TickgridError(failure) from None
        node.sign_off()
        node.tell_verdict(path)
    if node.reports and not stop.orphaned:
        from mg_analysis.report.single_run import write_report
        from mg_analysis.report.statements import require_holding
        from mg_analysis.results import load_bag
        from mg_bringup.console import show_report_path, show_verdict

        recorded = load_bag(path)
        summary = write_report(recorded, node.out)
        show_verdict(recorded, summary, verbose=True)  # a launch file has no --verbose
        show_report_path(node.out)
        if node.strict and status.status != "failed":
            require_holding([summary["verdict"]])
    if status.status == "failed":
        raise TickgridError(status.reason)
