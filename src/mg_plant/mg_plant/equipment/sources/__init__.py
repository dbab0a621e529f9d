"""The kinds of source. Each file here that does not start with `_` defines one, as `SOURCE`."""

from mg_plant.equipment.discovery import kinds_in
from mg_plant.equipment.parameters import Parameter
from mg_plant.equipment.sources._source import Source
from mg_plant.equipment.unit_keys import COMMON_PARAMETERS

DEFAULT = "ideal"

# The default comes first, since the plant finds a unit's equations by going down this list.
SOURCES: dict[str, Source] = kinds_in(__name__, "SOURCE", first=DEFAULT)


def _all_parameters() -> dict[str, Parameter]:
    found: dict[str, Parameter] = {}
    for source_name, source in SOURCES.items():
        for name, parameter in source.parameters.items():
            if name in COMMON_PARAMETERS or found.setdefault(name, parameter) != parameter:
                raise TypeError(
                    f"{source_name}.py declares {name}, which is declared differently elsewhere. "
                    "Rename it, or move it to UnitKeys with the default BY_SOURCE."
                )
    return found


PARAMETERS = _all_parameters()
"""The keys that only some sources take, or whose default depends on the source."""
