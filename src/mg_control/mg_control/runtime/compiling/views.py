"""The runtime's records as a law in plain Python sees them."""

import ctypes
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mg_common.arrays import Records
from mg_common.errors import not_a_float
from mg_common.jit.guards import write_refusal
from mg_control.runtime.compiling import layout
from mg_control.runtime.loading.declaration import Declaration
from mg_control.runtime.loading.mistakes import no_such_field

_NOT_SET = "Set any other object in `start`. A restart drops it, so a `resume` must set it too."


class CallRecords(NamedTuple):
    """The records that one call of a law can reach."""

    own: Records  # one record: the law's parameters and state
    unit: Records  # one record
    neighbours: Records


class View:
    """A record's fields as plain attributes, under the same rules as in compiled code."""

    def __init__(self, record: Any, refusals: Mapping[str, str] | None = None) -> None:
        """Wraps a record. `refusals` maps further read-only fields to their error messages."""
        vars(self).update(_record=record, _refusals=refusals or {})

    def __dir__(self) -> list[str]:
        return list(self._record.dtype.names)

    def _known(self, name: str) -> str:
        if name not in self._record.dtype.fields:
            raise AttributeError(no_such_field(name, dir(self)))
        return name

    def __getattr__(self, name: str) -> Any:
        value = self._record[self._known(name)]
        if isinstance(value, np.ndarray):
            if write_refusal(self._record.dtype, name):
                value = value.copy()  # so that one which the law keeps outlasts the next message
                value.flags.writeable = False
            return value
        return View(value) if isinstance(value, np.void) else value.item()

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self._record.dtype[self._known(name)].kind
        if refusal := write_refusal(self._record.dtype, name) or self._refusals.get(name):
            raise AttributeError(refusal)
        is_int_or_bool = kind in "ib"
        if is_int_or_bool and value % 1:
            raise TypeError(not_a_float(name))
        self._record[name] = value._record if isinstance(value, View) else value

    __getitem__ = __getattr__
    __setitem__ = __setattr__

    def __repr__(self) -> str:
        public = [name for name in dir(self) if not name.startswith("_")]
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in public)
        return f"({values})"


class SelfView(View):
    """An uncompiled law's `self`. Attributes other than its declared numbers go in `objects`."""

    def __init__(self, record: Any, objects: dict[str, Any]) -> None:
        super().__init__(record)
        vars(self).update(_objects=objects)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._objects]

    def __getattr__(self, name: str) -> Any:
        if name in self._record.dtype.fields:
            return super().__getattr__(name)
        if name not in self._objects:
            raise AttributeError(no_such_field(name, dir(self), _NOT_SET))
        return self._objects[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._record.dtype.fields:
            super().__setattr__(name, value)
        else:
            self._objects[name] = value

    __getitem__ = __getattr__
    __setitem__ = __setattr__


def is_of_the_runtime(value: Any) -> bool:
    """Whether a value is a window on a running controller's records, such as `unit` itself."""
    if isinstance(value, View):
        return True
    while isinstance(value, np.ndarray | np.void):
        value = value.base
    return isinstance(value, memoryview) and isinstance(value.obj, ctypes.Array)


def _records_at(address: int, kind: layout.Layout, count: int) -> Records:
    memory = (ctypes.c_char * (count * kind.itemsize)).from_address(address)
    return np.frombuffer(memoryview(memory), kind, count)


def memory_at(law: Declaration, own: int, unit: int, first: int, count: int) -> CallRecords:
    """Returns NumPy views of a law's `self`, its unit and its neighbours, from their addresses.

    `first` is the address of the first of `count` neighbours.
    """
    return CallRecords(
        _records_at(own, layout.own_layout(law), 1),
        _records_at(unit, layout.UNIT, 1),
        _records_at(first, layout.neighbour_layout(law), count),
    )


def copy_of(memory: CallRecords) -> CallRecords:
    return CallRecords(memory.own.copy(), memory.unit.copy(), memory.neighbours.copy())


def hook_arguments(
    memory: CallRecords,
    refusals: Mapping[str, str] | None = None,
    objects: dict[str, Any] | None = None,
) -> tuple[View, View, list[View]]:
    """The arguments `self`, `unit` and `neighbours` of a law's methods.

    Without `objects`, `self` has only its declared numbers, as in compiled code.
    """
    own = View(memory.own[0]) if objects is None else SelfView(memory.own[0], objects)
    neighbours = [View(other, refusals) for other in memory.neighbours]
    return own, View(memory.unit[0], refusals), neighbours
