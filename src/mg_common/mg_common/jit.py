"""Compiles the numerical kernels with Numba and caches them on disk."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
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


def _writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _cache_folder() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if _writable(usual := Path(numba.config.CACHE_DIR or home, "tickgrid")):
        return usual
    with suppress(OSError):
        spare = Path(tempfile.gettempdir(), f"tickgrid-{os.getuid()}")
        # The cache holds code, so nobody else may have made or changed this folder.
        if _writable(spare, 0o700):
            found = spare.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                return spare
    return None


def kernel(function: Function) -> Function:
    """Compiles a function that allocates nothing.

    Numba's cache misses edits to a callee in another file, so an edited law would not reach
    the simulator. The cache folder is therefore named after all the source involved.
    """
    users_folder = numba.config.CACHE_DIR
    folder, digest = _cache_folder(), _digest(function)
    numba.config.CACHE_DIR = str(folder / digest) if folder else ""
    try:
        compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    if isinstance(compiled, numba.core.dispatcher.Dispatcher):
        compiled.source_digest = digest
    return cast(Function, compiled)


@cache
def from_plain(function: Function) -> Function:
    """A kernel made of a plain function, and of the plain functions that it calls.

    Their file then needs no Numba, so it is quick to import for its defaults alone.
    """
    names = function.__globals__ | {
        name: from_plain(value)
        for name in function.__code__.co_names
        if isinstance(value := function.__globals__.get(name), FunctionType)
    }
    called = [names[name] for name in function.__code__.co_names if name in names]
    twin = FunctionType(function.__code__, names)
    return cast(Function, _inlined(twin, called))


def _inlined(function: Callable[..., Any], called: Sequence[Any]) -> Any:
    """It needs no cache, since it ends up inside its callers'."""
    compiled = numba.njit(**_OPTIONS)(function)
    text = _source(function.__code__.co_filename)
    text += "".join(getattr(value, "source_digest", "") for value in called).encode()
    compiled.source_digest = hashlib.sha256(text).hexdigest()[:16]
    return compiled


def switch(cases: Sequence[Callable[..., None]]) -> Callable[..., None]:
    """A kernel that takes an index, and passes its other arguments to that plain function."""
    first, others = from_plain(cases[0]), switch(cases[1:]) if cases[1:] else None

    def last(index: int, *arguments: Any) -> None:
        first(*arguments)

    def chosen(index: int, *arguments: Any) -> None:
        if index == 0:
            first(*arguments)
        else:
            others(index - 1, *arguments)  # type: ignore[misc]

    return cast(Callable[..., None], _inlined(chosen if others else last, [first, others]))
