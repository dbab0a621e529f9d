"""Finds an FMU's numbers by name in its model description. It runs none of the FMU."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

_NOT_NUMBERS = ("String", "Binary", "Clock", "Enumeration")
_BOOLEANS = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Element:
    """One number of an FMU: a scalar variable, or an element of an FMI 3 array."""

    name: str
    variable: Any  # FMPy's ModelVariable
    index: int  # in the array, row by row
    size: int  # of the array, or 1

    @property
    def reference(self) -> tuple[str, int]:
        """The variable's type and value reference, which its aliases share."""
        return self.variable.type, self.variable.valueReference

    @property
    def takes_start_value(self) -> bool:
        return self.variable.start is not None and self.variable.variability != "constant"

    @property
    def can_be_written(self) -> bool:
        """Whether it may be set between two steps."""
        causality, variability = self.variable.causality, self.variable.variability
        return causality == "input" or (causality, variability) == ("parameter", "tunable")

    def start_values(self) -> list[float]:
        """Returns the declared start value of each element of its variable."""
        declared = [float(_BOOLEANS.get(x, x)) for x in self.variable.start.lower().split()]
        return list(itertools.islice(itertools.cycle(declared), self.size))


def _shape(variable: Any, parameters: Mapping[str, float]) -> Iterator[int]:
    """Yields the length of each dimension of an array, which a structural parameter may set."""
    for dimension, declared in zip(variable.dimensions, variable.shape, strict=True):
        key = dimension.variable.name.lower() if dimension.variable else ""
        yield round(parameters.get(key, declared))


def elements_by_name(description: Any, parameters: Mapping[str, float]) -> dict[str, Element]:
    """Returns every number of the FMU. Those of an array count from 1, as in `P[1]` or `K[2,1]`.

    FMI 2 has no arrays, but its exporters give the elements those same names.
    """
    parameters = {key.lower(): value for key, value in parameters.items()}
    found = {}
    for variable in description.modelVariables:
        if variable.type in _NOT_NUMBERS:
            continue
        ranges = [range(1, length + 1) for length in _shape(variable, parameters)]
        places = list(itertools.product(*ranges))
        for index, place in enumerate(places):
            name = f"{variable.name}[{','.join(map(str, place))}]" if place else variable.name
            found[name] = Element(name, variable, index, len(places))
    return found


def parameters_by_key(elements: Mapping[str, Element]) -> dict[str, list[Element]]:
    """Returns the numbers that take a start value, grouped by name in lower case.

    The names are lowered because a scenario's keys ignore letter case.
    """
    found: dict[str, list[Element]] = {}
    for name, element in elements.items():
        if element.takes_start_value:
            found.setdefault(name.lower(), []).append(element)
    return found
