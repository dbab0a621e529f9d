"""The built-in plant as a `Backend`. The kernels take the steps, and this handles the events."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from mg_common import wire
from mg_common.arrays import Floats
from mg_common.errors import InputError, suggest
from mg_common.events import (
    ISLAND_DARK,
    LINE_CLOSED,
    LINK_JOINED,
    LINK_PARTED,
    SENSOR_FAULT,
    SENSOR_FAULT_ENDED,
    Event,
    Target,
    type_with_code,
)
from mg_common.jit import Job, load
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_plant.backend import NO_ARRIVALS, Arrivals, Listener, PlantError, check_place_and_size
from mg_plant.builtin import state
from mg_plant.builtin.actions import ACTIONS
from mg_plant.builtin.building import build_model
from mg_plant.builtin.compiling import plant_kernels
from mg_plant.builtin.extremes import track_extremes
from mg_plant.builtin.probing import held_still
from mg_plant.builtin.protection.collapse import diagnose
from mg_plant.builtin.relay_actions import RelayActions
from mg_plant.builtin.reporting import fill_report
from mg_plant.builtin.stepping import advance_with
from mg_plant.builtin.switchgear import BusPair, Switchgear
from mg_plant.config import PlantConfig

_NO_GRID_FORMER = "it has no grid-forming source"


class BuiltinPlant:
    """The phasor model or the dq model, as a `Backend`. It can be copied and pickled mid-run."""

    def __init__(self, config: PlantConfig, listener: Listener) -> None:
        self.config = config
        self._listener = listener
        self._scheduled = deque(sorted(config.events, key=lambda event: event.time_s))
        self._gear = Switchgear(config)
        self._relays = RelayActions(self._gear)
        self._parted_links: set[tuple[str, str]] = set()
        self._schedule_next_event()
        track_extremes(self.model)

    @property
    def model(self) -> state.Model:
        """The plant's arrays. A switching replaces this object, so do not keep it across events."""
        return self._gear.model

    @model.setter
    def model(self, model: state.Model) -> None:
        self._gear.model = model

    @property
    def _shared(self) -> state.Shared:
        return self._gear.model.shared[0]

    @property
    def time_ns(self) -> int:
        return int(self._shared["step"]) * self.config.step_ns

    @property
    def open_lines(self) -> frozenset[BusPair]:
        return frozenset(self._gear.open_lines)

    def hold_still(self) -> None:
        """Drops the events to come, and stops all else that `held_still` does."""
        self._scheduled.clear()
        self._schedule_next_event()
        self._gear.waiting_lines.clear()
        self._gear.model = held_still(self.model)

    def add_loads(self, local_kw: Floats, node_kw: Floats) -> None:
        """Steps the load of every unit and every node at once, and records no event."""
        self.model.units["load_kw"] += local_kw
        self.model.nodes["network_load_kva"] += node_kw
        self._gear.reconnect()

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        done = 0
        while True:
            reason, done = advance_with(self.model, *arrivals, done, to_ns)
            if reason == state.REACHED:
                return
            self.handle(reason)

    def handle(self, reason: int) -> None:
        """Deals with whatever stopped `stepping.advance` early, which returned `reason`.

        It passes on a measurement, applies the events that are due, acts on a breaker or a relay
        that is ready, or handles a collapse.
        """
        if reason == state.MEASURED:
            self._listener.on_measurement(self.model.frames)
            return
        self.report_extremes()
        if reason == state.FAILED:
            self._announce(self._collapse())
        elif reason == state.CHANGED:
            self._announce(self._follow_changes())
        else:
            self._announce(self._apply_due_events())

    def apply(self, event: Event) -> Event:
        if event.kind.disturbs_power_balance and event.type not in ACTIONS:
            fix = suggest(event.type, ACTIONS, guess=False)
            raise InputError(f"The plant cannot apply an event of type '{event.type}'. {fix}")
        check_place_and_size(event, self.config)
        events = self._carry_out(event)
        self._announce(events)
        return events[0]

    def report_extremes(self) -> None:
        if fill_report(self.model):
            self._listener.on_report(self.model.report.whole)

    def quiet_until_ns(self, now_ns: int) -> int:
        # A line that may switch at any step could join two islands, or part them.
        if self._gear.waiting_lines or self._relays.may_split_the_grid:
            return now_ns
        measurement_step = int(self._shared["measurements"]) * self.config.measurement_steps
        return min(measurement_step, int(self._shared["event_step"])) * self.config.step_ns - 1

    def close(self) -> None:
        self.report_extremes()

    def _announce(self, events: list[Event]) -> None:
        for event in events:
            self._listener.on_event(event)

    def _event_now(self, type_name: str, cause: str = "", **place: str) -> Event:
        event = Event(self.time_ns / NS_PER_S, type_name, kw=0.0, **place)
        return replace(event, cause=cause or event.kind.cause)

    def _schedule_next_event(self) -> None:
        """Sets the step at which the next event is due: the first that is not before its time."""
        time_ns = to_ns(self._scheduled[0].time_s) if self._scheduled else NEVER_NS
        self._shared["event_step"] = (time_ns + self.config.step_ns - 1) // self.config.step_ns

    def _carry_out(self, event: Event) -> list[Event]:
        """Applies an event now. Returns it with its time, and then the events that it caused."""
        self.report_extremes()  # or they would count towards the next stage
        applied = event.as_recorded(self.time_ns / NS_PER_S)
        if event.type in (SENSOR_FAULT, SENSOR_FAULT_ENDED):
            index = self._gear.unit_index[event.microgrid]
            unit = self.model.units[index]
            unit["sensor_bias_hz"], unit["sensor_stuck"] = self.config.sensor_at(
                index, event.time_s
            )
        if not event.kind.disturbs_power_balance:  # the grid stays as it is
            return [applied]
        ACTIONS[event.type](self._gear, event)
        self._relays.reset_on_command(event)
        on_local_load = event.kind.target is Target.LOAD and event.microgrid
        if on_local_load and self.config.units[self._gear.unit_index[event.microgrid]].dc:
            return [applied]  # the AC grid does not see a step on a DC bus
        return [applied, *self._reconnect()]

    def _apply_due_events(self) -> list[Event]:
        """Applies the scenario's events that are due, and returns them with the events they caused.

        The grid may have no solution between simultaneous events, such as a trip and its load
        shedding. Only the state after the last one counts.
        """
        shared = self._shared
        nodes = self.model.nodes
        voltage_before = nodes["voltage"].copy()
        events = []
        unsolved = False
        while shared["step"] >= shared["event_step"] and not shared["fault"]:
            event = self._scheduled.popleft()
            self._schedule_next_event()
            events += self._carry_out(event)
            if shared["fault"] and nodes["live"].any():  # the next event may mend that
                shared["fault"] = state.HEALTHY
                nodes["voltage"] = voltage_before
                unsolved = True
        if unsolved:
            events += self._reconnect()
        return events

    def _follow_changes(self) -> list[Event]:
        """Closes the breakers and lines that have synchronised, and operates any due relays.

        Returns the resulting events, after any that sources have raised, such as an empty battery.
        """
        units = self.model.units
        self._shared["changed"] = False
        events = []
        for index in np.flatnonzero(units["raised_event"]):
            kind = type_with_code(units["raised_event"][index])
            events.append(self._event_now(kind.name, microgrid=self.config.units[index].name))
        units["raised_event"] = 0

        closing = units["synchronised"] & (units["breaker"] == wire.BREAKER_SYNCHRONISING)
        units["breaker"][closing] = wire.BREAKER_CLOSED
        units["synchronised"] = False
        passed = np.flatnonzero(self.model.synchro_checks["passed"])
        for line in [self._gear.waiting_lines[index] for index in passed]:
            events.append(self._close_waiting_line(line, "the synchro-check passed"))
        by_relays = self._relays.act(self.time_ns / NS_PER_S)
        events += by_relays
        if len(passed) or closing.any() or by_relays:
            events += self._reconnect()
        return events

    def _close_waiting_line(self, line: BusPair, cause: str) -> Event:
        self._gear.waiting_lines.remove(line)
        self._gear.open_lines.remove(line)
        one, other = next(ends for ends in self.config.network.lines if frozenset(ends) == line)
        return self._event_now(LINE_CLOSED, cause, bus=one, peer=other)

    def _collapse(self) -> list[Event]:
        """De-energises the island that collapsed, and returns the resulting events.

        Raises PlantError if no other island is energised, or if a control law has diverged.
        """
        island, what, where, cause = diagnose(self.model, self.config)
        others_live = np.delete(self.model.islands["live"], island).any()
        if not others_live or self._shared["fault"] == state.DIVERGED_CONTROLLER:
            why = f" Likely cause: {cause}." if cause else ""
            raise PlantError(f"At {self.time_ns / NS_PER_S:.3f} s {what} at {where}.{why}")
        self._shared["fault"] = state.HEALTHY
        self._gear.trip(island)
        why = f", probably since {cause}" if cause else ""
        return self._reconnect(f"{what} at {where}{why}")

    def _reconnect(self, why_lost: str = _NO_GRID_FORMER) -> list[Event]:
        """Solves the grid after any switching, and returns the events that follow from that."""
        gear = self._gear
        nodes = self.model.nodes
        unserved_before = nodes["judged"] & ~nodes["live"]
        gear.reconnect()
        self._relays.arm()

        events = []
        if nodes["live"].any():  # otherwise the run is about to fail
            lost = np.flatnonzero(nodes["judged"] & ~nodes["live"] & ~unserved_before)
            _, first_of_each_island = np.unique(nodes["island"][lost], return_index=True)
            for node in lost[first_of_each_island]:
                bus = self.config.network.node_names[node]
                events.append(self._event_now(ISLAND_DARK, why_lost, bus=bus, peer=why_lost))
        events += self._links_that_changed_island()

        for line in gear.waiting_lines:
            if not gear.is_between_live_islands(line):
                cause = "it no longer lies between two energised islands"
                return [*events, self._close_waiting_line(line, cause), *self._reconnect()]
        return events

    def _links_that_changed_island(self) -> list[Event]:
        """Returns an event for each communication link that starts or stops spanning islands."""
        if len(self.model.islands) == 1 and not self._parted_links:
            return []
        island_of = dict(zip(self.config.names, self.model.units["island"].tolist(), strict=True))
        parted = {(a, b) for a, b in self.config.links if island_of[a] != island_of[b]}
        changed = sorted(parted ^ self._parted_links)
        self._parted_links = parted
        return [
            self._event_now(LINK_PARTED if (a, b) in parted else LINK_JOINED, microgrid=a, peer=b)
            for a, b in changed
        ]


def node_kernels(config: PlantConfig) -> list[Job]:
    """Returns jobs that load the compiled code for the plant's node, so that none loads mid-run."""
    model = build_model(config)
    return [*plant_kernels(model), partial(load, advance_with, model, *NO_ARRIVALS, 0, 0)]
