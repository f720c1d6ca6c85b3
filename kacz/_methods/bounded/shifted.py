"""Nested stars on the columns of M, made afresh for MᵀM plus a diagonal. The order and the fronts stay."""

import numpy as np

from ..._base.threads import worker_count
from ..._base.types import Array
from ..._orth.sparse.stars import Stars
from ..._orth.sparse.supernodal_cholesky import SupernodalCholesky
from ..meter import Tool
from ..short_side import finish_stars
from ..system import System

FROZEN = 1e30  # a shift that keeps an unknown where it is
_MARGIN = 100  # on the shifts, since dependent columns would otherwise magnify the rounding errors of a gradient


class ShiftedStars:
    """In unknowns y = x/units the columns have unit length. Then `backward(forward(g))` solves (MᵀM + D)y = g."""

    def __init__(self, system: System) -> None:
        working = finish_stars(system.transposed)
        assert working.stars is not None
        self._meter, self._given, self._columns = system.meter, working.stars, working.matrix
        self._scale = np.where(self._given.gram.live, self._given.gram.scale, 1.0)
        self.units = self._scale * np.where(self._given.gram.live, system.exact_column_scale, 1.0)
        self._workers = worker_count(system.options.threads)
        self.live, self._stars = self._given.gram.live, self._given

    def shift_by(self, diagonal: Array) -> None:
        gram, self._stars = self._given.gram, self._given  # frees the last first
        first, shifts = self._given.fronts, _MARGIN * gram.shifts + np.fmin(diagonal, FROZEN)
        fronts = SupernodalCholesky(gram.products, first.tree, first.layout, shifts, self._workers)
        fronts.advance(first.done)
        self._stars = Stars(gram, fronts)
        self._meter.count(int(fronts.tree.steps.sum()), fronts.nbytes)
        self._meter.note(Tool(fronts.standard_name))

    def apply(self, y: Array) -> Array:
        return self._columns.adjoint(y * self._scale)

    def adjoint(self, residual: Array) -> Array:
        return self._columns.apply(residual) * self._scale

    def forward(self, gradient: Array) -> Array:
        return self._stars.forward(gradient / self._scale)

    def backward(self, v: Array) -> Array:
        return self._stars.backward(v) / self._scale
