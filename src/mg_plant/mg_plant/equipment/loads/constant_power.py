"""A load of constant power, whatever the voltage and the frequency: S = S₀."""

from mg_common.records import Record
from mg_plant.equipment.loads._load import Load


class ConstantPower(Record):
    power_share: float  # what the other kinds leave, so it is no key


def power(load: ConstantPower, nominal: complex, squared_pu: float, frequency_pu: float) -> complex:
    return nominal


LOAD = Load(power, ConstantPower, share="power_share")
