"""The size of a separator, guessed by breadth-first search before any ordering is computed."""

from typing import Any

import numpy as np

from ..._base.types import Array


def _levels(pointers: Array, indices: Array, start: int) -> tuple[Array, int]:
    """The number of vertices at each distance from the one that is furthest from `start`, and that one."""
    from ..._kernels.tree import level_sizes

    size, graph = len(pointers) - 1, (pointers.astype(np.int64), indices.astype(np.int32, copy=False).view(np.uint32))
    for _ in range(2):
        sizes, origin = np.zeros(size, np.int64), start
        start = level_sizes(*graph, np.zeros(size, bool), np.empty(size, np.uint32), origin, sizes)
    return sizes, origin


def widest_level(matrix: Any, transposed: Any = None) -> tuple[int, int]:
    """The most rows at one distance from an outlying row, as in a separator of a mesh, and how many distances.

    Rows are neighbours if they share a column. Without `transposed`, the matrix is the pattern of neighbours itself.
    """
    height, start = matrix.shape[0], int(np.argmax(np.diff(matrix.indptr)))
    if transposed is None:
        sizes, _ = _levels(matrix.indptr, matrix.indices, start)
    else:
        pointers = np.concatenate([matrix.indptr, transposed.indptr[1:].astype(np.int64) + matrix.nnz])
        sizes, origin = _levels(pointers, np.concatenate([matrix.indices + height, transposed.indices]), start)
        sizes = sizes[int(origin >= height) :: 2]
    return int(sizes.max()), int(np.count_nonzero(sizes))
