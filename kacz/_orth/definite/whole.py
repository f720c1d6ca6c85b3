"""LAPACK's Cholesky factorization of a dense definite matrix, all at once and without pivoting."""

import numpy as np

from ..._base.blas import lapack, solve_lower
from ..._base.types import Array, DType
from ..factor import Diagonal
from ..single import EitherPrecision, Stakes, in_precision
from .structure import Definite

_STEP = 20  # for each entry of M: a product with one triangle, and two substitutions


def whole_stakes(definite: Definite) -> Stakes:
    count, each = definite.rows.shape[0], 2 if definite.rows.dtype.kind == "c" else 1
    return Stakes(each**2 * count**3 / 3, each * _STEP * count**2)


class WholeCholesky(EitherPrecision):
    """As row operations C⁻¹·diag(scale). As a `Triangle` it is C alone."""

    is_hermitian = True

    def __init__(self, definite: Definite) -> None:
        self._rows, self._scale, self._sign = definite.rows, definite.scale, definite.sign
        self.stakes, self.lower = whole_stakes(definite), np.zeros((0, 0))

    @property
    def name(self) -> str:
        return "LAPACK's Cholesky" + self.precision_words

    @property
    def nbytes(self) -> int:
        return self.lower.nbytes

    @property
    def gained(self) -> float:
        return -float(np.log(self.lower.diagonal().real, dtype=float).sum())

    @property
    def log_det(self) -> float:
        return Diagonal(self._scale).log_det - self.gained

    def compute(self, dtype: DType) -> bool:
        lower, floor = np.empty(self._rows.shape, dtype), self._floor(dtype)
        for ids, strip in self._rows.strips():
            end = ids[-1] + 1
            scaled = strip[:, :end] * self._scale[:end]
            scaled *= self._sign * self._scale[ids, None]
            np.add(scaled, floor, out=lower[ids[0] : end, :end], casting="same_kind")
        failed = lapack("potrf", dtype)(lower.T, overwrite_a=True, clean=False)[1]
        self.lower = self.lower if failed else lower
        return not failed

    def _substituted(self, vectors: Array, adjoint: bool) -> Array:
        return in_precision(self.lower.dtype, lambda v: solve_lower(self.lower, v, adjoint), vectors)

    def solve(self, residuals: Array) -> Array:
        return self._substituted(residuals * self._scale, False)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._substituted(vectors, True) * self._scale

    @property
    def pivots(self) -> Array:
        return np.square(self.lower.diagonal().real, dtype=float)

    def inverse(self, vectors: Array) -> Array:
        return self._substituted(self._substituted(vectors, False), True)

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        whole = lapack("potri", self.lower.dtype)(self.lower.T)[0].T
        for k in range(len(whole)):
            whole[k, k + 1 :] = whole[k + 1 :, k].conj()
        return whole[rows, columns]

    def error_after_step(self, error: Array) -> Array:
        image = self._sign * self._rows.apply_hermitian(error * self._scale)
        return error - self.inverse(image * self._scale)
