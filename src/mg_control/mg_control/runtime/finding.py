"""Finds a built-in law by its name, or a user's law in its source or as a class."""

import copyreg
import importlib
from functools import cache
from typing import Any

from mg_common.errors import InputError, suggest
from mg_control import laws
from mg_control.law import Law
from mg_control.runtime.compiling.usage import usage_of
from mg_control.runtime.loading.classes import (
    Place,
    is_class,
    place_of_class,
    register_class,
)
from mg_control.runtime.loading.declaration import Declaration
from mg_control.runtime.loading.linting import refuse_silent_mistakes
from mg_control.runtime.loading.source_files import execute_source, law_in

_users_laws: dict[tuple[str, str], Declaration] = {}  # by path and source


def is_path(algorithm: str) -> bool:
    """Whether `algorithm` names a law of the user's, and not a built-in one."""
    return algorithm.lower().endswith(".py") or is_class(algorithm)


@cache
def built_in_law(name: str) -> Declaration:
    """The built-in law of this name. Raises InputError if there is none."""
    names = [*laws.NAMES, *laws.VOLTAGE_NAMES]
    if name not in names:
        raise InputError(f"There is no law '{name}'. {suggest(name, names)}")
    package = laws if name in laws.NAMES else laws.voltage
    module = importlib.import_module(f"{package.__name__}.{name}")
    return Declaration(law_in(module, name), name, str(module.__file__), usage_of)


def reload_users_law(path: str, source: str) -> Declaration:
    """Runs the source of a user's law anew, and returns its `Declaration`.

    The law thus sees the files that it reads or imports as they are now.
    """
    cls = execute_source(path, source)
    place = place_of_class(cls) if is_class(path) else Place(path, source, 1)
    law = Declaration(cls, path.rpartition("/")[2], place.file, usage_of, source, path)
    if (path, source) not in _users_laws:
        refuse_silent_mistakes(law, place.first_line)
    _users_laws[path, source] = law
    return law


def users_law(path: str, source: str) -> Declaration:
    """Returns a user's law as it was last loaded, and loads it if it never was.

    A run's forked nodes thus use the copy that their parent process loaded.
    """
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
