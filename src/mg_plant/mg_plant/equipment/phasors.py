"""Arithmetic on complex numbers, in the forms that are quickest in a kernel."""

from mg_common.jit import kernel


@kernel
def scaled(value: complex, factor: float) -> complex:
    """Returns value·factor, in half the multiplications that Numba would take."""
    return complex(value.real * factor, value.imag * factor)


@kernel
def abs_squared(value: complex) -> float:
    """Returns |value|², which needs no root."""
    return value.real**2 + value.imag**2
