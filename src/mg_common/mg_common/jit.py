"""Compiles the numerical kernels with Numba and caches them on disk."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

Record = Any
"""One element of a structured array. Inside a kernel its fields are attributes."""

_OPTIONS = {
    "error_model": "numpy",
    "forceinline": True,
    "fastmath": {"contract"},  # fused multiply-adds, and none of the unsafe options
    "_nrt": False,  # without reference counting, passing arrays between kernels costs nothing
}


class _Notice(event.Listener):
    """Explains the one long wait after an install."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and hasattr(started.data["dispatcher"], "source_digest"):
            self.given = True
            print("Compiling the numerical kernels. This happens once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()


def _digest(function: Callable[..., Any]) -> str:
    """Covers the function's file, and that of every kernel that the file imports."""
    imported = {
        value.source_digest
        for value in function.__globals__.values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
        and value.__module__ != function.__module__
    }
    text = _source(__file__) + _source(function.__code__.co_filename)
    text += "".join(sorted(imported)).encode()
    return hashlib.sha256(text).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compiles a function that allocates nothing.

    Numba's cache misses edits to a callee in another file, so an edited law would not reach
    the simulator. The cache folder is therefore named after all the source involved.
    """
    users_folder = numba.config.CACHE_DIR
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    digest = _digest(function)
    numba.config.CACHE_DIR = os.path.join(users_folder or home, "tickgrid", digest)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    if isinstance(compiled, numba.core.dispatcher.Dispatcher):
        compiled.source_digest = digest
    return cast(Function, compiled)
