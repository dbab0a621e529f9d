"""The economic dispatch of every instant of a run, solved centrally as the reference."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats
from mg_control.design.dispatch import DispatchProblem


def optimum_over_time(
    problem: DispatchProblem,
    moving_limits_kw: tuple[Floats, Floats] | None,
    needed_kw: Floats,
    online: NDArray[np.bool_],
    island: NDArray[np.int32],
) -> tuple[Floats, Floats]:
    """Returns each unit's optimal output and its island's incremental cost, by time and unit.

    With moving limits, the problem's `b` may have a row for each instant too.
    """
    b = np.broadcast_to(problem.b, needed_kw.shape)
    optimal_kw = np.zeros_like(needed_kw)
    price = np.zeros_like(needed_kw)
    if not len(needed_kw):
        return optimal_kw, price
    changed = np.diff(online, axis=0) | (np.diff(island, axis=0) != 0)
    edges = [0, *np.flatnonzero(changed.any(axis=1)) + 1, len(needed_kw)]
    for rows in map(slice, edges, edges[1:]):
        if moving_limits_kw:
            low_kw, high_kw = moving_limits_kw
            problem = replace(problem, b=b[rows], p_min_kw=low_kw[rows], p_max_kw=high_kw[rows])
        labels = island[rows.start]
        for label in np.unique(labels[labels >= 0]):
            units = labels == label
            own = problem.with_online(online[rows.start]).of_units(units)
            own_price = own.price(needed_kw[rows, units].sum(axis=1))
            price[rows, units] = own_price[:, None]
            optimal_kw[rows, units] = own.response_kw(own_price)
    return optimal_kw, price
