"""Equations that arrive after a solve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._base.blas import norms, reciprocal
from .._base.types import Array, epsilon
from .._orth.dense.block import BlockRows
from .._orth.dense.cholesky_qr import DEPENDENT
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._rows.views import Stacked


@dataclass(frozen=True, eq=False)
class Update:
    """What `RandomizedKaczmarz.add_equations` found. Equations are numbered from the first of the whole system.

    Attributes
    ----------
    x : ndarray
        The solution of all equations so far but the contradictory ones; ``numpy.asarray(update)`` gives it too.
    rank : int
    redundant : ndarray
        The new equations that follow from earlier ones.
    contradictory : ndarray
        The new equations that conflict with earlier ones, and did not move x.
    """

    x: Array
    rank: int
    redundant: Array
    contradictory: Array

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.x, dtype=dtype, copy=copy)


class Arrivals:
    """A finished block factor that goes on admitting rows. Dependent rows leave no trace in it, so cost stays level."""

    def __init__(self, first: Rows, blocks: BlockRows) -> None:
        blocks.span_all()
        self._first = first
        self.factor = blocks.factor.snapshot()  # a solver for a changed matrix may hold the original
        self.members = blocks.members[self.factor.forget_dependent()]
        self._arrived = np.zeros((0, first.shape[1]), first.dtype)
        self._count = 0

    @property
    def rows(self) -> Rows:
        """All equations so far."""
        arrived = DenseRows(self._arrived[: self._count])
        return Stacked([self._first, arrived]) if self._first.shape[0] else arrived

    def _keep(self, rows: Array) -> None:
        end = self._count + len(rows)
        if end > len(self._arrived):  # doubling keeps the copying at O(d) an equation
            grown = np.empty((2 * end, rows.shape[1]), rows.dtype)
            grown[: self._count] = self._arrived[: self._count]
            self._arrived = grown
        self._arrived[self._count : end], self._count = rows, end

    def correct(self, residual: Array, scale: Array, x: Array) -> Array:
        """x, moved so that the residual of the factor's last rows vanishes and that of the others stays."""
        rhs = np.zeros((len(x), len(self.factor.lengths)), x.dtype)
        rhs[:, rhs.shape[1] - len(scale) :] = residual * scale
        return x + self.factor.solve(rhs)

    def add(self, rows: Array, b: Array, x: Array, rtol: float) -> Update:
        factor, new = self.factor, DenseRows(rows)
        numbers = self._first.shape[0] + self._count + np.arange(len(rows))
        ids = len(factor.lengths) + np.arange(len(rows))
        scale = reciprocal(new.norms, rows.dtype)
        factor.admit(rows * scale[:, None])
        factor.finish(128, ordered=True)  # in order, so that of two conflicting equations the later is blamed
        for _ in range(2):
            x = self.correct(new.residual(b, x), scale, x)
        dependent = ~np.isin(ids, factor.roots)
        tolerance = np.maximum(rtol, 4 * DEPENDENT * epsilon(rows.dtype) * factor.error_growth(ids))
        violated = (np.abs(new.residual(b, x)) > tolerance * (norms(x)[:, None] * new.norms + np.abs(b))).any(axis=0)
        self.members = np.concatenate([self.members, numbers])[factor.forget_dependent()]
        factor.merge_last_blocks()
        self._keep(rows)
        return Update(x, factor.rank, numbers[dependent & ~violated], numbers[dependent & violated])
