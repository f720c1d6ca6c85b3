"""LAPACK's Cholesky factorization of a dense definite matrix, all at once and without pivoting."""

import numpy as np

from ..._base.blas import lapack, norms, reciprocal, solve_lower
from ..._base.types import Array, DType
from ..single import EitherPrecision, Stakes, floor_for
from .structure import Definite

_STEP = 20  # for each entry of M: a product with one triangle, and two substitutions


def whole_stakes(definite: Definite) -> Stakes:
    count, each = definite.rows.shape[0], 2 if definite.rows.dtype.kind == "c" else 1
    return Stakes(each**2 * count**3 / 3, each * _STEP * count**2)


class WholeCholesky(EitherPrecision):
    """As row operations C⁻¹·diag(scale)."""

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

    def compute(self, dtype: DType) -> bool:
        lower, floor = np.empty(self._rows.shape, dtype), floor_for(dtype)
        for ids, strip in self._rows.strips():
            end = ids[-1] + 1
            scaled = strip[:, :end] * self._scale[:end]
            scaled *= self._sign * self._scale[ids, None]
            np.add(scaled, floor, out=lower[ids[0] : end, :end], casting="same_kind")
        failed = lapack("potrf", dtype)(lower.T, overwrite_a=True, clean=False)[1]
        self.lower = self.lower if failed else lower
        return not failed

    def _substituted(self, vectors: Array, adjoint: bool) -> Array:
        if vectors.dtype == self.lower.dtype:
            return solve_lower(self.lower, vectors, adjoint)
        lengths = norms(vectors)  # their own may be beyond the range of single precision
        unit = (vectors * reciprocal(lengths, vectors.dtype)[:, None]).astype(self.lower.dtype)
        return solve_lower(self.lower, unit, adjoint) * lengths[:, None]

    def solve(self, residuals: Array) -> Array:
        return self._substituted(residuals * self._scale, False)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._substituted(vectors, True) * self._scale

    def error_after_step(self, error: Array) -> Array:
        image = self._sign * self._rows.apply_hermitian(error * self._scale)
        return error - self._substituted(self.solve(image), True)
