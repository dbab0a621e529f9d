"""Reads what a law's class declares, and refuses what the runtime cannot run."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mg_common import wire
from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import InputError, suggest
from mg_control.law import Field, Law

OFFSET = "voltage_offset_pu"
FREQUENCY_OUTPUTS = ("setpoint_kw", "price", "iterations")
ROLE_PREFIXES = {FREQUENCY: "", VOLTAGE: "voltage."}  # of the names of each law's fields
MEMORY_WORDS = 4
MAX_MESSAGE_VALUES = 32
HEARTBEAT = "heartbeat_s"
_FLAGS = ("needs_symmetry", "needs_common_clock")  # a misspelt one would be taken for state
_PACES = ("cycle", "iteration", "round")
_PACE_ALIASES = {"firing": "cycle"}
_FORMATS = {"float": "f8", "int": "i8", "bool": "?"}
# A short message travels in the frozen fields of Mu.msg. A value that is named like one of
# them travels in that field. Any other takes the next float that is free, in this order.
FLOAT_FIELDS = ("z", "previous_mu", "previous_z", "mismatch_kw", "mu")
_INT_FIELDS = ("exchange", "overdue_links")
_MESSAGE_FIELDS = (*FLOAT_FIELDS, *_INT_FIELDS)
_LONGEST_S = 3600.0


@dataclass(frozen=True)
class Traits:
    """The properties of a law that analysis needs. A bag stores them, so analysis runs no law."""

    pace: str = "cycle"
    sees_losses: bool = True
    has_links: bool = True
    may_hold_back: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "pace", _PACE_ALIASES.get(self.pace, self.pace))


class Usage(NamedTuple):
    """Whether a law can read link weights or hold messages back, and which outputs it can set."""

    reads_weights: bool
    holds_messages_back: bool
    outputs: frozenset[str]  # those of OFFSET and FREQUENCY_OUTPUTS that it writes


def type_names(cls: type) -> dict[str, str]:
    """Returns the name of each annotated attribute's type, such as "float", inherited ones too."""
    names = {}
    for base in reversed(cls.__mro__):
        for name, hint in inspect.get_annotations(base).items():
            names[name] = hint if isinstance(hint, str) else getattr(hint, "__name__", str(hint))
    return names


def formats(cls: type) -> dict[str, str]:
    """The NumPy format of each attribute that is annotated as a float, an int or a bool."""
    return {name: _FORMATS[kind] for name, kind in type_names(cls).items() if kind in _FORMATS}


def number_names(name: str, size: int) -> list[str]:
    """Names each number in a field: `plan[0]`, `plan[1]` and so on, or `plan` if `size` is 0."""
    return [f"{name}[{place}]" for place in range(size)] if size else [name]


def _numbers_in(fields: Mapping[str, np.dtype[Any]]) -> dict[str, np.dtype[Any]]:
    """Returns the name and the format of each number in these fields, with arrays spelt out."""
    return {
        number: kind.base
        for name, kind in fields.items()
        for number in number_names(name, sum(kind.shape))
    }


class Declaration:
    """A law's class, and what it declares.

    Attributes:
        source: the text of a user's file, or None for a built-in law.
        path: the file in which it is written.
        reference: how a scenario names a user's law: by that path, or as a class in this process.
        fields: its parameters, derived fields and state, by name.
        parameters: those of the fields that a scenario can set.
        settings: the parameters and the derived fields, which are constant during a run.
        object_names: the attributes that it declares for Python objects. It may keep others too.
        message, memory: the NumPy format of each field that it sends to a neighbour, and of each
            that it keeps for one.
        carriers: for each number in its message, such as `price` or `plan_kw[3]`, the field of
            the ROS message in which it travels.
        is_long: whether the message has an array or too many floats for Mu.msg, and travels as
            NamedValues instead.
    """

    def __init__(
        self,
        law: type[Law],
        name: str,
        path: str,
        find_usage: Callable[["Declaration"], Usage],
        source: str | None = None,
        reference: str = "",
    ) -> None:
        self._find_usage = find_usage
        self.law = law
        self.name = name
        self.path = path
        self.source = source
        self.reference = reference or path
        self._check_methods()
        if law.pace not in (*_PACES, *_PACE_ALIASES):
            raise self._refuse(f"pace cannot be '{law.pace}'. {suggest(str(law.pace), _PACES)}")
        self.object_names = [name for name in self._attributes() if self._is_object(name)]
        self.fields = dict(self._fields())
        self.parameters = {key: x for key, x in self.fields.items() if x.kind == "parameter"}
        self.settings = {key: x for key, x in self.fields.items() if x.kind != "state"}
        if len({key.lower() for key in self.parameters}) < len(self.parameters):
            raise self._refuse("two parameters differ only in letter case. Rename one.")
        self.message = self._nested_formats("Message", MAX_MESSAGE_VALUES)
        values = _numbers_in(self.message)
        has_array = any(kind.shape for kind in self.message.values())
        self.is_long = has_array or sum(x not in _INT_FIELDS for x in values) > len(FLOAT_FIELDS)
        self.carriers = self._long_carriers(values) if self.is_long else self._carriers(values)
        self.memory = self._nested_formats("Memory", MEMORY_WORDS)
        self._check_heartbeat()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Declaration":
        return self  # it never changes

    @cached_property
    def usage(self) -> Usage:
        """What the law reads and writes. To find that out, a user's law is compiled."""
        return self._find_usage(self)

    @cached_property
    def traits(self) -> Traits:
        has_links = bool(self.carriers)
        may_hold_back = has_links and self.usage.holds_messages_back
        return Traits(self.law.pace, bool(self.law.sees_losses), has_links, may_hold_back)

    def heartbeat_s(self, settings: Mapping[str, Any]) -> float:
        """Returns the longest time for which the law holds messages back, or 0 if it never does.

        `settings` are one controller's parameters, which may override the law's default.
        """
        if HEARTBEAT not in self.fields or not self.usage.holds_messages_back:
            return 0.0
        return max(0.0, float(settings.get(HEARTBEAT, self.fields[HEARTBEAT].default or 0.0)))

    def _check_heartbeat(self) -> None:
        field = self.fields.get(HEARTBEAT)
        is_out_of_range = field and not 0 <= (field.default or 0) <= _LONGEST_S
        if is_out_of_range and self.usage.holds_messages_back:
            raise self._refuse(f"{HEARTBEAT} must be from 0 to {_LONGEST_S:g} s.")

    @property
    def heard_at_start(self) -> bool:
        """Whether each neighbour's message in the initial steady state is known beforehand."""
        if self.source is None:
            return True
        return all(name == "mu" or f"initial_{name}" in self.settings for name in self.carriers)

    def _refuse(self, problem: str) -> InputError:
        return InputError(f"{self.path}: class {self.law.__name__}: {problem}")

    def _check_methods(self) -> None:
        law = self.law
        if law.step is Law.step:
            raise self._refuse("it has no step. Write `def step(self, unit, neighbours):`.")
        for hook in (law.start, law.resume, law.step):
            if not inspect.isfunction(hook) or hook.__code__.co_argcount != 3:
                raise self._refuse(
                    "start, resume and step must each take (self, unit, neighbours)."
                )
        if law.__init__ is not Law.__init__:
            raise self._refuse("__init__ is never called. Set the state in `start`.")
        for name in ("tune", "derive"):
            if not isinstance(inspect.getattr_static(law, name), staticmethod | classmethod):
                raise self._refuse(f"{name} must be a @staticmethod. Put that line above it.")

    def _attributes(self) -> Iterator[str]:
        """Yields the names that the class annotates or assigns, but for methods and `Law`'s own."""
        assigned = [name for base in reversed(self.law.__mro__) for name in vars(base)]
        for name in dict.fromkeys([*type_names(self.law), *assigned]):
            value = getattr(self.law, name, 0.0)
            if hasattr(Law, name) and isinstance(value, Field):
                raise self._refuse(f"the name '{name}' is taken. Choose another.")
            if not (hasattr(Law, name) or name.startswith("__") or callable(value)):
                yield name

    def _is_object(self, name: str) -> bool:
        """Whether an attribute is declared as in `solver: Solver` or `solver = None`."""
        return getattr(self.law, name, None) is None and name not in formats(self.law)

    def _fields(self) -> Iterator[tuple[str, Field]]:
        annotated = type_names(self.law)
        for name in self._attributes():
            if name in self.object_names:
                continue
            value = getattr(self.law, name, 0.0)
            if isinstance(value, bool) and (close := get_close_matches(name, _FLAGS, 1, 0.9)):
                raise self._refuse(f"did you mean {close[0]}? Otherwise rename '{name}'.")
            field = value if isinstance(value, Field) else Field("state", default=value)
            self._check_field(name, field, annotated.get(name, "float"))
            yield name, field

    def _check_field(self, name: str, field: Field, type_name: str) -> None:
        is_left_to_tune = field.kind == "parameter" and field.default is None
        has_valid_default = isinstance(field.default, Real) or is_left_to_tune
        has_valid_type = field.size > 0 or type_name in _FORMATS
        if not (has_valid_default and has_valid_type):
            raise self._refuse(
                f"'{name}' must be a float, an int, a bool or tickgrid.array(size). "
                "Move other constants out of the class. With control.compiled: false, `start` may "
                f"set self.{name} to any object."
            )
        if self.source and field.default is not None and (problem := field.refusal(field.default)):
            raise self._refuse(f"the default of '{name}' {problem}.")

    def _nested_formats(self, nested: str, max_numbers: int) -> dict[str, np.dtype[Any]]:
        """The formats of the fields of the nested class `Message` or `Memory`, if there is one."""
        cls: Any = getattr(self.law, nested, object)
        scalars = formats(cls)
        assigned = [name for name in vars(cls) if not name.startswith("__")]
        sizes = {}  # 0 for a number
        for name in [*type_names(cls), *assigned]:
            value: Any = getattr(cls, name, None)
            is_array = isinstance(value, Field) and value.kind == "state"
            if is_array and isinstance(value.size, int | np.integer) and value.size > 0:
                sizes[name] = int(value.size)
            elif name in scalars and not hasattr(cls, name):
                sizes[name] = 0
            else:
                raise self._refuse(
                    f"{nested} lists numbers that start at 0. Write `{name}: float`, with no "
                    f"value, or `{name}: np.ndarray = tickgrid.array(size)`, with a size from 1."
                )
        if (count := sum(size or 1 for size in sizes.values())) > max_numbers:
            raise self._refuse(
                f"{nested} has {count} numbers, counting each entry of an array. "
                f"Keep to {max_numbers}."
            )
        return {
            name: np.dtype(("f8", (size,)) if size else scalars[name])
            for name, size in sizes.items()
        }

    def _long_carriers(self, values: dict[str, np.dtype[Any]]) -> dict[str, str]:
        """Maps each number of a message too long for Mu.msg to its place in a NamedValues.

        Raises InputError if a field is not a float.
        """
        for name, kind in values.items():
            if kind != "f8":
                raise self._refuse(
                    f"a long message, or one with arrays, has only floats. Make '{name}' one."
                )
        return {name: f"values[{place}]" for place, name in enumerate(values)}

    def _carriers(self, values: dict[str, np.dtype[Any]]) -> dict[str, str]:
        """Maps each field of the law's `Message` to the field of Mu.msg that carries it.

        Raises InputError if the types of the two do not match.
        """
        free_fields = [field for field in FLOAT_FIELDS if field not in values]
        carriers = {
            name: name if name in _MESSAGE_FIELDS else free_fields.pop(0) for name in values
        }
        for name, field in carriers.items():
            carries_float = wire.MU[field].kind == "f"
            if (values[name] == "f8") != carries_float:
                kind = "float" if carries_float else "int"
                raise self._refuse(f"Message's '{name}' cannot have that type. Make it {kind}.")
        return carriers


Laws = Mapping[str, Declaration]
"""A controller's laws by their roles, in the order in which they run."""
