"""The null space of a Hermitian matrix, as far as it has been found."""

from typing import Any

import numpy as np

from ..._base.blas import ADJOINT, norms, product
from ..._base.types import Array, DType, double_dtype
from ..._rows.base import Rows
from ..._rows.sparse import SparseRows, scale_rows, with_values

MOST_PROBED = 8  # null vectors, each of which costs a solve; a solid body has six


class NullVectors:
    """The unknowns of zero rows, the constants on floating parts of a graph, and vectors that probes have found."""

    def __init__(self, live: Array, dtype: DType) -> None:
        self._dead = np.flatnonzero(~live)
        self._constants: Rows | None = None
        self._shares: Rows | None = None
        self.probed = np.zeros((0, len(live)), double_dtype(dtype))
        self.is_whole = False
        self.is_sure = True  # else the pattern has decided, and more vectors may be null to rounding

    @property
    def dimension(self) -> int:
        constants = 0 if self._constants is None else self._constants.shape[0]
        return len(self._dead) + constants + len(self.probed)

    @property
    def parts(self) -> Any:
        """The constants as the rows of a CSR array, or None."""
        return self._constants and self._constants.csr()

    def _wide_part_of(self, wide: Array) -> Array:
        constants = self._constants
        part = np.zeros_like(wide) if constants is None else constants.adjoint(constants.apply(wide))
        if len(self.probed):
            part += product(product(wide, self.probed, ADJOINT), self.probed)
        part[:, self._dead] += wide[:, self._dead]
        return part

    def part_of(self, vectors: Array) -> Array:
        return self._wide_part_of(vectors.astype(self.probed.dtype, copy=False)).astype(vectors.dtype, copy=False)

    def removed_from(self, vectors: Array) -> Array:
        """A factor may have made the part along a probed vector so large that one pass leaves some of it."""
        for _ in range(bool(self.dimension) + bool(len(self.probed))):
            vectors = vectors - self.part_of(vectors)
        return vectors

    def absorbed_from(self, residuals: Array) -> Array:
        """As `removed_from`, for a part that is rounding error. It is left to the heavy rows, where it arose."""
        if self._shares is None or self._constants is None or len(self.probed):
            return self.removed_from(residuals)
        wide = residuals.astype(self.probed.dtype, copy=False)
        rest = wide - self._shares.adjoint(self._constants.apply(wide))
        rest[:, self._dead] = 0
        return rest.astype(residuals.dtype, copy=False)

    def add(self, vector: Array) -> float:
        """Returns the share of its length that was new."""
        rest = vector.astype(self.probed.dtype)
        for _ in range(2):
            rest -= self._wide_part_of(rest)
        self.probed = np.vstack([self.probed, rest / (norms(rest)[0] or 1.0)])
        return float(norms(rest)[0] / norms(vector)[0])

    def take_parts(self, basis: Any, diagonal: Array | None = None) -> None:
        """The rows of this CSR array are null vectors. `diagonal` is that of the matrix."""
        if diagonal is not None and basis.shape[0]:
            shares = with_values(basis, basis.data * diagonal[basis.indices])
            self._shares = SparseRows(scale_rows(shares, 1 / (basis.power(2) @ diagonal)).astype(self.probed.dtype))
        self._constants = SparseRows(basis.astype(self.probed.dtype)) if basis.shape[0] else None
