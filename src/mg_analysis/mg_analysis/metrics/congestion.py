"""Sentences on branches that the least-cost dispatch itself overloads."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mg_analysis.rules.control_errors import dispatch_band_kw
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import measured_stages
from mg_common import wire
from mg_common.errors import listing
from mg_control.design.objectives import ECONOMIC, Objective

NO_CONGESTION_RELIEF = (
    "No control law here relieves congestion. Reinforce the grid, supply reactive power locally, "
    "or narrow the units' limits."
)


def overloaded_in_words(names: list[str], loading: Any) -> str:
    """Lists the overloaded branches with their loadings, the worst first, or returns ""."""
    order = np.argsort(loading)[::-1]
    over = [f"{names[i]} at {loading[i]:.0%}" for i in order if loading[i] > wire.OVERLOADED]
    return listing(over, 3)


def dispatch_in_words(objective: Objective) -> str:
    if objective == ECONOMIC:
        return "the least-cost dispatch"
    return f"the {objective.optimum or 'dispatch'}"


def congestion(run: Run) -> Iterator[str]:
    """Yields a sentence if the least-cost dispatch itself overloads a line or a transformer.

    It looks at the start of the run and at the end of each interval between events, wherever the
    units are at their least-cost outputs.
    """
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
        dispatch = dispatch_in_words(run.objective)
        yield f"{when} {dispatch} itself overloads {over}. {NO_CONGESTION_RELIEF}"
