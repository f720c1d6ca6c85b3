"""A fit as a square system, [D M; Mᴴ 0]·(r, x) = (b, 0), whose LU factors keep the digits that MᴴM would lose.

The weights of the rows go into the diagonal D, where no sum mixes them. The matching then pivots on the heavy rows.

Reference: Björck (1967); Arioli, Duff and de Rijk (1989).
"""

from typing import Any

import numpy as np

from ..._base.types import Array, double_dtype
from ..._rows.base import Rows
from ..._rows.sparse import scale_rows
from ..._rows.views import diagonal
from ..factor import Factor, Wrapper

_ALPHA = 2.0**-26  # on the lightest row. It stands for the least singular value, and the matching corrects it


def augmented(rows: Rows, row_scale: Array) -> Any:
    """In double precision. Its first unknowns are the residual, over the entries of D and times `row_scale`."""
    from scipy import sparse

    even = scale_rows(rows.csr().astype(double_dtype(rows.dtype), copy=False), row_scale)
    corner = scale_rows(diagonal(_ALPHA, len(row_scale), even.dtype), (row_scale / row_scale.max()) ** 2)
    return sparse.block_array([[corner, even], [even.conj().T, None]], format="csr")


class Augmented(Wrapper):
    """Of M, where `base` is of its augmented system."""

    def __init__(self, base: Factor, row_scale: Array, width: int) -> None:
        self.base, self._row_scale, self._width = base, row_scale, width

    @property
    def rank(self) -> int:
        return self._width

    def solve(self, residuals: Array) -> Array:
        found = self.base.solve(np.pad(residuals * self._row_scale, ((0, 0), (0, self._width))))
        return found[:, -self._width :].astype(residuals.dtype)

    def solve_adjoint(self, vectors: Array) -> Array:
        padded = np.pad(vectors.astype(double_dtype(vectors.dtype)), ((0, 0), (len(self._row_scale), 0)))
        return (self.base.solve_adjoint(padded)[:, : -self._width] * self._row_scale).astype(vectors.dtype)
