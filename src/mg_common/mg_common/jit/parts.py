"""Compiles a kernel as a part of others: to LLVM's intermediate code, and no further.

Numba would give each function an entry point for Python, optimise it together with all that it
calls, and make machine code of it. Kernels are inlined into their callers, so all of that is done
once, for the few that Python calls.
"""

import copy
import hashlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.itanium_mangler import mangle
from numba.extending import is_jitted

from mg_common.jit.cache import DiskCache


class _NoEngine:
    """A stand-in for Numba's code generator, for code that gets no machine address of its own."""

    def set_env(self, *_: Any) -> None:
        pass


class _PartLibrary(JITCodeLibrary):
    codegen = _NoEngine()  # type: ignore[assignment]

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def _short_symbol(name: str, kinds: Any, **options: Any) -> str:
    """Names a symbol by a digest of its types, where Numba would spell out every field."""
    digest = hashlib.sha256(mangle(name, kinds, **options).encode()).hexdigest()[:32]
    return mangle(f"{name}_{digest}", ())


class _PartCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, context: Any, _library: Any, *others: Any) -> None:
        super().__init__(typing_context, context, _PartLibrary(context.codegen(), "part"), *others)
        self.state.targetctx = context = copy.copy(self.state.targetctx)
        context.mangler = _short_symbol


def compiled_as_part(function: Callable[..., Any], **options: Any) -> Any:
    """Wraps a function for Numba to inline into other kernels. Python cannot call the result."""
    no_entries = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    part = numba.njit(pipeline_class=_PartCompiler, **no_entries, **options)(function)
    if is_jitted(part):
        template_for = part.get_call_template

        def without_constants(arguments: Any, keywords: Any) -> Any:
            """Types a call with literals as plain types, so Numba compiles once for all values."""
            return template_for(tuple(map(types.unliteral, arguments)), keywords)

        part.get_call_template = without_constants
    return part


class PartCache(DiskCache):
    """Caches on disk the LLVM bitcode of a function that is inlined into other kernels."""

    KIND = "part"

    def _reduced(self, result: Any) -> Any:
        result.fndesc.typemap = result.fndesc.calltypes = None  # which may not pickle
        bitcode = result.library._final_module.as_bitcode()
        return bitcode, result.fndesc, result.environment, result.signature

    def _rebuilt(self, context: Any, reduced: Any) -> Any:
        bitcode, description, environment, signature = reduced
        library = _PartLibrary(context.codegen(), "part")
        library._final_module = binding.parse_bitcode(bitcode)
        library._finalize_final_module()
        return compiler.compile_result(
            typing_context=context.typing_context,
            target_context=context,
            entry_point=context.get_executable(library, description, environment),
            library=library,
            fndesc=description,
            environment=environment,
            signature=signature,
            objectmode=False,
            lifted=(),
        )
