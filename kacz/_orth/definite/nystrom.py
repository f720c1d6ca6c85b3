"""The Nyström preconditioner from a partial Cholesky factor of a matrix with an even diagonal, such as a kernel.

The factor C gives M ≈ CCᴴ + μI, with μ the mean remaining square. That treats the roots like the other
rows, which leaves a lower κ than a partial factor does. C lies in the range of M, so sweeps keep the least norm.

Reference: Díaz, Epperly, Frangella, Tropp and Webber (2023); Andrews (1968) for the square root.
"""

import numpy as np

from ..._base.blas import gram, lapack, solve_lower
from ..._base.types import Array, epsilon
from ..dense.pivoted_cholesky import PivotedCholesky
from ..factor import Factor

_LEAST_LEVEL = 1e4  # rounding errors of the largest eigenvalue, below which CᴴC cannot resolve μ


class Nystrom(Factor):
    """P with PPᴴ = (CCᴴ + μI)⁻¹, for a factor C of the rows `ids` of a matrix scaled by `scale` on both sides."""

    def __init__(self, cholesky: PivotedCholesky, ids: Array, scale: Array) -> None:
        self._cholesky, self._ids, self._lengths = cholesky, ids, 1 / scale[ids]
        self._level = float(np.mean((cholesky.squares * self._lengths**2)[cholesky.rank :]))
        square = np.zeros((cholesky.rank, cholesky.rank), cholesky.dtype, order="F")
        height = max(64, cholesky.rank // 2)
        for start in range(0, len(ids), height):
            span = slice(start, start + height)
            square += gram((cholesky.coefficients_of(span) * self._lengths[span, None]).T)
        square /= self._level
        diagonal = np.diag_indices(cholesky.rank)
        square[diagonal] += 1
        self._lower = lapack("potrf", cholesky.dtype)(square, overwrite_a=True)[0].T
        np.conjugate(self._lower, out=self._lower)
        self._shifted = self._lower.copy()
        self._shifted[diagonal] += 1

    @staticmethod
    def has_digits(cholesky: PivotedCholesky) -> bool:
        left = cholesky.squares[cholesky.rank :]
        return bool(len(left) and left.mean() > _LEAST_LEVEL * epsilon(cholesky.dtype) * len(cholesky.order))

    def _apply(self, vectors: Array, first: Array, second: Array) -> Array:
        along = self._cholesky.overlaps(vectors.take(self._ids, axis=1) * self._lengths) / self._level
        weights, found = solve_lower(second, solve_lower(first, along), adjoint=True), vectors.copy()
        found[:, self._ids] -= self._cholesky.combinations(weights) * self._lengths
        return found / self._level**0.5

    def solve(self, residuals: Array) -> Array:
        return self._apply(residuals, self._lower, self._shifted)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._apply(vectors, self._shifted, self._lower)
