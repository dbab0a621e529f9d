"""Finds a built-in law by its name, or a user's law in its source or as a class."""

import copyreg
import hashlib
import importlib
import linecache
import os
import sys
from functools import cache
from types import ModuleType
from typing import Any

from mg_common.errors import InputError, suggest
from mg_control import laws
from mg_control.host.loading.beside import importing_from
from mg_control.host.loading.classes import (
    Place,
    class_named,
    is_class,
    place_of_class,
    register_class,
)
from mg_control.host.loading.declaration import Declaration
from mg_control.host.loading.linting import refuse_silent_mistakes
from mg_control.host.loading.mistakes import described
from mg_control.law import Law

_users_laws: dict[tuple[str, str], Declaration] = {}  # by path and source


def is_path(algorithm: str) -> bool:
    """Whether it names a law of the user's, and not a built-in one."""
    return algorithm.lower().endswith(".py") or is_class(algorithm)


def _law_in(module: ModuleType, path: str) -> type[Law]:
    """The one law that the module defines, apart from that law's own base classes."""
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


@cache
def built_in_law(name: str) -> Declaration:
    names = [*laws.NAMES, *laws.VOLTAGE_NAMES]
    if name not in names:
        raise InputError(f"There is no law '{name}'. {suggest(name, names)}")
    package = laws if name in laws.NAMES else laws.voltage
    module = importlib.import_module(f"{package.__name__}.{name}")
    return Declaration(_law_in(module, name), name, str(module.__file__))


def execute_source(path: str, source: str) -> type[Law]:
    """Runs the source anew. The path is only for messages, so it need not exist on this host."""
    if is_class(path):
        return class_named(path)
    digest = hashlib.sha256((path + source).encode()).hexdigest()[:16]
    module = ModuleType(f"tickgrid_law_{digest}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses and Numba look it up
    linecache.cache[path] = len(source), None, source.splitlines(keepends=True), path
    try:
        with importing_from(os.path.dirname(path)):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        message = described(error, path)
        if isinstance(error, ModuleNotFoundError):
            message += " A law imports only what is installed, or lies beside it."
        raise InputError(message) from None
    return _law_in(module, path)


def reload_users_law(path: str, source: str) -> Declaration:
    """Runs the source, so that the law has the data and the imported values of this moment."""
    cls = execute_source(path, source)
    place = place_of_class(cls) if is_class(path) else Place(path, source, 1)
    law = Declaration(cls, path.rpartition("/")[2], place.file, source, path)
    if (path, source) not in _users_laws:
        refuse_silent_mistakes(law, place.first_line)
    _users_laws[path, source] = law
    return law


def users_law(path: str, source: str) -> Declaration:
    """The law as it was last loaded, so that a run's forked nodes share the command's copy."""
    return _users_laws.get((path, source)) or reload_users_law(path, source)


def _users_class(reference: str, source: str, cls: type[Law]) -> Declaration:
    register_class(reference, cls)
    return users_law(reference, source)


def _how_to_find(law: Declaration) -> Any:
    """Tells `pickle` the call that finds this law again, in any process."""
    if law.source is None:
        return built_in_law, (law.name,)
    if is_class(law.reference):
        return _users_class, (law.reference, law.source, law.law)
    return users_law, (law.reference, law.source)


copyreg.pickle(Declaration, _how_to_find)
