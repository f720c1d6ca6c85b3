"""Telling the columns of a CSR matrix (pointers, indices, values) that form a graph from those that do not."""

from typing import Any

import numpy as np

from .._base.types import Array
from .jit import kernel


@kernel
def choose_border(
    matrix: Any, rows: Array, counts: Array, least: int, slack: float, is_border: Array, later: Array, most: int
) -> int:
    """Move columns to the border until each of `rows` has at most two other entries, whose sizes agree to `slack`.

    Only a column whose count is at least `least` goes, and no more than `most` of them, or else this returns -1.
    The rows that are not settled move to the front, with their columns counted in `later`. Returns their number.
    """
    pointers, indices, values = matrix
    left = 0
    for turn in range(len(rows)):
        i = rows[turn]
        while True:
            size, best = 0, np.int64(-1)
            first = second = third = np.int64(0)  # the places of the last three entries
            for p in range(pointers[i], pointers[i + 1]):
                j = np.int64(indices[p])
                if not is_border[j]:
                    size, first, second, third = size + 1, second, third, np.int64(p)
                    best = j if best < 0 or counts[j] > counts[best] else best
            a, b, c = abs(values[first]), abs(values[second]), abs(values[third])
            if size < 2 or (size == 2 and abs(b - c) <= slack * c):
                break
            is_odd_a, is_odd_b, is_odd_c = abs(b - c) <= slack * c, abs(a - c) <= slack * c, abs(a - b) <= slack * b
            has_odd_one = size == 3 and is_odd_a + is_odd_b + is_odd_c == 1  # then no other would do by itself
            if has_odd_one:
                best = np.int64(indices[first if is_odd_a else second if is_odd_b else third])
            if counts[best] < least:
                for p in range(pointers[i], pointers[i + 1]):
                    later[indices[p]] += not has_odd_one or indices[p] == best
                rows[left] = i
                left += 1
                break
            is_border[best], most = True, most - 1
            if most < 0:
                return -1
    return left


@kernel
def products_with(matrix: Any, slots: Array, products: Array) -> None:
    """products[i, slots[j]] += the inner product of columns i and j, for each j whose slot is not negative."""
    pointers, indices, values = matrix
    for i in range(np.uint64(len(pointers) - 1)):
        for p in range(pointers[i], pointers[i + np.uint64(1)]):
            slot = slots[indices[p]]
            if slot >= 0:
                for q in range(pointers[i], pointers[i + np.uint64(1)]):
                    products[indices[q], np.uint32(slot)] += values[p] * values[q]
