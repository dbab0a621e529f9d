"""Kernels: the compiled functions of the plant, the links and the laws' runtime."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

from mg_common.jit.cache import DiskCache
from mg_common.jit.linking import KernelPointer
from mg_common.jit.parts import PartCache, compiled_as_part
from mg_common.jit.snapshot import Snapshot
from mg_common.jit.structs import type_of

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {
    "error_model": "numpy",
    "forceinline": True,
    "fastmath": {"contract"},  # fused multiply-adds, and none of the unsafe options
    "nogil": True,
    "_nrt": False,  # without reference counting, passing arrays between kernels costs nothing
}


def _part(function: Callable[..., Any], **options: Any) -> Any:
    return compiled_as_part(function, **OPTIONS | options)


def kernel(function: Function) -> Function:
    """Decorates a function so that Numba compiles it, with any plain functions that it calls.

    The function must allocate no memory. The globals that it uses are copied at once, so its
    constants and callees must be defined above it.
    """
    return cast(Function, _compiled(function, is_linked=False))


def linked_kernel(function: Function) -> Function:
    """Like `kernel`, but other kernels call the function through a pointer, and do not inline it.

    Pass the result to `load` before any of those callers runs.
    """
    return cast(Function, _compiled(function, is_linked=True))


def _compiled(function: Callable[..., Any], *, is_linked: bool) -> Any:
    linkage = inspect.signature(function) if is_linked else None
    snapshot = Snapshot(function, _part, OPTIONS | {"linkage": str(linkage)})
    # No kernel is called from C, and that entry point would only add to the time of compiling.
    compiled = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(snapshot.function)
    if not is_jitted(compiled):  # under NUMBA_DISABLE_JIT
        return compiled
    compiled.digest = snapshot.digest
    compiled._cache = DiskCache(snapshot, is_ours=True)
    symbol = f"pointer_{snapshot.function.__qualname__}"
    compiled.pointer = KernelPointer(function, symbol) if is_linked else None
    compiled.loaded = set()
    # Other kernels call `part` in its place.
    if compiled.pointer:
        compiled.part = compiled.pointer.call
    else:
        compiled.part = _part(snapshot.function)
        compiled.part._cache = PartCache(snapshot, is_ours=True)
    return compiled


def load(function: Any, *like: Any) -> Callable[..., Any]:
    """Returns a kernel's machine code for arguments of the types of `like`, cached or compiled."""
    if not is_jitted(function):
        return cast(Callable[..., Any], function)
    types = tuple(map(type_of, like))
    if types not in function.loaded:
        function.compile(types)
        if function.pointer:
            function.pointer.connect(function.overloads[types])
        function.loaded.add(types)
    return cast(Callable[..., Any], function.overloads[types].entry_point)


def bound(function: Callable[..., Any], first: Any, *like: Any) -> Callable[..., Any]:
    """Returns a compiled kernel with its first argument fixed to `first`.

    The remaining arguments must have the types of `like`. Calls skip Numba's check of the types,
    which takes longer than most kernels do.
    """
    return partial(load(function, first, *like), first)


def switch(cases: Sequence[Callable[..., None]]) -> Callable[..., None]:
    """Returns a function `f(index, *arguments)` for kernels, which calls `cases[index]`."""
    first = cases[0]
    if len(cases) == 1:
        return lambda index, *arguments: first(*arguments)
    others = switch(cases[1:])

    def chosen(index: int, *arguments: Any) -> None:
        if index == 0:
            first(*arguments)
        else:
            others(index - 1, *arguments)

    return chosen


def in_turn(steps: Sequence[Callable[..., None]]) -> Callable[..., None]:
    """Returns a function for kernels that calls each of `steps` in order, with the same arguments.

    Use it in place of a loop that Numba cannot compile because each pass works on a different type.
    """
    first = steps[0]
    if len(steps) == 1:
        return first
    others = in_turn(steps[1:])

    def all_steps(*arguments: Any) -> None:
        first(*arguments)
        others(*arguments)

    return all_steps
