"""The rule for an overload, of a unit or of a branch."""

from dataclasses import replace
from typing import Any

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import Quantity
from mg_analysis.rules.limits import within_limits
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import Trace
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_scenario.schema.fields import NotNegative
from mg_scenario.schema.requirements import Key

OVERLOAD_SHARE = Key("overload_share", NotNegative, 0.3, "how far a loading may ever be above 1")
OVERLOAD_S = Key("overload_s", NotNegative, 5.0, "how long an overload may last")
TIME_OVERLOADED = Quantity("time overloaded", "s")


def _within_own_limits(
    run: Run, found: Trace, scope: Scope, columns: Any, key: Key[float], base: float = 0.0
) -> Result | None:
    """Judges each unit or branch against `base` plus its own value of a key, or the required one.

    The result names the key that applied.
    """
    own_limits = run.description.own_limits
    own = {name: limits[key.name] for name, (_, limits) in own_limits.items() if key.name in limits}
    required = run.requirement(key)
    most = [base + own.get(name, required) for name in found.names]
    if (result := within_limits(found, scope, columns, high=most)) is None:
        return None
    where = result.where or ""
    return replace(result, key=f"{own_limits[where][0]}.{key.name}" if where in own else key.path)


def judge_overload(
    run: Run, loading: Trace, overloaded_s: Trace, scope: Scope, columns: Any
) -> Result | None:
    """Judges the loading of units or branches, and returns the first failure, or else the peak.

    It fails if the peak is too high, if an overload lasts too long, or if the run ends overloaded.
    """
    peak = _within_own_limits(run, loading, scope, columns, OVERLOAD_SHARE, base=1.0)
    if peak and not peak.holds:
        return peak
    lasting = _within_own_limits(run, overloaded_s, scope, columns, OVERLOAD_S)
    if lasting and not lasting.holds:
        note = f"over {wire.OVERLOADED:.0%} for too long"
        return replace(lasting, unit=TIME_OVERLOADED.unit, note=note)
    places = np.arange(len(loading.names))[columns]
    if scope.ends_run and len(loading.time_s) and len(places):
        column = places[loading.spans["now"][-1, places].argmax()]
        if (last := plain(loading.spans["now"][-1, column])) > wire.OVERLOADED:
            end_s = plain(loading.time_s[-1])
            where = loading.names[column]
            note = "overloaded at the end of the run"
            return Result(False, last, wire.OVERLOADED, where, end_s, note=note, key="")
    return peak
