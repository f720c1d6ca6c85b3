"""The order of the rows that puts the largest product on the diagonal, and units in which no other entry is larger.

The order does not depend on the units that the matrix comes in. It makes pivots safe enough to fix them beforehand.

Reference: Olschowka and Neumaier (1996); Li and Demmel (1998).
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, double_dtype
from ..._base.work_log import timed
from ..._rows.sparse import with_values
from ..sparse.elimination_tree import pattern

_DIAGONAL_BITS = 5  # by which the given diagonal may fall short and stay, since a swap spoils a symmetric pattern
_MOST_BITS = 480
_ROOTS_A_CALL = 2**12  # so that Ctrl-C is heard


class Matching(NamedTuple):
    scaled: Any  # diag(row_scale)·M·diag(scale), in double precision
    matched: Any  # its `rows`
    rows: Array  # the one that each column is matched to
    row_scale: Array
    scale: Array


@timed("matching")
def match(matrix: Any) -> Matching | None:
    """None if M is singular whatever its values are."""
    from ..._kernels.matching import FAR, augment, match_greedily, scale_both_ways

    n, graph, costs = matrix.shape[0], pattern(matrix), -np.frexp(np.abs(matrix.data))[1]
    costs[matrix.data == 0] = FAR // 2
    prices, mates = np.full((2, n), FAR), np.full((2, n), -1)
    match_greedily(*graph, costs, _DIAGONAL_BITS, prices, mates)
    roots = np.flatnonzero(mates[0] < 0)
    work = np.full(n, FAR), np.empty(n, np.int64), *np.empty((2, matrix.nnz), np.int64)
    for start in range(0, len(roots), _ROOTS_A_CALL):
        if not augment(roots[start : start + _ROOTS_A_CALL], *graph, costs, prices, mates, *work):
            return None
    row_scale, scale = np.ldexp(1.0, np.clip(prices, -_MOST_BITS, _MOST_BITS))
    scaled = with_values(matrix, matrix.data.astype(double_dtype(matrix.dtype)))
    scale_both_ways(*graph, scaled.data, row_scale, scale)
    is_moved = (mates[1] != np.arange(n)).any()
    return Matching(scaled, scaled[mates[1]] if is_moved else scaled, mates[1], row_scale, scale)
