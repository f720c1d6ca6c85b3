"""The working rows of orth on inner products, as an operator: they are never formed."""

from typing import Protocol

from .._base.types import Array, DType
from .._rows.base import Rows
from .._rows.storage import OPERATOR


class RowOperations(Protocol):
    """A linear map Pᴴ that does to a residual what orth has done to the rows."""

    def forward(self, residuals: Array, /) -> Array: ...

    def backward(self, vectors: Array, /) -> Array:
        """The adjoint of `forward`."""


class Scaling:
    """The row operations where there are no stars."""

    def __init__(self, scale: Array) -> None:
        self._scale = scale

    def forward(self, vectors: Array) -> Array:
        return vectors * self._scale

    backward = forward


class Orthogonalized(Rows):
    """Pᴴ·matrix. The products are in the precision of `matrix`, which may be wider, since P magnifies their errors."""

    storage = OPERATOR

    def __init__(self, matrix: Rows, stars: RowOperations, dtype: DType, entries: int) -> None:
        self._matrix, self._stars = matrix, stars
        self.shape, self.dtype, self.entries = matrix.shape, dtype, entries

    def on(self, matrix: Rows) -> "Orthogonalized":
        """The same rows, with their unknowns numbered as in that matrix."""
        return Orthogonalized(matrix, self._stars, self.dtype, self.entries)

    def forward(self, residuals: Array) -> Array:
        return self._stars.forward(residuals).astype(self.dtype, copy=False)

    def backward(self, vectors: Array) -> Array:
        return self._stars.backward(vectors)

    def apply(self, x: Array) -> Array:
        return self.forward(self._matrix.apply(x.astype(self._matrix.dtype, copy=False)))

    def adjoint(self, y: Array) -> Array:
        return self._matrix.adjoint(self.backward(y)).astype(self.dtype, copy=False)
