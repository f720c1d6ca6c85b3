"""Sparse Cholesky on the columns of M, made afresh for MᵀM plus a diagonal. The order and the fronts stay."""

import numpy as np

from ..._base.threads import worker_count
from ..._base.types import Array
from ..._base.work_log import Tool
from ..._orth.factor import Factor
from ..._orth.sparse.supernodal_cholesky import SupernodalCholesky
from ..._orth.sparse.triangle import SparseTriangle
from ..forms import transposed_form
from ..short_side import finish_sparse_factor
from ..system import System

FROZEN = 1e30  # a shift that keeps an unknown where it is
_MARGIN = 100  # on the shifts, since dependent columns would otherwise magnify the rounding errors of a gradient


class ShiftedCholesky(Factor):
    """In unknowns y = x/units the columns have unit length. Then `solve_adjoint(solve(g))` solves (MᵀM + D)y = g."""

    def __init__(self, system: System) -> None:
        working = finish_sparse_factor(transposed_form(system))
        assert working.triangle is not None
        self._log, self._given, self._columns = system.log, working.triangle, working.matrix
        self._scale = np.where(self._given.gram.live, self._given.gram.scale, 1.0)
        self.units = self._scale * np.where(self._given.gram.live, system.rounding.exact_column_scale, 1.0)
        self._workers = worker_count(system.options.threads)
        self.live, self._triangle = self._given.gram.live, self._given

    def shift_by(self, diagonal: Array) -> None:
        gram, self._triangle = self._given.gram, self._given  # frees the last first
        first, shifts = self._given.fronts, _MARGIN * gram.shifts + np.fmin(diagonal, FROZEN)
        fronts = SupernodalCholesky(gram.products, first.tree, first.layout, shifts, self._workers)
        fronts.factor()
        self._triangle = SparseTriangle(gram, fronts)
        self._log.count(int(fronts.tree.steps.sum()), fronts.nbytes)
        self._log.note(Tool(fronts.name, is_of_normal_equations=True))

    def apply(self, y: Array) -> Array:
        return self._columns.adjoint(y * self._scale)

    def adjoint(self, residual: Array) -> Array:
        return self._columns.apply(residual) * self._scale

    def solve(self, gradient: Array) -> Array:
        return self._triangle.solve(gradient / self._scale)

    def solve_adjoint(self, v: Array) -> Array:
        return self._triangle.solve_adjoint(v) / self._scale
