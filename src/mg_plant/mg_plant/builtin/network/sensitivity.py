"""How strongly the units' reactive powers answer their voltage offsets.

This is the Q–V half of the fast decoupled power flow, at 1 pu and with the active powers held:

    B·ΔV = ΔQ,   with   ΔQᵢ = ratingᵢ·(eᵢ − ΔVᵢ)/droopᵢ   from each grid-forming source

B is the susceptance matrix of the branches' reactances. A source that follows the grid gives
ratingᵢ·eᵢ/droopᵢ, whatever ΔV is.

Reference: the matrix B″ of MATPOWER's `makeB`, here without resistances, taps and shunts.
"""

from collections.abc import Sequence

import numpy as np

from mg_common.arrays import Floats
from mg_plant.builtin.network.admittance import branch_admittances, branch_table, diagonal
from mg_plant.config import Branch, Network, UnitConfig

_LEAST_REACTANCE_PU = 1e-6
_COLUMNS_AT_ONCE = 256  # keeps the memory small on a large grid


def share_sensitivity(network: Network, units: Sequence[UnitConfig], droop_pu: Floats) -> Floats:
    """Returns, for each unit, how strongly its voltage offset unbalances reactive power sharing.

    That is the highest less the lowest change in Q/rating among all units, per pu of the offset.
    """
    size = len(network.load_kw)
    nodes = np.array([unit.node for unit in units])
    forming = np.array([unit.kind.forms_grid for unit in units])
    stiffness = np.array([unit.rating_kva for unit in units]) / network.base_kw / droop_pu
    # Each reactance is entered as a resistance, which makes the matrix real.
    branches = [
        Branch(x.start, x.end, max(abs(x.x_pu), _LEAST_REACTANCE_PU), 0.0) for x in network.branches
    ]
    to_earth = np.bincount(nodes, stiffness * forming, size)
    factors = (branch_admittances(branch_table(branches)) + diagonal(to_earth)).factorise(size)

    spread = np.zeros(len(units))
    for first in range(0, len(units), _COLUMNS_AT_ONCE):
        moved = np.arange(first, min(first + _COLUMNS_AT_ONCE, len(units)))
        columns = np.arange(len(moved))
        injected = np.zeros((size, len(moved)), complex)
        injected[nodes[moved], columns] = stiffness[moved]
        shares = -factors.solve(injected).real[nodes] * (forming / droop_pu)[:, None]
        shares[moved, columns] += 1 / droop_pu[moved]
        spread[moved] = np.ptp(shares, axis=0)
    return spread
