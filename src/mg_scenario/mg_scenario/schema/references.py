"""Checks that span several keys. Names match in any letter case, and come out as defined."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

from mg_plant.equipment.sources import PARAMETERS, SOURCES
from mg_plant.equipment.sources._source import Source
from mg_plant.equipment.unit_keys import UNIT_PARAMETERS
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.schema.event_references import checked_event
from mg_scenario.schema.files import ColumnUse
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.names import Names, places_of
from mg_scenario.schema.network import Network
from mg_scenario.schema.outside_references import check_outside_plant
from mg_scenario.schema.relay_references import check_criteria, check_relays
from mg_scenario.schema.scenario import OBJECTIVE_KEY, Profile, Scenario, Series

_ONLY_FOR = {
    name: [key for key, x in (UNIT_PARAMETERS | PARAMETERS).items() if x.only_for == name]
    for name in ("ac", "dc")
}

Placed = TypeVar("Placed", Series, ColumnUse)


def _network(network: Network, buses: Names) -> Network:
    lines = [buses.join(x, ("network", "lines", i)) for i, x in enumerate(network.lines)]
    branches = [buses.join(x, ("network", "branches", i)) for i, x in enumerate(network.branches)]
    switches = [buses.pair(x, ("network", "switches", i)) for i, x in enumerate(network.switches)]
    return network.model_copy(update={"lines": lines, "branches": branches, "switches": switches})


def _check_source(microgrid: Microgrid, path: KeyPath) -> None:
    """Refuses a key or a type that the microgrid's source cannot have."""
    kind = microgrid.kind
    source = microgrid.source

    def those(condition: Callable[[Source], bool]) -> str:
        return " or ".join(name for name, other in SOURCES.items() if condition(other))

    if microgrid.type not in kind.types:
        fix = those(lambda other: microgrid.type in other.types)
        raise ScenarioError(
            (*path, "source"), f"{source} is not for type {microgrid.type}. Use {fix}."
        )
    for key in sorted(PARAMETERS):
        if key not in kind.parameters and getattr(microgrid, key) is not None:
            fix = those(lambda other, key=key: key in other.parameters)  # type: ignore[misc]
            problem = f"makes no sense for source {source}. Remove it, or set source to {fix}."
            raise ScenarioError((*path, key), problem)
    if microgrid.inner and not kind.is_inverter:
        fix = those(lambda other: other.is_inverter)
        problem = f"makes no sense for source {source}. Remove it, or set source to {fix}."
        raise ScenarioError((*path, "inner"), problem)
    if kind.follows_pv_profile and microgrid.p_min_kw < 0:
        raise ScenarioError(
            (*path, "p_min_kw"), f"is below 0, and {source} cannot absorb. Remove it."
        )


def _check_cost(microgrid: Microgrid, path: KeyPath) -> None:
    if microgrid.cost is None:
        problem = "this is required. Add it, or set a control.objective that uses no costs."
        raise ScenarioError((*path, "cost"), problem)
    if not (microgrid.cost.a or microgrid.kind.takes_flat_cost):
        fix = " or ".join(name for name, other in SOURCES.items() if other.takes_flat_cost)
        problem = (
            f"is 0, but must be above 0 for source {microgrid.source}. Raise it, or set source to "
            f"{fix}."
        )
        raise ScenarioError((*path, "cost", "a"), problem)


def _check_objective(scenario: Scenario) -> None:
    """Refuses a scenario that lacks the costs or the batteries that its objective needs."""
    objective = scenario.objective
    for index, microgrid in enumerate(scenario.microgrids if objective.has_costs else []):
        _check_cost(microgrid, ("microgrids", index))
    if not objective.charge_gain:
        return
    batteries = {i: x for i, x in enumerate(scenario.microgrids) if x.kind.stores_energy}
    if len(batteries) < 2:
        problem = f"{objective.name} needs two batteries or more. Give units `source: battery`."
        raise ScenarioError(OBJECTIVE_KEY, problem)
    for index, battery in batteries.items():
        if not (battery.energy_kwh or scenario.plant.kind.built_from_scenario):
            problem = f"{objective.name} needs the capacity of an outside plant's battery. Add it."
            raise ScenarioError(("microgrids", index, "energy_kwh"), problem)


def _check_reactive_limits(microgrid: Microgrid, path: KeyPath) -> None:
    low_kvar = -math.inf if microgrid.q_min_kvar is None else microgrid.q_min_kvar
    high_kvar = math.inf if microgrid.q_max_kvar is None else microgrid.q_max_kvar
    if low_kvar > high_kvar:
        problem = f"{low_kvar:g} is above q_max_kvar, {high_kvar:g}. Lower it, or raise q_max_kvar."
        raise ScenarioError((*path, "q_min_kvar"), problem)
    if not (microgrid.kind.forms_grid or low_kvar <= 0 <= high_kvar):
        problem = f"leaves out 0, at which {microgrid.source} starts. Remove it."
        raise ScenarioError((*path, "q_min_kvar" if low_kvar > 0 else "q_max_kvar"), problem)


def _check_short_time_overload(microgrid: Microgrid, path: KeyPath) -> None:
    if (microgrid.peak_kw is None) != (microgrid.peak_s is None):
        missing = "peak_kw" if microgrid.peak_kw is None else "peak_s"
        problem = "a short-time overload needs both peak_kw and peak_s. Add this key."
        raise ScenarioError((*path, missing), problem)
    if microgrid.peak_kw is not None and microgrid.peak_kw <= microgrid.p_max_kw:
        problem = (
            f"is not above p_max_kw, {microgrid.p_max_kw:g}. Raise it, or remove it and peak_s."
        )
        raise ScenarioError((*path, "peak_kw"), problem)


def _microgrid(microgrid: Microgrid, path: KeyPath, buses: Names, networked: bool) -> Microgrid:
    """Returns a microgrid with its bus spelt as defined, or refuses keys that contradict."""

    def refuse(key: str, problem: str) -> ScenarioError:
        return ScenarioError((*path, key), problem)

    _check_source(microgrid, path)
    _check_reactive_limits(microgrid, path)
    _check_short_time_overload(microgrid, path)
    if microgrid.p_min_kw > microgrid.p_max_kw:
        limits = f"{microgrid.p_min_kw:g} is above p_max_kw, {microgrid.p_max_kw:g}"
        raise refuse("p_min_kw", f"{limits}. Lower it, or raise p_max_kw.")
    start_kw = microgrid.p_min_kw if microgrid.start_kw is None else microgrid.start_kw
    if not microgrid.p_min_kw <= start_kw <= microgrid.p_max_kw:
        raise refuse("start_kw", "is outside p_min_kw and p_max_kw. Bring it within them.")
    if not (microgrid.p_min_kw or microgrid.p_max_kw or microgrid.rating_kw):
        raise refuse("p_max_kw", "is 0. Raise it, or give rating_kw to size the inverter.")
    if microgrid.cycle_hz > microgrid.rate_hz:
        raise refuse("timer_hz", f"is above rate_hz. Make it at most {microgrid.rate_hz:g}.")
    other = "ac" if microgrid.type == "dc" else "dc"
    for key in _ONLY_FOR[other]:
        if getattr(microgrid, key) is not None:
            raise refuse(key, f"is for type {other}. Use {', '.join(_ONLY_FOR[microgrid.type])}.")
    if microgrid.bus is None:
        if networked:
            raise refuse("bus", "is required when there is a network. Name one of its buses.")
        return microgrid
    return microgrid.model_copy(update={"bus": buses.find(microgrid.bus, (*path, "bus"))})


def _placed(item: Placed, path: KeyPath, microgrids: Names, buses: Names) -> Placed:
    """Returns a profile's series or column with its microgrid or bus spelt as defined.

    It refuses one that names both a microgrid and a bus, or neither.
    """
    if item.microgrid is not None and item.bus is None:
        name = microgrids.find(item.microgrid, (*path, "microgrid"))
        return item.model_copy(update={"microgrid": name})
    if item.bus is not None and item.microgrid is None:
        return item.model_copy(update={"bus": buses.find(item.bus, (*path, "bus"))})
    raise ScenarioError(path, "needs one place. Give either microgrid or bus.")


def placed_columns(uses: list[ColumnUse], scenario: Scenario) -> list[ColumnUse]:
    """Returns a profile's `columns` with each microgrid or bus name spelt as defined."""
    places = places_of(scenario)
    return [_placed(use, ("profile", "columns", i), *places) for i, use in enumerate(uses)]


def _profile(profile: Profile, microgrids: Names, buses: Names) -> Profile:
    if any(later <= earlier for earlier, later in pairwise(profile.time_s)):
        raise ScenarioError(("profile", "time_s"), "times must rise. Sort them.")
    series = []
    for index, one in enumerate(profile.series):
        path = ("profile", "series", index)
        for key in ("load_kw", "solar_kw"):
            if (values := getattr(one, key)) is not None and len(values) != len(profile.time_s):
                problem = f"has {len(values)} values for {len(profile.time_s)} times. Match them."
                raise ScenarioError((*path, key), problem)
        series.append(_placed(one, path, microgrids, buses))
    return profile.model_copy(update={"series": series})


def check_references(scenario: Scenario, *, resolved: bool = False) -> Scenario:
    """Returns the scenario with every name spelt as defined, or refuses keys that contradict.

    `resolved` says that the events and relays were checked before, as those of a bag were.
    """
    network = scenario.network
    communication = scenario.communication
    microgrids, buses = places_of(scenario)
    has_former = any(microgrid.kind.forms_grid for microgrid in scenario.microgrids)
    if scenario.plant.kind.built_from_scenario and not has_former:
        formers = " or ".join(name for name, kind in SOURCES.items() if kind.forms_grid)
        problem = f"no source is grid-forming. Add a microgrid whose source is {formers}."
        raise ScenarioError(("microgrids",), problem)
    links = [
        microgrids.join(link, ("communication", "links", index))
        for index, link in enumerate(communication.links)
    ]
    scenario = scenario.model_copy(
        update={
            "network": network and _network(network, buses),
            "microgrids": [
                _microgrid(microgrid, ("microgrids", index), buses, network is not None)
                for index, microgrid in enumerate(scenario.microgrids)
            ],
            "communication": communication.model_copy(update={"links": links}),
            "profile": scenario.profile and _profile(scenario.profile, microgrids, buses),
            "events": [
                checked_event(event, ("events", index), (microgrids, buses), scenario, resolved)
                for index, event in enumerate(scenario.events)
            ],
        }
    )
    _check_objective(scenario)
    scenario = check_outside_plant(scenario, microgrids)
    relays = check_relays(scenario, microgrids, buses, resolved)
    criteria = check_criteria(scenario, microgrids, buses)
    requirements = scenario.requirements.model_copy(update={"criteria": criteria})
    return scenario.model_copy(update={"relays": relays, "requirements": requirements})
