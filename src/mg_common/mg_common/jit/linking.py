"""Lets a kernel call another's machine code through a pointer, as a dynamic linker would.

The two are then compiled apart: at the same time, or the callee not at all if a run never calls it.
"""

import ctypes
import hashlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from mg_common.jit.structs import describe

_WORD = ir.IntType(64)
_SCALARS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}

# By symbol: the callee's address, and a digest of the types that it takes. Machine code reads them.
_slots: dict[str, Any] = {}


def _digest(arguments: Sequence[Any]) -> int:
    return int(hashlib.sha256(repr(list(map(describe, arguments))).encode()).hexdigest()[:15], 16)


class KernelPointer:
    """The pointer through which other kernels `call` a `linked_kernel`.

    The linked kernel may be compiled for only one set of argument types. Its annotations give the
    types of its scalar arguments and of its result.
    """

    def __init__(self, function: Callable[..., Any], symbol: str) -> None:
        signature = inspect.signature(function, eval_str=True)
        self._name = function.__name__
        self._symbol = symbol
        self._annotations = [x.annotation for x in signature.parameters.values()]
        self._returned = _SCALARS[signature.return_annotation]
        self._slot = _slots.setdefault(symbol, (ctypes.c_int64 * 2)())
        binding.add_symbol(symbol, ctypes.addressof(self._slot))

        @intrinsic
        def call(typing: Any, *given: Any) -> Any:
            return self._returned(types.StarArgTuple(self._types(given))), self._generate_call

        self.call = call

    def connect(self, result: Any) -> None:
        """Sets the pointer to the machine code in Numba's compile `result`.

        Raises TypeError if the return type is not the annotated one, or if the pointer was already
        set for other argument types.
        """
        signature = result.signature
        digest = _digest(signature.args)
        if signature.return_type != self._returned or self._slot[1] not in (0, digest):
            raise TypeError(f"{self._name} must keep to its annotations, and to one set of types.")
        self._slot[0] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        self._slot[1] = digest

    def _types(self, given: Sequence[Any]) -> list[Any]:
        return [_SCALARS.get(x, kind) for x, kind in zip(self._annotations, given, strict=True)]

    def _generate_call(self, context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        """Emits the call's LLVM code, which raises if the kernel was not loaded for these types."""
        kinds = tuple(signature.args[0])
        values = [builder.extract_value(packed[0], place) for place in range(len(kinds))]
        slot = builder.module.globals.get(self._symbol)
        if slot is None:
            slot = ir.GlobalVariable(builder.module, ir.ArrayType(_WORD, 2), self._symbol)
        address, digest = (builder.load(builder.gep(slot, [_WORD(0), _WORD(i)])) for i in (0, 1))

        convention = context.call_conv
        is_missing = builder.icmp_unsigned("!=", digest, _WORD(_digest(kinds)))
        with builder.if_then(is_missing, likely=False):
            problem = f"The kernel {self._name} was not loaded for these types."
            convention.return_user_exc(builder, RuntimeError, (problem,))

        function_type = convention.get_function_type(self._returned, kinds)
        callee = builder.inttoptr(address, function_type.as_pointer())
        status, result = convention.call_function(builder, callee, self._returned, kinds, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value() if self._returned == types.none else result
