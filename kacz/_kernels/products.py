"""Sparse products on a range of rows. Sums are kept in the precision of `total`, whatever that of the matrix."""

from typing import Any

import numpy as np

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


@kernel
def quadratic_forms(rows: Any, square: Any, found: Array) -> None:
    """mZmᴴ for each sparse row m, where the Hermitian Z has an entry wherever two of a row's columns meet."""
    (pointers, indices, values), (starts, columns, entries) = rows, square
    for i in range(len(found)):
        for p in range(pointers[i], pointers[i + 1]):
            low = np.int64(starts[indices[p]])
            for q in range(p, pointers[i + 1]):
                high = np.int64(starts[indices[p] + 1]) - 1
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if columns[middle] < indices[q] else (low, middle)
                found[i] += (1 + (q > p)) * (values[p] * entries[low] * np.conj(values[q])).real
