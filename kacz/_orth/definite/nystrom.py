"""The Nyström preconditioner from a partial Cholesky factor of a matrix with an even diagonal, such as a kernel.

The factor C gives M ≈ CCᴴ + μI, with μ the mean remaining square. That treats the roots like the other
rows, which leaves a lower κ than a partial factor does. C lies in the range of M, so sweeps keep the least norm.

Reference: Díaz, Epperly, Frangella, Tropp and Webber (2023); Andrews (1968) for the square root.
"""

import numpy as np
import scipy.linalg

from ..._base.blas import ADJOINT, TRANSPOSE, combine_conjugates, gram, lapack, product, solve_lower, squares
from ..._base.types import Array, epsilon
from ..dense.pivoted_cholesky import PivotedCholesky
from ..factor import Factor

_LEAST_LEVEL = 1e4  # rounding errors of the largest eigenvalue, below which CᴴC cannot resolve μ
_NUGGET_SHARE = 0.999


class Nystrom(Factor):
    """P with PPᴴ = (CCᴴ + μI)⁻¹, for a factor C of the rows `ids` of a matrix scaled by `scale` on both sides."""

    def __init__(self, cholesky: PivotedCholesky, ids: Array, scale: Array) -> None:
        self._cholesky, self._ids, self._lengths = cholesky, ids, 1 / scale[ids]
        self._level = self._mean_left()
        square = np.zeros((cholesky.rank, cholesky.rank), cholesky.dtype, order="F")
        height = max(64, cholesky.rank // 2)
        for start in range(0, len(ids), height):
            square += gram(self._rows(slice(start, start + height)).T)
        square /= self._level
        diagonal = np.diag_indices(cholesky.rank)
        square[diagonal] += 1
        self._lower = lapack("potrf", cholesky.dtype)(square, overwrite_a=True)[0].T
        np.conjugate(self._lower, out=self._lower)
        self._shifted = self._lower.copy()
        self._shifted[diagonal] += 1

    def _mean_left(self) -> float:
        return float(np.mean((self._cholesky.squares * self._lengths**2)[self._cholesky.rank :]))

    def _rows(self, span: slice) -> Array:
        return self._cholesky.coefficients_of(span) * self._lengths[span, None]

    def _overlaps(self, vectors: Array) -> Array:
        return self._cholesky.overlaps(vectors * self._lengths)

    def _combinations(self, weights: Array) -> Array:
        return self._cholesky.combinations(weights) * self._lengths

    @staticmethod
    def has_digits(cholesky: PivotedCholesky) -> bool:
        left = cholesky.squares[cholesky.rank :]
        return bool(len(left) and left.mean() > _LEAST_LEVEL * epsilon(cholesky.dtype) * len(cholesky.order))

    @property
    def log_det(self) -> float:
        return float(len(self._ids) * np.log(self._level) / 2 + np.log(self._lower.diagonal().real).sum())

    def _apply(self, vectors: Array, first: Array, second: Array) -> Array:
        along = self._overlaps(vectors.take(self._ids, axis=1)) / self._level
        weights, found = solve_lower(second, solve_lower(first, along), adjoint=True), vectors.copy()
        found[:, self._ids] -= self._combinations(weights)
        return found / self._level**0.5

    def solve(self, residuals: Array) -> Array:
        return self._apply(residuals, self._lower, self._shifted)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._apply(vectors, self._shifted, self._lower)


class NuggetNystrom(Nystrom):
    """For a nonsingular M = K + σ²I, with C from K alone. It leaves the range, but far less of Φ.

    A factor of M has σ² in its roots already, and μ would count that twice. Once the roots outnumber the eigenvalues of
    K that matter, σ² is the least eigenvalue of their own square.
    """

    def __init__(self, cholesky: PivotedCholesky, ids: Array, scale: Array) -> None:
        rank, plain = cholesky.rank, cholesky.coefficients_of(slice(0, len(ids))) / scale[ids, None]
        roots, self._left = np.tril(plain[:rank]), (cholesky.squares / scale[ids] ** 2)[rank:]
        values, vectors = scipy.linalg.eigh(product(roots, roots, ADJOINT), driver="evd")
        # Without a cluster at its lower end, the square would be left nearly singular, and its errors magnified.
        nugget = min(_NUGGET_SHARE * values[0], 2 * values[0] - values[rank // 10], self._left.min())
        lengths = np.sqrt(np.maximum(values - (nugget := max(nugget, 0.0)), epsilon(values.dtype) * values[-1]))
        self._factor = product(plain, product(roots.conj().T, vectors / lengths))
        self._factor[:rank] = vectors * lengths
        self._left = np.maximum(self._left + squares(plain[rank:]) - squares(self._factor[rank:]), nugget)
        super().__init__(cholesky, ids, scale)

    def _mean_left(self) -> float:
        return float(self._left.mean())

    def _rows(self, span: slice) -> Array:
        return self._factor[span]

    def _overlaps(self, vectors: Array) -> Array:
        return combine_conjugates(vectors, self._factor)

    def _combinations(self, weights: Array) -> Array:
        return product(weights, self._factor, TRANSPOSE)
