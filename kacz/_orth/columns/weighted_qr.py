"""A complete orthogonal decomposition, for least squares in which heavy rows would drown the light ones.

The columns are orthogonalized as if the rows had equal weights, which settles rank and units. The rows that result
are then orthogonalized heaviest first. That leaves a trapezoid in which no heavy row touches a light direction.

Reference: Hough and Vavasis (1997).
"""

import math

import numpy as np

from ..._base.blas import TRANSPOSE, norms, product, reciprocal
from ..._base.types import Array, double_dtype, epsilon
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..dense.graded import graded_factor
from .basis import ColumnBasis


def weighted_qr_bytes(rows: Rows) -> int:
    return 5 * rows.shape[0] * rows.shape[1] * double_dtype(rows.dtype).itemsize


class WeightedQR:
    """For a dense matrix in double precision, and the `basis` of its columns once the rows are evened out."""

    def __init__(self, matrix: Array, basis: ColumnBasis, rng: np.random.Generator) -> None:
        self._basis = basis
        directions = basis.solve(np.eye(basis.rank, dtype=matrix.dtype))
        terms = norms(product(np.abs(matrix), np.abs(directions), TRANSPOSE))
        images = np.ascontiguousarray(product(matrix, directions, TRANSPOSE))
        errors = epsilon(basis.precision) * np.maximum(terms * reciprocal(norms(images), terms.dtype), 1)
        lower, self._blocks = graded_factor(images, errors, rng)
        del images
        lengths = norms(lower.T)
        self._scale = reciprocal(lengths, matrix.dtype)
        lower *= self._scale
        self._lower = DenseRows(lower)
        self._columns = ColumnBasis.of_rows(self._lower, rng)
        self.steps = self._blocks.steps + self._columns.steps
        self.nbytes = matrix.nbytes + self._blocks.nbytes + lower.nbytes + self._columns.nbytes
        # Each round takes some ten digits off the heavy rows' error, which must fall below their true residuals.
        self._rounds = 3 + int(math.log10(lengths.max() / lengths.min()) / 5) if len(lengths) else 0

    def fit(self, residual: Array) -> tuple[Array, Array]:
        """The least-squares step, and the part of the residual that it leaves, which is accurate row by row."""
        y, residual = self._columns.fit(self._lower, residual, self._rounds)
        return self._basis.solve(self._blocks.with_coordinates(y * self._scale)), residual
