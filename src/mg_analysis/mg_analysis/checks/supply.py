"""Is the load served? This keeps shedding and blackouts from buying a pass."""

from dataclasses import replace

import numpy as np

from mg_analysis.rules.declaration import Check, Quantity, Wording
from mg_analysis.rules.limits import within_limits
from mg_analysis.rules.protection import count_before, count_up_to, events_at
from mg_analysis.rules.result import NOT_RECORDED, Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_common.events import (
    ISLAND_DARK,
    LOAD_RESTORED,
    LOAD_SHED,
)
from mg_scenario.schema.fields import Share
from mg_scenario.schema.requirements import Key

MAX_UNSERVED_SHARE = Key(
    "max_unserved_share", Share, 0.0, "the share of all load that may be shed or de-energised"
)


def _has_shed(run: Run, scope: Scope) -> bool:
    """Tells whether any load in the scope (the grid or an island) was shed during its time."""
    sheddings = count_before(events_at(run, scope, LOAD_SHED), scope.end_s)
    restored_before = count_up_to(events_at(run, scope, LOAD_RESTORED), scope.start_s)
    if not scope.is_island and run.grid_loading is not None:  # in case an event was lost
        sheddings = max(sheddings, int(run.grid_loading["sheddings"][-1]))
    return sheddings > restored_before


def _left_out_shunt_load(run: Run) -> bool:
    """Tells whether a de-energised bus had a shunt load that the plant did not count.

    That is so in a bag from release 0.3.0 or before, where such a bus has no lowest voltage.
    """
    network = run.scenario.network if run.scenario else None
    if network is None or (states := run.grid_states) is None:
        return False
    loaded = [index for index, bus in enumerate(network.buses) if bus.shunt_load_kw]
    has_no_voltage = np.isinf(states["bus_voltage_pu"]["lowest"][:, loaded])
    return bool((has_no_voltage & (states["bus_island"][:, loaded] < 0)).any())


def applies(run: Run, scope: Scope) -> bool:
    """Tells whether to judge the load not served in this scope.

    It is always judged for the whole run and for a de-energised island. For an energised island, it
    is judged only if load was shed there.
    """
    return not (scope.is_island and scope.energised) or _has_shed(run, scope)


def judge(run: Run, scope: Scope) -> Result | None:
    has_shed = _has_shed(run, scope)
    most = run.requirement(MAX_UNSERVED_SHARE)
    result = within_limits(trace(run, "unserved_share"), scope, slice(None), high=most)
    if result is None:
        return None
    if has_shed and not most:  # even if the load happened to be nothing
        result = replace(result, holds=False)
    if result.holds and _left_out_shunt_load(run):
        return Result(None, note=f"de-energised shunt loads were {NOT_RECORDED}")
    causes = events_at(run, scope, LOAD_SHED, ISLAND_DARK)
    count = count_before(causes, scope.end_s)
    if not count or not (result.worst or has_shed):
        return replace(result, where=None, at_s=result.at_s if result.worst else None)
    at_s = result.at_s or 0.0
    cause = causes[max(min(count_up_to(causes, at_s), count) - 1, 0)]  # the latest, or the first
    note = "load was shed" if cause.type == LOAD_SHED else "load was de-energised"
    return replace(result, where=cause.place, at_s=max(at_s, cause.time_s), note=note)


CHECK = Check(
    judge,
    [Quantity("load not served", "of the load", in_percent=True)],
    keys=[MAX_UNSERVED_SHARE],
    signals=["unserved_share"],
    applies=applies,
    wording=Wording("{worst} of the load was not served", " at {at_s:g} s", "{note} at {where}"),
    live=True,
    judges_dead_islands=True,
    judges_protection=True,
)
