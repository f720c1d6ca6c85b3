"""The working rows of nested stars, as an operator."""

from ..._base.types import Array, DType
from ..._rows.base import Rows
from ..._rows.storage import OPERATOR
from .stars import Stars


class Orthogonalized(Rows):
    """Pᴴ·matrix. The products are in double precision, since P magnifies their errors."""

    storage = OPERATOR

    def __init__(self, matrix: Rows, stars: Stars | None, dtype: DType, entries: int) -> None:
        self._matrix, self._stars = matrix, stars
        self._scale = matrix.unit_scale() if stars is None else None  # a member of a team may have had no room
        self.shape, self.dtype, self.entries = matrix.shape, dtype, entries

    def forward(self, residuals: Array) -> Array:
        found = residuals * self._scale if self._stars is None else self._stars.forward(residuals)
        return found.astype(self.dtype, copy=False)

    def backward(self, vectors: Array) -> Array:
        return vectors * self._scale if self._stars is None else self._stars.backward(vectors)

    def apply(self, x: Array) -> Array:
        return self.forward(self._matrix.apply(x.astype(self._matrix.dtype, copy=False)))

    def adjoint(self, y: Array) -> Array:
        return self._matrix.adjoint(self.backward(y)).astype(self.dtype, copy=False)
