"""Checks that span several keys. Names match in any letter case, and come out as defined."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TypeVar

from mg_common.errors import suggest
from mg_scenario.files.document import KeyPath, ScenarioError
from mg_scenario.schema.network import Branch, Line, Network
from mg_scenario.schema.scenario import Event, Link, Microgrid, Profile, Scenario

_ONLY_FOR = {
    "ac": ("inertia_kw_s_per_hz", "droop_kw_per_hz"),
    "dc": ("dc_voltage_v", "capacitance_mf", "droop_kw_per_v", "inverter_v_per_hz"),
}

Joining = TypeVar("Joining", Line, Branch, Link, Event)


class _Names:
    def __init__(self, kind: str, names: Sequence[str], path: KeyPath) -> None:
        self._kind = kind
        self._known: dict[str, str] = {}
        for index, name in enumerate(names):
            if name.lower() in self._known:
                raise ScenarioError((*path, index, "name"), f"'{name}' is used twice. Rename one.")
            self._known[name.lower()] = name

    def find(self, name: str, path: KeyPath) -> str:
        if name.lower() in self._known:
            return self._known[name.lower()]
        fix = suggest(name, self._known.values()) if self._known else "Add a `network`."
        raise ScenarioError(path, f"there is no {self._kind} '{name}'. {fix}")

    def pair(self, names: tuple[str, str], path: KeyPath) -> tuple[str, str]:
        one, other = (self.find(name, path) for name in names)
        if one == other:
            raise ScenarioError(path, f"both ends are '{one}'. Name two different ones.")
        return one, other

    def join(self, item: Joining, path: KeyPath) -> Joining:
        between = item.between and self.pair(item.between, (*path, "between"))
        return item if between == item.between else item.model_copy(update={"between": between})


def _network(network: Network, buses: _Names) -> Network:
    lines = [buses.join(x, ("network", "lines", i)) for i, x in enumerate(network.lines)]
    branches = [buses.join(x, ("network", "branches", i)) for i, x in enumerate(network.branches)]
    switches = [buses.pair(x, ("network", "switches", i)) for i, x in enumerate(network.switches)]
    return network.model_copy(update={"lines": lines, "branches": branches, "switches": switches})


def _microgrid(microgrid: Microgrid, path: KeyPath, buses: _Names, networked: bool) -> Microgrid:
    def refuse(key: str, problem: str) -> ScenarioError:
        return ScenarioError((*path, key), problem)

    if microgrid.p_min_kw > microgrid.p_max_kw:
        limits = f"{microgrid.p_min_kw:g} is above p_max_kw, {microgrid.p_max_kw:g}"
        raise refuse("p_min_kw", f"{limits}. Lower it, or raise p_max_kw.")
    if not (microgrid.p_min_kw or microgrid.p_max_kw or microgrid.rating_kw):
        raise refuse("p_max_kw", "is 0. Raise it, or give rating_kw to size the inverter.")
    if microgrid.firing_hz > microgrid.rate_hz:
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


def _event(event: Event, path: KeyPath, microgrids: _Names, buses: _Names) -> Event:
    needed = ["between"] if event.type.startswith("link_") else ["microgrid"]
    if event.type == "load_step":
        needed = ["bus" if event.bus and not event.microgrid else "microgrid", "kw"]
    for key in ("microgrid", "bus", "between", "kw"):
        if (getattr(event, key) is None) == (key in needed):
            fix = (
                f"{event.type} takes {' and '.join(needed)}. {'Add' if key in needed else 'Remove'}"
            )
            raise ScenarioError((*path, key), f"{fix} this key.")
    if event.microgrid is not None:
        name = microgrids.find(event.microgrid, (*path, "microgrid"))
        return event.model_copy(update={"microgrid": name})
    if event.bus is not None:
        bus = "all" if event.bus.lower() == "all" else buses.find(event.bus, (*path, "bus"))
        return event.model_copy(update={"bus": bus})
    return microgrids.join(event, path)


def _profile(profile: Profile, microgrids: _Names) -> Profile:
    if any(later <= earlier for earlier, later in pairwise(profile.time_s)):
        raise ScenarioError(("profile", "time_s"), "times must rise. Sort them.")
    series = []
    for index, one in enumerate(profile.series):
        path = ("profile", "series", index)
        for key in ("load_kw", "solar_kw"):
            if (values := getattr(one, key)) is not None and len(values) != len(profile.time_s):
                problem = f"has {len(values)} values for {len(profile.time_s)} times. Match them."
                raise ScenarioError((*path, key), problem)
        name = microgrids.find(one.microgrid, (*path, "microgrid"))
        series.append(one.model_copy(update={"microgrid": name}))
    return profile.model_copy(update={"series": series})


def check_references(scenario: Scenario) -> Scenario:
    network, communication = scenario.network, scenario.communication
    microgrids = _Names("microgrid", scenario.names, ("microgrids",))
    bus_names = [bus.name for bus in network.buses] if network else []
    buses = _Names("bus", bus_names, ("network", "buses"))
    links = [
        microgrids.join(link, ("communication", "links", index))
        for index, link in enumerate(communication.links)
    ]
    return scenario.model_copy(
        update={
            "network": network and _network(network, buses),
            "microgrids": [
                _microgrid(microgrid, ("microgrids", index), buses, network is not None)
                for index, microgrid in enumerate(scenario.microgrids)
            ],
            "communication": communication.model_copy(update={"links": links}),
            "profile": scenario.profile and _profile(scenario.profile, microgrids),
            "events": [
                _event(event, ("events", index), microgrids, buses)
                for index, event in enumerate(scenario.events)
            ],
        }
    )
