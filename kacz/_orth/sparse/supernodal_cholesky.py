"""Supernodal Cholesky, CCᴴ = G + diag(shifts) for the inner products G of unit rows.

The working rows C⁻¹A are never formed. The shifts are of the size of G's own rounding errors, so a dependent row ends
as a short working row, and not as a division by zero.

Reference: Ng and Peyton (1993).
"""

import copy
import math
from typing import Any

import numpy as np

from ..._base.types import Array, DType
from ..._rows.sparse import SparseRows
from ..single import EitherPrecision
from .elimination_tree import Layout, Tree, pattern
from .fronts import Substitution, up_the_tree
from .selected_inverse import selected_inverse

LARGER_SHIFT = 16


class SupernodalCholesky(EitherPrecision):
    """The rows of fronts that are not done yet are brought to unit length, if `rescale` says so."""

    name, is_of_normal_equations = "supernodal Cholesky", True
    weak_share = 0.01  # a row may be dependent if its squared length is below this share of what the shifts took
    signs: Array | None = None  # S in CSCᴴ, for a matrix that is not definite
    is_hermitian = True  # else it is CSCᵀ

    def __init__(
        self, gram: Any, tree: Tree, layout: Layout, shifts: Array, workers: int, rescale: bool = True
    ) -> None:
        self._gram, self.tree, self.layout, self.shifts = gram, tree, layout, shifts
        self._values = np.zeros(0, gram.dtype)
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
        other.shifts, other.done = shifts, self.done[:0]
        other.advance(self.done)
        return other

    def errors(self, of_products: Array) -> Array:
        """The least shifts that stand out from rounding errors."""
        return of_products

    def advance(self, fronts: Array, most_shift: float = math.inf) -> bool:
        """Do these fronts, whose descendants are among them or done. Returns False if that takes too large a shift."""
        if not len(self.done) or self._values.dtype != self._gram.dtype:
            self.done = self.done[:0]
            self._clear(self._gram.dtype)
        fronts, self.done = np.sort(fronts), np.sort(np.concatenate([self.done, fronts]))
        while not self._factor(fronts):
            fronts, self.shifts = self.done, LARGER_SHIFT * self.shifts
            if not 0 < self.shifts.min() <= most_shift:
                return False
        self._measure()
        return True

    def _clear(self, dtype: DType) -> None:
        self._values = self._values[:0].copy()  # frees the old ones first
        self._values = np.zeros(self.layout.offsets[-1], dtype)
        self.signs = None if self.signs is None else np.ones(len(self.shifts), dtype)

    def compute(self, dtype: DType) -> bool:
        self.done, fronts = self.done[:0], np.arange(len(self.tree.heights))
        if dtype == self._gram.dtype:
            return self.advance(fronts)
        self._clear(dtype)
        if not self._factor(fronts):
            return False
        self.done = fronts
        self._measure()
        return True

    def error_after_step(self, error: Array) -> Array:
        return error - self.inverse(SparseRows(self._gram).apply(error))

    def top_products(self) -> Array:
        """The lower triangle of the inner products that the last front's rows have left, once all others are done."""
        top = len(self.tree.heights) - 1
        block = self._values[self.layout.offsets[top] :]
        self._factor_in_turn(np.array([top]), finish=False)
        return block.reshape(self.tree.heights[top], -1).T

    def _factor(self, fronts: Array) -> bool:
        return up_the_tree(self.tree, fronts, self._workers, self._factor_in_turn)

    def _factor_in_turn(self, fronts: Array, finish: bool = True) -> bool:
        from ..._kernels.fronts import factor_fronts
        from ..._kernels.routines import addresses, blas_integer

        tree, layout, gram, dtype = self.tree, self.layout, self._gram, self._values.dtype
        spare = 0 if self.signs is None else int(tree.widths.max()) ** 2
        slots, buffer = np.empty((2, len(tree.order)), np.uint32), np.empty(self._largest + spare, dtype)
        return factor_fronts(
            fronts, *self._pattern, gram.data, self.shifts, tree.order, tree.places, *self._arrays,
            layout.source_starts, layout.sources, *slots, buffer, np.zeros(5, blas_integer()), addresses(dtype),
            finish, self.signs, self.is_hermitian, self._floor(dtype),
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
        lengths[is_root] = self._diagonal(np.flatnonzero(is_root))
        self.gained, self._substitution = -float(np.log(lengths).sum()), Substitution(tree, self.done, self._workers)

    def _diagonal(self, roots: Array) -> Array:
        """Of C, given all roots that are done."""
        tree, front = self.tree, np.repeat(self.done, self.tree.widths[self.done])
        return self._values[self.layout.offsets[front] + (roots - tree.firsts[front]) * (tree.heights[front] + 1)].real

    @property
    def pivots(self) -> Array:
        squares = np.square(self._diagonal(np.arange(len(self.shifts))), dtype=float)
        return squares if self.signs is None else squares * self.signs

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        factor = self.tree, self.layout, self._values
        return selected_inverse(rows, columns, *factor, is_hermitian=self.is_hermitian, signs=self.signs)

    def _substitute(self, vectors: Array, adjoint: bool) -> Array:
        return self._substitution(self._arrays, vectors, adjoint)

    def solve(self, vectors: Array) -> Array:
        """C⁻¹v for each row v, in the order of the roots."""
        found = self._substitute(vectors.take(self.tree.order, axis=1).astype(self._gram.dtype, copy=False), False)
        return found if self._rest_scale is None else found * self._rest_scale

    def solve_adjoint(self, vectors: Array) -> Array:
        scaled = np.array(vectors, self._gram.dtype, order="C")
        if self._rest_scale is not None:
            scaled *= self._rest_scale
        return self._substitute(scaled, True).take(self.tree.places, axis=1)

    def inverse(self, vectors: Array) -> Array:
        """About that of G, once all fronts are done."""
        halfway = self.solve(vectors) if self.signs is None else self.solve(vectors) / self.signs
        return self.solve_adjoint(halfway) if self.is_hermitian else self.solve_adjoint(halfway.conj()).conj()
