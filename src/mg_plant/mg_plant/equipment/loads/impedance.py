"""A load of constant impedance: S = S₀·|V|², with V in per unit.

Reference: the Z part of the ZIP load model, as in pandapower's `const_z_percent`.
"""

from mg_common.records import Record
from mg_plant.equipment.loads._load import Load, share_of_load


class Impedance(Record):
    impedance_share: float = share_of_load("the share that is a constant impedance, sized at 1 pu")


def power(load: Impedance, nominal: complex, squared_pu: float, frequency_pu: float) -> complex:
    return nominal * squared_pu


LOAD = Load(power, Impedance, share="impedance_share", is_series_rl=True)
