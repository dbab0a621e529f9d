"""Compiles the numerical kernels and the control laws with Numba, and caches them on disk."""

from mg_common.jit.intrinsics import call_address
from mg_common.jit.kernels import bound, in_turn, kernel, linked_kernel, load, switch
from mg_common.jit.parallel import Job, load_or_compile
from mg_common.jit.structs import Struct

__all__ = [
    "Job",
    "Struct",
    "bound",
    "call_address",
    "in_turn",
    "kernel",
    "linked_kernel",
    "load",
    "load_or_compile",
    "switch",
]
