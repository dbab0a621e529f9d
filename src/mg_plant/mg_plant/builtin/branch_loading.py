"""The loading of a line or a transformer: its current, over its rated current.

With the π section of `admittance.py`, and the current I in its series impedance:

    I_start = (I + y₀/2·V_start/t) / t*
    I_end   = −I + y₀/2·V_end
    loading = max(|I_start| / rating_start, |I_end| / rating_end)

In the phasor model I = y·(V_start/t − V_end). In the dq model it is a state, which is read through
a meter's lag of half a cycle, so that a switching transient is no overload.

Reference: pandapower's `loading_percent` of lines, and of transformers with its default
`trafo_loading="current"`.
"""

from collections.abc import Sequence

import numpy as np

from mg_common.jit import kernel
from mg_common.records import Rows, zeros
from mg_plant.builtin.dq.circuit import meter_gain
from mg_plant.builtin.network.admittance import branch_table
from mg_plant.builtin.state import Model, RatedBranch
from mg_plant.config import Branch, Rating
from mg_plant.equipment.phasors import abs_squared


def rated_branches(branches: Sequence[Branch], ratings: Sequence[Rating]) -> Rows[RatedBranch]:
    rated = zeros(RatedBranch, len(ratings))
    if not ratings:
        return rated
    table = branch_table([branches[rating.branch] for rating in ratings])
    rated["branch"] = [rating.branch for rating in ratings]
    rated["start"] = table.start
    rated["end"] = table.end
    rated["series"] = table.series
    rated["half_shunt"] = table.half_shunt
    rated["inverse_tap"] = 1 / table.tap
    rated["start_weight"] = (abs(table.tap) * [rating.start_pu for rating in ratings]) ** -2
    rated["end_weight"] = np.array([rating.end_pu for rating in ratings]) ** -2.0
    rated["is_impedance"] = (table.tap == 1) & (table.half_shunt == 0)
    rated["impedance_weight"] = abs(table.series) ** 2 * np.maximum(
        rated["start_weight"], rated["end_weight"]
    )
    return rated


@kernel
def squared_loading(model: Model, branch: RatedBranch) -> float:
    """Returns (current / rated current)² at the more loaded end of a branch.

    In the dq model the value passes through a meter's lag, so call this once in each step.
    """
    shared = model.shared[0]
    if not branch.closed:
        return 0.0
    start = model.nodes[branch.start].voltage
    end = model.nodes[branch.end].voltage
    if branch.is_impedance and not shared.detailed:  # as most low-voltage cables are
        return abs_squared(start - end) * branch.impedance_weight

    start *= branch.inverse_tap
    if shared.detailed:
        current = model.dq_branches[branch.branch].current
    else:
        current = branch.series * (start - end)
    squared = max(
        abs_squared(current + branch.half_shunt * start) * branch.start_weight,
        abs_squared(current - branch.half_shunt * end) * branch.end_weight,
    )
    if shared.detailed and shared.step:
        last = branch.squared_loading.now
        return last + meter_gain(shared) * (squared - last)
    return squared
