"""Supernodal Cholesky, CCᴴ = G + diag(shifts) for the inner products G of unit rows.

The working rows C⁻¹A are never formed. The shifts are of the size of G's own rounding errors, so a dependent row ends
as a short working row, and not as a division by zero.

Reference: Ng and Peyton (1993).
"""

import copy
import math
from typing import Any

import numpy as np

from ..._base.blas import transposed_copy
from ..._base.threads import blas_threads, run_together
from ..._base.types import Array
from ..factor import Factor
from .elimination_tree import Layout, Tree, pattern

_THREADED_COST, _THREADED_ENTRIES = 1e9, 5e5
CHUNK_COST = 3e10  # a compiled call stays well under a second, so Ctrl-C is heard
_MANY = 6  # vectors, from which BLAS beats a loop over them
LARGER_SHIFT = 16


class SupernodalCholesky(Factor):
    """The rows of fronts that are not done yet are brought to unit length, if `rescale` says so."""

    name, is_of_normal_equations = "supernodal Cholesky", True
    weak_share = 0.01  # a row may be dependent if its squared length is below this share of what the shifts took
    signs: Array | None = None  # S in CSCᴴ, for a matrix that is not definite
    is_hermitian = True  # else it is CSCᵀ

    def __init__(
        self, gram: Any, tree: Tree, layout: Layout, shifts: Array, workers: int, rescale: bool = True
    ) -> None:
        self._gram, self.tree, self.layout, self.shifts = gram, tree, layout, shifts
        self._values = np.zeros(layout.offsets[-1], gram.dtype)
        self._pattern, self._workers = pattern(gram), workers
        self._largest = int(tree.entries.max())
        self.done = np.zeros(0, np.int64)
        self._rest_scale: Array | None = None
        self._rescale = rescale
        self.gained = 0.0

    @property
    def nbytes(self) -> int:
        return self._values.nbytes + self.layout.rows.nbytes + self._gram.data.nbytes + self._gram.indices.nbytes

    @property
    def is_finished(self) -> bool:
        return len(self.done) == len(self.tree.heights)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        layout = self.layout
        return self.tree.firsts, layout.reach, layout.rows, layout.offsets, self._values

    def with_shifts(self, shifts: Array) -> "SupernodalCholesky":
        """The same fronts, done afresh."""
        other = copy.copy(self)
        other.shifts, other._values, other.done = shifts, np.zeros_like(self._values), self.done[:0]
        other.advance(self.done)
        return other

    def errors(self, of_products: Array) -> Array:
        """The least shifts that stand out from rounding errors."""
        return of_products

    def advance(self, fronts: Array, most_shift: float = math.inf) -> bool:
        """Do these fronts, whose descendants are among them or done. Returns False if that takes too large a shift."""
        fronts, self.done = np.sort(fronts), np.sort(np.concatenate([self.done, fronts]))
        while not self._factor(fronts):
            fronts, self.shifts = self.done, LARGER_SHIFT * self.shifts
            if self.shifts.min() > most_shift:
                return False
            self._values[:] = 0
        self._measure()
        return True

    def top_products(self) -> Array:
        """The lower triangle of the inner products that the last front's rows have left, once all others are done."""
        top = len(self.tree.heights) - 1
        block = self._values[self.layout.offsets[top] :]
        block[:] = 0
        self._factor_in_turn(np.array([top]), finish=False)
        return block.reshape(self.tree.heights[top], -1).T

    def _factor(self, fronts: Array) -> bool:
        """Small subtrees go to a thread each. Above them the fronts are large enough for BLAS's own threads."""
        tree, costs = self.tree, self.tree.costs[fronts]
        workers = self._workers if costs.sum() > _THREADED_COST else 1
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
                    run_together(lambda share: succeeded.append(self._factor_in_turn(share)), jobs)
            if not all(succeeded):
                return False
        # A front also pays for the updates that reach it, which are at most those of its subtree.
        spent = np.cumsum(costs[~is_low] + np.minimum(tree.subtree_flops[top], CHUNK_COST / 10))
        return all(map(self._factor_in_turn, np.split(top, np.flatnonzero(np.diff(spent // CHUNK_COST)) + 1)))

    def _factor_in_turn(self, fronts: Array, finish: bool = True) -> bool:
        from ..._kernels.fronts import factor_fronts
        from ..._kernels.routines import addresses, blas_integer

        tree, layout, gram = self.tree, self.layout, self._gram
        spare = 0 if self.signs is None else int(tree.widths.max()) ** 2
        slots, buffer = np.empty((2, len(tree.order)), np.uint32), np.empty(self._largest + spare, gram.dtype)
        return factor_fronts(
            fronts, *self._pattern, gram.data, self.shifts, tree.order, tree.places, *self._arrays,
            layout.source_starts, layout.sources, *slots, buffer, np.zeros(5, blas_integer()), addresses(gram.dtype),
            finish, self.signs, self.is_hermitian,
        )  # fmt: skip

    def _measure(self) -> None:
        """The exact fall of Φ: −Σ log of the roots' pivots, and of the lengths that the other rows have left."""
        tree, lengths, self._rest_scale = self.tree, np.ones(len(self.tree.order)), None
        is_root = np.repeat(np.isin(np.arange(len(tree.heights)), self.done, kind="table"), tree.widths)
        if self._rescale and not self.is_finished:
            from ..._kernels.fronts import subtract_squares

            left = self._gram.diagonal().real[tree.order]
            subtract_squares(self.done, *self._arrays, left)
            lengths = np.sqrt(np.maximum(left, 0) + self.shifts[tree.order])
            self._rest_scale = np.where(is_root, 1.0, 1 / lengths)
        roots = np.flatnonzero(is_root)
        front = np.repeat(self.done, tree.widths[self.done])
        diagonal = self.layout.offsets[front] + (roots - tree.firsts[front]) * (tree.heights[front] + 1)
        lengths[roots] = self._values[diagonal].real
        self.gained = -float(np.log(lengths).sum())

    def _substitute(self, vectors: Array, adjoint: bool) -> Array:
        from ..._kernels import fronts as kernels
        from ..._kernels.routines import addresses, blas_integer

        tallest, dtype = self.tree.tallest, vectors.dtype
        if len(vectors) < _MANY:

            def in_turn(share: Array) -> None:
                for vector in share:
                    kernels.substitute(self.done, *self._arrays, vector, np.empty(tallest, dtype), adjoint)

            workers = min(self._workers if len(self._values) > _THREADED_ENTRIES else 1, len(vectors))
            if workers > 1:
                run_together(in_turn, [(vectors[first::workers],) for first in range(workers)])
            else:
                in_turn(vectors)
            return vectors
        columns = transposed_copy(vectors.conj() if adjoint else vectors)
        work = np.empty((tallest, len(vectors)), dtype), np.zeros(4, blas_integer())
        kernels.substitute_many(self.done, *self._arrays, columns, *work, addresses(dtype), adjoint)
        return np.ascontiguousarray(columns.T.conj() if adjoint else columns.T)

    def solve(self, vectors: Array) -> Array:
        """C⁻¹v for each row v, in the order of the roots."""
        found = self._substitute(vectors.take(self.tree.order, axis=1).astype(self._values.dtype, copy=False), False)
        return found if self._rest_scale is None else found * self._rest_scale

    def solve_adjoint(self, vectors: Array) -> Array:
        scaled = np.array(vectors, self._values.dtype, order="C")
        if self._rest_scale is not None:
            scaled *= self._rest_scale
        return self._substitute(scaled, True).take(self.tree.places, axis=1)
