"""An operation that kernels need and Numba lacks, written in LLVM's own terms."""

from __future__ import annotations  # or `Any` would count among what the code depends on

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """In compiled code, calls the C function at `address`, and returns its integer result.

    `arguments` is a tuple of integers, which are passed one by one.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * len(arguments))
        words = [builder.extract_value(values[1], place) for place in range(len(arguments))]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return numba.int64(address, arguments), generate
