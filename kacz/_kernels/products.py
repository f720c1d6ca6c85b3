"""Sparse products on a range of rows. Sums are kept in the precision of `total`, whatever that of the matrix."""

from .._base.types import Array
from .jit import kernel


@kernel
def product(pointers: Array, indices: Array, values: Array, x: Array, total: Array, start: int, stop: int) -> None:
    """total += Mx."""
    for i in range(start, stop):
        running = total[i]
        for p in range(pointers[i], pointers[i + 1]):
            running += total.dtype.type(values[p]) * x[indices[p]]
        total[i] = running


@kernel
def transposed_product(
    pointers: Array, indices: Array, values: Array, y: Array, total: Array, start: int, stop: int
) -> None:
    """total += Mᵀy."""
    for i in range(start, stop):
        factor = total.dtype.type(y[i])
        for p in range(pointers[i], pointers[i + 1]):
            total[indices[p]] += factor * values[p]
