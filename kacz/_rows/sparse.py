"""Rows in compressed sparse form."""

from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array, DType
from .base import Rows


class SparseRows(Rows):
    """M is a CSR array with sorted indices and no duplicates."""

    kind = "sparse"

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.shape = matrix.shape
        self.dtype = matrix.dtype
        self.entries = matrix.nnz

    @cached_property
    def _transpose(self) -> Any:
        return self._matrix.T

    def apply(self, x: Array) -> Array:
        return _multiply(self._matrix, x)

    def adjoint(self, y: Array) -> Array:
        return _multiply(self._transpose, y.conj()).conj()

    def take(self, ids: Array) -> Array:
        return self._matrix[ids].toarray()

    def csr(self) -> Any:
        return self._matrix

    @cached_property
    def norms(self) -> Array:
        return line_norms(self._matrix.data, self._matrix.indptr)

    def column_norms(self, factors: Array | None = None) -> Array:
        by_columns = (self._matrix if factors is None else scale_rows(self._matrix, factors)).tocsc()
        return line_norms(by_columns.data, by_columns.indptr)

    def astype(self, dtype: DType) -> Rows:
        return SparseRows(self._matrix.astype(dtype))


def _multiply(matrix: Any, vectors: Array) -> Array:
    if len(vectors) == 1:
        return np.reshape(matrix @ vectors[0], (1, -1))
    return np.ascontiguousarray((matrix @ vectors.T).T)


def with_values(matrix: Any, values: Array) -> Any:
    """A CSR array that shares the pattern of `matrix`."""
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def scale_rows(matrix: Any, factors: Array) -> Any:
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def line_norms(values: Array, pointers: Array) -> Array:
    """The length of each compressed row or column, safe from overflow and underflow."""
    lengths = np.zeros(len(pointers) - 1)
    filled = pointers[1:] > pointers[:-1]
    if filled.any():
        starts = pointers[:-1][filled]
        sizes = np.abs(values[: pointers[-1]]).astype(np.float64, copy=False)
        with np.errstate(over="ignore", invalid="ignore"):
            if sizes.min() > 1e-140 and sizes.max() < 1e140:
                lengths[filled] = np.sqrt(np.add.reduceat(np.square(sizes, out=sizes), starts))
            else:
                lengths[filled] = np.hypot.reduceat(sizes, starts)
    return lengths
