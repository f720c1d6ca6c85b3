"""The supernodal Cholesky factorization of the inner products of sparse rows.

Front f has the roots firsts[f]..firsts[f + 1], and reaches the rows rows[reach[f] : reach[f + 1]], its own first.
Its coefficients start at values[offsets[f]], root after root.
"""

import numpy as np

from .._base.types import Array
from .jit import kernel, optional_kernel
from .routines import ADJOINT, GEMM, LOWER, MINUS_ONE, ONE, PLAIN, POTRF, RIGHT, TRANSPOSE, TRSM, ZERO, at, call

SMALL_PRODUCT = 600  # multiplications, below which a plain loop is done before BLAS has been called
_NARROW = 8  # roots, up to which the same holds for the substitution of many vectors
LEAST_PIVOT, NEW_PIVOT = 1e-14, 1e-8  # the root of ε balances the error of the change against the growth after it


@kernel
def _finish_with_signs(values: Array, base: int, height: int, rows: int, signs: Array, is_hermitian: bool) -> None:
    """The roots of one front, on its first `rows`. Each pivot is its sign times the square of what is stored."""
    for c in range(len(signs)):
        own = np.uint64(base + c * height)
        for j in range(c):
            other = np.uint64(base + j * height)
            entry = values[other + np.uint64(c)]
            factor = signs[j] * (np.conj(entry) if is_hermitian else entry)
            for t in range(np.uint64(c), np.uint64(rows)):
                values[own + t] -= factor * values[other + t]
        pivot = values[own + np.uint64(c)]
        if is_hermitian:
            pivot = (pivot + np.conj(pivot)) / 2
        signs[c] = pivot / abs(pivot) if abs(pivot) > LEAST_PIVOT else -1.0
        root = np.sqrt(abs(pivot) if abs(pivot) > LEAST_PIVOT else NEW_PIVOT)
        inverse, values[own + np.uint64(c)] = 1 / (root * signs[c]), root
        for t in range(np.uint64(c + 1), np.uint64(rows)):
            values[own + t] *= inverse


@optional_kernel
def factor_fronts(
    chosen: Array, pointers: Array, indices: Array, products: Array, shifts: Array, order: Array, places: Array,
    firsts: Array, reach: Array, rows: Array, offsets: Array, values: Array, source_starts: Array, sources: Array,
    slots: Array, targets: Array, buffer: Array, sizes: Array, blas: Array, finish: bool, signs: Array | None,
    is_hermitian: bool, floor: float,
) -> bool:  # fmt: skip
    """Bring the `chosen` fronts up to date, children first, and `finish` them.

    Each of a front's `sources` is an earlier front, and the span of its rows that are roots here. Returns False at a
    pivot that is not positive, unless there are `signs` to fill in. Entries that fill in begin at `floor`.
    """
    m, n, k, lead, info = at(sizes, 0), at(sizes, 1), at(sizes, 2), at(sizes, 3), at(sizes, 4)
    mirror = blas[ADJOINT if is_hermitian else TRANSPOSE]
    for front in chosen:
        first, width, base = firsts[front], firsts[front + 1] - firsts[front], offsets[front]
        height = reach[front + 1] - reach[front]
        last = rows[reach[front + 1] - 1]  # a front that is cut off reaches only its own rows
        for t in range(height):
            slots[rows[reach[front] + t]] = t
        for t in range(np.uint64(base), np.uint64(offsets[front + 1])):
            values[t] = floor
        for c in range(width):
            row = order[first + c]
            for p in range(pointers[row], pointers[row + 1]):
                if first + c <= places[indices[p]] <= last:
                    mirrored = np.conj(products[p]) if is_hermitian else products[p]
                    values[base + c * height + slots[places[indices[p]]]] = mirrored
            values[base + c * height + c] += shifts[row]

        for s in range(source_starts[front], source_starts[front + 1]):
            source, start, count = sources[s, 0], sources[s, 1], sources[s, 2]
            depth, stride = firsts[source + 1] - firsts[source], reach[source + 1] - reach[source]
            block = offsets[source] + start - reach[source]
            length = reach[source + 1] - start if height > width else count
            by_blas = depth > 1 and depth * length * count > SMALL_PRODUCT
            for t in range(length):
                targets[t] = slots[rows[start + t]]
            if by_blas:
                sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = length, count, depth, stride, length
                a = at(values, block)
                b, b_lead, spare = a, lead, len(buffer) - count * depth
                if signs is not None:
                    for j in range(depth):
                        sign = signs[firsts[source] + j]
                        for c in range(count):
                            buffer[spare + j * count + c] = sign * values[block + j * stride + c]
                    b, b_lead = at(buffer, spare), n
                factors, result = (a, lead, b, b_lead), (blas[ZERO], at(buffer, 0), info)
                is_in_place = targets[length - 1] - targets[0] == length - 1  # it meets no gaps in this front
                if is_in_place:
                    sizes[4], result = height, (blas[ONE], at(values, base + np.int64(targets[0]) * (height + 1)), info)
                call(blas[GEMM], (blas[PLAIN], mirror, m, n, k, blas[MINUS_ONE], *factors, *result))
                if is_in_place:
                    continue
            for c in range(count):
                column = np.uint64(base + targets[c] * height)
                for j in range(1 if by_blas else depth):
                    begin = np.uint64(c * length if by_blas else block + j * stride)
                    if by_blas:
                        for t in range(np.uint64(c), np.uint64(length)):
                            values[column + targets[t]] += buffer[begin + t]
                    else:
                        factor = np.conj(values[begin + np.uint64(c)])
                        if signs is not None:
                            factor = signs[firsts[source] + j] * (factor if is_hermitian else np.conj(factor))
                        for t in range(np.uint64(c), np.uint64(length)):
                            values[column + targets[t]] -= factor * values[begin + t]

        if not finish:
            continue
        by_blas = width * width * height > SMALL_PRODUCT
        sizes[0], sizes[1], sizes[3] = height - width, width, height
        a, below = at(values, base), at(values, base + width)
        beyond = blas[RIGHT], blas[LOWER], mirror, blas[PLAIN], m, n, blas[ONE], a, lead, below, lead
        if signs is not None:
            own_signs = signs[first : first + width]
            _finish_with_signs(values, base, height, width if by_blas else height, own_signs, is_hermitian)
            if by_blas:
                call(blas[TRSM], beyond)
                for c in range(width):
                    for t in range(np.uint64(base + c * height + width), np.uint64(base + (c + 1) * height)):
                        values[t] *= np.conj(own_signs[c])
            continue
        if by_blas:
            call(blas[POTRF], (blas[LOWER], n, a, lead, info))
            if sizes[4]:
                return False
            call(blas[TRSM], beyond)
            continue
        for c in range(width):
            own = base + c * height
            for j in range(c):
                factor = np.conj(values[base + j * height + c])
                for t in range(c, height):
                    values[own + t] -= factor * values[base + j * height + t]
            if not values[own + c].real > 0:
                return False
            inverse = 1 / np.sqrt(values[own + c].real)
            for t in range(c, height):
                values[own + t] *= inverse
    return True


@kernel
def substitute(
    done: Array, firsts: Array, reach: Array, rows: Array, offsets: Array, values: Array, x: Array, local: Array,
    adjoint: bool,
) -> None:  # fmt: skip
    """Substitute with the fronts `done`, which makes x C⁻¹x, or with `adjoint` C⁻ᴴx."""
    for step in range(len(done)):
        front = done[len(done) - 1 - step if adjoint else step]
        begin, height = np.uint64(reach[front]), reach[front + 1] - reach[front]
        width = firsts[front + 1] - firsts[front]
        for t in range(np.uint64(height)):
            local[t] = x[rows[begin + t]]
        for turn in range(width):
            c = width - 1 - turn if adjoint else turn
            own, total = np.uint64(offsets[front] + c * height), local[c]
            inverse = 1 / values[own + np.uint64(c)]
            if adjoint:
                for t in range(np.uint64(c + 1), np.uint64(height)):
                    total -= np.conj(values[own + t]) * local[t]
                local[c] = total * np.conj(inverse)
            else:
                local[c] = total = total * inverse
                for t in range(np.uint64(c + 1), np.uint64(height)):
                    local[t] -= values[own + t] * total
        for t in range(np.uint64(width if adjoint else height)):
            x[rows[begin + t]] = local[t]


@kernel
def _substitute_narrow(rows: Array, values: Array, base: int, width: int, x: Array, root: Array, adjoint: bool) -> None:
    for turn in range(width):
        c = width - 1 - turn if adjoint else turn
        own, inverse = base + c * len(rows), 1 / values[base + c * len(rows) + c]
        for j in range(len(root)):
            root[j] = x[rows[c], j] if adjoint else x[rows[c], j] * inverse
        for t in range(c + 1, len(rows)):
            value, row = values[own + t], rows[t]
            if adjoint:
                for j in range(len(root)):
                    root[j] -= value * x[row, j]
            else:
                for j in range(len(root)):
                    x[row, j] -= value * root[j]
        for j in range(len(root)):
            x[rows[c], j] = root[j] * inverse if adjoint else root[j]


@kernel
def substitute_many(
    done: Array, firsts: Array, reach: Array, rows: Array, offsets: Array, values: Array, x: Array, local: Array,
    sizes: Array, blas: Array, adjoint: bool,
) -> None:  # fmt: skip
    """As `substitute` for the columns of x, on BLAS. With `adjoint` it gives C⁻ᵀx, so the caller conjugates."""
    count, n, k, lead = at(sizes, 0), at(sizes, 1), at(sizes, 2), at(sizes, 3)
    for step in range(len(done)):
        front = done[len(done) - 1 - step if adjoint else step]
        height, width = reach[front + 1] - reach[front], firsts[front + 1] - firsts[front]
        if width <= _NARROW:
            _substitute_narrow(
                rows[reach[front] : reach[front + 1]], values, offsets[front], width, x, local[0], adjoint
            )
            continue
        for t in range(height):
            for j in range(x.shape[1]):
                local[t, j] = x[rows[reach[front] + t], j]
        sizes[0], sizes[1], sizes[2], sizes[3] = x.shape[1], width, height - width, height
        top, below = at(values, offsets[front]), at(values, offsets[front] + width)
        own, rest = at(local, 0), at(local, width * x.shape[1])
        form, plain, one, minus = blas[PLAIN if adjoint else TRANSPOSE], blas[PLAIN], blas[ONE], blas[MINUS_ONE]
        if adjoint:
            call(blas[GEMM], (plain, form, count, n, k, minus, rest, count, below, lead, one, own, count))
        call(blas[TRSM], (blas[RIGHT], blas[LOWER], form, plain, count, n, one, top, lead, own, count))
        if not adjoint:
            call(blas[GEMM], (plain, form, count, k, n, minus, own, count, below, lead, one, rest, count))
        for t in range(width if adjoint else height):
            for j in range(x.shape[1]):
                x[rows[reach[front] + t], j] = local[t, j]
