"""The communication graph of a scenario."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from mg_common.events import Target
from mg_common.groups import groups
from mg_control.config import Conditions, HopConfig, Trace
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.traces import TraceFacts, trace_facts
from mg_scenario.schema.communication import DelayTrace, LinkEntry
from mg_scenario.schema.fields import MAX_DELAY_MS
from mg_scenario.schema.scenario import Scenario

MAX_LINKS = 50_000


@dataclass(frozen=True)
class Link:
    """A link between two microgrids, by index, with its settings before `delay_scale`."""

    ends: tuple[int, int]
    delay_ms: tuple[float, float]
    loss: float
    loss_burst_s: float
    trace: TraceFacts | None  # `delay_ms` then runs from its lowest to the deadline's percentile
    one_way: bool = False  # from the first end to the second
    weight: float = 1.0

    @property
    def directions(self) -> list[tuple[int, int]]:
        """The sender and the receiver of each direction in which it carries messages."""
        return [self.ends] if self.one_way else [self.ends, (self.ends[1], self.ends[0])]

    @property
    def longest_ms(self) -> float:
        return self.trace.highest_ms if self.trace else self.delay_ms[1]

    @property
    def total_loss(self) -> float:
        return self.loss + (1 - self.loss) * self.trace.lost_share if self.trace else self.loss


def _pairs(topology: str, count: int) -> Iterable[tuple[int, int]]:
    """Returns the pairs of indices that a topology links, with any repeats and self-loops."""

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
    """Returns the links of the topology and of `communication.links`. Refuses a split graph."""
    settings = scenario.communication
    names = scenario.names
    index_of = {name: index for index, name in enumerate(names)}

    def ends_of(between: tuple[str, str]) -> tuple[int, int]:
        low, high = sorted(index_of[name] for name in between)
        return low, high

    def facts(trace: DelayTrace | None) -> TraceFacts | None:
        return trace_facts(trace, settings.deadline_percentile) if trace else None

    def made(ends: tuple[int, int], own: LinkEntry | None = None) -> Link:
        delay_ms = settings.delay_ms
        trace = common_trace
        if own and (own.delay_ms or own.delay_trace):
            delay_ms = own.delay_ms or delay_ms
            trace = facts(own.delay_trace)
        loss = settings.loss if own is None or own.loss is None else own.loss
        if trace and trace.trace.loss:
            loss += (1 - loss) * trace.trace.loss
        return Link(
            ends,
            (trace.lowest_ms, trace.percentile_ms) if trace else delay_ms,
            loss,
            settings.loss_burst_s if own is None or own.loss_burst_s is None else own.loss_burst_s,
            trace,
            one_way=own is not None and not own.between,
            weight=(own and own.weight) or 1.0,
        )

    common_trace = facts(settings.delay_trace)
    links: dict[tuple[int, int], Link] = {}
    for one, other in _pairs(settings.topology, len(names)):
        if one != other:
            ends = (min(one, other), max(one, other))
            links[ends] = made(ends)
        if len(links) > MAX_LINKS:
            problem = f"makes more links than the limit of {MAX_LINKS:,}. Use mesh or ring."
            raise ScenarioError(("communication", "topology"), problem)
    listed: set[tuple[int, int]] = set()  # directions
    for index, own in enumerate(settings.links):
        sender, receiver = (index_of[name] for name in own.ends)
        link = made(ends_of(own.ends) if own.between else (sender, receiver), own)
        if listed.intersection(link.directions):
            raise ScenarioError(("communication", "links", index), "is listed twice. Keep one.")
        if (receiver, sender) not in listed and link.ends != ends_of(own.ends):
            links.pop(ends_of(own.ends), None)  # an entry takes the place of the topology's link
        listed.update(link.directions)
        links[link.ends] = link
    longest_ms = max((link.longest_ms for link in links.values()), default=0.0)
    if longest_ms * settings.delay_scale > MAX_DELAY_MS:
        problem = (
            f"makes a delay of {longest_ms * settings.delay_scale:,.0f} ms, over the limit of "
            f"{MAX_DELAY_MS:,.0f}. Keep it to {MAX_DELAY_MS / longest_ms:.6g} or less."
        )
        raise ScenarioError(("communication", "delay_scale"), problem)

    group = groups(len(names), list(links))
    if group.any():
        raise ScenarioError(
            ("communication", "links"),
            f"the communication graph is disconnected: no path joins {names[0]} and "
            f"{names[int(np.flatnonzero(group)[0])]}. Add a link, or choose a topology.",
        )
    for index, event in enumerate(scenario.events):
        if not (event.between and event.target is Target.LINK):
            continue
        if not links.keys() & {ends_of(event.between), ends_of(event.between)[::-1]}:
            problem = "these two have no link. Name neighbours, or add it to communication.links."
            raise ScenarioError(("events", index, "between"), problem)
    return list(links.values())


def by_pair(links: list[Link]) -> list[Link]:
    """Returns one link for each linked pair of units: of two one-way links, the slower."""
    pairs: dict[frozenset[int], Link] = {}
    for link in links:
        known = pairs.setdefault(frozenset(link.ends), link)
        if link.delay_ms[1] > known.delay_ms[1]:
            pairs[frozenset(link.ends)] = link
    return list(pairs.values())


def weights_of(links: list[Link]) -> dict[tuple[int, int], float]:
    """Returns the weight of each direction of the links, by sender and receiver."""
    return {direction: link.weight for link in links for direction in link.directions}


def refuse_what_the_laws_cannot_use(scenario: Scenario, links: list[Link]) -> None:
    """Refuses weights or one-way links that the scenario's laws cannot work with."""
    path = ("communication", "links")
    names = scenario.names
    laws = [law for law in scenario.laws.values() if law.carriers]
    if all(link.weight == 1 and not link.one_way for link in links):
        return
    weights = weights_of(links)
    uneven = next((x for x, weight in weights.items() if weights.get(x[::-1]) != weight), None)
    for law in laws:
        if uneven and (law.law.needs_symmetry or law.law.two_hops):
            raise ScenarioError(
                path,
                f"{law.name} needs one weight in both directions of a link, and "
                f"{names[uneven[0]]}→{names[uneven[1]]} has no equal way back. Use `between`, or a "
                "law such as rtasdpd or dapi.",
            )
    if laws and set(weights.values()) != {1} and not any(law.usage.reads_weights for law in laws):
        problem = f"{laws[0].name} would ignore these weights, since it never reads other.weight."
        fix = "Remove them, or use a law such as rtasdpd or dapi."
        if laws[0].source is not None:
            fix += " If it does read them, write `reads_weights = True` in its class."
        raise ScenarioError(path, f"{problem} {fix}")


def link_conditions(scenario: Scenario, links: list[Link]) -> Conditions:
    """Returns the delay traces and the bursty-loss settings of the links that have either."""
    names = scenario.names
    scale = scenario.communication.delay_scale
    places = {x: place for place, x in enumerate(dict.fromkeys(x.trace for x in links if x.trace))}
    hops = [
        HopConfig(
            [names[end] for end in link.ends],
            places[link.trace] if link.trace else -1,
            link.loss if link.loss_burst_s else 0.0,
            link.loss_burst_s,
            link.one_way,
        )
        for link in links
        if link.trace or link.loss_burst_s
    ]
    traces = [
        Trace(
            x.time_s,
            [-1.0 if ms is None else ms * scale for ms in x.delay_ms],
            x.length_s,
            x.start_s,
        )
        for x in (facts.trace for facts in places)
    ]
    return Conditions(hops, traces)
