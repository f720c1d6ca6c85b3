"""A few dense rows, orthogonalized all at once by LAPACK's Householder QR."""

import numpy as np

from ..._base.blas import TRANSPOSE, combine_conjugates, lapack, product, reciprocal, solve_lower
from ..._base.types import Array
from ..._rows.dense import DenseRows
from ..working import Progress, Remainder, Working


class HouseholderRows(Working):
    """The unit rows are LQ. That is complete from the start, and of use only if `rcond`, 1/κ of L, shows full rank."""

    name = "Householder QR"
    is_complete = True

    def __init__(self, system: DenseRows) -> None:
        self.system, self.left, count, dtype = system, Remainder.nothing(system), system.shape[0], system.dtype
        self._scale, self.steps = reciprocal(system.norms, dtype), count * (count - 1) // 2
        columns = np.multiply(system.matrix(), self._scale[:, None], order="C").T
        packed, reflections, *_ = lapack("geqrf", dtype)(columns, overwrite_a=True)
        self._lower = packed[:count].T.copy()  # what lies above its diagonal is never read
        self._basis = lapack("orgqr", dtype)(packed, reflections, overwrite_a=True)[0].T
        self.rcond: float = lapack("trcon", dtype)(self._lower.T)[0]
        fall = -float(np.log(np.abs(self._lower.diagonal())).sum()) if self.rcond > 0 else 0.0
        self.progress = Progress(self.steps, fall, independent=True)

    @property
    def nbytes(self) -> int:
        return self._lower.nbytes + self._basis.nbytes

    def solve(self, residuals: Array) -> Array:
        return combine_conjugates(solve_lower(self._lower, residuals * self._scale), self._basis)

    def solve_adjoint(self, vectors: Array) -> Array:
        return solve_lower(self._lower, product(vectors, self._basis, TRANSPOSE), adjoint=True) * self._scale

    def spectrum(self) -> Array:
        return np.ones(len(self._lower))
