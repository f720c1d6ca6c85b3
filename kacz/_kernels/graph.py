"""Reading a graph from a CSR matrix (pointers, indices, values) with unsigned indices."""

from typing import Any

import numpy as np

from .._base.types import Array
from .jit import kernel

_WEAK = 1e-3


@kernel
def row_sums(matrix: Any, sign: float, diagonal: Array, negative: Array, positive: Array) -> None:
    """Of sign·matrix: the diagonal, and the sizes of the other entries of each sign, summed."""
    pointers, indices, values = matrix
    for i in range(np.uint64(len(diagonal))):
        own = below = above = 0.0
        for p in range(pointers[i], pointers[i + np.uint64(1)]):
            value, is_own = sign * values[p], indices[p] == i
            own += value * is_own
            below += max(-value, 0.0) * (not is_own)
            above += max(value, 0.0) * (not is_own)
        diagonal[i], negative[i], positive[i] = own, below, above


@kernel
def search(
    matrix: Any, sign: float, least: Array, both_ends: bool, starts: Array, parts: Array, flips: Array, marks: Array,
    queue: Array,
) -> None:  # fmt: skip
    """Number the connected parts by breadth-first search, over the links that are above `least` where they lead.

    With `both_ends` they must be so where they start too. `flips` are the signs that make the entries of the tree
    negative. A vertex is marked 1 if it has a link that no such signs can serve, and 2 if a link may leave its part.
    """
    pointers, indices, values = matrix
    count = head = tail = 0
    for first in starts:
        if parts[first] >= 0:
            continue
        parts[first], flips[first], queue[tail] = count, 1, first
        tail += 1
        while head < tail:
            i = queue[head]
            head += 1
            for p in range(pointers[i], pointers[i + 1]):
                j, value = indices[p], sign * values[p]
                if j == i or value == 0:
                    continue
                wanted = flips[i] if value < 0 else -flips[i]
                if abs(value) <= max(least[j], both_ends * least[i]) or 0 <= parts[j] < count:
                    marks[i] |= 2
                elif parts[j] < 0:
                    parts[j], flips[j], queue[tail] = count, wanted, j
                    tail += 1
                elif flips[j] != wanted:
                    marks[i] |= 1
        count += 1


@kernel
def gauge_pivots(sizes: Any, order: Array, lengths: Array, pivots: Array, partners: Array, marks: Array) -> None:
    """Add to each diagonal entry the sizes of what the rows before it in `order` would take from it as roots.

    Where that is nearly all of the result, the row gets the heaviest of those that is not taken as its partner.
    """
    pointers, indices, values = sizes
    for i in order:
        own, heaviest, partner = pivots[i], 0.0, np.int64(-1)
        for p in range(pointers[i], pointers[i + 1]):
            j = np.int64(indices[p])
            if marks[j] and pivots[j] > 0:
                term = values[p] / pivots[j] * values[p]
                pivots[i] += term
                if marks[j] == 1 and term > heaviest:
                    heaviest, partner = term, j
        marks[i] = 1
        if partner >= 0 and own < _WEAK * pivots[i]:
            partners[i], marks[partner], marks[i] = partner, 2, 2
        if pivots[i] == 0:
            pivots[i] = lengths[i]
