"""Finding and orthogonalizing coherent pairs among sparse unit rows, in time linear in the nonzeros."""

from typing import Any

import numpy as np

from .._base.types import Array
from .jit import kernel

_LEADERS = 12  # rows remembered for each column; the cap is what keeps a dense column from costing m²
_LEADS = 8  # entries of a row through which partners are sought
_FINALISTS = 3


@kernel
def _keep_largest(keys: Array, items: Array, count: int, key: float, item: int) -> int:
    """Insert into a short list sorted by falling key, and return its new length."""
    place = min(count, len(keys) - 1)
    if count == len(keys) and key <= keys[place]:
        return count
    while place > 0 and keys[place - 1] < key:
        keys[place], items[place] = keys[place - 1], items[place - 1]
        place -= 1
    keys[place], items[place] = key, item
    return min(count + 1, len(keys))


@kernel
def _overlap(pointers: Array, indices: Array, values: Array, i: int, j: int) -> tuple[Any, int]:
    """c = row_i·row_jᴴ, and the number of columns that the rows share."""
    if pointers[i + 1] - pointers[i] > pointers[j + 1] - pointers[j]:
        short, long = j, i
    else:
        short, long = i, j
    c, shared = values.dtype.type(0), 0
    q, end = np.int64(pointers[long]), np.int64(pointers[long + 1])
    bisect = end - q > 16 * (pointers[short + 1] - pointers[short])  # a dense row must not cost its length each time
    for p in range(pointers[short], pointers[short + 1]):
        if bisect:
            q += np.searchsorted(indices[q:end], indices[p])
        while q < end and indices[q] < indices[p]:
            q += 1
        if q < end and indices[q] == indices[p]:
            c += values[p] * np.conj(values[q])
            shared += 1
    return (c if short == i else np.conj(c)), shared


@kernel
def best_partners(pointers: Array, indices: Array, values: Array, width: int) -> tuple[Array, Array, Array]:
    """For each row: the most coherent other row found (or −1), their c, and the columns they share.

    Coherent unit rows must both be large in some column, so only large entries are followed.
    """
    height = len(pointers) - 1
    starts = np.zeros(width + 1, np.int64)
    for j in indices:
        starts[j + 1] = min(starts[j + 1] + 1, _LEADERS)
    starts = np.cumsum(starts)
    sizes, leaders = np.zeros(starts[-1], np.float32), np.zeros(starts[-1], np.int64)
    counts = np.zeros(width, np.int64)
    for i in range(height):
        for p in range(pointers[i], pointers[i + 1]):
            j, size = indices[p], abs(values[p])
            first, last = starts[j], starts[j + 1]
            if counts[j] < last - first or size > sizes[last - 1]:
                counts[j] = _keep_largest(sizes[first:last], leaders[first:last], counts[j], size, i)

    partners, cosines, shares = np.full(height, -1), np.zeros(height, values.dtype), np.zeros(height, np.int64)
    promise, seen = np.zeros(height, np.float32), np.zeros(_LEADS * _LEADERS, np.int64)
    lead_sizes, leads = np.zeros(_LEADS, np.float32), np.zeros(_LEADS, np.int64)
    final_sizes, finalists = np.zeros(_FINALISTS, np.float32), np.zeros(_FINALISTS, np.int64)
    for i in range(height):
        lead_count, seen_count, final_count = 0, 0, 0
        for p in range(pointers[i], pointers[i + 1]):
            lead_count = _keep_largest(lead_sizes, leads, lead_count, abs(values[p]), np.int64(indices[p]))
        for lead in range(lead_count):
            for q in range(starts[leads[lead]], starts[leads[lead] + 1]):
                other, term = leaders[q], lead_sizes[lead] * sizes[q]
                if other != i and term > 1e-6:
                    if promise[other] == 0:
                        seen[seen_count] = other
                        seen_count += 1
                    promise[other] += term
        for other in seen[:seen_count]:
            final_count = _keep_largest(final_sizes, finalists, final_count, promise[other], other)
            promise[other] = 0
        for other in finalists[:final_count]:
            c, shared = _overlap(pointers, indices, values, i, other)
            if abs(c) > abs(cosines[i]):
                partners[i], cosines[i], shares[i] = other, c, shared
    return partners, cosines, shares


@kernel
def choose_edges(targets: Array, roots: Array, fills: Array, height: int, room: int) -> Array:
    """Accept edges in the order given while they fit, such that no row is replaced twice or both read and replaced."""
    replaced, read = np.zeros(height, np.bool_), np.zeros(height, np.bool_)
    accepted = np.zeros(len(targets), np.bool_)
    for t in range(len(targets)):
        i, j = targets[t], roots[t]
        if not (replaced[i] or read[i] or replaced[j]) and fills[t] <= room:
            accepted[t] = replaced[i] = read[j] = True
            room -= fills[t]
    return accepted


@kernel
def orth_rows(
    pointers: Array, indices: Array, values: Array, roots: Array, cosines: Array, least_sines: Array, noise: float,
    new_pointers: Array, new_indices: Array, new_values: Array,
) -> Array:  # fmt: skip
    """Write the rows after orth against roots[i] (−1 for none), and return each s.

    A step whose s is under least_sines[i] is declined, and reported as s = 0.
    """
    sines = np.zeros(len(roots))
    end = 0
    for i in range(len(roots)):
        start = end
        if roots[i] >= 0:
            p, p_end = np.int64(pointers[i]), np.int64(pointers[i + 1])
            q, q_end = np.int64(pointers[roots[i]]), np.int64(pointers[roots[i] + 1])
            square = 0.0
            while p < p_end or q < q_end:
                own = q == q_end or (p < p_end and indices[p] <= indices[q])
                other = p == p_end or (q < q_end and indices[q] <= indices[p])
                before = values[p] if own else values.dtype.type(0)
                value = before - cosines[i] * values[q] if other else before
                if abs(value) > noise * abs(before):  # what cancels to rounding error is not stored
                    new_indices[end], new_values[end] = indices[p] if own else indices[q], value
                    square += np.float64(abs(value)) ** 2
                    end += 1
                p += own
                q += other
            if np.sqrt(square) > least_sines[i]:
                sines[i] = np.sqrt(square)
                for t in range(start, end):
                    new_values[t] /= sines[i]
        if sines[i] == 0:
            end = start
            for t in range(pointers[i], pointers[i + 1]):
                new_indices[end], new_values[end] = indices[t], values[t]
                end += 1
        new_pointers[i + 1] = end
    return sines
