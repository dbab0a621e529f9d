"""Coordinates a run of the graph, whatever the plant is.

It waits until every node has joined, runs one of the two clocks, watches the other nodes, and says
on /run/status how the run stands and how it ended.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mg_common import topics
from mg_common.errors import InputError, TickgridError
from mg_common.events import COMMAND_REFUSED, Event
from mg_common.process import Interrupted, Stop
from mg_common.recording import RunStatus
from mg_common.ros import foreign_nodes
from mg_common.ros.endpoints import Inlet, Outlet, flush
from mg_common.ros.log import ERROR, INFO, WARNING
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import settle_memory
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_plant.backend import check_place_and_size
from mg_plant.node.lockstep import Lockstep
from mg_plant.node.ports import Ports
from mg_plant.node.real_time import RealTime
from mg_plant.node.services import offer_services

_WATCH_S = 0.1
_STATUS_S = 0.15
_FOREIGN_NODES_S = 1.0
_FIRST_REMINDER_S = 1.0
_REMINDER_S = 10.0
_MOST_TOPICS_NAMED = 3
_WAITING_FOR_A_CLIENT = (
    "Waiting for a Modbus client to enable a set-point (WSetEna = 1). "
    "Until then the clock stays at 0 s. Ctrl-C ends the wait."
)


@dataclass(frozen=True)
class RunSettings:
    clock: str  # realtime or lockstep
    scenario_digest: str
    start_timeout_s: float
    lookahead_ns: int


class Coordinator:
    def __init__(
        self, node: RunNode, loop: Loop, ports: Ports, settings: RunSettings, stop: Stop
    ) -> None:
        self._node = node
        self._loop = loop
        self._ports = ports
        self._plant = ports.plant
        self._settings = settings
        self._stop = stop
        self._clock: Lockstep | RealTime
        if settings.clock == "lockstep":
            self._clock = Lockstep(node, loop, ports, self._wait_until, settings.lookahead_ns)
        else:
            self._clock = RealTime(node, loop, ports, self._wait_until)

        self._status = Outlet(node, topics.STATUS)
        self._announcements = Inlet(node, topics.NODES)
        self._recorder = Inlet(node, topics.RECORDED)
        self._node_states: dict[str, str] = {}  # what each has last announced
        self._warned_of: set[str] = set()  # microgrids with a foreign node
        self._running = False
        self._started_ns = 0
        self._next_status_s = 0.0
        self._next_search_s = 0.0
        offer_services(node, self._apply)
        loop.every(node, _WATCH_S, self._watch, background=True)

    def run(self, has_client: Callable[[], bool] | None = None) -> None:
        """Waits for the other nodes, runs the clock to the end, and publishes how the run ended.

        With `has_client`, the clock also waits until that is true, for however long.
        """
        ending = "completed"
        failure = None
        try:
            self._wait_for_the_others()
            settle_memory()
            if has_client:
                self._node.log.write("start", INFO, _WAITING_FOR_A_CLIENT)
                self._wait_until(has_client)
            self._running = True
            self._started_ns = time.monotonic_ns()
            self._node.log.write("run", INFO, "The run has started.")
            duration_s = self._plant.config.duration_s
            self._clock.run(to_ns(duration_s) if duration_s else NEVER_NS)
            self._read_announcements()  # a law may have failed since the last look
        except Interrupted:
            ending = "interrupted"
        except TickgridError as error:
            ending = "failed"
            failure = error
            self._node.log.write("run", ERROR, str(error))
        if self._running or self._plant.config.outside:  # which has a process to end
            self._plant.close()
        self._status.publish_note(self._describe(ending, str(failure or "")))
        flush([self._status, *self._ports.outlets])
        if failure:
            raise failure

    def _apply(self, event: Event) -> Event:
        """Applies a service's command. A valid one that the plant refuses is recorded as that."""
        if not self._running:
            raise InputError("The run is not under way.")
        check_place_and_size(event, self._plant.config)
        try:
            return self._plant.apply(event)
        except InputError as error:
            refusal = replace(event, type=COMMAND_REFUSED, peer=event.describe(), cause=str(error))
            self._ports.on_event(refusal.as_recorded(self._plant.time_ns / NS_PER_S))
            raise

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            if self._stop.requested:
                raise Interrupted
            self._loop.spin_once()

    def _awaited(self) -> str:
        """The nodes or topics that the start still waits for, as text. Empty once all are ready.

        Absent nodes come first, since they keep others from being ready.
        """
        ports = self._ports
        everyone = [*ports.names, topics.RECORDER]
        if self._plant.config.kind.writes_to_devices:
            everyone += map(topics.device_of, ports.names)
        if absent := [name for name in everyone if name not in self._node_states]:
            return ", ".join(absent)
        if unready := [name for name in everyone if self._node_states[name] != "ready"]:
            return ", ".join(unready)
        endpoints: list[Inlet | Outlet] = [*ports.outlets, *ports.inlets, self._recorder]
        endpoints += self._clock.endpoints
        unmatched = [endpoint.topic.name for endpoint in endpoints if not endpoint.matched]
        return ", ".join(unmatched[:_MOST_TOPICS_NAMED])

    def _wait_for_the_others(self) -> None:
        log = self._node.log
        advice = self._node.connection_advice
        timeout_s = self._settings.start_timeout_s
        give_up_s = time.monotonic() + timeout_s

        def still_awaited_after(seconds: float) -> str:
            until_s = min(give_up_s, time.monotonic() + seconds)
            self._wait_until(lambda: not self._awaited() or time.monotonic() > until_s)
            return self._awaited()

        if late := still_awaited_after(_FIRST_REMINDER_S):
            log.write("start", INFO, f"Waiting for {late}.")
        while (late := still_awaited_after(_REMINDER_S)) and time.monotonic() < give_up_s:
            log.write("start", WARNING, f"Still waiting for {late}.{advice}")
        if not late:
            return
        problem = f"After {timeout_s:g} s, {late} had not joined.{advice}"
        if isinstance(self._clock, Lockstep) or topics.RECORDER not in self._node_states:
            raise TickgridError(f"{problem} To wait longer, raise graph.start_timeout_s.")
        log.write("start", WARNING, f"{problem} Starting anyway.")

    def _read_announcements(self) -> None:
        for message in self._announcements.messages():
            self._node_states[message.node] = message.status
            if message.status == "failed":
                raise TickgridError(message.reason)

    def _watch(self) -> None:
        self._read_announcements()
        if self._node_states.get(topics.RECORDER) in ("stopping", "finished"):
            raise Interrupted
        if self._running and not self._recorder.matched:
            raise TickgridError("The recorder has gone, so the run was stopped.")
        if time.monotonic() >= self._next_search_s:
            self._next_search_s = time.monotonic() + _FOREIGN_NODES_S
            self._warn_of_foreign_nodes()
        self._clock.check_alive()
        if time.monotonic() >= self._next_status_s:
            self._next_status_s = time.monotonic() + _STATUS_S
            self._status.publish_note(self._describe("running" if self._running else "starting"))

    def _warn_of_foreign_nodes(self) -> None:
        """Warns of a user's node that publishes set-points for a unit that is not `external`."""
        ports = self._ports
        rejected = ports.last_frames["measurement"]["rejected_setpoints"]
        for unit, frames, count in zip(ports.units, ports.from_controllers, rejected, strict=True):
            name = unit.name
            suspect = name not in self._node_states or count > 0
            if not suspect or name in self._warned_of:
                continue
            topic = frames.inlets[0].topic
            own = f"{self._node.run_namespace}/{name}/controller"
            for other in foreign_nodes.publishers(self._node, topic):
                if other.startswith("/") and other != own:
                    self._warned_of.add(name)
                    text = f"{other} publishes {topic.name}, and is not {name}'s controller."
                    advice = foreign_nodes.external_advice(name)
                    self._node.log.write(name, WARNING, f"{text} {advice}.")

    def _describe(self, status: str, reason: str = "") -> RunStatus:
        time_s = self._plant.time_ns / NS_PER_S
        if status == "completed":
            time_s = self._plant.config.duration_s or 0.0
        wall_ns = time.monotonic_ns() - self._started_ns if self._running else 0
        return RunStatus(
            time_s,
            status,
            reason,
            clock=self._settings.clock,
            scenario_digest=self._settings.scenario_digest,
            wall_s=wall_ns / NS_PER_S,
            max_lag_s=self._clock.max_lag_ns / NS_PER_S,
        )
