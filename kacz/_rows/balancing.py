"""The scaling of the columns under which the rows, at unit length, are furthest from parallel.

Three scalings compete: none, unit columns, and least squares on the logarithms of the entries. The last does not depend
on the units that M comes in, but entries that are tiny by nature mislead it. For a square M the best is the one of
least Φ, which needs no factor, since a scaling changes the determinant by a known amount.

Reference: Curtis and Reid (1972).
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array
from .base import Rows
from .dense import DenseRows
from .sparse import SparseRows, with_values

_WORTHWHILE_BITS = 6  # by which a scaling must lower Φ to displace a simpler one
_SINGLE = np.dtype(np.float32)


class Logarithms:
    """log₂ of the sizes of the nonzero entries of an array, dense or CSR."""

    def __init__(self, matrix: Any) -> None:
        self._sparse = None if isinstance(matrix, np.ndarray) else matrix
        mantissas, exponents = np.frexp(np.abs(matrix if self._sparse is None else matrix.data))
        is_filled = mantissas > 0
        self._logs = np.log2(mantissas.astype(_SINGLE), out=np.zeros(mantissas.shape, _SINGLE), where=is_filled)
        self._logs += exponents
        self.pattern, logs = self._rows(is_filled.astype(_SINGLE)), self._rows(self._logs)
        self.row_counts, self.column_counts = _sums(self.pattern)
        self.row_sums, self.column_sums = _sums(logs)
        self._logs[~is_filled] = -np.inf

    def _rows(self, values: Array) -> Rows:
        return DenseRows(values) if self._sparse is None else SparseRows(with_values(self._sparse, values))

    def squares(self, columns: Array) -> tuple[Rows, Array]:
        """Those of the entries times 2^columns, with each row over its largest entry; and the logarithms of those."""
        matrix, columns = self._sparse, columns.astype(_SINGLE)
        logs = self._logs + (columns if matrix is None else columns[matrix.indices])
        if matrix is None:
            peaks = np.where(self.row_counts > 0, logs.max(axis=1), 0)
            logs -= peaks[:, None]
        else:
            lengths, peaks = np.diff(matrix.indptr), np.zeros(matrix.shape[0], _SINGLE)
            peaks[lengths > 0] = np.maximum.reduceat(logs, matrix.indptr[:-1][lengths > 0])
            peaks[self.row_counts == 0] = 0
            logs -= np.repeat(peaks, lengths)
        logs *= 2
        return self._rows(np.exp2(np.maximum(logs, -100, out=logs), out=logs)), peaks.astype(float)

    def column_peaks(self) -> Array:
        """The logarithm of each column's largest entry, or zero."""
        if self._sparse is None:
            peaks = self._logs.max(axis=0)
        else:
            peaks = np.full(len(self.column_counts), -np.inf, _SINGLE)
            np.maximum.at(peaks, self._sparse.indices, self._logs)
        return np.where(self.column_counts > 0, peaks.astype(float), 0.0)

    def column_means(self, row_lengths: Array) -> Array:
        """Of the logarithms, once the rows are divided by those lengths. Zero for a zero column."""
        return (self.column_sums - _times(self.pattern.adjoint, _log(row_lengths))) / np.maximum(self.column_counts, 1)


def _times(multiply: Any, vector: Array) -> Array:
    return multiply(vector.astype(_SINGLE)[None])[0].astype(float)


def _sums(rows: Rows) -> tuple[Array, Array]:
    return _times(rows.apply, np.ones(rows.shape[1])), _times(rows.adjoint, np.ones(rows.shape[0]))


def _log(lengths: Array) -> Array:
    return np.log2(lengths, out=np.zeros(len(lengths)), where=lengths > 0)


def _curtis_reid(logs: Logarithms, columns: Array, steps: int) -> Array:
    """Conjugate gradients from `columns`, for the least sum of the squared logarithms. The rows are eliminated."""
    row_shares, column_shares = (1 / np.maximum(counts, 1) for counts in (logs.row_counts, logs.column_counts))

    def curvature(shifts: Array) -> Array:
        rows = _times(logs.pattern.apply, shifts) * row_shares
        return logs.column_counts * shifts - _times(logs.pattern.adjoint, rows)

    residual = _times(logs.pattern.adjoint, logs.row_sums * row_shares) - logs.column_sums - curvature(columns)
    direction, previous = np.zeros(len(columns)), np.inf
    for _ in range(steps):
        change = residual * column_shares
        if np.abs(change).max() < 0.1 / steps:  # so small an imbalance adds up to little along any path
            break
        squared = float((residual * change).sum())
        direction = change + squared / previous * direction
        image = curvature(direction)
        if (
            not (bend := float((direction * image).sum()))
            > 1e-6 * float((logs.column_counts * direction**2).sum()) / steps
        ):
            break
        columns, residual, previous = columns + squared / bend * direction, residual - squared / bend * image, squared
    return columns


class Scaling:
    """The matrix with its columns times 2^columns."""

    def __init__(self, logs: Logarithms, columns: Array) -> None:
        self._logs, self.columns = logs, columns
        self._squares, self._peaks = logs.squares(columns)

    @cached_property
    def potential(self) -> float:
        """Φ in bits, up to a constant. Without a determinant, each line counts by its number of entries."""
        logs, columns = self._logs, self.columns
        lengths = self._peaks + _log(_times(self._squares.apply, np.ones(len(columns)))) / 2
        live_rows, live_columns = logs.row_counts > 0, logs.column_counts > 0
        if live_rows.sum() == live_columns.sum():
            return float(lengths[live_rows].sum() - columns[live_columns].sum())
        total = (lengths * logs.row_counts).sum() - (columns * logs.column_counts).sum()
        return float(total / logs.column_counts[live_columns].mean())

    def column_squares(self) -> Array:
        """The mean of each column's nonzero squares, once each row's mean is 1."""
        logs, squares = self._logs, self._squares
        rows = logs.row_counts / np.maximum(_times(squares.apply, np.ones(len(self.columns))), 1e-30)
        means = _times(squares.adjoint, rows) / np.maximum(logs.column_counts, 1)
        return np.where(logs.column_counts > 0, np.maximum(means, 1e-30), 1.0)


def best_scaling(logs: Logarithms, given: Scaling, steps: int) -> Scaling:
    """After at most so many steps of Curtis and Reid's iteration."""

    def better(best: Scaling, columns: Array) -> Scaling:
        other = Scaling(logs, columns)
        return other if other.potential < best.potential - _WORTHWHILE_BITS else best

    simple = better(given, -logs.column_peaks())
    return better(simple, _curtis_reid(logs, simple.columns, steps))
