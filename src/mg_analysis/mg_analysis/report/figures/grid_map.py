"""Lays out the grid of a run, and finds what became of its branches and its links."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import shortest_path

from mg_analysis.report.figures.pictures import LATE, NEVER_DELIVERED, GridMap, NetworkMap
from mg_analysis.signals.extremes import find_trace
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_scenario.resolve.communication import communication_links
from mg_scenario.schema.scenario import Scenario

_BEST_FIRST = ("", LATE, NEVER_DELIVERED)


def _layout(count: int, edges: Records) -> Floats:
    """Places a graph's nodes so that distances follow hop counts, by multidimensional scaling."""
    graph = coo_matrix((np.ones(len(edges)), tuple(edges.T)), (count, count)).tocsr()
    pivots = np.unique(np.linspace(0, count - 1, count if count <= 400 else 50).astype(int))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    centred = hops**2 - (hops**2).mean(axis=0)
    left, weights, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), False)
    points = left[:, :2] * np.sqrt(weights[:2])
    points += np.random.default_rng(0).normal(0, 0.01 * abs(points).max(), points.shape)
    if len(pivots) == count:  # stress majorisation fans the leaves out
        weight = 1 / (hops**2 + np.eye(count)) - np.eye(count)
        inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1)
        for _ in range(100):
            z = points @ [1, 1j]
            pull = weight * hops / (abs(z[:, None] - z) + np.eye(count) + 1e-9)
            points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return np.asarray(1.15 * points / np.maximum(abs(points).max(axis=0), 0.5 * abs(points).max()))


def _peak_loadings(run: Run) -> dict[frozenset[str], float]:
    """Returns the rated branches' peak loadings by their pairs of buses, the highest first."""
    if (loading := find_trace(run, "branch_loading")) is None:
        return {}
    peaks = loading.spans["highest"].max(axis=0)
    found: dict[frozenset[str], float] = {}
    for column in np.argsort(-peaks, kind="stable"):
        found.setdefault(frozenset(run.description.rated_branches[column].between), peaks[column])
    return found


def _network_map(run: Run, scenario: Scenario) -> NetworkMap:
    network = scenario.network
    count = len(run.names)
    buses = {bus.name: count + i for i, bus in enumerate(network.buses)} if network else {}
    pairs = [*(x.between for x in network.all_branches), *network.switches] if network else []
    edges = np.array(
        [(index, buses.get(m.bus or "", count)) for index, m in enumerate(scenario.microgrids)]
        + [(buses[one], buses[other]) for one, other in pairs]
    )
    points = _layout(count + max(1, len(buses)), edges)
    return NetworkMap(points, edges, buses, _peak_loadings(run))


def _fate(states: Records) -> str:
    if wire.never_delivered(states):
        return NEVER_DELIVERED
    return LATE if np.count_nonzero(states["deadline_misses"]) else ""


def _link_fates(run: Run) -> dict[tuple[int, int], str]:
    place = {name: index for index, name in enumerate(run.names)}
    configured = communication_links(run.scenario) if run.scenario else []
    fates = {(min(link.ends), max(link.ends)): "" for link in configured}
    for link in dict.fromkeys([*run.recording.mu, *run.links]):
        if set(link) <= place.keys():
            low, high = sorted(place[name] for name in link)
            fate = _fate(run.links[link]) if link in run.links else ""
            fates[low, high] = max(fates.get((low, high), ""), fate, key=_BEST_FIRST.index)
    return fates


def grid_map(run: Run) -> GridMap:
    return GridMap(
        names=run.names,
        is_dc=run.dc_voltage_v[0] > 0,
        network=_network_map(run, run.scenario) if run.scenario else None,
        link_fates=_link_fates(run),
        uses_links=run.law.has_links,
    )
