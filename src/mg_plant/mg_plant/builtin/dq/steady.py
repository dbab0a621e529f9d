"""The dq model's steady state is a power flow whose reactances follow the frequency."""

from dataclasses import replace

import numpy as np

from mg_common.arrays import Complexes, Floats
from mg_plant.config import Branch, Network, UnitConfig
from mg_plant.equipment.loads import series_rl_shares


def series_load(power: Complexes) -> tuple[Complexes, Complexes]:
    """Returns the part S of each load that a series R–L can draw, and that R–L's impedance 1/S*."""
    drawn = np.maximum(power.real, 0) + 1j * np.maximum(power.imag, 0)
    return drawn, np.asarray(1 / np.where(drawn, drawn, 1).conj(), complex)


def _branch_at_speed(branch: Branch, speed: float) -> Branch:
    b_pu = branch.b_pu * speed if branch.b_pu > 0 else branch.b_pu
    return replace(branch, x_pu=branch.x_pu * speed, b_pu=b_pu)


def at_speed(
    network: Network, units: list[UnitConfig], local_kw: Floats, speed: float
) -> tuple[Network, list[UnitConfig]]:
    """Returns the grid and the units with their reactances scaled to the frequency f/f₀ = `speed`.

    The reactances of shunt reactors and of machines are not scaled.
    """
    if speed == 1:
        return network, units
    load_kva = network.load_kva
    local_ac_kw = np.where([unit.dc for unit in units], 0.0, local_kw)
    np.add.at(load_kva, [unit.node for unit in units], local_ac_kw)

    # The change in what the R–L loads draw goes in as a shunt.
    drawn, impedance = series_load(load_kva)
    drawn_at_speed = np.where(drawn, 1 / (impedance.real - 1j * speed * impedance.imag), 0.0)
    change_kva = (drawn_at_speed - drawn) * series_rl_shares(network.load_mixes)
    shunt_kvar = np.array(network.shunt_kvar)
    shunt_kvar = np.where(shunt_kvar < 0, shunt_kvar * speed, shunt_kvar)

    changed = replace(
        network,
        branches=[_branch_at_speed(branch, speed) for branch in network.branches],
        shunt_kw=(network.shunt_kw + change_kva.real).tolist(),
        shunt_kvar=(shunt_kvar + change_kva.imag).tolist(),
    )
    return changed, [replace(x, coupling_pu=x.coupling_pu * speed) if x.inner else x for x in units]
