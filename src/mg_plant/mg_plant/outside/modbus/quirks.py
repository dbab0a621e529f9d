"""How the SunSpec models of particular makers behave."""

import re

from mg_plant.outside.devices.port import Quirks

# A pattern for the start of the maker's name, a model, and its quirks. The first match applies.
_QUIRKS = [
    # Its limit reads as 0% whatever is in force, and its enable is a setting in flash memory.
    (r"SMA\b", 123, Quirks(hides_setpoint=True)),
    # The model's specification asks for this, and Fronius needs it.
    (r"", 123, Quirks(enable_applies_changes=True)),
]


def quirks_of(identity: str, model_id: int) -> Quirks:
    for maker, model, quirks in _QUIRKS:
        if model == model_id and re.match(maker, identity, re.IGNORECASE):
            return quirks
    return Quirks()
