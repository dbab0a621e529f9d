"""Finds the kinds of source and of load, so that a new one is a file and no more."""

import importlib
import pkgutil
from typing import Any


def kinds_in(package: str, variable: str, first: str) -> dict[str, Any]:
    """Imports each module of a package, and returns its global `variable`, by module name.

    The module named `first` comes first. A module whose name starts with `_` is left out.
    """
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    names = [module.name for module in modules if not module.name.startswith("_")]
    return {
        name: getattr(importlib.import_module(f"{package}.{name}"), variable)
        for name in sorted(names, key=lambda name: (name != first, name))
    }
