"""Gauss–Seidel sweeps on I + L + U, whose triangles are CSR (pointers, indices, values) with unsigned indices.

Each row waits for the one before, so its entries are stored in the order of the sweep, with the nearest last. The
upper triangle therefore has its rows, and their entries, in reverse.
"""

from typing import Any

import numpy as np

from .._base.types import Array
from .jit import ordered_kernel


@ordered_kernel
def split(matrix: Any, row_scale: Array, scale: Array, triangle: Any, backward: bool) -> None:
    """Fill in one triangle of diag(row_scale)·matrix·diag(scale). Columns beyond the square are left out."""
    pointers, indices, values = matrix
    ends, columns, found = triangle
    end = 0
    for turn in range(len(scale)):
        i = len(scale) - 1 - turn if backward else turn
        start, stop = np.int64(pointers[i]), np.int64(pointers[i + 1])
        for step in range(stop - start):
            p = stop - 1 - step if backward else start + step
            j = np.int64(indices[p])
            if j >= len(scale):
                continue
            if j == i or (j > i) != backward:
                break
            columns[end], found[end] = j, values[p] * scale[j] * row_scale[i]
            end += 1
        ends[turn + 1] = end


@ordered_kernel
def sweep(triangle: Any, rhs: Array, x: Array, backward: bool) -> None:
    """x = (I + triangle)⁻¹rhs, which is one sweep from zero."""
    pointers, indices, values = triangle
    for turn in range(np.uint64(len(x))):
        i = np.uint64(len(x) - 1) - turn if backward else turn
        total = rhs[i]
        for p in range(pointers[turn], pointers[turn + np.uint64(1)]):
            total -= values[p] * x[indices[p]]
        x[i] = total


@ordered_kernel
def sweep_forth(lower: Any, v: Array, image: Array, work: Array) -> None:
    """From image = (I + U)⁻¹v to (I + L)⁻¹(I + L + U)(I + U)⁻¹v, for half a product (Eisenstat, 1981)."""
    pointers, indices, values = lower
    for i in range(np.uint64(len(v))):
        total = v[i] - image[i]
        for p in range(pointers[i], pointers[i + np.uint64(1)]):
            total -= values[p] * work[indices[p]]
        work[i] = total
        image[i] += total
