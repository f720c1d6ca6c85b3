"""The x-update of ADMM: min ‖Mx − b‖² + ‖Kx − t‖² for a t that moves a little at a time, by a few steps of CG."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.blas import inner, reciprocal
from ..._base.types import Array
from ..._orth.factor import Diagonal, Factor, Squared
from ..._orth.working import Orth
from ..._rows.base import Rows
from ..._rows.views import Stacked
from ..forms import keyed_form
from ..laplacian import InRealParts, laplacian_of
from ..short_side import finished_spaces
from ..system import System
from ..ticks import Sweeps, Tick

_REDUCTION = 0.3  # of the gradient, for each target
_EXACT = 0.01  # a single step that shrinks the gradient this far needs no second
_MOST_SWEEPS = 30  # for one target, which will have moved anyway
_FEWEST_SWEEPS = 2  # one alone is steepest descent
_BASIS_STEP = 40  # the cost of using a dense basis, for each of its entries


class Waste(NamedTuple):
    """Of the updates so far."""

    sweeps: float = 0.0  # the cost of those that orth would have saved
    dense_use: float = 0.0  # what applying a dense basis would have cost instead


FactorDue: TypeAlias = Callable[[System, bool, Waste], Orth | None]
"""Which factor of [M; K] is due, given whether K is sparse."""


class XUpdate:
    """For one right-hand side. Conjugate gradients keep Mᴴ(b − Mx) and Kx up to date, so a new target costs no pass."""

    def __init__(self, system: System, b: Array, x: Array, factor_due: FactorDue) -> None:
        self._system, self._b, self._x, self._factor_due = system, b, x.copy(), factor_due
        self.sweeps = 0
        self._waste, self.has_orth = Waste(), False
        self.refresh()

    def x(self) -> Array:
        return self._x.copy()

    def refresh(self) -> Array:
        """Discard the rounding errors of the updates, and return b − Mx."""
        residual, self.data_gradient = self._system.rows.residual_and_gradient(self._b, self._x)
        self._images: Array | None = None
        return residual

    def set_rows(self, below: Rows, key: object) -> None:
        """Equal keys mean equal rows, whose orth is then reused."""
        system, self._below, self._images = self._system, below, None
        self._both = keyed_form(system, key, lambda: Stacked([system.rows, below]))
        scale = reciprocal(np.hypot(system.rounding.column_norms, below.column_norms()), below.dtype)
        self._factor: Factor = Diagonal(scale * scale)  # of the inner products of the columns
        self._next_look, self._most, self.has_orth = 0.0, _MOST_SWEEPS, False

    def _orth_if_due(self) -> None:
        both = self._both
        if (kind := self._factor_due(both, self._below.storage.is_sparse, self._waste)) is None:
            return
        if kind is Orth.LAPLACIAN:
            conditioner = laplacian_of(both).system.conditioner
            if not conditioner.steps:
                conditioner.advance_to_a_factor()
            if not conditioner.working.progress.steps:
                return
            self._factor = InRealParts(conditioner.working)
        else:
            self._factor = Squared(finished_spaces(both)[0] if kind is Orth.SPARSE_CHOLESKY else both.basis)
        self.has_orth = True
        both.log.note(self._factor)

    def follow(self, target: Array, shown: Callable[[], Array]) -> Sweeps[Array]:
        """Move x most of the way to the minimizer, and return Kx."""
        if not self.has_orth and self._waste.sweeps >= self._next_look:
            self._orth_if_due()
            self._next_look = 1.25 * self._waste.sweeps + 1
        rows, below = self._system.rows, self._below
        images = below.apply(self._x) if self._images is None else self._images
        pull = below.adjoint(target - images)
        direction, first, previous, sweeps = np.zeros_like(pull), 0.0, np.inf, 0
        while sweeps < self._most:
            gradient = self.data_gradient + pull
            steepest = self._factor.solve(gradient)
            squared = float(inner(gradient, steepest)[0])
            first = first or squared
            if sweeps == 1 and self.has_orth and squared <= _EXACT**4 * first:
                self._most = 1  # from now on the look at what is left can be spared
            if squared <= _REDUCTION**2 * first and (sweeps >= _FEWEST_SWEEPS or squared <= _EXACT**2 * first):
                break
            direction = steepest + (squared / previous) * direction
            (above, back), under = rows.residual_and_gradient(0 * self._b, direction), below.apply(direction)
            step = float(inner(gradient, direction)[0] / ((inner(above, above) + inner(under, under))[0] or 1.0))
            self._x += step * direction
            self.data_gradient, images = self.data_gradient + step * back, images + step * under
            pull -= step * below.adjoint(under)
            previous, sweeps = squared, sweeps + 1
            yield Tick(shown)
        if not self.has_orth:
            wasted = max(sweeps - _FEWEST_SWEEPS, 0) * self._both.rows.sweep_cost() / 2
            self._waste = Waste(self._waste.sweeps + wasted, self._waste.dense_use + _BASIS_STEP * rows.shape[1] ** 2)
        self._images, self.sweeps = images, self.sweeps + sweeps
        return images
