"""Sharing the fronts of a factorization among threads, and substituting with the triangle that they make up."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._base.blas import transposed_copy
from ..._base.threads import blas_threads, run_together
from ..._base.types import Array
from ..single import Stakes
from .costs import substitution_cost
from .elimination_tree import Tree

_THREADED_COST, _THREADED_ENTRIES = 1e9, 5e5
CHUNK_COST = 3e10  # a compiled call stays well under a second, so Ctrl-C is heard
_ABOVE = np.array([-0.1, 0, 0.1, 0.2, 0.3])  # guesses at the share of the work that lies above the threads' subtrees
_LEEWAY = 0.05  # of a thread's share, by which its end may move to that of a larger subtree
_SINGLE_STEP = 0.7  # of a substitution in double precision
_MANY = 6  # vectors, from which BLAS beats a loop over them


def stakes_of(tree: Tree, triangles: int, has_room: bool) -> Stakes:
    step = _SINGLE_STEP * float(substitution_cost(tree.entries.sum()))
    return Stakes(triangles * tree.flops, step, has_room)


def _share_of_each(tree: Tree, work: Array, workers: int) -> Array:
    """The thread that gets each front, in whole subtrees of about equal `work`, or −1 for the fronts above those.

    The postorder is cut into stretches. The ancestors of the last front before a cut go above.
    """
    count, spent = len(work), np.cumsum(work) * (workers / work.sum())
    share_of, is_above = np.zeros(count, int), np.zeros(count, bool)
    for k in range(1, workers):
        options = []
        for aim in k * (1 - _ABOVE):
            first, last = np.searchsorted(spent, [aim - _LEEWAY, aim + _LEEWAY])
            cut = first + int(np.argmax(tree.above[first : last + 1])) + 1
            ancestors = cut + np.flatnonzero(np.maximum.accumulate(tree.above[cut - 1 : -1]) == np.arange(cut, count))
            above = workers * work[ancestors].sum() / work.sum()
            longest = max(spent[cut - 1] / k, (workers - spent[cut - 1] - above) / (workers - k))
            options.append((longest + above, cut, ancestors))
        _, cut, ancestors = min(options, key=lambda option: option[0])
        share_of[cut:], is_above[ancestors] = k, True
    return np.where(is_above, -1, share_of)


def up_the_tree(tree: Tree, fronts: Array, workers: int, in_turn: Callable[[Array], bool]) -> bool:
    """Subtrees go to a thread each. Above them the fronts are large enough for BLAS's own threads."""
    stops: list[bool] = []

    def in_chunks(share: Array) -> None:
        # A front also pays for the updates that reach it, which are at most those of its subtree.
        spent = np.cumsum(tree.costs[share] + np.minimum(tree.subtree_flops[share], 4 * tree.costs[share]))
        chunks, is_done = np.split(share, np.flatnonzero(np.diff(spent // CHUNK_COST)) + 1), False
        try:
            is_done = all(not stops and in_turn(chunk) for chunk in chunks)
        finally:
            stops.extend([] if is_done else [True])

    work = np.bincount(fronts, tree.costs[fronts], len(tree.costs))
    if workers > 1 and work.sum() > _THREADED_COST:
        share_of = _share_of_each(tree, work, workers)[fronts]
        with blas_threads(1):
            run_together(in_chunks, [(fronts[share_of == k],) for k in range(workers)])
        fronts = fronts[share_of < 0]
    in_chunks(fronts)
    return not stops


class Substitution:
    """With the fronts `done`. A triangle is their rows and coefficients, as the kernels take them."""

    def __init__(self, tree: Tree, done: Array, workers: int) -> None:
        self._tree, self._done = tree, done
        self._workers = workers if tree.entries[done].sum() > _THREADED_ENTRIES else 1

    @cached_property
    def _shares(self) -> tuple[list[Array], list[Array], Array]:
        """The fronts of each thread, their roots, and the fronts above."""
        tree = self._tree
        share_of = _share_of_each(tree, tree.entries, self._workers)
        of_roots, of_done = np.repeat(share_of, tree.widths), share_of[self._done]
        shares = range(self._workers)
        return (
            [self._done[of_done == k] for k in shares],
            [np.flatnonzero(of_roots == k) for k in shares],
            self._done[of_done < 0],
        )

    def _with_fronts(self, fronts: Array, triangle: tuple[Array, ...], vectors: Array, adjoint: bool) -> None:
        from ..._kernels.fronts import substitute

        for vector in vectors:
            substitute(fronts, *triangle, vector, np.empty(self._tree.tallest, vector.dtype), adjoint)

    def _by_subtrees(self, triangle: tuple[Array, ...], vector: Array, adjoint: bool) -> None:
        """On the way up, all threads add to the rows above, so each has a vector of its own."""
        shares, roots, above = self._shares
        if adjoint:
            self._with_fronts(above, triangle, vector, adjoint)
            return run_together(self._with_fronts, [(share, triangle, vector, adjoint) for share in shares])
        parts = [vector, *np.zeros((len(shares) - 1, *vector.shape), vector.dtype)]
        for part, own in zip(parts[1:], roots[1:], strict=True):
            part[0, own], vector[0, own] = vector[0, own], 0
        run_together(self._with_fronts, [(share, triangle, parts[k], adjoint) for k, share in enumerate(shares)])
        for part in parts[1:]:
            vector += part
        return self._with_fronts(above, triangle, vector, adjoint)

    def _all_at_once(self, triangle: tuple[Array, ...], vectors: Array, adjoint: bool) -> Array:
        from ..._kernels.fronts import substitute_many
        from ..._kernels.routines import addresses, blas_integer

        columns = transposed_copy(vectors.conj() if adjoint else vectors)
        work = np.empty((self._tree.tallest, len(vectors)), vectors.dtype), np.zeros(4, blas_integer())
        substitute_many(self._done, *triangle, columns, *work, addresses(vectors.dtype), adjoint)
        return np.ascontiguousarray(columns.T.conj() if adjoint else columns.T)

    def __call__(self, triangle: tuple[Array, ...], vectors: Array, adjoint: bool) -> Array:
        """C⁻¹v or C⁻ᴴv for each row v, which may be overwritten, and is in double precision whatever C is in."""
        if len(vectors) >= _MANY and triangle[-1].dtype == vectors.dtype:
            return self._all_at_once(triangle, vectors, adjoint)
        workers = min(self._workers, len(vectors))
        if workers > 1:
            jobs = [(self._done, triangle, vectors[k::workers], adjoint) for k in range(workers)]
            run_together(self._with_fronts, jobs)
        elif self._workers > 1 and len(vectors):
            self._by_subtrees(triangle, vectors, adjoint)
        else:
            self._with_fronts(self._done, triangle, vectors, adjoint)
        return vectors
