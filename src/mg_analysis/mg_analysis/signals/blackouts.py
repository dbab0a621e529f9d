"""When buses with load were de-energised."""

import numpy as np
from numpy.typing import NDArray

from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire

Flags = NDArray[np.bool_]
Spans = tuple[tuple[float, float], ...]


@once_per_run
def _dark(run: Run) -> Flags:
    """Tells, by grid state and bus, whether a bus with load was de-energised."""
    if (states := run.grid_states) is None:
        return np.zeros((0, len(run.bus_names)), bool)
    # The plant goes on following a de-energised bus's voltage only if it has load.
    return np.asarray((states["bus_island"] < 0) & np.isfinite(states["bus_voltage_pu"]["lowest"]))


def _spans_s(run: Run, dark: Flags) -> Spans:
    if run.grid_states is None or not dark.any():
        return ()
    time_s = wire.stamps_s(run.grid_states).tolist()
    edges = np.flatnonzero(np.diff(dark, prepend=False, append=False)).reshape(-1, 2).tolist()
    return tuple((time_s[max(first - 1, 0)], time_s[end - 1]) for first, end in edges)


def blackouts_s(run: Run) -> Spans:
    """Returns the start and the end of each time during which any bus with load was dark."""
    return _spans_s(run, np.asarray(_dark(run).any(axis=1)))


def buses_by_blackouts(run: Run) -> dict[Spans, list[str]]:
    """Groups the buses with load by the times during which they were de-energised, if any."""
    grouped: dict[Spans, list[str]] = {}
    for name, dark in zip(run.bus_names, _dark(run).T, strict=True):
        if spans_s := _spans_s(run, dark):
            grouped.setdefault(spans_s, []).append(name)
    return grouped
