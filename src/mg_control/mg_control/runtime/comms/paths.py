"""Lays out the delay traces and the bursts of loss that lie on the path to each peer."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_common.draws import stream_key
from mg_common.records import Rows, zeros
from mg_common.units import NS_PER_S, to_ns
from mg_control.config import Conditions, ControllerConfig, HopConfig, PeerConfig
from mg_control.runtime.state import Hop

_SHORTEST_BURST_S = 1e-4

Pair = tuple[ControllerConfig, PeerConfig]


class Paths(NamedTuple):
    hops: Rows[Hop]
    trace_time_ns: Integers  # of all traces, end to end
    trace_delay_ms: Floats
    hop_counts: Integers  # for each peer
    longest_traced_ms: Floats  # the most that traces add to each peer's delay


def _hops_on_paths(pairs: Sequence[Pair], conditions: Conditions) -> list[tuple[int, HopConfig]]:
    """Returns the links with a delay trace or burst loss on each controller's path to each peer.

    Each entry is the index in `pairs` and the link's config.
    """
    if not conditions.hops:
        return []
    by_ends = {tuple(hop.ends): hop for hop in conditions.hops}
    by_ends |= {tuple(hop.ends[::-1]): hop for hop in conditions.hops if not hop.one_way}
    found = []
    for index, (config, peer) in enumerate(pairs):
        path = [config.name, peer.via, peer.name] if peer.via else [config.name, peer.name]
        for ends in pairwise(path):
            if hop := by_ends.get(ends):
                found.append((index, hop))
    return found


def lay_out_paths(pairs: Sequence[Pair], conditions: Conditions) -> Paths:
    """Builds the arrays of delay traces and burst loss for the links on the path to each peer."""
    traces = conditions.traces
    first_rows = np.cumsum([0, *(len(trace.time_s) for trace in traces)])
    longest_ms = [max(trace.delay_ms) for trace in traces]

    found = _hops_on_paths(pairs, conditions)
    records = zeros(Hop, len(found))
    counts = np.zeros(len(pairs), np.int64)
    added_ms = np.zeros(len(pairs))
    for record, (index, hop) in zip(records, found, strict=True):
        counts[index] += 1
        record["burst_loss"] = hop.burst_loss
        record["burst_s"] = max(hop.burst_s, _SHORTEST_BURST_S)
        record["burst_key"] = stream_key(pairs[index][0].seed, "burst", *hop.ends)
        if hop.trace >= 0:
            record["first_row"] = first_rows[hop.trace]
            record["end_row"] = first_rows[hop.trace + 1]
            record["trace_start_ns"] = to_ns(traces[hop.trace].start_s)
            record["trace_length_ns"] = max(1, to_ns(traces[hop.trace].length_s))
            added_ms[index] += longest_ms[hop.trace]

    time_s = np.array([x for trace in traces for x in trace.time_s], float)
    delay_ms = np.array([x for trace in traces for x in trace.delay_ms], float)
    time_ns = (time_s * NS_PER_S).round().astype(np.int64)
    return Paths(records, time_ns, delay_ms, counts, added_ms)
