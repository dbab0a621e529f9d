"""The default voltage and frequency trip settings of IEEE 1547-2018, as relays.

Each setting is a threshold and a clearing time, which runs from the start of the abnormal
condition. The standard is for 60 Hz, so its frequencies are scaled by f₀/60.

Reference: the defaults of EPRI's OpenDER 2.2, with which the tests compare.
"""

from typing import NamedTuple

from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.relays import Place, Relay

_STANDARD_HZ = 60.0


class Setting(NamedTuple):
    threshold: float  # in pu or Hz
    clearing_s: float


# By the standard's names: over- or under-, and then voltage or frequency.
_EVERY_CATEGORY = {
    "OV2": Setting(1.2, 0.16),
    "OF2": Setting(62.0, 0.16),
    "OF1": Setting(61.2, 300.0),
    "UF1": Setting(58.5, 300.0),
    "UF2": Setting(56.5, 0.16),
}
_BY_CATEGORY = {
    "ieee1547_i": {"OV1": Setting(1.1, 2.0), "UV1": Setting(0.7, 2.0), "UV2": Setting(0.45, 0.16)},
    "ieee1547_ii": {
        "OV1": Setting(1.1, 2.0),
        "UV1": Setting(0.7, 10.0),
        "UV2": Setting(0.45, 0.16),
    },
    "ieee1547_iii": {
        "OV1": Setting(1.1, 13.0),
        "UV1": Setting(0.88, 21.0),
        "UV2": Setting(0.5, 2.0),
    },
}


def preset_relays(microgrid: Microgrid, nominal_hz: float) -> list[Relay]:
    """Returns the relays of a unit's `protection`, which trip it on voltage or frequency."""
    if microgrid.protection is None:
        return []
    relays = []
    for name, setting in (_BY_CATEGORY[microgrid.protection] | _EVERY_CATEGORY).items():
        threshold = setting.threshold
        of_frequency = name[1] == "F"
        if of_frequency:
            threshold = round(threshold * nominal_hz / _STANDARD_HZ, 9)
        relays.append(
            Relay(
                name=f"{microgrid.protection} {name} of {microgrid.name}",
                watch="frequency_hz" if of_frequency else "voltage_pu",
                at=Place(microgrid=microgrid.name),
                below=threshold if name[0] == "U" else None,
                above=threshold if name[0] == "O" else None,
                for_s=setting.clearing_s,
                trip=microgrid.name,
            )
        )
    return relays
