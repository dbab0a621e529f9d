"""The kinds of load. Each file here that does not start with `_` defines one, as `LOAD`.

A load with the nominal power S₀ is a mix of them, and draws

    S = Σ share·power(S₀, |V|², f/f₀)
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mg_common.arrays import Complexes, Floats, Records
from mg_common.records import Record
from mg_plant.equipment.discovery import kinds_in
from mg_plant.equipment.loads._load import Load
from mg_plant.equipment.parameters import parameters_of
from mg_plant.equipment.phasors import scaled

_DEFAULT = "constant_power"

LOADS: dict[str, Load] = kinds_in(__name__, "LOAD", first=_DEFAULT)
DEFAULT_LOAD = LOADS[_DEFAULT]
"""It takes the share that the others leave."""

if TYPE_CHECKING:
    LoadMix = Record
else:
    LoadMix = type("LoadMix", tuple(kind.fields for kind in LOADS.values()), {})
"""The record that says what a load is made of. It has the fields of every kind."""

LOAD_PARAMETERS = {
    key: parameter
    for kind in LOADS.values()
    for key, parameter in parameters_of(kind.fields).items()
}


def _sum_of(kinds: Sequence[Load]) -> Callable[[LoadMix, complex, float, float], complex]:
    """Returns a function that adds up the power of these kinds of load, weighted by their shares.

    It stands in for a loop, since compiled code cannot loop over functions.
    """
    if not kinds:
        return lambda mix, nominal, squared_pu, frequency_pu: 0j
    power, share = kinds[0].power, kinds[0].share
    others = _sum_of(kinds[1:])

    def drawn(mix: LoadMix, nominal: complex, squared_pu: float, frequency_pu: float) -> complex:
        own = mix[share]
        if own == 1:  # as for most loads
            return power(mix, nominal, squared_pu, frequency_pu)
        total = others(mix, nominal, squared_pu, frequency_pu)
        if own:
            total += scaled(power(mix, nominal, squared_pu, frequency_pu), own)
        return total

    return drawn


drawn_power = _sum_of(list(LOADS.values()))
"""For kernels: returns the P + jQ that one load draws. It takes what `Load.power` takes."""

drawn_beside_rl = _sum_of([kind for kind in LOADS.values() if not kind.is_series_rl])
"""The same, but without the share that the dq model takes as a real series R–L."""


def drawn_powers(mixes: Records, nominal: Any, squared_pu: Any, frequency_pu: float) -> Complexes:
    """Returns the P + jQ that each load draws, from arrays of their nominal powers and of |V|²."""
    loads = mixes.view(np.recarray)
    total = np.zeros(len(mixes), complex)
    for kind in LOADS.values():
        if mixes[kind.share].any():
            total += mixes[kind.share] * kind.power(loads, nominal, squared_pu, frequency_pu)
    return total


def series_rl_shares(mixes: Records) -> Floats:
    """Returns the share of each load that the dq model takes as a real series R–L."""
    return np.sum([mixes[kind.share] * kind.is_series_rl for kind in LOADS.values()], axis=0)
