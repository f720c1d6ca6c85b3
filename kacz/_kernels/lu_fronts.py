"""Supernodal LU on the fronts of a symmetric pattern, with pivoting among the roots of each front.

`values` holds two triangles in the layout of `fronts.py`: L, which has a unit diagonal, and then Uᵀ. Until a front is
finished, L has the whole square of its roots.
"""

from typing import Any

import numpy as np

from .._base.types import Array
from .fronts import NEW_PIVOT, SMALL_PRODUCT
from .jit import kernel
from .routines import GEMM, LOWER, ONE, PLAIN, RIGHT, TRANSPOSE, TRSM, ZERO, at, call


@kernel
def _factor_square(
    values: Array, lower: int, upper: int, height: int, first: int, width: int, pivoted: Array, least: float
) -> None:
    """That of the roots of one front, whose two blocks start at `lower` and `upper`."""
    for c in range(width):
        own = lower + c * height
        for j in range(c):
            target, other, factor = np.uint64(own), np.uint64(lower + j * height), values[own + j]
            for t in range(np.uint64(j + 1), np.uint64(width)):
                values[target + t] -= factor * values[other + t]
        best = c
        for r in range(c + 1, width):
            best = r if abs(values[own + r]) > abs(values[own + best]) else best
        if best != c:
            pivoted[first + c], pivoted[first + best] = pivoted[first + best], pivoted[first + c]
            for p in range(lower, lower + width * height, height):
                values[p + c], values[p + best] = values[p + best], values[p + c]
            for p in range(upper + c * height + width, upper + (c + 1) * height):
                values[p], values[p + (best - c) * height] = values[p + (best - c) * height], values[p]
        if not abs(values[own + c]) > least:
            values[own + c] = NEW_PIVOT
        for r in range(c + 1):
            values[upper + r * height + c] = values[own + r]
        inverse, values[own + c] = 1 / values[own + c], 1
        for t in range(np.uint64(own + c + 1), np.uint64(own + width)):
            values[t] *= inverse


@kernel
def factor_lu_fronts(
    chosen: Array, lines: Any, order: Array, places: Array, firsts: Array,
    reach: Array, rows: Array, offsets: Array, values: Array, source_starts: Array, sources: Array, pivoted: Array,
    slots: Array, targets: Array, buffer: Array, sizes: Array, blas: Array, floor: float, least_pivot: float,
) -> None:  # fmt: skip
    """The `chosen` fronts, children first. `pivoted` is swapped as the roots' rows are.

    `lines` are the matrix by columns and by rows, each as (pointers, indices, values).
    """
    m, n, k, lead, half = at(sizes, 0), at(sizes, 1), at(sizes, 2), at(sizes, 3), offsets[-1]
    for front in chosen:
        first, width = firsts[front], firsts[front + 1] - firsts[front]
        height = reach[front + 1] - reach[front]
        for t in range(height):
            slots[rows[reach[front] + t]] = t
        for side in range(2):
            base, (pointers, indices, entries) = offsets[front] + side * half, lines[side]
            for t in range(np.uint64(base), np.uint64(base + width * height)):
                values[t] = floor
            for c in range(width):
                line = order[first + c]
                for p in range(pointers[line], pointers[line + 1]):
                    if places[indices[p]] >= first + side * width:
                        values[base + c * height + slots[places[indices[p]]]] = entries[p]

        for s in range(source_starts[front], source_starts[front + 1]):
            source, start, count = sources[s, 0], sources[s, 1], sources[s, 2]
            depth, stride = firsts[source + 1] - firsts[source], reach[source + 1] - reach[source]
            block, length = offsets[source] + start - reach[source], reach[source + 1] - start
            for t in range(length):
                targets[t] = slots[rows[start + t]]
            for side in range(1 + (length > count)):
                own, other, skipped = block + side * half, block + (1 - side) * half, side * count
                by_blas = depth > 1 and depth * (length - skipped) * count > SMALL_PRODUCT
                if by_blas:
                    sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = length - skipped, count, depth, stride, length
                    factors = at(values, own + skipped), lead, at(values, other), lead
                    result = blas[ZERO], at(buffer, skipped), at(sizes, 4)
                    call(blas[GEMM], (blas[PLAIN], blas[TRANSPOSE], m, n, k, blas[ONE], *factors, *result))
                for c in range(count):
                    column = np.uint64(offsets[front] + side * half + targets[c] * height)
                    if by_blas:
                        begin = np.uint64(c * length)
                        for t in range(np.uint64(skipped), np.uint64(length)):
                            values[column + targets[t]] -= buffer[begin + t]
                        continue
                    for j in range(depth):
                        begin, factor = np.uint64(own + j * stride), values[other + j * stride + c]
                        for t in range(np.uint64(skipped), np.uint64(length)):
                            values[column + targets[t]] -= factor * values[begin + t]

        _factor_square(values, offsets[front], offsets[front] + half, height, first, width, pivoted, least_pivot)
        for side in range(2 * (height > width)):  # what lies below is divided by the other side's triangle
            base, triangle = offsets[front] + side * half, offsets[front] + (1 - side) * half
            if width * width * (height - width) > SMALL_PRODUCT:
                sizes[0], sizes[1], sizes[3] = height - width, width, height
                blocks = at(values, triangle), lead, at(values, base + width), lead
                call(blas[TRSM], (blas[RIGHT], blas[LOWER], blas[TRANSPOSE], blas[PLAIN], m, n, blas[ONE], *blocks))
                continue
            for c in range(width):
                column, inverse = np.uint64(base + c * height), 1 / values[triangle + c * height + c]
                for j in range(c):
                    begin, factor = np.uint64(base + j * height), values[triangle + j * height + c]
                    for t in range(np.uint64(width), np.uint64(height)):
                        values[column + t] -= factor * values[begin + t]
                for t in range(np.uint64(width), np.uint64(height)):
                    values[column + t] *= inverse
