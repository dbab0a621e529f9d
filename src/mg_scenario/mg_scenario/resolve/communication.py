"""The communication graph of a scenario."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from mg_common.groups import groups
from mg_scenario.files.document import ScenarioError
from mg_scenario.schema.scenario import Scenario

MAX_LINKS = 50_000


@dataclass(frozen=True)
class Link:
    """Both directions between two microgrids, by index. Delays are before `delay_scale`."""

    ends: tuple[int, int]
    delay_ms: tuple[float, float]
    loss: float


def _pairs(topology: str, count: int) -> Iterable[tuple[int, int]]:
    def circle(step: int) -> list[tuple[int, int]]:
        return [(index, (index + step) % count) for index in range(count)]

    return {
        "none": lambda: [],
        "line": lambda: pairwise(range(count)),
        "ring": lambda: circle(1),
        "mesh": lambda: circle(1) + circle(round(math.sqrt(count))),
        "star": lambda: [(0, index) for index in range(count)],
        "complete": lambda: combinations(range(count), 2),
    }[topology]()


def communication_links(scenario: Scenario) -> list[Link]:
    settings, names = scenario.communication, scenario.names
    index_of = {name: index for index, name in enumerate(names)}

    def ends_of(between: tuple[str, str]) -> tuple[int, int]:
        low, high = sorted(index_of[name] for name in between)
        return low, high

    links: dict[tuple[int, int], Link] = {}
    for one, other in _pairs(settings.topology, len(names)):
        if one != other:
            ends = (min(one, other), max(one, other))
            links[ends] = Link(ends, settings.delay_ms, settings.loss)
        if len(links) > MAX_LINKS:
            problem = f"makes more links than the limit of {MAX_LINKS:,}. Use mesh or ring."
            raise ScenarioError(("communication", "topology"), problem)
    listed = set()
    for index, link in enumerate(settings.links):
        if (ends := ends_of(link.between)) in listed:
            raise ScenarioError(("communication", "links", index), "is listed twice. Keep one.")
        listed.add(ends)
        loss = settings.loss if link.loss is None else link.loss
        links[ends] = Link(ends, link.delay_ms or settings.delay_ms, loss)

    group = groups(len(names), list(links))
    if group.any():
        raise ScenarioError(
            ("communication", "links"),
            f"the communication graph is disconnected: no path joins {names[0]} and "
            f"{names[int(np.flatnonzero(group)[0])]}. Add a link, or choose a topology.",
        )
    for index, event in enumerate(scenario.events):
        if event.between and event.type.startswith("link_") and ends_of(event.between) not in links:
            problem = "these two have no link. Name neighbours, or add it to communication.links."
            raise ScenarioError(("events", index, "between"), problem)
    return list(links.values())
