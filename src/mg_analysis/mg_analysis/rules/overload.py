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


def judge_overload(
    run: Run, loading: Trace, overloaded_s: Trace, scope: Scope, columns: Any
) -> Result | None:
    """Judges the loading of units or branches, and returns the first failure, or else the peak.

    It fails if the peak is too high, if an overload lasts too long, or if the run ends overloaded.
    """
    peak = within_limits(loading, scope, columns, high=1 + run.requirement(OVERLOAD_SHARE))
    if peak and not peak.holds:
        return peak
    lasting = within_limits(overloaded_s, scope, columns, high=run.requirement(OVERLOAD_S))
    if lasting and not lasting.holds:
        note = f"over {wire.OVERLOADED:.0%} for too long"
        return replace(lasting, unit=TIME_OVERLOADED.unit, note=note, key=OVERLOAD_S.path)
    places = np.arange(len(loading.names))[columns]
    if scope.ends_run and len(loading.time_s) and len(places):
        column = places[loading.spans["now"][-1, places].argmax()]
        if (last := plain(loading.spans["now"][-1, column])) > wire.OVERLOADED:
            end_s = plain(loading.time_s[-1])
            where = loading.names[column]
            note = "overloaded at the end of the run"
            return Result(False, last, wire.OVERLOADED, where, end_s, note=note, key="")
    return peak
