"""A law as a C function. The host calls every law by address, so it is compiled once for all."""

import ctypes
import warnings
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np

from mg_common import jit
from mg_common.errors import InputError
from mg_control.hosting import layout
from mg_control.hosting.declaration import Declaration
from mg_control.hosting.loading import executed
from mg_control.hosting.mistakes import described, no_such_field, refused_by_numba
from mg_control.law import Law

START, RESUME, STEP = range(3)
DONE, RAISED = range(2)
_SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)

# Each law gets a copy of `_enter` whose globals have its own hooks under these names.
start: Any = None
resume: Any = None
step: Any = None
RESUMES = False


def _run(hook: int, own: Any, unit: Any, neighbours: Any) -> None:
    if hook == RESUME and RESUMES:
        resume(own, unit, neighbours)
        return
    if hook == START or (hook == RESUME and unit.restarted):
        start(own, unit, neighbours)
    if hook != START:
        step(own, unit, neighbours)


def _enter(hook: int, own: Any, unit: Any, first: Any, count: int) -> int:
    try:
        _run(hook, own, unit, numba.carray(first, count))
    except Exception:
        return RAISED
    return DONE


def _run_of(law: type[Law]) -> Callable[..., None]:
    hooks = {name: getattr(law, name) for name in ("start", "resume", "step")}
    names = globals() | hooks | {"RESUMES": law.resume is not Law.resume}
    return FunctionType(_run.__code__, names)


@cache
def compiled(law: Declaration) -> Any:
    """Has an `address`."""
    own, unit, neighbour = map(
        numba.from_dtype, (layout.own_layout(law), layout.UNIT, layout.neighbour_layout(law))
    )
    signature = numba.int64(numba.int64, own, unit, numba.types.CPointer(neighbour), numba.int64)
    entry = FunctionType(_enter.__code__, globals() | {"_run": _run_of(law.law)})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return jit.c_function(entry, signature)
    except Exception as error:
        if law.source is None:
            raise
        raise InputError(refused_by_numba(error, law.path)) from None


class View:
    """A record's fields as plain attributes, as compiled code has them."""

    def __init__(self, record: Any) -> None:
        vars(self)["_record"] = record

    def __dir__(self) -> list[str]:
        return list(self._record.dtype.names)

    def _known(self, name: str) -> str:
        if name not in self._record.dtype.fields:
            raise AttributeError(no_such_field(name, dir(self)))
        return name

    def __getattr__(self, name: str) -> Any:
        value = self._record[self._known(name)]
        if isinstance(value, np.ndarray):
            return value
        return View(value) if isinstance(value, np.void) else value.item()

    def __setattr__(self, name: str, value: Any) -> None:
        if self._record.dtype[self._known(name)].kind != "f" and value % 1:
            raise TypeError(f"{name} is not a float, and cannot hold {value}")
        self._record[name] = value

    def __repr__(self) -> str:
        return f"({', '.join(f'{x}={getattr(self, x)!r}' for x in dir(self) if x[0] != '_')})"


def _views(address: int, kind: layout.Layout, count: int) -> list[View]:
    memory = (ctypes.c_char * (count * kind.itemsize)).from_address(address)
    return list(map(View, np.frombuffer(memoryview(memory), kind, count)))


class Uncompiled:
    """The same function in plain Python. It keeps the words for what the law last raised.

    Each has its own copy of a user's module, so that controllers share no global variable.
    """

    def __init__(self, law: Declaration) -> None:
        self.mistake = ""
        self._law = law
        self._run = _run_of(law.law if law.source is None else executed(law.path, law.source))
        self._function = _SIGNATURE(self._enter)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value

    def _enter(self, hook: int, own: int, unit: int, first: int, count: int) -> int:
        try:
            self._run(
                hook,
                *_views(own, layout.own_layout(self._law), 1),
                *_views(unit, layout.UNIT, 1),
                _views(first, layout.neighbour_layout(self._law), count),
            )
        except BaseException as error:  # none can cross the compiled host
            self.mistake = described(error, self._law.path)
            return RAISED
        return DONE
