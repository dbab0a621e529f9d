"""Carries the global variables of an uncompiled law over to a new load of its file.

Functions, classes and modules are not pickled. They go by name, and so stand for those of the new
load: an object of the law's own class gets the new class.
"""

import inspect
import io
import pickle
import sys
from collections.abc import Callable
from typing import Any

from numba.extending import is_jitted

Namespace = dict[str, Any]


def _namespaces(function: Callable[..., Any]) -> dict[str, Namespace]:
    """The globals of the function's file and of the files imported beside it, by module name."""
    found = {}
    waiting = [function.__globals__]
    while waiting:
        namespace = waiting.pop()
        found[namespace["__name__"]] = namespace
        imported = [vars(x) for x in namespace.values() if inspect.ismodule(x)]
        imported += [x.__globals__ for x in namespace.values() if inspect.isfunction(x)]
        # Only an installed module stays in `sys.modules`, and all controllers share that.
        own = [x for x in imported if x["__name__"] not in sys.modules]
        waiting += [x for x in own if x["__name__"] not in found]
    return found


def _is_code(value: Any) -> bool:
    is_definition = inspect.isfunction(value) or inspect.isclass(value)
    return is_definition or inspect.ismodule(value) or is_jitted(value)


def pickled_globals(function: Callable[..., Any]) -> bytes:
    """Pickles the global variables of a function's file and its local imports, except for code."""
    variables = {
        (module, name): value
        for module, namespace in _namespaces(function).items()
        for name, value in namespace.items()
        if not name.startswith("__")
    }
    names_of_code = {id(value): key for key, value in variables.items() if _is_code(value)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> tuple[str, str] | None:
            return names_of_code.get(id(value))

    file = io.BytesIO()
    Pickler(file).dump({key: value for key, value in variables.items() if not _is_code(value)})
    return file.getvalue()


def restore_globals(function: Callable[..., Any], pickled: bytes) -> None:
    """Writes what `pickled_globals` saved into the globals of a function that was loaded anew."""
    namespaces = _namespaces(function)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: tuple[str, str]) -> Any:
            module, name = key
            return namespaces[module][name]

    for (module, name), value in Unpickler(io.BytesIO(pickled)).load().items():
        namespaces[module][name] = value
