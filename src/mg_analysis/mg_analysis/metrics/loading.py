"""The checks `loading` and `branch_loading`. docs/reference/verdict.md gives their one rule."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mg_analysis.metrics.check import Check, Scope, blank_check, plain, within_bounds
from mg_analysis.metrics.control_errors import dispatch_band_kw
from mg_analysis.signals.extremes import Trace, trace
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import measured_stages
from mg_common import wire
from mg_common.errors import listing

_ROUNDING = 1e-6  # of a recorded number
NO_CONGESTION_RELIEF = (
    "No control law here relieves congestion. Reinforce the grid, supply reactive power locally, "
    "or narrow the units' limits."
)


def _overload(
    name: str,
    run: Run,
    loading: Trace | None,
    overloaded_s: Trace | None,
    scope: Scope,
    columns: Any,
) -> Check | None:
    """The peak, unless that passes and an overload lasts too long."""
    asked = run.description.requirements
    blank = blank_check(name, "pu", "overload_share")
    peak = within_bounds(blank, loading, scope, columns, None, 1 + asked.overload_share)
    if loading is None or (peak and peak.holds is False):
        return peak
    blank = blank_check(name, "s", "overload_s")
    lasting = within_bounds(blank, overloaded_s, scope, columns, None, asked.overload_s)
    if lasting and lasting.holds is False:
        return replace(lasting, note=f"over {wire.OVERLOADED:.0%} for too long")
    if (
        scope.ends_run
        and len(loading.time_s)
        and len(places := np.arange(len(loading.names))[columns])
    ):
        column = places[loading.spans["now"][-1, places].argmax()]
        if (last := plain(loading.spans["now"][-1, column])) > wire.OVERLOADED:
            end_s = plain(loading.time_s[-1])
            where = loading.names[column]
            note = "overloaded at the end of the run"
            return Check(name, False, last, wire.OVERLOADED, where, end_s, "pu", note)
    return peak


def check_loading(run: Run, scope: Scope) -> Check | None:
    loading = trace(run, "loading")
    overloaded_s = trace(run, "overloaded_s")
    if loading and overloaded_s and run.grid_states is not None:
        # The plant does not time an overload that stays within a unit's short-time overload.
        high = loading.spans["highest"] > wire.OVERLOADED + _ROUNDING
        allowed = high & (overloaded_s.spans["highest"] == 0)
        if allowed.any():
            spans = loading.spans.copy()
            spans["highest"][allowed] = -np.inf
            loading = replace(loading, spans=spans)
    return _overload("loading", run, loading, overloaded_s, scope, scope.microgrids)


def check_branch_loading(run: Run, scope: Scope) -> Check | None:
    branches = run.description.rated_branches
    own_buses = set(np.array(run.bus_names)[scope.buses]) if branches else set()
    columns = [index for index, x in enumerate(branches) if own_buses.issuperset(x.between)]
    if not columns:
        return None
    loading = trace(run, "branch_loading")
    overloaded_s = trace(run, "branch_overloaded_s")
    return _overload("branch_loading", run, loading, overloaded_s, scope, columns)


def overloaded_in_words(names: list[str], loading: Any) -> str:
    """The branches that are overloaded, the worst first. Empty if there are none."""
    order = np.argsort(loading)[::-1]
    over = [f"{names[i]} at {loading[i]:.0%}" for i in order if loading[i] > wire.OVERLOADED]
    return listing(over, 3)


def congestion(run: Run) -> Iterator[str]:
    """A sentence, if a branch is overloaded at the end of a stage that has reached the optimum."""
    loading = run.branch_loading
    if loading is None or not loading.size or run.optimal_kw is None:
        return
    rows = np.array([0, *(stage.rows.stop - 1 for stage in measured_stages(run))])
    error_kw = abs(run.generation_kw[rows] - run.optimal_kw[rows])
    optimal = (error_kw <= dispatch_band_kw(run)).all(axis=1)
    if not optimal.any():
        return
    rows = rows[optimal]
    row = rows[loading[rows].max(axis=1).argmax()]
    if over := overloaded_in_words(run.branch_names, loading[row]):
        when = f"In the steady state at {run.time_s[row]:g} s," if row else "At the start"
        yield f"{when} the least-cost dispatch itself overloads {over}. {NO_CONGESTION_RELIEF}"
