"""Does every battery keep enough charge?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import (
    Check,
    Quantity,
    unless_set,
)
from mg_analysis.rules.limits import within_limits
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import find_trace, trace
from mg_analysis.signals.run import Run
from mg_common.events import (
    BATTERY_EMPTY,
)
from mg_scenario.schema.requirements import Key

MIN_SOC = Key[float | None](
    "min_soc",
    Annotated[float | None, Field(ge=0, lt=1)],
    0.0,
    "the lowest state of charge that a battery may reach",
    can_be_off=True,
)


def applies(run: Run, scope: Scope) -> bool:
    may_have_battery = find_trace(run, "soc") is not None or bool(run.recording.limits)
    return run.requirement(MIN_SOC) is not None and may_have_battery


def _ran_empty(run: Run, scope: Scope) -> Result | None:
    """Returns a failing result for the first battery that ran empty in the scope, or None.

    A battery that is already empty at the start of the scope does not count.
    """
    own = set(np.array(run.names)[scope.units])
    for event in run.events:
        emptied = event.type == BATTERY_EMPTY and event.microgrid in own
        if emptied and scope.start_s < event.time_s <= scope.end_s:
            note = "the battery ran empty"
            return Result(False, where=event.microgrid, at_s=plain(event.time_s), note=note)
    return None


def judge(run: Run, scope: Scope) -> Result | None:
    result = within_limits(trace(run, "soc"), scope, scope.units, low=run.requirement(MIN_SOC))
    if result is None or result.worst is None:
        return result
    if result.worst <= 0 and not run.plant.reports_events:
        return replace(result, holds=False, note="the battery was empty")
    if emptied := _ran_empty(run, scope):
        return replace(emptied, worst=result.worst, limit=result.limit)
    return result


def not_checked(run: Run) -> Iterator[str]:
    soc = find_trace(run, "soc")
    if soc is not None and np.isfinite(soc.spans["lowest"][0]).any():
        yield from unless_set(run, MIN_SOC, "whether a battery runs empty")
        yield "whether scheduling the batteries would cost less (the optimum is instant by instant)"


CHECK = Check(
    judge,
    [Quantity("state of charge", "of capacity")],
    keys=[MIN_SOC],
    signals=["soc"],
    applies=applies,
    without_signals=_ran_empty,
    not_checked=not_checked,
    live=True,
)
