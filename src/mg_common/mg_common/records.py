"""Typed views of the NumPy records on which the kernels work.

A record is declared once, as a class with annotated fields. NumPy gets its layout from
`layout_of`, and mypy checks a kernel's use of its fields. The class is never instantiated.

    class Bus(Record):
        voltage: complex
        live: bool

    buses: Rows[Bus] = zeros(Bus, 44)

In a kernel a field is an attribute: `buses[0].voltage`. In plain Python it is an item, of one
record or of all: `buses[0]["voltage"]` and `buses["voltage"]`.
"""

from collections.abc import Iterator
from functools import cache
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Protocol,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numpy as np

Message = Any
"""A record whose fields are declared elsewhere: in a .msg file, or in the table of channels."""

Index = Annotated[int, "u4"]
"""A place in an array. It is unsigned, so that compiled code need not test for negative ones."""

_FORMATS = {float: "f8", complex: "c16", int: "i8", bool: "?"}


class Record:
    """The base of a class that declares the fields of a record.

    A field is a number, a bool, another `Record`, or `Annotated[type, NumPy format]`.
    """

    if TYPE_CHECKING:

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...


Row = TypeVar("Row", bound=Record, covariant=True)


class Rows(Protocol[Row]):
    """A one-dimensional structured array."""

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: object) -> Any: ...
    def __setitem__(self, index: object, value: Any) -> None: ...
    def __iter__(self) -> Iterator[Row]: ...
    def __len__(self) -> int: ...


def _format(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    return layout_of(annotation) if issubclass(annotation, Record) else _FORMATS[annotation]


def layout_of(*kinds: type) -> np.dtype[Any]:
    """Returns one structured dtype with the annotated fields of all these classes."""
    return _layout(kinds)


@cache  # reading annotations is slow
def _layout(kinds: tuple[type, ...]) -> np.dtype[Any]:
    annotations: dict[str, Any] = {}
    for kind in kinds:
        annotations |= get_type_hints(kind, include_extras=True)
    return np.dtype([(name, _format(hint)) for name, hint in annotations.items()], align=True)


def zeros(kind: type[Row], count: int) -> Rows[Row]:
    """Returns an array of `count` records of this class, with every field 0."""
    return cast(Rows[Row], np.zeros(count, layout_of(kind)))
