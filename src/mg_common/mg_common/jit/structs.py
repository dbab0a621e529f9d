"""A set of arrays that kernels pass to each other by one pointer, as they would a C struct.

Numba passes a named tuple by value, with seven words for each of its arrays. That is slow to
compile, and each call from Python would have to find the type of every array.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

_WORD = ir.IntType(64)


@dataclasses.dataclass(frozen=True)
class Struct:
    """The base of a set of arrays that a kernel takes as one argument.

    A subclass is a frozen dataclass. A field is an array, a bool, a `Struct`, or a tuple.
    """

    def _values(self) -> list[Any]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def __reduce__(self) -> Any:
        """Pickles only the constructor's fields, so a copy works out its own addresses anew."""
        given = [field.name for field in dataclasses.fields(self) if field.init]
        return type(self), tuple(getattr(self, name) for name in given)

    @cached_property
    def _numba_type_(self) -> "StructType":
        names = [field.name for field in dataclasses.fields(self)]
        members = map(type_of, self._values())
        return _struct_type(type(self).__name__, tuple(zip(names, members, strict=True)))

    @cached_property
    def _words(self) -> Any:
        return np.array([word for value in self._values() for word in _as_words(value)], np.int64)

    @cached_property
    def _address(self) -> int:
        return int(self._words.ctypes.data)


def describe(kind: Any) -> Any:
    """Describes a Numba type for a digest, including a named tuple's field names."""
    if isinstance(kind, types.BaseTuple):
        return [getattr(kind, "fields", None), *map(describe, kind)]
    return str(kind)


class StructType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members = dict(members)
        in_full = repr([(key, describe(kind)) for key, kind in members])
        super().__init__(f"{name}_{hashlib.sha256(in_full.encode()).hexdigest()[:32]}")


# Numba is slow to make a type.
_struct_type = cache(StructType)
_tuple_type = cache(types.BaseTuple.from_types)
_array_types: dict[Any, Any] = {}


def type_of(value: Any) -> Any:
    """The Numba type of a value, as from `numba.typeof`, but cached."""
    if isinstance(value, np.void):
        return type_of(np.empty(0, value.dtype)).dtype
    if isinstance(value, tuple):
        return _tuple_type(tuple(map(type_of, value)), type(value))
    if isinstance(value, Struct):
        return value._numba_type_
    if not isinstance(value, np.ndarray):
        return numba.typeof(value)
    key = (value.dtype, value.ndim, value.flags.num)
    if key not in _array_types:
        _array_types[key] = numba.typeof(value)
    return _array_types[key]


def _as_words(value: Any) -> list[int]:
    """Returns the integers that store one field of a `Struct`, in the order that `_read` expects.

    An array is stored as its address, its shape and its strides.
    """
    if isinstance(value, np.ndarray):
        return [value.ctypes.data, *value.shape, *value.strides]
    if isinstance(value, tuple):
        return [word for item in value for word in _as_words(item)]
    return [value._address if isinstance(value, Struct) else int(value)]


def _word_count(kind: Any) -> int:
    if isinstance(kind, types.Array):
        return int(1 + 2 * kind.ndim)
    return sum(map(_word_count, kind)) if isinstance(kind, types.BaseTuple) else 1


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, x, words) for x in kind])
    if isinstance(kind, StructType):
        return builder.inttoptr(next(words), _WORD.as_pointer())
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(next(words), array.data.type),
        shape=[next(words) for _ in range(kind.ndim)],
        strides=[next(words) for _ in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return array._getvalue()


@extending.register_model(StructType)
class _AsPointer(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.members.get(name)


@extending.lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, kind: StructType, pointer: Any, name: str) -> Any:
    before = list(kind.members.values())[: list(kind.members).index(name)]
    first = sum(map(_word_count, before))
    words = []
    for place in range(first, first + _word_count(kind.members[name])):
        word = builder.load(builder.gep(pointer, [_WORD(place)], inbounds=True))
        # Or LLVM would read it again after every write to any array.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        words.append(word)
    return _read(context, builder, kind.members[name], iter(words))


@extending.unbox(StructType)
def _from_python(kind: StructType, struct: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(struct, "_address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return extending.NativeValue(pointer, is_error=call.pyapi.c_api_error())
