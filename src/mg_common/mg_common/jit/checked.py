"""Compiles code that a user may have written, so that it does what Python does or says why not."""

import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from mg_common.jit.cache import DiskCache
from mg_common.jit.field_access import FieldAccess, observing
from mg_common.jit.guards import GuardingCompiler
from mg_common.jit.kernels import OPTIONS
from mg_common.jit.snapshot import Snapshot

# A bad index or a division by zero raises, and arrays may be allocated.
_OPTIONS = OPTIONS | {"error_model": "python", "boundscheck": True, "_nrt": True}

Accesses = frozenset[FieldAccess] | None
"""The fields that compiled code reads and writes, or None if some may have been missed."""


class CFunction(NamedTuple):
    address: int  # for `call_address`
    digest: str | None  # None if it cannot be cached
    accesses: Accesses
    code: CFunc  # keeps the machine code alive


_by_digest: dict[str, CFunction] = {}
_refused_digests: set[str] = set()


class _CacheWithAccesses(DiskCache):
    """A disk cache that also stores which record fields the function reads and writes.

    Those accesses are seen only during compiling, which a cache hit skips.
    """

    def __init__(self, snapshot: Snapshot, observed: Callable[[], Accesses], is_ours: bool) -> None:
        super().__init__(snapshot, is_ours=is_ours)
        self.accesses = observed

    def _reduced(self, result: Any) -> Any:
        return super()._reduced(result), self.accesses()

    def _rebuilt(self, context: Any, reduced: Any) -> Any:
        machine_code, accesses = reduced
        self.accesses = lambda: accesses
        return super()._rebuilt(context, machine_code)


@contextmanager
def _compiling() -> Iterator[None]:
    """Takes Numba's lock, and silences its warnings."""
    with global_compiler_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        yield


def _guarded(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(pipeline_class=GuardingCompiler, **_OPTIONS | options)(function)


def _snapshot(function: Callable[..., Any], signature: Any) -> Snapshot:
    return Snapshot(function, _guarded, _OPTIONS | {"signature": str(signature)})


def _compile(snapshot: Snapshot, signature: Any, *, is_ours: bool = False) -> CFunction:
    if snapshot.digest in _by_digest:
        return _by_digest[snapshot.digest]
    code = CFunc(snapshot.function, (signature.args, signature.return_type), {}, _OPTIONS)
    with observing() as seen:
        cache = _CacheWithAccesses(snapshot, lambda: seen.accesses(snapshot.helpers), is_ours)
        code._cache = cache
        code.compile()
    compiled = CFunction(code.address, snapshot.digest, cache.accesses(), code)
    if snapshot.digest:
        _by_digest[snapshot.digest] = compiled
    return compiled


def c_function(function: Callable[..., Any], signature: Any, *, is_ours: bool = False) -> CFunction:
    """Compiles a Python function and its helpers to a C function, or loads that from the cache."""
    with _compiling():
        return _compile(_snapshot(function, signature), signature, is_ours=is_ours)


def accesses_of(function: Callable[..., Any], signature: Any) -> Accesses:
    """Compiles a function, and returns the record fields that it reads and writes.

    Returns None if the function cannot be compiled, or if some accesses may have been missed.
    """
    with _compiling():
        digest = None
        try:
            snapshot = _snapshot(function, signature)
            digest = snapshot.digest
            # Without a digest it names code that is closed to us, such as a jitclass.
            if digest and digest not in _refused_digests:
                return _compile(snapshot, signature).accesses
        except Exception:  # which `c_function` reports, if a run needs the machine code
            _refused_digests.add(digest or "")
        return None


def raising_function(function: Callable[..., Any], types: tuple[Any, ...]) -> Callable[..., Any]:
    """Compiles a function so that its exceptions reach the Python caller, unlike a C function's."""
    with _compiling():
        snapshot = Snapshot(function, _guarded, {"never cached": uuid.uuid4()})
        snapshot.compile_declared_signatures()
        dispatcher = _guarded(snapshot.function)
        dispatcher.compile(types)
        return dispatcher.get_overload(types)


def plain_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """Returns a copy of a function that runs as plain Python, as do its `numba.njit` helpers."""
    snapshot = Snapshot(function, lambda copy, **options: copy, plain=True)
    snapshot.compile_declared_signatures()
    return snapshot.function
