"""A run's signals as NumPy arrays on one time axis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce, wraps
from itertools import chain
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mg_analysis.signals.law_data import Messages, as_messages, by_field, count_sent
from mg_analysis.signals.optimum import optimum_over_time
from mg_analysis.signals.parameters import history, values_over_time
from mg_analysis.signals.screening import is_finite, on_run_clock, screened, with_gaps_as_outages
from mg_analysis.signals.targets import (
    NOT_KEPT,
    Targets,
    call_objective,
    targets_as_text,
    targets_from_text,
)
from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_common.channels import LinkEnds
from mg_common.errors import listing
from mg_common.events import CLIENT_ENABLED, P_MAX, P_MIN, Event
from mg_common.recording import Mode, Recording
from mg_common.units import KW_PER_MW
from mg_control.design.dispatch import DispatchProblem
from mg_control.design.objectives import ECONOMIC, Objective
from mg_control.runtime.loading.declaration import Traits
from mg_plant.kinds import PlantKind
from mg_scenario.resolve.costs import at_charge, charge_gains, dispatch_problem
from mg_scenario.resolve.description import Description
from mg_scenario.schema.requirements import Key, Requirements
from mg_scenario.schema.scenario import Scenario

Value = TypeVar("Value")


@dataclass(frozen=True, repr=False)
class Run:
    """The signals of one run, from `simulate` or `load_bag`.

    With T instants, n units, m buses and b rated branches. Those marked † are None if the
    plant's reports were not recorded, and those marked ‡ if the scenario is unknown.

    Attributes:
        names, bus_names, branch_names: the order of the columns.
        time_s (T): the instants of the measurements, in s.
        frequency_hz, dc_voltage_v (T × n): without sensor noise. An AC unit's voltage is 0.
        generation_kw, setpoint_kw (T × n): what each generator delivers, and its set-point.
        reactive_kvar, ac_power_kw† (T × n): what goes into each unit's AC bus.
        terminal_voltage_pu (T × n), bus_voltage_pu† (T × m): AC voltages, 0 if de-energised.
        voltage_offset_pu, reactive_share (T × n): the offset that the plant holds, and Q over the
            rating in kVA. They are None unless a law sets voltage offsets.
        emf_pu†, emf_kvar† (T × n): voltage and reactive power behind the coupling reactance.
        current_pu†, loading† (T × n): over the rated current, and over the nearest limit.
        branch_loading† (T × b): the current of each rated line or transformer, over its rating.
        soc† (T × n): the state of charge from 0 to 1, or NaN where there is no battery.
        island (T × n): equal within an island, and negative while it is de-energised.
        online (T × n): whether the generator's breaker is closed.
        marginal_cost (T × n): each controller's incremental cost λ = −μ, per MWh. It is NaN
            under an objective that uses no costs, where `lambda_pu` has λ. That is otherwise None.
        demand_kw, loss_kw, unserved_kw (T): totals of the whole grid.
        optimal_kw‡ (T × n): the target of `control.objective`, solved centrally. None under `none`.
        optimal_marginal_cost‡, cost_gap‡ (T): the economic dispatch's incremental cost, and the
            cost per hour above its cost. They are None under any other objective.
        limits_kw‡ (two of T × n): the least and the most that each source could give, within any
            limits that were set during the run.
        device_command_kw (T × n): what was written to each Modbus device, or would have been. It
            is NaN where nothing was, and None in a run without devices.
        events: a list of `Event`.
        damage: a sentence on what its bag has lost or a second publisher sent, or "" if neither.
        setpoints: by unit, a structured array with the fields of Setpoint.msg.
        links: by (sender, receiver), the same for LinkState.msg.
        law_state: by name, each field in `control.record` (T × n, or T × n × size for an array).
        messages_sent: by (sender, receiver), how many messages were sent, lost ones too.
        received, sent: by (sender, receiver), the frequency law's messages as they arrived, and as
            they were sent. Each has `time_s`, `delay_s`, and `values` by name. `sent` is there only
            for a link with false data, or under a law that holds messages back.

    In a notebook, a run shows its verdict and its plots.

    >>> run = tickgrid.simulate("paper")
    >>> run.frequency_hz.shape
    (701, 6)
    >>> round(float(run.frequency_hz.min()), 2)
    49.73
    """

    recording: Recording
    scenario: Scenario | None
    stepped: tuple[str, ...] = ()  # the units whose set-points came from a `Stepper`

    def __repr__(self) -> str:
        return f"<Run: {len(self.names)} microgrids, {self.end_s:g} s>"

    @cached_property
    def law_state(self) -> dict[str, Floats]:
        """The variables in `control.record` by name, each as an array by instant and unit.

        Each instant has the controller's latest value, or NaN if it never published one.
        """
        topics = {name: x for name, x in self.recording.law_state.items() if len(x)}
        if not topics:
            return {}
        states = np.zeros((len(self.time_s), len(self.names)), next(iter(topics.values())).dtype)
        states["values"] = np.nan
        for column, name in enumerate(self.names):
            if name in topics:
                states[:, column] = topics[name][self._latest_rows(topics[name])]
        return by_field(states)

    @cached_property
    def messages_sent(self) -> dict[LinkEnds, int]:
        return count_sent(self.recording, self.setpoints, self.law.may_hold_back)

    @cached_property
    def received(self) -> dict[LinkEnds, Messages]:
        known = self.recorded_description
        carriers = self.description.message or (known and known.message) or {"mu": "mu"}
        topics = self.recording.mu | self.recording.long_message
        return {link: as_messages(records, carriers) for link, records in topics.items()}

    @cached_property
    def sent(self) -> dict[LinkEnds, Messages]:
        return {link: as_messages(records, {}) for link, records in self.recording.sent.items()}

    @cached_property
    def names(self) -> list[str]:
        if self.scenario:
            return self.scenario.names
        measured = list(self.recording.measurement)
        own = self.recorded_description
        return own.microgrids if own and set(own.microgrids) == set(measured) else measured

    @cached_property
    def events(self) -> list[Event]:
        return [event for event in self.recording.events if event.kind.listed]

    @cached_property
    def description(self) -> Description:
        if self.scenario:
            return Description.of(self.scenario)
        return self.recorded_description or Description(self.names, [], [], {}, Requirements())

    def requirement(self, key: Key[Value]) -> Value:
        """Returns the value of a key of `requirements` that this run is held to."""
        return key.value_in(self.description.requirements)

    @cached_property
    def law(self) -> Traits:
        recorded = self.recorded_description
        return self.description.law or (recorded and recorded.law) or Traits()

    @property
    def objective(self) -> Objective:
        return self.description.objective

    @property
    def plant(self) -> PlantKind:
        """The kind of plant that was run, which determines the signals that it can report."""
        return (self.recorded_description or self.description).plant

    @cached_property
    def taken_over(self) -> list[str]:
        """The names of the units whose set-points a Modbus client enabled at some time."""
        names = {event.microgrid for event in self.events if event.type == CLIENT_ENABLED}
        return [name for name in self.names if name in names]

    @cached_property
    def commanded_from_outside(self) -> list[str]:
        """The units whose set-points came from a Stepper, a user's node or a Modbus client."""
        outside = {*self.stepped, *self.description.external, *self.taken_over}
        return [name for name in self.names if name in outside]

    @cached_property
    def lacks_readings(self) -> bool:
        """Whether any device gave no reading at some instant."""
        return self.plant.may_miss_readings and bool(np.isnan(self.frequency_hz).any())

    @property
    def least_damped(self) -> Mode | None:
        return self.recorded_description.least_damped if self.recorded_description else None

    @cached_property
    def grid_states(self) -> Records | None:
        """The plant's GridState messages. None if missing, or for other units or buses."""
        states = self.recording.grid
        own = self.recorded_description or self.description
        if (
            states is None
            or not len(states)
            or (own.microgrids, own.buses) != (self.names, self.bus_names)
        ):
            return None
        counts = states["microgrids"].shape[1], states["bus_island"].shape[1]
        return states if counts == (len(self.names), len(self.bus_names)) else None

    @property
    def grid_loading(self) -> Records | None:
        reports = self.recording.grid_loading
        return reports if reports is not None and len(reports) else None

    @cached_property
    def branch_reports(self) -> Records | None:
        """The plant's GridLoading messages. None if missing, or for other branch ratings."""
        reports = self.grid_loading
        branches = self.description.rated_branches
        own = self.recorded_description or self.description
        if reports is None or own.rated_branches != branches:
            return None
        return reports if reports["branch_loading"].shape[1] == len(branches) else None

    @cached_property
    def recorded_description(self) -> Description | None:
        try:
            return Description.from_text(self.recording.description_text or "")
        except (ValueError, TypeError, KeyError):  # missing, damaged or from a later release
            return None

    @property
    def bus_names(self) -> list[str]:
        return self.description.buses

    @property
    def branch_names(self) -> list[str]:
        return [branch.name for branch in self.description.rated_branches]

    @cached_property
    def time_s(self) -> Floats:
        return wire.stamps_s(self._measurements[0])

    @property
    def end_s(self) -> float:
        last_s = float(self.time_s[-1]) if len(self.time_s) else 0.0
        status = self.recording.status
        return status.time_s if status and status.status == "completed" else last_s

    @property
    def damage(self) -> str:
        if clause := self.recording.interference:
            return f"The run cannot be judged: {clause}. Stop that node, and run again."
        if self.recording.recovered:
            until = f"It was read as far as {self.end_s:g} s."
            return f"The bag is damaged: it was cut short, or never closed. {until}"
        lost = list(dict.fromkeys(chain(*self.recording.lost.values())))
        return f"The bag lacks some or all of the messages on {listing(lost)}." if lost else ""

    @property
    def failed(self) -> bool:
        return self.recording.status is not None and self.recording.status.status == "failed"

    @cached_property
    def nominal_hz(self) -> float:
        if self.scenario:
            return self.scenario.plant.frequency_hz
        nominal_hz = self._signal("frequency_hz")[:1] - self._signal("deviation_hz")[:1]
        nominal_hz = nominal_hz[np.isfinite(nominal_hz)]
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
    def reactive_kvar(self) -> Floats:
        return self._signal("q_kvar")

    @cached_property
    def terminal_voltage_pu(self) -> Floats:
        return self._signal("bus_voltage_pu")

    @cached_property
    def voltage_offset_pu(self) -> Floats | None:
        return None if (states := self.reactive_states) is None else states["voltage_offset_pu"]

    @cached_property
    def reactive_share(self) -> Floats | None:
        states = self.reactive_states
        return None if states is None else self.reactive_kvar / states["rating_kva"]

    @cached_property
    def reactive_states(self) -> Records | None:
        return self._by_instant(self.recording.reactive_state)

    @cached_property
    def _device_states(self) -> Records | None:
        return self._by_instant(self.recording.device_state)

    @cached_property
    def device_command_kw(self) -> Floats | None:
        states = self._device_states
        return states["command_kw"] if states is not None and self.plant.writes_to_devices else None

    def _by_instant(self, recorded: dict[str, Records]) -> Records | None:
        """Returns each unit's latest message at each of `time_s`, or None if a unit has none."""
        topics = [recorded[name] for name in self.names if len(recorded.get(name, ()))]
        if not topics or len(topics) < len(self.names):
            return None
        return np.column_stack([records[self._latest_rows(records)] for records in topics])

    @cached_property
    def ac_power_kw(self) -> Floats | None:
        return self._sampled("microgrids", "ac_power_kw")

    @cached_property
    def loading(self) -> Floats | None:
        return self._sampled("microgrids", "loading")

    @cached_property
    def current_pu(self) -> Floats | None:
        return self._sampled("microgrids", "current_pu")

    @cached_property
    def emf_pu(self) -> Floats | None:
        return self._sampled("microgrids", "emf_pu")

    @cached_property
    def emf_kvar(self) -> Floats | None:
        return self._sampled("microgrids", "emf_kvar")

    @cached_property
    def soc(self) -> Floats | None:
        """Each battery's state of charge from 0 to 1, and NaN for a unit without one."""
        if self.grid_states is None:
            states = self._device_states
            return (
                states["soc"] if states is not None and np.isfinite(states["soc"]).any() else None
            )
        stores = np.isfinite(self.grid_states["microgrids"]["soc"]["lowest"][0])
        return np.where(stores, self._sampled("microgrids", "soc"), np.nan)  # type: ignore[arg-type]

    @cached_property
    def held_soc(self) -> Floats | None:
        """`soc` with its gaps bridged, or None if a battery of the scenario never reported it."""
        if self.soc is None or self.scenario is None:
            return None
        soc = self.soc.copy()
        for microgrid, own in zip(self.scenario.microgrids, soc.T, strict=True):
            if (read := np.isfinite(own)).any():
                own[:] = np.interp(self.time_s, self.time_s[read], own[read])
            elif microgrid.kind.stores_energy:
                return None
        return soc

    @cached_property
    def bus_voltage_pu(self) -> Floats | None:
        return self._sampled("bus_voltage_pu")

    @cached_property
    def branch_loading(self) -> Floats | None:
        if (reports := self.branch_reports) is None:
            return None
        return np.asarray(reports["branch_loading"]["now"][self._closing_rows(reports)], float)

    @cached_property
    def island(self) -> NDArray[np.int32]:
        """The number of each unit's island at each instant. Negative means de-energised."""
        if self.grid_states is None:
            return np.zeros((len(self.time_s), len(self.names)), np.int32)
        return np.asarray(self.grid_states["microgrid_island"][self._grid_rows])

    @cached_property
    def unserved_kw(self) -> Floats:
        if self.grid_states is None:
            return np.zeros(len(self.time_s))
        return np.asarray(self.grid_states["unserved_kw"][self._grid_rows], float)

    @cached_property
    def limits_kw(self) -> tuple[Floats, Floats] | None:
        """The sources' limits, narrowed by those that were set. A source's own have priority."""
        if self.source_limits_kw is None or self.set_limits_kw is None:
            return self.source_limits_kw
        low_kw, high_kw = (np.clip(x, *self.source_limits_kw) for x in self.set_limits_kw)
        return np.minimum(low_kw, high_kw), high_kw

    @cached_property
    def set_limits_kw(self) -> tuple[Floats, Floats] | None:
        """The limits that were set, and infinite ones elsewhere. None if no limit was ever set."""
        changed = {x.microgrid for x in self.recording.events if x.peer in (P_MIN, P_MAX)}
        if self.problem is None or changed.isdisjoint(self.names):
            return None

        def over_time(name: str, initial_kw: Floats, no_limit_kw: float) -> Floats:
            kw = np.tile(initial_kw, (len(self.time_s), 1))
            for column, unit in enumerate(self.names):
                if unit in changed:
                    steps = history(self.recording, unit, name, initial_kw[column])
                    kw[:, column] = values_over_time(steps, initial_kw[column], self.time_s)
            return np.where(kw == initial_kw, no_limit_kw, kw)

        low_kw = over_time(P_MIN, self.problem.p_min_kw, -np.inf)
        return low_kw, over_time(P_MAX, self.problem.p_max_kw, np.inf)

    @cached_property
    def source_limits_kw(self) -> tuple[Floats, Floats] | None:
        """The lowest and the highest power that each source could give at each instant."""
        if self.problem is None:
            return None
        shape = (len(self.time_s), 1)
        low_kw = np.tile(self.problem.p_min_kw, shape)
        high_kw = np.tile(self.problem.p_max_kw, shape)
        for column, name in enumerate(self.names):
            if name in self.recording.limits and len(
                limits := screened(self.recording.limits[name])
            ):
                rows = self._latest_rows(limits)
                low_kw[:, column] = limits["p_min_kw"][rows]
                high_kw[:, column] = limits["p_max_kw"][rows]
        return low_kw, high_kw

    @cached_property
    def setpoint_kw(self) -> Floats:
        return self._signal("setpoint_kw")

    @cached_property
    def load_kw(self) -> Floats:
        """Each unit's local load, plus its share by rating of the loads on its island's buses."""
        return self._signal("demand_kw")

    @cached_property
    def demand_kw(self) -> Floats:
        return self.load_kw.sum(axis=1)

    @cached_property
    def loss_kw(self) -> Floats:
        return self._signal("loss_kw").sum(axis=1)

    @cached_property
    def online(self) -> NDArray[np.bool_]:
        return np.asarray(self._signal("breaker") == wire.BREAKER_CLOSED)

    @cached_property
    def marginal_cost(self) -> Floats:
        return self._lambda if self.objective.has_costs else np.full_like(self._lambda, np.nan)

    @property
    def lambda_pu(self) -> Floats | None:
        return None if self.objective.has_costs else self._lambda

    @cached_property
    def _lambda(self) -> Floats:
        """Each controller's latest λ = −μ, or NaN if it published none."""
        costs = np.full((len(self.time_s), len(self.names)), np.nan)
        for column, name in enumerate(self.names):
            if len(setpoints := self.setpoints[name]):
                costs[:, column] = -setpoints["mu"][self._latest_rows(setpoints)]
        return costs

    @property
    def optimal_kw(self) -> Floats | None:
        """The objective's outputs for each island's demand plus losses, or None if unknown."""
        return self.targets.kw

    @cached_property
    def targets(self) -> Targets:
        """`optimal_kw`, with the reason if the objective has a target that this run cannot give."""
        if self.problem is None or not self.objective.optimum:
            return Targets(None)
        if self.objective.charge_gain and self.held_soc is None:
            return Targets(None, "a battery's state of charge was not recorded")
        return self._users_targets() if self.objective.is_users else Targets(self.equal_price_kw)

    @property
    def targets_text(self) -> str:
        """`targets`, as a recording keeps them."""
        return targets_as_text(self.targets, self.names, self.time_s)

    def _users_targets(self) -> Targets:
        """Returns the recorded targets, unless the scenario brings a function that they lack."""
        assert self.scenario and self.limits_kw and self.equal_price_kw is not None
        kept = targets_from_text(self.recording.targets_text or "", self.names, self.time_s)
        source = self.scenario.loaded.objective_source
        if source is None or (source == self.recording.objective_text and kept is not NOT_KEPT):
            return kept
        low_kw, high_kw = (x * self.online for x in self.limits_kw)
        soc = np.full_like(low_kw, np.nan) if self.soc is None else self.soc
        by_unit = {"load_kw": self.load_kw, "low_kw": low_kw, "high_kw": high_kw, "soc": soc}
        return call_objective(
            self.scenario, self.time_s, self.island, self.equal_price_kw, **by_unit
        )

    @property
    def equal_price_kw(self) -> Floats | None:
        """The outputs at one λ in each island, where the built-in laws go under any objective."""
        return self._optimum[0] if self.problem else None

    @property
    def optimal_marginal_cost(self) -> Floats | None:
        """The optimum's incremental cost, in the island of the unit that generates the most."""
        if self.problem is None or self.objective != ECONOMIC:
            return None
        optimal_kw, price = self._optimum
        return price[np.arange(len(price)), abs(optimal_kw).argmax(axis=1)]

    @cached_property
    def cost_gap(self) -> Floats | None:
        """Cost per hour above the optimum, with any imbalance valued at the optimal price."""
        if self.problem is None or self.objective != ECONOMIC:
            return None
        optimal_kw, price = self._optimum
        gap = (self.problem.cost(self.generation_kw) - self.problem.cost(optimal_kw)).sum(axis=1)
        return gap - (price * (self.generation_kw - optimal_kw)).sum(axis=1) / KW_PER_MW

    @cached_property
    def problem(self) -> DispatchProblem | None:
        """The dispatch problem. None if a cost is unknown, or if limits or islands were lost."""
        if self.recording.site and self.recording.site.unknown_costs:
            return None
        if self.scenario is None or self.recording.lost.keys() & {"limits", "grid"}:
            return None
        return dispatch_problem(self.scenario)

    @cached_property
    def setpoints(self) -> dict[str, Records]:
        none = np.zeros(0, wire.SETPOINT)
        topics = {name: self.recording.setpoint.get(name, none) for name in self.names}
        return {name: screened(x.compress(on_run_clock(x))) for name, x in topics.items()}

    @property
    def was_cut_short(self) -> bool:
        """Whether the run was stopped before its end.

        A run without a set duration that was stopped by Ctrl-C does not count as cut short.
        """
        status = self.recording.status
        if status is None or status.status in ("completed", "failed"):
            return status is None and self.recording.recovered
        return not (status.ended and self.scenario and self.scenario.duration_s is None)

    @cached_property
    def links(self) -> dict[LinkEnds, Records]:
        """Each directed link's state in every control cycle of its receiver.

        If the frequency law and the voltage law both use a link, these are the states of the law
        that missed more deadlines on it, or of the frequency law in a tie. The links of a unit that
        a Modbus client took over are left out.
        """
        place = {name: i for i, name in enumerate(self.names) if name not in self.taken_over}
        states = dict(self.recording.link_state)
        for link, own in self.recording.voltage_link_state.items():
            misses = [wire.counted(x["deadline_misses"]) for x in (own, states.get(link, own))]
            if link not in states or misses[0] > misses[1]:
                states[link] = own
        known = [link for link in states if set(link) <= set(place) and len(states[link])]
        return {link: states[link] for link in sorted(known, key=lambda x: [place[n] for n in x])}

    @cached_property
    def _measurements(self) -> list[Records]:
        """Each unit's valid measurements, at the instants at which every unit was recorded."""
        none = np.zeros(0, wire.MEASUREMENT)
        topics = [self.recording.measurement.get(name, none) for name in self.names]
        has_gaps = self.plant.may_miss_readings
        topics = list(map(with_gaps_as_outages if has_gaps else screened, topics))
        stamps = [wire.stamps_ns(records) for records in topics]
        if not has_gaps and all(np.array_equal(stamps[0], other) for other in stamps):
            return topics
        shared = reduce(np.intersect1d, stamps)
        if has_gaps:  # at least one of which must have had a reading
            read = [own[is_finite(records)] for records, own in zip(topics, stamps, strict=True)]
            shared = np.intersect1d(shared, np.concatenate(read))
        return [records[np.isin(own, shared)] for records, own in zip(topics, stamps, strict=True)]

    def _signal(self, field: str) -> Floats:
        return np.column_stack([records[field] for records in self._measurements])

    def _latest_rows(self, records: Records) -> NDArray[np.intp]:
        return np.maximum(np.searchsorted(wire.stamps_s(records), self.time_s, "right") - 1, 0)

    def _closing_rows(self, reports: Records) -> NDArray[np.intp]:
        """Returns, for each of `time_s`, the index of the first report at or after that time."""
        return np.minimum(np.searchsorted(wire.stamps_s(reports), self.time_s), len(reports) - 1)

    @cached_property
    def _grid_rows(self) -> NDArray[np.intp]:
        assert self.grid_states is not None
        return self._closing_rows(self.grid_states)

    def _sampled(self, *fields: str) -> Floats | None:
        if self.grid_states is None:
            return None
        spans = reduce(lambda records, field: records[field], fields, self.grid_states)
        return np.asarray((spans["now"] if spans.dtype.names else spans)[self._grid_rows], float)

    @cached_property
    def _optimum(self) -> tuple[Floats, Floats]:
        """Each unit's optimal output, and the incremental cost in its island."""
        assert self.problem is not None and self.scenario is not None
        problem = self.problem
        needed_kw = self.load_kw + self._signal("loss_kw")
        moving_kw = self.limits_kw if self.recording.limits or self.set_limits_kw else None
        if self.objective.charge_gain and self.held_soc is not None:
            problem = at_charge(problem, charge_gains(self.scenario), self.held_soc)
            moving_kw = self.limits_kw
        return optimum_over_time(problem, moving_kw, needed_kw, self.online, self.island)


def once_per_run(work: Callable[[Run], Value]) -> Callable[[Run], Value]:
    """Decorates a function of a run, so that its result is computed once and kept with the run."""
    key = f"_{work.__module__}.{work.__name__}"

    @wraps(work)
    def remembered(run: Run) -> Value:
        if key not in vars(run):
            vars(run)[key] = work(run)
        return cast(Value, vars(run)[key])

    return remembered
