"""Entries of Z = A⁻¹ on the pattern of the fronts of A = LSRᵀ, from the top of the tree down.

R is the other triangle of LU, or L or its conjugate. With J the roots of a front, I its other rows and Y = Z_II·L_IJ,
Z_IJ = −Y·L_JJ⁻¹ and Z_JJ = R_JJ⁻ᵀ·(S⁻¹ + R_IJᵀ·Y)·L_JJ⁻¹. Z has the layout of the factor, with Zᵀ in the place of R.

Reference: Takahashi, Fagan and Chen (1973); Lin, Yang, Meza, Lu, Ying and E (2011).
"""

import numpy as np

from .._base.types import Array
from .jit import kernel
from .routines import ADJOINT, GEMM, LOWER, MINUS_ONE, ONE, PLAIN, RIGHT, TRANSPOSE, TRSM, ZERO, at, call


@kernel
def invert_fronts(
    chosen: Array, firsts: Array, reach: Array, rows: Array, offsets: Array, values: Array, source_starts: Array,
    sources: Array, inverse_signs: Array, pivoted: Array, inverse: Array, slots: Array, targets: Array, buffer: Array,
    sizes: Array, blas: Array, is_hermitian: bool,
) -> None:  # fmt: skip
    """The `chosen` fronts, parents first. Each finds its Y in `inverse`, and adds its share to that of its sources."""
    m, n, k, lead, near = at(sizes, 0), at(sizes, 1), at(sizes, 2), at(sizes, 3), at(sizes, 4)
    plain, mirror, one = blas[PLAIN], blas[ADJOINT if is_hermitian else TRANSPOSE], blas[ONE]
    half = len(values) - offsets[-1]  # zero if there is one triangle
    sides, room = 1 + (half > 0), len(buffer) // 2
    for front in chosen:
        first, width, base = firsts[front], firsts[front + 1] - firsts[front], offsets[front]
        height = reach[front + 1] - reach[front]
        sizes[0], sizes[1], sizes[2], sizes[3] = height, width, height - width, height
        right, y = at(values, base + half), at(inverse, base + width)
        call(blas[GEMM], (mirror, plain, n, n, k, one, y, lead, at(values, base + half + width), lead, blas[ZERO],
                          at(buffer, 0), n))  # fmt: skip
        for c in range(width):
            buffer[c * width + c] += np.conj(inverse_signs[first + c]) if is_hermitian else inverse_signs[first + c]
        call(blas[TRSM], (blas[RIGHT], blas[LOWER], plain, plain, n, n, one, right, lead, at(buffer, 0), n))
        for c in range(width):  # that was the mirror image, since BLAS is called on the right side only
            for t in range(width):
                value = buffer[t * width + c]
                inverse[base + c * height + t] = -(np.conj(value) if is_hermitian else value)
        for own in range(base, base + half + 1, max(half, 1)):
            blocks = at(values, own), lead, at(inverse, own), lead
            call(blas[TRSM], (blas[RIGHT], blas[LOWER], plain, plain, m, n, blas[MINUS_ONE], *blocks))
        if half:  # undo the swaps of the roots' rows, and give Zᵀ its square
            for t in range(width * height):
                buffer[t] = inverse[base + t]
            for c in range(width):
                column = pivoted[first + c] - first
                for t in range(height):
                    inverse[base + column * height + t] = buffer[c * height + t]
                for t in range(width):
                    inverse[base + half + t * height + column] = buffer[c * height + t]

        for t in range(height):
            slots[rows[reach[front] + t]] = t
        for s in range(source_starts[front], source_starts[front + 1]):
            source, start, count = sources[s, 0], sources[s, 1], sources[s, 2]
            depth, stride = firsts[source + 1] - firsts[source], reach[source + 1] - reach[source]
            block, length = offsets[source] + start - reach[source], reach[source + 1] - start
            for t in range(length):
                targets[t] = slots[rows[start + t]]
            for side in range(sides):
                for c in range(count):
                    column = np.uint64(base + side * half + targets[c] * height)
                    begin = np.uint64(side * room + c * length)
                    for t in range(np.uint64(length)):
                        buffer[begin + t] = inverse[column + targets[t]]
            for side in range(sides):
                own, other = block + side * half, (sides - 1 - side) * room
                total = one, at(inverse, own), lead
                sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = length, depth, count, stride, length
                factors = at(buffer, side * room), near, at(values, own), lead
                call(blas[GEMM], (plain, plain, m, n, k, one, *factors, *total))
                sizes[0], sizes[2] = count, length - count
                factors = at(buffer, other + count), near, at(values, own + count), lead
                call(blas[GEMM], (mirror, plain, m, n, k, one, *factors, *total))


@kernel
def look_up(
    wanted_rows: Array, wanted_columns: Array, front_of: Array, firsts: Array, reach: Array, rows: Array,
    offsets: Array, inverse: Array, is_hermitian: bool, found: Array,
) -> None:  # fmt: skip
    """Leaves `found` as it is where the fronts have no entry."""
    for e in range(len(found)):
        root, row = min(wanted_rows[e], wanted_columns[e]), max(wanted_rows[e], wanted_columns[e])
        front, is_above = front_of[root], wanted_rows[e] < wanted_columns[e]
        low, high = reach[front], reach[front + 1] - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
        if rows[low] == row:
            place = offsets[front] + (root - firsts[front]) * (reach[front + 1] - reach[front]) + low - reach[front]
            value = inverse[place + is_above * (len(inverse) - offsets[-1])]
            found[e] = np.conj(value) if is_above and is_hermitian else value
