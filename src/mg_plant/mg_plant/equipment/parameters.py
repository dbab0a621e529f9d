"""Declares a field of one of the plant's records as a key of the scenario.

The scenario's schema, its defaults and the manual's tables of keys all follow from that.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

LARGEST = 1e15


@dataclass(frozen=True)
class Rule:
    """A default that is computed from a unit's other keys, with its description for the manual.

    The scenario holds None for such a key until the default is computed, before a run.
    """

    words: str  # for the manual
    compute: Callable[[Any], float | None]  # takes the unit's `Keys`


def left_out(value: float | None, words: str = "none") -> Rule:
    """Returns a default of a fixed value, for a key that stays None in the scenario if unset."""
    return Rule(words, lambda keys: value)


REQUIRED = left_out(None, "required")
BY_SOURCE = left_out(None)
"""Only the sources that list the key in their `shared_defaults` take it."""


@dataclass(frozen=True)
class Parameter:
    """A scenario key's meaning, unit, range and default.

    The key takes a number, or true and false if its default is a bool.
    """

    meaning: str
    unit: str
    at_least: float | None = None
    above: float | None = None
    at_most: float = LARGEST
    only_for: str = ""  # a unit's `type`, if the other type refuses this key
    default: float | bool | Rule | None = field(default=None, compare=False)

    def default_for(self, keys: Any) -> Any:
        return self.default.compute(keys) if isinstance(self.default, Rule) else self.default


def parameter(default: float | bool | Rule, meaning: str, unit: str = "", **options: Any) -> Any:
    """Declares a field that is also a key of the scenario. `options` are fields of `Parameter`."""
    return Parameter(meaning, unit, default=default, **options)


def parameters_of(record: type) -> dict[str, Parameter]:
    """Returns the parameters that a class and its bases declare, by name, the bases' first."""
    return {
        name: value
        for base in reversed(record.__mro__)
        for name, value in vars(base).items()
        if isinstance(value, Parameter)
    }


class Keys:
    """A unit's scenario keys, and `nominal_hz`, as attributes. An unset key reads as its default.

    Defaults are worked out as they are first read, so each may depend on any other key.
    """

    def __init__(self, given: Any, parameters: Mapping[str, Parameter], nominal_hz: float) -> None:
        vars(self).update({key: x for key, x in vars(given).items() if x is not None})
        self._given = given
        self._parameters = parameters
        self.nominal_hz = nominal_hz

    def __getattr__(self, key: str) -> Any:
        parameter = self._parameters.get(key)
        value = parameter.default_for(self) if parameter else getattr(self._given, key)
        setattr(self, key, value)
        return value
