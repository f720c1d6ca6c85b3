"""LU with partial pivoting: by LAPACK on a dense matrix or within a narrow band, and otherwise by SuperLU."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._base.blas import ADJOINT, PLAIN, lapack
from ..._base.types import Array, DType
from ..._rows.base import Rows
from ..regular import Regular
from ..single import in_precision


class _LapackLU(Regular):
    @abstractmethod
    def _substituted(self, vectors: Array, form: int) -> Array: ...

    def solve(self, residuals: Array) -> Array:
        return self._substituted(residuals, PLAIN)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._substituted(vectors, ADJOINT)


class DenseLU(_LapackLU):
    """Of diag(row_scale)·M·diag(scale)."""

    name = "LAPACK's LU"

    def __init__(self, rows: Rows, row_scale: Array, scale: Array, dtype: DType) -> None:
        scaled = np.empty(rows.shape, dtype, order="F")
        for ids, strip in rows.strips():
            scaled[ids[0] : ids[-1] + 1] = strip * scale * row_scale[ids, None]
        self._lu, self._swaps, _ = lapack("getrf", dtype)(scaled, overwrite_a=True)
        self.pivots = self._lu.diagonal()

    @property
    def sign_of_swaps(self) -> float:
        return (-1) ** int(np.count_nonzero(self._swaps != np.arange(len(self._swaps))))

    def _substituted(self, vectors: Array, form: int) -> Array:
        lu, swaps = self._lu, self._swaps.copy()  # SciPy shifts them in place during the call
        return in_precision(lu.dtype, lambda v: lapack("getrs", lu.dtype)(lu, swaps, v.T, trans=form)[0].T, vectors)

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        invert = lapack("getri", self._lu.dtype)
        return invert(self._lu, self._swaps.copy(), lwork=64 * len(self._swaps))[0][rows, columns]


def bandwidths(matrix: Any) -> tuple[int, int]:
    """Below and above the diagonal of a CSR array with sorted indices and no empty row."""
    own = np.arange(matrix.shape[0])
    firsts, lasts = matrix.indices[matrix.indptr[:-1]], matrix.indices[matrix.indptr[1:] - 1]
    return int((own - firsts).max()), int((lasts - own).max())


class BandedLU(_LapackLU):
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


class SuperLU(Regular):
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


def partial_pivots(matrix: Any) -> tuple[Array, Array] | None:
    """The row that SuperLU takes as the pivot of each column, and its order of the columns. None if one has none."""
    from scipy.sparse.linalg import splu

    try:
        lu = splu(matrix.tocsc())
    except RuntimeError:
        return None
    return np.argsort(lu.perm_r)[lu.perm_c], np.argsort(lu.perm_c)
