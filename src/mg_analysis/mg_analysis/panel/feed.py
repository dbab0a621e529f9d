"""The panel's node: it finds a run's topics, keeps their recent past, and calls the services."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from mg_common import channels, named_values, topics, wire
from mg_common.arrays import Records
from mg_common.channels import LinkEnds
from mg_common.events import Event
from mg_common.recording import RunStatus, note_from_message
from mg_common.ros.endpoints import Inlet
from mg_msgs.srv import StepLoad, Switch, SwitchLine, SwitchLink

WINDOW_S = 20.0
_DISCOVERY_S = 0.5
_ANSWER_S = 3.0
_SHOWN = (channels.MEASUREMENT, channels.SETPOINT, channels.LINK_STATE, channels.VOLTAGE_LINK_STATE)
_REWIND_S = 0.5
_numbers = count(1)

EventKey = tuple[int, int, int]
"""The stamp and the number, which an event shares with its cause."""


def _newest_reports(inlet: Inlet, decode: Callable[[list[bytes]], Records]) -> Records | None:
    """Drains the subscription, and returns the plant's reports decoded, or None if none came.

    A report whose size differs from the newest one's is from an earlier run, and is dropped.
    """
    waiting = [data for data, _ in inlet.drain()]
    return decode([x for x in waiting if len(x) == len(waiting[-1])]) if waiting else None


def _event_key(message: Any) -> EventKey:
    return message.stamp.sec, message.stamp.nanosec, message.seq


class Feed:
    """The recent messages of a live run. It does all its work in the thread that calls `poll`."""

    def __init__(self, namespace: str = "") -> None:
        self.namespace = namespace  # of the run that it follows
        self.namespaces: list[str] = []  # of every run that it sees
        name = f"tickgrid_panel_{os.getpid()}_{next(_numbers)}"
        self._node = Node(name, start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self.measurement: dict[str, Records] = {}
        self.setpoint: dict[str, Records] = {}
        self.link_state: dict[LinkEnds, Records] = {}
        self.voltage_link_state: dict[LinkEnds, Records] = {}
        self._heard: dict[EventKey, Event] = {}
        self.status: RunStatus | None = None
        self.fresh_grid: Records | None = None  # these three are what the last poll brought
        self.fresh_loading: Records | None = None
        self.fresh_criteria: Records | None = None
        self.description_text = self.verdict_text = ""
        self.now_s = 0.0
        self.starts = 0  # how often time has gone back, for a new run or a replay's loop
        self._inlets: dict[tuple[str, Any], Inlet] = {}
        self._events = Inlet(self._node, topics.EVENTS.under(namespace))
        self._causes = Inlet(self._node, topics.EVENT_CAUSES.under(namespace))
        self._cause_of: dict[EventKey, str] = {}
        self._status = Inlet(self._node, topics.STATUS.under(namespace))
        self._grid = Inlet(self._node, topics.GRID.under(namespace))
        self._loading = Inlet(self._node, topics.GRID_LOADING.under(namespace))
        self._criteria = Inlet(self._node, topics.CRITERIA.under(namespace))
        self._description = Inlet(self._node, topics.DESCRIPTION.under(namespace))
        self._verdict = Inlet(self._node, topics.VERDICT.under(namespace))
        services = {
            topics.STEP_LOAD: StepLoad,
            topics.SWITCH_GENERATOR: Switch,
            topics.SWITCH_CONTROLLER: Switch,
            topics.SWITCH_LINK: SwitchLink,
            topics.SWITCH_LINE: SwitchLine,
        }
        self._clients = {
            name: self._node.create_client(kind, namespace + name)
            for name, kind in services.items()
        }
        self._calls: list[tuple[Any, float, Callable[[str], None]]] = []
        self._discover_at_s = 0.0

    @property
    def controllable(self) -> bool:
        """Whether a plant is running and offers its services. It is False in a replay."""
        running = self.status is not None and self.status.status == "running"
        return running and all(client.service_is_ready() for client in self._clients.values())

    @property
    def links(self) -> dict[LinkEnds, Records]:
        """Each link's recent LinkState messages: the frequency law's, if that law uses the link.

        A link that only the voltage law uses has that law's.
        """
        return self.voltage_link_state | self.link_state

    @property
    def events(self) -> list[Event]:
        """The events so far. Each has its cause, once the separate message with it arrives."""
        return [replace(x, cause=self._cause_of.get(key, "")) for key, x in self._heard.items()]

    def call(self, service: str, answered: Callable[[str], None], **request: Any) -> None:
        client = self._clients[service]
        future = client.call_async(client.srv_type.Request(**request))
        self._calls.append((future, time.monotonic() + _ANSWER_S, answered))

    def poll(self) -> None:
        if time.monotonic() >= self._discover_at_s:
            self._discover_at_s = time.monotonic() + _DISCOVERY_S
            self._discover()
        for (kind, key), inlet in self._inlets.items():
            if len(fresh := inlet.records(channels.CHANNELS[kind].layout)):
                self._append(kind, key, fresh)
        self._take_events()
        for message in self._status.messages():
            self.status = note_from_message(RunStatus, message)
        self.fresh_grid = _newest_reports(self._grid, wire.decode_grid)
        self.fresh_loading = _newest_reports(self._loading, wire.decode_loading)
        self.fresh_criteria = _newest_reports(self._criteria, named_values.decode)
        for message in self._description.messages():
            self.description_text = message.data
        for message in self._verdict.messages():
            self.verdict_text = message.data
        self._collect_answers()

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()

    def _take_events(self) -> None:
        for message in self._events.messages():
            self._heard[_event_key(message)] = note_from_message(Event, message)
        for message in self._causes.messages():
            self._cause_of[_event_key(message)] = message.cause

    def _discover(self) -> None:
        offered = self._node.get_topic_names_and_types()
        namespaces = {
            namespace
            for name, types in offered
            if (namespace := topics.namespace_of(name, types[0])) is not None
            and self._node.count_publishers(name)
        }
        self.namespaces = sorted(namespaces)
        for name, types in offered:
            if name.startswith(f"{self.namespace}/"):
                self._subscribe_if_shown(topics.Topic(name, types[0]))

    def _subscribe_if_shown(self, topic: topics.Topic) -> None:
        within = topic.name.removeprefix(self.namespace)
        found = channels.identify(within, topic.type)
        if found is None or found[0] not in _SHOWN:
            return
        channel, key = found
        known = self._inlets.get((channel.name, key))
        if known is None or (channels.is_relayed(within) and known.topic.name != topic.name):
            self._inlets[channel.name, key] = Inlet(self._node, topic)
            getattr(self, channel.name).pop(key, None)

    def _append(self, kind: str, key: Any, fresh: Records) -> None:
        kept = getattr(self, kind)
        records = np.concatenate([kept.get(key, fresh[:0]), fresh], dtype=fresh.dtype)
        times_s = wire.stamps_s(records)
        # Time goes back when a replay loops or a new run starts.
        rewinds = np.flatnonzero(np.diff(times_s) < -_REWIND_S)
        start = rewinds[-1] + 1 if len(rewinds) else 0
        kept[key] = records[start:][times_s[start:] > times_s[-1] - WINDOW_S]
        if kind == "measurement":
            self.now_s = float(times_s[-1])
            if start:
                self.starts += 1
                self._heard = {key: x for key, x in self._heard.items() if x.time_s <= self.now_s}

    def _collect_answers(self) -> None:
        for call in list(self._calls):
            future, give_up_s, answered = call
            self._executor.spin_once(timeout_sec=0)
            if future.done() or time.monotonic() > give_up_s:
                self._calls.remove(call)
                answered(future.result().message if future.done() else "The plant did not answer.")
