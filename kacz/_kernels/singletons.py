"""Finding the rows that have a single entry, or come to have one as the columns of those before them go."""

import numpy as np

from .._base.types import Array
from .jit import kernel


@kernel
def peel(pointers: Array, indices: Array, counts: Array, sums: Array, queue: Array, tail: int, columns: Array) -> int:
    """`pointers` and `indices` list each column's rows. A row has `counts` entries, whose columns add up to `sums`.

    The first `tail` rows of `queue` have one entry. It ends with the roots in order, and returns their number.
    """
    head = found = 0
    while head < tail:
        root = queue[head]
        head += 1
        if counts[root] != 1:
            continue
        column = sums[root]
        queue[found], columns[found] = root, column
        found += 1
        for p in range(pointers[column], pointers[column + 1]):
            row = np.int64(indices[p])
            counts[row] -= 1
            sums[row] -= column
            if counts[row] == 1:
                queue[tail] = row
                tail += 1
    return found
