"""Gauss–Seidel sweeps on I + L + U, whose triangles are CSR (pointers, indices, values) with unsigned indices.

Each row waits for the one before, so its entries are stored in the order of the sweep, with the nearest last. The
upper triangle therefore has its rows, and their entries, in reverse.
"""

from typing import Any

import numpy as np

from .._base.types import Array
from .jit import ordered_kernel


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
def sweep_back_and_forth(lower: Any, upper: Any, v: Array, image: Array, work: Array) -> None:
    """image = (I + L)⁻¹(I + L + U)(I + U)⁻¹v, for the cost of one product (Eisenstat, 1981)."""
    sweep(upper, v, image, len(v) > 0)
    pointers, indices, values = lower
    for i in range(np.uint64(len(v))):
        total = v[i] - image[i]
        for p in range(pointers[i], pointers[i + np.uint64(1)]):
            total -= values[p] * work[indices[p]]
        work[i] = total
        image[i] += total
