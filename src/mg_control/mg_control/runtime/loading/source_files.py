"""Runs the file of a user's law, which may import other files from its folder."""

import hashlib
import importlib
import linecache
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from mg_common.errors import InputError
from mg_control.law import Law
from mg_control.runtime.loading.classes import class_named, is_class
from mg_control.runtime.loading.mistakes import described

_lock = threading.RLock()  # the import path belongs to the whole process


def _is_from(folder: str, name: str) -> bool:
    """Whether the module, or its package, was found in this folder itself."""
    top = sys.modules.get(name.partition(".")[0])
    places = getattr(top, "__path__", None) or [getattr(top, "__file__", None) or ""]
    return any(os.path.dirname(place) == folder for place in places)


@contextmanager
def _importing_from(folder: str) -> Iterator[None]:
    """Lets the block import from a folder, and forgets those modules afterwards.

    So each load of a law sees its helpers as they are now, and two laws may each have a helper of
    the same name. An installed module takes precedence over a file in the folder.
    """
    with _lock:
        known = set(sys.modules)
        wrote_no_bytecode = sys.dont_write_bytecode
        sys.dont_write_bytecode = True  # which Python would trust after an edit in the same second
        sys.path.append(folder)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            local = [name for name in sys.modules.keys() - known if _is_from(folder, name)]
            for name in local:
                del sys.modules[name]
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
            sys.dont_write_bytecode = wrote_no_bytecode


def law_in(module: ModuleType, path: str) -> type[Law]:
    """Returns the one `Law` subclass that a module defines, not counting its base classes.

    Raises InputError if there is none, or more than one.
    """
    defined = {
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Law)
        and value.__module__ == module.__name__
    }
    bases = {base for law in defined for base in law.__mro__[1:]}
    found = sorted(defined - bases, key=str)
    if not found:
        raise InputError(f"{path}: there is no law in it. Write `class MyLaw(tickgrid.Law):`.")
    if len(found) > 1:
        names = " and ".join(law.__name__ for law in found)
        raise InputError(f"{path}: it holds the laws {names}. Give each a file of its own.")
    return found[0]


def execute_source(path: str, source: str) -> type[Law]:
    """Runs a law's source anew, and returns its class. The file need not exist on this computer."""
    if is_class(path):
        return class_named(path)
    digest = hashlib.sha256((path + source).encode()).hexdigest()[:16]
    module = ModuleType(f"tickgrid_law_{digest}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses and Numba look it up
    linecache.cache[path] = len(source), None, source.splitlines(keepends=True), path
    try:
        with _importing_from(os.path.dirname(path)):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        message = described(error, path)
        if isinstance(error, ModuleNotFoundError):
            message += " A law imports only what is installed, or lies beside it."
        raise InputError(message) from None
    return law_in(module, path)
