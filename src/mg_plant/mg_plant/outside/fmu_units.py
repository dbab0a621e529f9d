"""Converts from the unit that an FMU declares for a variable to that of Tickgrid's signal."""

import math
from typing import Any, NamedTuple


class Unit(NamedTuple):
    quantity: str
    size: float  # in W, Hz, V or per unit


ONE = "1"  # exporters write it for a ratio, and also for a unit that they do not know
_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_UNITS = {
    **dict.fromkeys(["w", "var", "va", "v.a"], Unit("power", 1.0)),
    "hz": Unit("frequency", 1.0),
    "rad/s": Unit("frequency", 1 / math.tau),
    "v": Unit("voltage", 1.0),
    **dict.fromkeys(["pu", "p.u."], Unit("ratio", 1.0)),
    "%": Unit("ratio", 0.01),
    # A shaft's speed gives the frequency only with the number of poles.
    **dict.fromkeys(["rpm", "rev/min", "1/min"], Unit("speed", 1.0)),
}
_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_BY_EXPONENTS = {
    (1, 2, -3, 0, 0, 0, 0, 0): _UNITS["w"],
    (0, 0, -1, 0, 0, 0, 0, 0): _UNITS["hz"],
    (0, 0, -1, 0, 0, 0, 0, 1): _UNITS["rad/s"],
    (1, 2, -3, -1, 0, 0, 0, 0): _UNITS["v"],
    (0, 0, 0, 0, 0, 0, 0, 0): _UNITS["pu"],
}


def declared_unit(variable: Any) -> str:
    """Returns the name of a variable's unit, or else of its type's. It is empty if it has none."""
    return str(variable.unit or (variable.declaredType and variable.declaredType.unit) or "")


def unit_named(name: str, description: Any) -> Unit | None:
    """Returns a unit by its usual name, or else by the FMU's definition. None if it is unknown.

    The name comes first, since SI's base units do not tell rad/s from Hz.
    """
    if name == ONE:
        return None
    for prefix, factor in _PREFIXES.items():
        if name.startswith(prefix) and (unit := _UNITS.get(name.removeprefix(prefix).lower())):
            return Unit(unit.quantity, factor * unit.size)
    for definition in description.unitDefinitions:
        if definition.name == name and (base := definition.baseUnit):
            exponents: Any = tuple(getattr(base, x) for x in _BASE_UNITS)
            if (unit := _BY_EXPONENTS.get(exponents)) and not base.offset:
                return Unit(unit.quantity, base.factor * unit.size)
            return Unit("other", 1.0)
    return None
