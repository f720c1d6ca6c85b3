"""Rows in compressed sparse form."""

from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._base.threads import run_together, workers_allowed
from .._base.types import Array, DType, double_dtype
from .base import Rows, kernel_arrays
from .storage import SPARSE

_LONG_LINE = 2**10
_SHORT_LINE = 8  # with fewer entries a column, each thread's own total costs more than its share of the matrix
_FEW_VECTORS = 4  # one after another, they are multiplied sooner than SciPy does them together
_ENTRIES_A_PART = 300_000  # waking a thread takes as long as 200,000


class SparseRows(Rows):
    """M is a CSR array with sorted indices and no duplicates."""

    storage = SPARSE

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.shape = matrix.shape
        self.dtype = matrix.dtype
        self.entries = matrix.nnz

    @cached_property
    def _transpose(self) -> Any:
        return self._matrix.T

    @cached_property
    def _has_long_sums(self) -> bool:
        """SciPy sums term by term in the matrix's own precision, which in single is too coarse for a long line."""
        matrix = self._matrix
        if self.dtype == double_dtype(self.dtype) or max(self.shape) <= _LONG_LINE or not matrix.nnz:
            return False
        return max(np.diff(matrix.indptr).max(), np.bincount(matrix.indices).max()) > _LONG_LINE

    def _in_parts(self, vector: Array, transposed: bool) -> Array:
        """On several threads. Parts of a transposed product may meet in any column, so each has a total of its own."""
        from .._kernels import products

        matrix, dtype = self._matrix, double_dtype(self.dtype) if self._has_long_sums else self.dtype
        parts = max(1, min(workers_allowed(), self.entries // _ENTRIES_A_PART))
        cuts = np.searchsorted(
            matrix.indptr, (np.arange(parts + 1) * self.entries // parts).astype(matrix.indptr.dtype)
        )
        totals = np.zeros((parts if transposed else 1, self.shape[transposed]), dtype)
        jobs = [(*kernel_arrays(matrix), vector, totals[k * transposed], cuts[k], cuts[k + 1]) for k in range(parts)]
        run_together(products.transposed_product if transposed else products.product, jobs)
        return reduce(np.add, totals)

    def _multiply(self, vectors: Array, transposed: bool) -> Array:
        least = _SHORT_LINE * self.shape[1] * transposed
        is_large = len(vectors) <= _FEW_VECTORS and self.entries >= max(2 * _ENTRIES_A_PART, least)
        if (is_large and vectors.dtype == self.dtype) or self._has_long_sums:
            images = [self._in_parts(vector, transposed) for vector in np.ascontiguousarray(vectors)]
            found = np.asarray(images[0] if len(images) == 1 else images, vectors.dtype)
            return found.reshape(len(vectors), self.shape[transposed])
        matrix = self._transpose if transposed else self._matrix
        if len(vectors) == 1:
            return (matrix @ vectors[0]).reshape(1, -1)
        return np.ascontiguousarray((matrix @ vectors.T).T)

    def apply(self, x: Array) -> Array:
        return self._multiply(x, transposed=False)

    def adjoint(self, y: Array) -> Array:
        return self._multiply(y.conj(), transposed=True).conj()

    @cached_property
    def _diagonal(self) -> Array:
        return self._matrix.diagonal()

    def least_terms(self, x: Array) -> Array | float:
        return np.abs(x[:, : self.shape[0]] * self._diagonal) if self.shape[0] <= self.shape[1] else 0.0

    def take(self, ids: Array) -> Array:
        return self._matrix[ids].toarray()

    def csr(self) -> Any:
        return self._matrix

    @cached_property
    def norms(self) -> Array:
        return line_norms(self._matrix.data, self._matrix.indptr)

    def column_norms(self, factors: Array | None = None) -> Array:
        matrix = self._matrix if factors is None else scale_rows(self._matrix, factors.astype(float))
        if (squares := squared_entries(matrix.data)) is not None:
            return np.sqrt(with_values(matrix, squares).T @ np.ones(self.shape[0]))
        by_columns = matrix.tocsc()
        return line_norms(by_columns.data, by_columns.indptr)

    def astype(self, dtype: DType) -> Rows:
        return SparseRows(self._matrix.astype(dtype))


def with_values(matrix: Any, values: Array) -> Any:
    """A CSR array that shares the pattern of `matrix`."""
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def with_stored_zeros(matrix: Any, rows: Array, columns: Array) -> Any:
    """The same CSR array, whose pattern has those places too."""
    own = matrix.tocoo()
    places = np.concatenate([own.row, rows]), np.concatenate([own.col, columns])
    return type(matrix)((np.pad(own.data, (0, len(rows))), places), shape=matrix.shape)


def without_zeros(matrix: Any) -> Any:
    """The same CSR array if it stores none, and otherwise a copy."""
    if matrix.data.all():
        return matrix
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return matrix


def scale_rows(matrix: Any, factors: Array) -> Any:
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def scale_both_sides(matrix: Any, row_scale: Array, scale: Array) -> Any:
    return scale_rows(with_values(matrix, matrix.data * scale[matrix.indices]), row_scale)


@np.errstate(over="ignore", invalid="ignore")
def squared_entries(values: Array) -> Array | None:
    """In double precision, or None if that would leave its range."""
    squares = np.square(np.abs(values) if values.dtype.kind == "c" else values, dtype=np.float64)
    has_underflowed = squares.min(initial=1.0) < 1e-280 and values[squares < 1e-280].any()
    return squares if squares.max(initial=0.0) < 1e280 and not has_underflowed else None


def line_norms(values: Array, pointers: Array) -> Array:
    """The length of each compressed row or column, safe from overflow and underflow."""
    lengths, values = np.zeros(len(pointers) - 1), values[: pointers[-1]]
    filled = pointers[1:] > pointers[:-1]
    if filled.any():
        where = slice(None) if filled.all() else filled
        starts = pointers[:-1][where]
        if (squares := squared_entries(values)) is not None:
            lengths[where] = np.sqrt(np.add.reduceat(squares, starts))
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                lengths[where] = np.hypot.reduceat(np.abs(values).astype(np.float64, copy=False), starts)
    return lengths
