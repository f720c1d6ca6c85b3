"""The adjoint of sparse rows that a team shares, of which each member has some of the columns."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array, DType, real_dtype
from .base import Rows
from .operator import probed_column_norms
from .shared import SharedRows
from .sparse import SparseRows, scale_rows
from .storage import SHARED_COLUMNS


class SharedColumns(Rows):
    """diag(scale)·Mᴴ. Every member gets the same products, so to its users it is a matrix of one process."""

    storage = SHARED_COLUMNS

    def __init__(self, base: Rows, scale: Array) -> None:
        self.base, self._scale = base, scale.astype(real_dtype(base.dtype))
        self.shape, self.dtype, self.entries = (base.shape[1], base.shape[0]), base.dtype, base.entries

    def apply(self, x: Array) -> Array:
        return self.base.adjoint(x) * self._scale

    def adjoint(self, y: Array) -> Array:
        return self.base.apply(y * self._scale)

    @cached_property
    def norms(self) -> Array:
        return self.base.column_norms() * self._scale

    def column_norms(self, factors: Array | None = None) -> Array:
        return probed_column_norms(self, factors)

    def own_columns(self) -> Any:
        """As a CSR array in which those of other members are empty."""
        return scale_rows(self.base.csr().T.conj(copy=False).tocsr(), self._scale)

    def csr(self) -> Any:
        return self.base.team.all_entries(self.own_columns())

    def astype(self, dtype: DType) -> Rows:
        base = self.base
        local = SparseRows(base.own_csr().astype(dtype))
        return SharedColumns(SharedRows(local, base.owned, base.shape[0], base.team), np.asarray(self._scale))
