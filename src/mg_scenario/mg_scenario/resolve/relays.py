"""A scenario's relays and presets, as the plant has them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from mg_common.errors import listing
from mg_common.events import ALL_LOADS, GENERATOR_TRIPPED, LINE_TRIPPED, LOAD_SHED, Event
from mg_plant.config import ConditionConfig, Network, RelayConfig, Watched
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.resolve.ieee1547 import preset_relays
from mg_scenario.schema.events import ScenarioEvent
from mg_scenario.schema.relay_references import default_name
from mg_scenario.schema.relays import Condition, Place, Relay, Shed
from mg_scenario.schema.scenario import Scenario, Series

_AT_A_UNIT = {
    "frequency_hz": Watched.UNIT_FREQUENCY,
    "rocof_hz_per_s": Watched.UNIT_ROCOF,
    "dc_voltage_pu": Watched.DC_VOLTAGE,
    "loading": Watched.UNIT_LOADING,
    "soc": Watched.SOC,
    "power_kw": Watched.UNIT_POWER,
}
_AT_A_BUS = {
    "frequency_hz": Watched.BUS_FREQUENCY,
    "rocof_hz_per_s": Watched.BUS_ROCOF,
    "voltage_pu": Watched.BUS_VOLTAGE,
}


def named_relays(scenario: Scenario) -> list[Relay]:
    """Returns the scenario's relays, with a default name for each that has none."""
    return [
        relay if relay.name else relay.model_copy(update={"name": default_name(index)})
        for index, relay in enumerate(scenario.relays)
    ]


def all_relays(scenario: Scenario) -> list[Relay]:
    """Returns the relays in `relays`, and then those of each microgrid's `protection` preset."""
    nominal_hz = scenario.plant.frequency_hz
    presets = [relay for m in scenario.microgrids for relay in preset_relays(m, nominal_hz)]
    return [*named_relays(scenario), *presets]


def too_slow_to_act(scenario: Scenario) -> Iterator[str]:
    """Yields one warning that names the relays whose delay, `for_s`, is at least the run's length.

    This is no error, since a study may have shortened the run on purpose.
    """
    duration_s = scenario.duration_s or math.inf
    if slow := [x.name or "" for x in named_relays(scenario) if x.for_s >= duration_s]:
        yield (
            "These relays can never act, since their for_s is as long as the run: "
            f"{listing(slow)}. Lower it, or raise duration_s."
        )


def _action(relay: Relay) -> Event:
    if relay.shed:
        return Event(0.0, LOAD_SHED, microgrid=relay.shed.microgrid or "", bus=relay.shed.bus or "")
    if relay.open:
        return Event(0.0, LINE_TRIPPED, bus=relay.open[0], peer=relay.open[1])
    return Event(0.0, GENERATOR_TRIPPED, microgrid=relay.trip or "")


class _Loads:
    """The microgrids and the buses that have a load at some time in the run."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        buses = scenario.network.buses if scenario.network else []
        series = scenario.profile.series if scenario.profile else []
        steps = [event for event in scenario.events if (event.kw or 0.0) > 0]
        loaded: list[ScenarioEvent | Series] = [
            *steps,
            *(x for x in series if max(x.load_kw or [0.0]) > 0),
        ]
        self._scenario = scenario
        self._nodes = network.nodes
        self._microgrids = {x.name for x in scenario.microgrids if x.load_kw > 0}
        self._microgrids |= {x.microgrid for x in loaded if x.microgrid}
        self._buses = {x.name for x in buses if x.load_kw > 0 and scenario.network_load_kw != 0}
        self._buses |= {x.bus for x in loaded if x.bus}

    def require_some(self, shed: Shed, path: KeyPath) -> None:
        """Refuses a shedding at a place that never has any load."""
        if shed.bus == ALL_LOADS:
            if not (self._microgrids or self._buses):
                raise ScenarioError(path, "there is no load to shed. Add one, or remove the relay.")
        elif shed.bus:
            self._require_at_bus(shed.bus, (*path, "bus"))
        elif shed.microgrid not in self._microgrids:
            bus = next(x.bus for x in self._scenario.microgrids if x.name == shed.microgrid)
            fix = (
                f"For its bus's load, write `bus: {bus}`." if bus in self._buses else "Give it one."
            )
            problem = f"{shed.microgrid} has no load_kw, so there is nothing to shed. {fix}"
            raise ScenarioError((*path, "microgrid"), problem)

    def _require_at_bus(self, bus: str, path: KeyPath) -> None:
        if bus not in self._buses:
            here = [x.name for x in self._scenario.microgrids if x.bus == bus]
            local = [name for name in here if name in self._microgrids]
            fix = "Name a bus that has."
            if local:
                fix = f"For a microgrid's local load, write `microgrid: {local[0]}`."
            raise ScenarioError(path, f"{bus} has no load_kw, so there is nothing to shed. {fix}")
        joined = sorted(x for x in self._buses - {bus} if self._nodes.get(x) == self._nodes[bus])
        if joined:
            problem = (
                f"a switch joins {bus} to {joined[0]}, so their loads are one. List the switch "
                "under lines, with a small impedance."
            )
            raise ScenarioError(path, problem)


def plant_relays(scenario: Scenario, network: Network) -> list[RelayConfig]:
    """Returns the plant's configuration of each relay, and refuses one with no load to shed."""
    relays = all_relays(scenario)
    if not relays:
        return []
    loads = _Loads(scenario, network)
    for index, relay in enumerate(scenario.relays):
        if relay.shed:
            loads.require_some(relay.shed, ("relays", index, "shed"))

    return [
        RelayConfig(
            **vars(condition),
            restore_s=relay.restore_s,
            action=_action(relay),
            share=relay.shed.share if relay.shed else 0.0,
        )
        for relay, condition in zip(
            relays, plant_conditions(relays, scenario, network), strict=True
        )
    ]


def plant_conditions(
    conditions: Iterable[Condition], scenario: Scenario, network: Network
) -> Iterator[ConditionConfig]:
    """Yields what each relay or criterion watches, with its place as the plant's indices."""
    unit_index = {name: index for index, name in enumerate(scenario.names)}
    ratings_of_line = defaultdict(list)
    for index, rating in enumerate(network.ratings):
        ratings_of_line[frozenset(network.lines[rating.branch])].append(index)

    def measured(quantity: str, at: Place) -> tuple[Watched, list[int]]:
        if at.between and quantity == "power_kw":
            ends = [bus for line in network.lines for bus in line]
            return Watched.BRANCH_POWER, [
                end for end, bus in enumerate(ends) if (bus, ends[end ^ 1]) == at.between
            ]
        if at.between:
            return Watched.BRANCH_LOADING, ratings_of_line[frozenset(at.between)]
        if at.microgrid is None:
            return _AT_A_BUS[quantity], [network.nodes[at.bus or ""]]
        index = unit_index[at.microgrid]
        if quantity in _AT_A_UNIT:
            return _AT_A_UNIT[quantity], [index]
        return _AT_A_BUS[quantity], [network.nodes[scenario.microgrids[index].bus or "common"]]

    for x in conditions:
        quantity = f"{x.watch} at {x.at.label}"
        yield ConditionConfig(
            x.name or "", quantity, *measured(x.watch, x.at), *x.thresholds, x.for_s
        )
