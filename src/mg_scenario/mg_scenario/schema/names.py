"""Looks up the names of microgrids and buses. They match in any letter case."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from mg_common.errors import suggest
from mg_common.events import ALL_LOADS
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.schema.communication import LinkEntry
from mg_scenario.schema.network import Branch, Line, Network
from mg_scenario.schema.scenario import Scenario

Joining = TypeVar("Joining", Line, Branch, LinkEntry)


class Names:
    """The names of one kind of thing, such as buses. A name that is used twice is refused."""

    def __init__(self, kind: str, names: Sequence[str], path: KeyPath) -> None:
        self._kind = kind
        self._known: dict[str, str] = {}
        for index, name in enumerate(names):
            if name.lower() in self._known:
                raise ScenarioError((*path, index, "name"), f"'{name}' is used twice. Rename one.")
            self._known[name.lower()] = name

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._known

    def __iter__(self) -> Iterator[str]:
        return iter(self._known.values())

    def find(self, name: str, path: KeyPath) -> str:
        """Returns a name as it was defined, or refuses an unknown one with a suggestion."""
        if name.lower() in self._known:
            return self._known[name.lower()]
        fix = suggest(name, self._known.values()) if self._known else "Add a `network`."
        raise ScenarioError(path, f"there is no {self._kind} '{name}'. {fix}")

    def pair(self, names: tuple[str, str], path: KeyPath) -> tuple[str, str]:
        """Returns two names spelt as defined, and refuses an unknown name or two that are equal."""
        one, other = (self.find(name, path) for name in names)
        if one == other:
            raise ScenarioError(path, f"both ends are '{one}'. Name two different ones.")
        return one, other

    def join(self, item: Joining, path: KeyPath) -> Joining:
        """Returns a line, a branch or a link with its two ends spelt as they were defined."""
        if isinstance(item, LinkEntry) and not item.between:
            sender, receiver = self.pair(item.ends, path)
            return item.model_copy(update={"from": sender, "to": receiver})
        between = item.between and self.pair(item.between, (*path, "between"))
        return item if between == item.between else item.model_copy(update={"between": between})


def places_of(scenario: Scenario) -> tuple[Names, Names]:
    """Returns the names of the scenario's microgrids, and those of its buses."""
    buses = [bus.name for bus in scenario.network.buses] if scenario.network else []
    return (
        Names("microgrid", scenario.names, ("microgrids",)),
        Names("bus", buses, ("network", "buses")),
    )


def line_between(
    names: tuple[str, str], path: KeyPath, buses: Names, network: Network | None
) -> tuple[str, str]:
    """Returns two buses as they were defined, or refuses them if no line or branch joins them."""
    ends = buses.pair(names, path)
    assert network is not None
    if any(set(switch) == set(ends) for switch in network.switches):
        raise ScenarioError(path, "a switch joins these. List it under lines instead.")
    pairs = [branch.between for branch in network.all_branches]
    if not any(set(pair) == set(ends) for pair in pairs):
        one = ends[0]
        others = [bus for pair in pairs if one in pair for bus in pair if bus != one]
        fix = (
            f"Those from {one} go to {', '.join(others[:8])}." if others else "Name a line's buses."
        )
        raise ScenarioError(path, f"no line joins these. {fix}")
    return ends


def load_bus(name: str, path: KeyPath, buses: Names, resolved: bool) -> str:
    """Returns the bus that a load step or a load shedding names, or `ALL_LOADS` for `all`.

    If a bus is itself called `all`, in any letter case, the name is refused as ambiguous, with two
    exceptions. The bus's exact spelling means the bus if it has a capital. And `all` means every
    load if `resolved` says that the name was looked up before.
    """
    if name.lower() != ALL_LOADS:
        return buses.find(name, path)
    if name not in buses or (resolved and name == ALL_LOADS):
        return ALL_LOADS
    bus = buses.find(name, path)
    if name == bus != ALL_LOADS:
        return bus
    raise ScenarioError(path, f"'{name}' may mean every load, or the bus '{bus}'. Rename that bus.")
