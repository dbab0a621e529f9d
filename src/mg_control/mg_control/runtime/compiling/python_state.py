"""Carries an uncompiled law's Python state over to a copy, which loads the law's file anew.

That state is the objects on its `self`, and the variables of its file: its globals, its classes'
attributes, and its functions' defaults and closures. Functions, classes and modules are not
pickled. They go by name, and so stand for those of the new load: an object of the law's own class
gets the new class.

`copy.deepcopy` would not do, since its copies share a closure, and so any state in that.
"""

import enum
import inspect
import io
import pickle
import sys
from functools import cached_property
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from mg_common.errors import TickgridError
from mg_control.runtime.compiling.views import is_of_the_runtime

Route = tuple[str, ...]
"""The names that lead from a law's class to a value, each within the last."""


def _variables(scope: Any) -> dict[str, Any]:
    """Returns the variables in a dict of globals, a module, a class, a function or a cell."""
    if inspect.isfunction(scope):
        cells = dict(zip(scope.__code__.co_freevars, scope.__closure__ or (), strict=True))
        parts = ("__globals__", "__defaults__", "__kwdefaults__")
        return vars(scope) | cells | {name: getattr(scope, name) for name in parts}
    if isinstance(scope, CellType):
        return {"cell_contents": scope.cell_contents}
    found = scope if isinstance(scope, dict) else vars(scope)
    bases = {f"base {place}": x for place, x in enumerate(getattr(scope, "__bases__", ()))}
    return bases | {
        name: value.__func__ if isinstance(value, staticmethod | classmethod) else value
        for name, value in found.items()
        if not name.startswith(("__", "_abc_"))
    }


def _is_code(name: str, value: Any) -> bool:
    """Tells whether a new load makes this value anew, so that it is not to be pickled."""
    is_property = inspect.isdatadescriptor(value) or isinstance(value, cached_property)
    is_scope = name == "__globals__" or isinstance(
        value, FunctionType | type | ModuleType | CellType
    )
    return is_scope or is_property or is_jitted(value)


def _walk(law: type) -> dict[Route, Any]:
    """Returns all that a law can reach in its own file, and in the files imported beside it."""

    def is_own(name: str, value: Any) -> bool:
        if name == "__globals__" or isinstance(value, CellType):
            return True
        if inspect.isfunction(value) or inspect.isclass(value):
            module = value.__module__
        elif inspect.ismodule(value):
            module = value.__name__
        else:
            return False
        # Only an installed module stays in `sys.modules`, and all controllers share that.
        is_installed = module in sys.modules and module != law.__module__
        return not (is_installed or isinstance(value, enum.EnumMeta))

    found: dict[Route, Any] = {(): law}
    waiting: list[Route] = [()]
    seen = {id(law)}
    for route in waiting:
        for name, value in _variables(found[route]).items():
            found[(*route, name)] = value
            if id(value) not in seen and is_own(name, value):
                seen.add(id(value))
                waiting.append((*route, name))
    return found


def _view_of(base: Any, offset: int, shape: Any, strides: Any, kind: Any) -> Any:
    return np.ndarray(shape, kind, base, offset, strides)


class _Pickler(pickle.Pickler):
    """Pickles a law's data so that a copy behaves as the original does, or else raises an error."""

    def __init__(self, file: io.BytesIO, routes_of_code: dict[int, Route]) -> None:
        super().__init__(file)
        self._routes_of_code = routes_of_code

    def persistent_id(self, value: Any) -> Route | None:
        return self._routes_of_code.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if is_of_the_runtime(value):
            raise pickle.PicklingError(
                "it refers to self, unit, a neighbour or an array of theirs, and not to a copy of "
                "the numbers"
            )
        # NumPy would pickle a slice as an array of its own, which no longer follows its base.
        base = value.base if type(value) is np.ndarray else None
        if type(base) is np.ndarray and base.flags.forc and not base.dtype.hasobject:
            offset = value.ctypes.data - base.ctypes.data
            return _view_of, (base, offset, value.shape, value.strides, value.dtype)
        return NotImplemented


def _refusal(path: str, what: str, error: Exception) -> TickgridError:
    return TickgridError(
        f"{path}: {what} cannot be copied ({error}). Make it anew in each `step`, or keep it in a "
        "class whose `__reduce__` builds it again: see docs/guides/own-control.md."
    )


def pickled_state(law: type | None, objects: dict[str, Any], path: str) -> bytes:
    """Pickles the variables of a law's file and one controller's objects, for `restore_state`.

    `law` is None if the class has no file of its own. Raises TickgridError, which names `path`,
    if something cannot be pickled.
    """
    found = _walk(law) if law else {}
    variables = {route: x for route, x in found.items() if route and not _is_code(route[-1], x)}
    routes_of_code = {id(x): route for route, x in found.items() if route not in variables}

    def pickled(value: Any, what: str) -> bytes:
        file = io.BytesIO()
        try:
            _Pickler(file, routes_of_code).dump(value)
        except Exception as error:  # an object's own `__reduce__` may raise anything
            raise _refusal(path, what, error) from None
        return file.getvalue()

    try:
        # In one pickle, so that what they share stays shared.
        return pickled((variables, objects), "a global variable")
    except TickgridError:
        for name, value in objects.items():
            pickled(value, f"self.{name}")  # which raises, with its name, if it is the cause
        raise


def restore_state(law: type | None, pickled: bytes, path: str) -> dict[str, Any]:
    """Writes the pickled variables into a new load of the law's file, and returns the objects."""
    found = _walk(law) if law else {}

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, route: Route) -> Any:
            return found[route]

    try:
        variables, objects = Unpickler(io.BytesIO(pickled)).load()
    except Exception as error:
        raise _refusal(path, "an object", error) from None
    for route, value in variables.items():
        scope = found[route[:-1]]
        if isinstance(scope, dict):
            scope[route[-1]] = value
        else:
            setattr(scope, route[-1], value)
    return objects
