"""What a trace of delays amounts to."""

from dataclasses import dataclass

import numpy as np

from mg_common.arrays import Floats
from mg_scenario.schema.communication import DelayTrace


@dataclass(frozen=True, eq=False)
class TraceFacts:
    trace: DelayTrace
    lowest_ms: float
    percentile_ms: float  # by time, among the messages that arrive
    highest_ms: float
    highest_at_s: Floats  # each time, and the trace's start_s if it is then in force
    lost_share: float
    outage_s: float  # the longest
    outage_at_s: Floats


def trace_facts(trace: DelayTrace, percentile: float) -> TraceFacts:
    """Returns a trace's lowest, highest and `percentile` delay, its losses and longest outage."""
    edges_s = np.array([*trace.time_s, trace.length_s])
    delay_ms = np.array(trace.delay_ms, float)
    lost = np.isnan(delay_ms)
    held_s = np.diff(edges_s)
    order = np.argsort(delay_ms)[: (~lost).sum()]
    shares = np.cumsum(held_s[order]) / held_s[order].sum()
    outages_s = edges_s[np.flatnonzero(np.diff(lost, prepend=False, append=False))].reshape(-1, 2)
    lengths_s = np.diff(outages_s).ravel()
    highest = delay_ms == delay_ms[order[-1]]
    highest_at_s = edges_s[:-1][highest]
    if highest[np.searchsorted(edges_s, trace.start_s, "right") - 1]:
        highest_at_s = np.append(highest_at_s, trace.start_s)
    return TraceFacts(
        trace,
        lowest_ms=float(delay_ms[order[0]]),
        percentile_ms=float(delay_ms[order[np.searchsorted(shares, percentile / 100 - 1e-9)]]),
        highest_ms=float(delay_ms[order[-1]]),
        highest_at_s=highest_at_s,
        lost_share=float(held_s[lost].sum() / trace.length_s),
        outage_s=float(lengths_s.max(initial=0.0)),
        outage_at_s=outages_s[np.isclose(lengths_s, lengths_s.max(initial=0.0)), 0],
    )
