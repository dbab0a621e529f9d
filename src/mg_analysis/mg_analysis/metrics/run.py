"""A run's signals as NumPy arrays on one time axis."""

import os
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mg_common import wire
from mg_common.errors import InputError
from mg_common.recording import Event, Link, Recording
from mg_common.wire import Floats, Records
from mg_control.dispatch import DispatchProblem
from mg_scenario.load import ScenarioLike, load_scenario, scenario_from_text
from mg_scenario.resolve.grid import dispatch_problem
from mg_scenario.schema.scenario import Scenario


def screened(records: Records) -> Records:
    """Without the non-finite, repeated and out-of-order messages that a node would ignore."""
    floats = [name for name in records.dtype.names or () if records.dtype[name].kind == "f"]
    keep = np.isfinite(sum(records[name] for name in floats))
    stamps_ns = np.where(keep, wire.stamps_ns(records), -1)
    # A lone stamp far ahead of the one after it must not shut out the rest.
    keep[:-1] &= (
        (stamps_ns[:-1] <= stamps_ns[1:] + wire.NS_PER_S)
        | (stamps_ns[1:] < 0)
        | (np.roll(stamps_ns, 1)[:-1] > stamps_ns[1:])
    )
    keep[1:] &= stamps_ns[1:] > np.maximum.accumulate(np.where(keep, stamps_ns, -1))[:-1]
    return records if keep.all() else records[keep]


@dataclass(frozen=True, repr=False)
class Run:
    """Two-dimensional arrays have a row for each of `time_s` and a column for each of `names`."""

    recording: Recording
    scenario: Scenario | None

    def __repr__(self) -> str:
        return f"<Run: {len(self.names)} microgrids, {self.end_s:g} s>"

    @cached_property
    def names(self) -> list[str]:
        return self.scenario.names if self.scenario else list(self.recording.measurement)

    @property
    def events(self) -> list[Event]:
        return self.recording.events

    @cached_property
    def time_s(self) -> Floats:
        return wire.stamps_s(self._measurements[0])

    @property
    def end_s(self) -> float:
        last_s = float(self.time_s[-1]) if len(self.time_s) else 0.0
        status = self.recording.status
        return status.time_s if status and status.status == "completed" else last_s

    @cached_property
    def nominal_hz(self) -> float:
        if self.scenario:
            return self.scenario.plant.frequency_hz
        nominal_hz = self._signal("frequency_hz")[:1] - self._signal("deviation_hz")[:1]
        return round(float(nominal_hz.mean()), 6) if nominal_hz.size else 50.0

    @cached_property
    def frequency_hz(self) -> Floats:
        return self._signal("frequency_hz") - self._signal("frequency_noise_hz")

    @cached_property
    def dc_voltage_v(self) -> Floats:
        return self._signal("dc_voltage_v") - self._signal("dc_voltage_noise_v")

    @cached_property
    def generation_kw(self) -> Floats:
        return self._signal("p_kw")

    @cached_property
    def setpoint_kw(self) -> Floats:
        return self._signal("setpoint_kw")

    @cached_property
    def demand_kw(self) -> Floats:
        return self._signal("demand_kw").sum(axis=1)

    @cached_property
    def loss_kw(self) -> Floats:
        return self._signal("loss_kw").sum(axis=1)

    @cached_property
    def online(self) -> NDArray[np.bool_]:
        return np.asarray(self._signal("breaker") == wire.BREAKER_CLOSED)

    @cached_property
    def marginal_cost(self) -> Floats:
        """Each controller's latest −μ; NaN for one that published nothing."""
        costs = np.full((len(self.time_s), len(self.names)), np.nan)
        for column, name in enumerate(self.names):
            if len(setpoints := self.setpoints[name]):
                rows = np.searchsorted(wire.stamps_s(setpoints), self.time_s, "right") - 1
                costs[:, column] = -setpoints["mu"][np.maximum(rows, 0)]
        return costs

    @property
    def optimal_kw(self) -> Floats | None:
        """The central optimum for demand plus losses; None without a scenario."""
        return self._optimum[0] if self.scenario else None

    @property
    def optimal_marginal_cost(self) -> Floats | None:
        return self._optimum[1] if self.scenario else None

    @cached_property
    def cost_gap(self) -> Floats | None:
        """Cost per hour above the optimum, with any imbalance valued at the optimal price."""
        if self.problem is None:
            return None
        optimal_kw, price = self._optimum
        gap = (self.problem.cost(self.generation_kw) - self.problem.cost(optimal_kw)).sum(axis=1)
        return gap - price * (self.generation_kw - optimal_kw).sum(axis=1) / wire.KW_PER_MW

    @cached_property
    def problem(self) -> DispatchProblem | None:
        return dispatch_problem(self.scenario) if self.scenario else None

    @cached_property
    def setpoints(self) -> dict[str, Records]:
        none = np.zeros(0, wire.SETPOINT)
        return {name: screened(self.recording.setpoint.get(name, none)) for name in self.names}

    @cached_property
    def links(self) -> dict[Link, Records]:
        """Each directed link's state at every firing of its receiver."""
        place = {name: index for index, name in enumerate(self.names)}
        states = self.recording.link_state
        known = [link for link in states if set(link) <= set(place) and len(states[link])]
        return {link: states[link] for link in sorted(known, key=lambda x: [place[n] for n in x])}

    @cached_property
    def _measurements(self) -> list[Records]:
        """At the instants at which every microgrid was recorded."""
        none = np.zeros(0, wire.MEASUREMENT)
        topics = [screened(self.recording.measurement.get(name, none)) for name in self.names]
        stamps = [wire.stamps_ns(records) for records in topics]
        if all(np.array_equal(stamps[0], other) for other in stamps):
            return topics
        shared = reduce(np.intersect1d, stamps)
        return [records[np.isin(own, shared)] for records, own in zip(topics, stamps, strict=True)]

    def _signal(self, field: str) -> Floats:
        return np.column_stack([records[field] for records in self._measurements])

    @cached_property
    def _optimum(self) -> tuple[Floats, Floats]:
        assert self.problem is not None
        needed_kw = self.demand_kw + self.loss_kw
        optimal_kw, price = np.zeros_like(self.generation_kw), np.zeros_like(needed_kw)
        switchings = np.flatnonzero(np.diff(self.online, axis=0).any(axis=1)) + 1
        for rows in np.split(np.arange(len(needed_kw)), switchings):
            if len(rows):
                problem = self.problem.with_online(self.online[rows[0]])
                price[rows] = problem.price(needed_kw[rows])
                optimal_kw[rows] = problem.response_kw(price[rows])
        return optimal_kw, price


def load_bag(path: str | os.PathLike[str], scenario: ScenarioLike | None = None) -> Run:
    """Reads a bag. A `scenario` takes the place of the one inside, or of a missing one."""
    from mg_analysis.bag.store import read_recording  # rosbags is slow to import

    recording = read_recording(Path(path))
    if scenario is None:
        try:
            text = recording.scenario_text
            return Run(recording, scenario_from_text(text) if text else None)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    given = load_scenario(scenario)
    if recording.measurement and set(given.names) != set(recording.measurement):
        odd = sorted(set(given.names) ^ set(recording.measurement))
        raise given._source.error(
            ("microgrids",), f"{odd[0]} is in only one of this and {path}. Give the run's scenario."
        )
    return Run(recording, given)
