"""Which units share an island, and with which buses, as the grid splits and joins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire
from mg_common.arrays import Floats

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Group:
    """Units that are in one island throughout a run, and so have the same disturbances."""

    units: Flags  # by column
    island: NDArray[np.int32]  # its number in each of the plant's reports


@once_per_run
def unit_groups(run: Run) -> list[Group]:
    """Returns the run's groups. If the grid never splits, there is one."""
    if (states := run.grid_states) is None:
        return [Group(np.ones(len(run.names), bool), np.zeros(1, np.int32))]
    found: dict[bytes, Group] = {}
    for column, island in enumerate(states["microgrid_island"].T):
        if (key := island.tobytes()) not in found:
            found[key] = Group(np.zeros(len(run.names), bool), island)
        found[key].units[column] = True
    return list(found.values())


@once_per_run
def _report_times_s(run: Run) -> Floats:
    return np.zeros(1) if run.grid_states is None else wire.stamps_s(run.grid_states)


def report_at(run: Run, time_s: Floats | float) -> NDArray[np.intp]:
    """Returns the row of the report that covers each time. At an event it has the grid before."""
    times_s = _report_times_s(run)
    return np.asarray(np.minimum(np.searchsorted(times_s, time_s - 1e-9), len(times_s) - 1))


@once_per_run
def _islands_by_place(run: Run) -> dict[tuple[str, str], NDArray[np.int32]]:
    if (states := run.grid_states) is None:
        return {}
    places = [*((name, "") for name in run.names), *(("", name) for name in run.bus_names)]
    islands = [*states["microgrid_island"].T, *states["bus_island"].T]
    return dict(zip(places, islands, strict=True))


def in_island(
    run: Run, group: Group, reports: NDArray[np.intp], microgrid: str = "", bus: str = ""
) -> Flags:
    """Tells whether a unit, or else a bus, is in the group's island in each of these reports.

    Any other place, such as all loads, is in every island.
    """
    island = _islands_by_place(run).get((microgrid, "" if microgrid else bus), group.island)
    return np.asarray(island[reports] == group.island[reports])
