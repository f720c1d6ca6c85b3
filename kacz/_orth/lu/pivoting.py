"""LU with partial pivoting: by LAPACK within a narrow band, and otherwise by SuperLU."""

from typing import Any

import numpy as np

from ..._base.blas import lapack
from ..._base.types import Array
from .supernodal import LU


def bandwidths(matrix: Any) -> tuple[int, int]:
    """Below and above the diagonal of a CSR array with sorted indices and no empty row."""
    own = np.arange(matrix.shape[0])
    firsts, lasts = matrix.indices[matrix.indptr[:-1]], matrix.indices[matrix.indptr[1:] - 1]
    return int((own - firsts).max()), int((lasts - own).max())


class BandedLU(LU):
    name = "banded LU"

    def __init__(self, matrix: Any) -> None:
        n, (below, above) = matrix.shape[0], bandwidths(matrix)
        band, own = np.zeros((n, 2 * below + above + 1), matrix.dtype), np.repeat(np.arange(n), np.diff(matrix.indptr))
        band[matrix.indices, below + above + own - matrix.indices] = matrix.data
        self._band, self._swaps, _ = lapack("gbtrf", matrix.dtype)(band.T, below, above, overwrite_ab=True)
        self._widths, self.pivots, self.steps = (below, above), self._band[below + above], n * below

    @property
    def nbytes(self) -> int:
        return self._band.nbytes

    def _substituted(self, vectors: Array, form: int) -> Array:
        return lapack("gbtrs", vectors.dtype)(self._band, *self._widths, vectors.T, self._swaps, trans=form)[0].T

    def solve(self, residuals: Array) -> Array:
        return self._substituted(residuals, 0)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._substituted(vectors, 2)


class SuperLU(LU):
    """Raises RuntimeError at a pivot that is exactly zero."""

    name = "SuperLU"

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse.linalg import splu

        self._lu = splu(matrix.tocsc())
        self.pivots, self.steps = self._lu.U.diagonal(), self._lu.L.nnz - matrix.shape[0]

    @property
    def nbytes(self) -> int:
        return self._lu.nnz * (self.pivots.itemsize + 4)

    def solve(self, residuals: Array) -> Array:
        return self._lu.solve(residuals.T).T

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._lu.solve(vectors.T, "H").T
