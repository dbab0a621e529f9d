"""Carries the variables of an uncompiled law's file over to a new load of that file.

They are its globals, its classes' attributes, and its functions' defaults and closures. Functions,
classes and modules are not pickled. They go by name, and so stand for those of the new load: an
object of the law's own class gets the new class.
"""

import enum
import inspect
import io
import pickle
import sys
from functools import cached_property
from types import CellType, FunctionType, ModuleType
from typing import Any

from numba.extending import is_jitted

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


def pickled_variables(law: type) -> bytes:
    """Pickles a law's globals, class attributes, defaults and closures, for `restore_variables`."""
    found = _walk(law)
    data = {route: x for route, x in found.items() if route and not _is_code(route[-1], x)}
    routes_of_code = {id(x): route for route, x in found.items() if route not in data}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> Route | None:
            return routes_of_code.get(id(value))

    file = io.BytesIO()
    Pickler(file).dump(data)
    return file.getvalue()


def restore_variables(law: type, pickled: bytes) -> None:
    """Writes what `pickled_variables` saved into the variables of a new load of the law's file."""
    found = _walk(law)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, route: Route) -> Any:
            return found[route]

    for route, value in Unpickler(io.BytesIO(pickled)).load().items():
        scope = found[route[:-1]]
        if isinstance(scope, dict):
            scope[route[-1]] = value
        else:
            setattr(scope, route[-1], value)
