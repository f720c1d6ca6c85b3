"""Sharing the fronts of a factorization among threads, and substituting with the triangle that they make up."""

import math
from collections.abc import Callable

import numpy as np

from ..._base.blas import transposed_copy
from ..._base.threads import blas_threads, run_together
from ..._base.types import Array
from .elimination_tree import Tree

_THREADED_COST, _THREADED_ENTRIES = 1e9, 5e5
CHUNK_COST = 3e10  # a compiled call stays well under a second, so Ctrl-C is heard
_MANY = 6  # vectors, from which BLAS beats a loop over them


def up_the_tree(tree: Tree, fronts: Array, workers: int, in_turn: Callable[[Array], bool]) -> bool:
    """Small subtrees go to a thread each. Above them the fronts are large enough for BLAS's own threads."""
    costs = tree.costs[fronts]
    workers = workers if costs.sum() > _THREADED_COST else 1
    small = tree.subtree_flops <= min(CHUNK_COST / 4, tree.subtree_flops[fronts].max(initial=0) / (4 * workers))
    is_low = small[fronts] & (workers > 1)
    low, top = fronts[is_low], fronts[~is_low]
    if len(low):
        ends = np.flatnonzero(~np.isin(tree.above[low], low, kind="table")) + 1
        spent = np.cumsum(costs[is_low])
        parts = workers * math.ceil(spent[-1] / (workers * CHUNK_COST))
        cuts = ends[np.searchsorted(spent[ends - 1], spent[-1] * np.arange(1, parts) / parts)]
        shares, succeeded = np.split(low, cuts), []
        with blas_threads(1):
            for start in range(0, parts, workers):
                jobs = [(share,) for share in shares[start : start + workers]]
                run_together(lambda share: succeeded.append(in_turn(share)), jobs)
        if not all(succeeded):
            return False
    # A front also pays for the updates that reach it, which are at most those of its subtree.
    spent = np.cumsum(costs[~is_low] + np.minimum(tree.subtree_flops[top], CHUNK_COST / 10))
    return all(map(in_turn, np.split(top, np.flatnonzero(np.diff(spent // CHUNK_COST)) + 1)))


def substituted(triangle: tuple[Array, ...], tallest: int, workers: int, vectors: Array, adjoint: bool) -> Array:
    """C⁻¹v or C⁻ᴴv for each row v, which may be overwritten. The `triangle` is as the kernels take it."""
    from ..._kernels import fronts as kernels
    from ..._kernels.routines import addresses, blas_integer

    dtype = vectors.dtype
    if len(vectors) < _MANY:

        def in_turn(share: Array) -> None:
            for vector in share:
                kernels.substitute(*triangle, vector, np.empty(tallest, dtype), adjoint)

        workers = min(workers if len(triangle[-1]) > _THREADED_ENTRIES else 1, len(vectors))
        if workers > 1:
            run_together(in_turn, [(vectors[first::workers],) for first in range(workers)])
        else:
            in_turn(vectors)
        return vectors
    columns = transposed_copy(vectors.conj() if adjoint else vectors)
    work = np.empty((tallest, len(vectors)), dtype), np.zeros(4, blas_integer())
    kernels.substitute_many(*triangle, columns, *work, addresses(dtype), adjoint)
    return np.ascontiguousarray(columns.T.conj() if adjoint else columns.T)
