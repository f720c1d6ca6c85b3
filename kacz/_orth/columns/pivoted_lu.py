"""The pseudoinverse from M = LDU, which is accurate in each row and each unknown whatever their units.

Reference: Peters and Wilkinson (1970).
"""

import numpy as np

from ..._base.blas import TRANSPOSE, combine_conjugates, gram, lapack, product, solve_lower
from ..._base.types import Array, epsilon
from ..factor import Factor
from .elimination import Pivots


class _Trapezoid:
    """L⁺, for a well-conditioned L that is a unit triangle in its `top` rows.

    Substitution meets those rows, and only what that leaves of the others goes through LᴴL. So a heavy row that can be
    met adds no rounding error to a light one.
    """

    def __init__(self, lower: Array, top: Array) -> None:
        self._top, self._others = top, np.delete(np.arange(len(lower)), top)
        self._triangle, self._below = np.tril(lower[top], -1) + np.eye(len(top)), lower[self._others]
        self.nbytes, self._root = lower.nbytes, self._triangle
        if self._below.size:
            square = gram(self._triangle.T) + gram(self._below.T)
            square[np.diag_indices(len(top))] *= 1 + len(top) * epsilon(lower.dtype)  # so that it cannot break down
            self._root = np.ascontiguousarray(lapack("potrf", lower.dtype)(square)[0].conj().T)
            self.nbytes += self._root.nbytes

    def _normal_solve(self, vectors: Array) -> Array:
        return solve_lower(self._root, solve_lower(self._root, vectors), adjoint=True)

    def fit(self, vectors: Array) -> tuple[Array, Array]:
        """L⁺v, and what that leaves of v."""
        met = solve_lower(self._triangle, vectors[:, self._top])
        missed = vectors[:, self._others] - product(met, self._below, TRANSPOSE)
        shift, top = np.zeros_like(met), np.zeros_like(met)
        for _ in range(2):  # the corrected seminormal equations: one pass alone would lose κ(L)²
            gradient = combine_conjugates(missed, self._below) + combine_conjugates(top, self._triangle)
            shift += (step := self._normal_solve(gradient))
            top -= product(step, self._triangle, TRANSPOSE)
            missed -= product(step, self._below, TRANSPOSE)
        unfit = np.empty_like(vectors)
        unfit[:, self._top], unfit[:, self._others] = top, missed
        return met + shift, unfit

    def _completed(self, vectors: Array, free: Array) -> Array:
        """The solution of Lᴴy = v that is `free` outside the top rows."""
        found = np.empty((len(vectors), len(self._top) + len(self._others)), vectors.dtype)
        found[:, self._others] = free
        found[:, self._top] = solve_lower(self._triangle, vectors - combine_conjugates(free, self._below), adjoint=True)
        return found

    def solve_adjoint(self, vectors: Array) -> Array:
        """Corrected once, as `fit` is."""
        free = product(self._normal_solve(vectors), self._below, TRANSPOSE)
        found = self._completed(vectors, free)
        return self._completed(vectors, free - self.fit(found)[1][:, self._others]) if free.size else found


class PivotedLU(Factor):
    """From the first `rank` of the pivots. A `scale` gives the units of the unknowns in which those were found."""

    name = "complete pivoting"
    is_complete = True

    def __init__(self, pivots: Pivots, rank: int, scale: Array | float = 1.0) -> None:
        self._values, self._scale = pivots.values[:rank], scale
        self.worst_error = float(pivots.errors[:rank].max(initial=0.0))
        self._rows = _Trapezoid(pivots.lower[:, :rank], pivots.rows[:rank])
        self._columns = _Trapezoid(pivots.upper[:rank].conj().T, pivots.columns[:rank])

    @property
    def rank(self) -> int:
        return len(self._values)

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._columns.nbytes

    def fit(self, residuals: Array) -> tuple[Array, Array]:
        """The least-squares step and the residual that it leaves, in double precision."""
        y, unfit = self._rows.fit(residuals.astype(self._values.dtype))
        return self._columns.solve_adjoint(y / self._values) * self._scale, unfit

    def solve(self, residuals: Array) -> Array:
        return self.fit(residuals)[0].astype(residuals.dtype, copy=False)

    def solve_adjoint(self, vectors: Array) -> Array:
        y, _ = self._columns.fit(vectors.astype(self._values.dtype) * self._scale)
        return self._rows.solve_adjoint(y / self._values.conj()).astype(vectors.dtype, copy=False)
