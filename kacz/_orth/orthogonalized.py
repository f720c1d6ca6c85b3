"""The working rows of orth on inner products, as an operator: they are never formed."""

from .._base.types import Array, DType
from .._rows.base import Rows
from .._rows.storage import OPERATOR
from .factor import Factor


class Orthogonalized(Rows):
    """C⁻¹·matrix. The products are in the precision of `matrix`, which may be wider, since C⁻¹ magnifies errors."""

    storage = OPERATOR

    def __init__(self, matrix: Rows, triangle: Factor, dtype: DType, entries: int) -> None:
        self._matrix, self.triangle = matrix, triangle
        self.shape, self.dtype, self.entries = matrix.shape, dtype, entries

    def on(self, matrix: Rows) -> "Orthogonalized":
        """The same rows, with their unknowns numbered as in that matrix."""
        return Orthogonalized(matrix, self.triangle, self.dtype, self.entries)

    def apply(self, x: Array) -> Array:
        image = self._matrix.apply(x.astype(self._matrix.dtype, copy=False))
        return self.triangle.solve(image).astype(self.dtype, copy=False)

    def adjoint(self, y: Array) -> Array:
        return self._matrix.adjoint(self.triangle.solve_adjoint(y)).astype(self.dtype, copy=False)
