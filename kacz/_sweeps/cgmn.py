"""CGMN: conjugate gradients on a Kaczmarz sweep and its reverse.

The steps of a sweep are the residuals of the rows under a triangle, and the reverse sweep is the adjoint of that map.
So this is CGLS on it. Its gradients are fresh combinations of rows, which carry errors of εκ into the null space, where
those of conjugate gradients on the whole sweep would carry εκ².
Reference: Björck and Elfving (1979).
"""

from typing import Protocol

import numpy as np

from .._base.types import Array, epsilon
from .._rows.division import Division
from .ritz import kappa_behind_sweeps
from .sweeper import Sweeper


class ThereAndBack(Protocol):
    """On a member's own `unknowns`."""

    unknowns: Division

    def steps_from(self, x: Array, rhs: Array | None = None) -> Array:
        """Those of one sweep, valid until the next call. None stands for b = 0."""

    def back(self, steps: Array) -> Array:
        """The adjoint of `steps_from` with b = 0."""


class CGMN(Sweeper):
    """Its updates are compiled, since in NumPy they would take as long as a small sweep. The map errs by `noise`."""

    name, plateau = "CGMN", np.inf

    def __init__(self, sweep: ThereAndBack, rhs: Array, width: int, noise: float) -> None:
        from .._kernels import conjugate_steps

        self._sweep, self._kernels, unknowns, unit = sweep, conjugate_steps, sweep.unknowns, epsilon(rhs.dtype)
        self._v, self._noise = unknowns.own(np.zeros((len(rhs), width), rhs.dtype)), max(noise, 2 * unit)
        residual = self._residual = sweep.steps_from(self._v, -rhs).copy()
        gradient = sweep.back(residual)
        self._first, remaining = unknowns.inner((gradient, gradient), (residual, residual))
        self._state = np.array([self._first, 0 * remaining, 0 * remaining, unit**2 * remaining])
        self._direction, self._sums = np.zeros_like(gradient), np.array([self._first, remaining])
        conjugate_steps.turn(self._direction, gradient, self._state, self._sums, self._noise)
        self._steps: list[float] = []  # for the first right-hand side
        self._momenta: list[float] = []
        self._is_tall = rhs.shape[1] > width

    @property
    def v(self) -> Array:
        return self._sweep.unknowns.whole(self._v)

    def _summed_with(self, product: Array) -> Array:
        self._kernels.square(product, self._sums)
        self._sums = self._sweep.unknowns.team.sum(self._sums)
        return self._sums

    def step(self) -> None:
        kernels, direction, state = self._kernels, self._direction, self._state
        image = self._sweep.steps_from(direction)
        kernels.advance(self._v, direction, self._residual, image, state, self._summed_with(image))
        gradient = self._sweep.back(self._residual)
        self.spent = kernels.turn(direction, gradient, state, self._summed_with(gradient), self._noise)
        self._steps.append(state[1, 0])
        self._momenta.append(state[2, 0])

    def progress(self) -> Array:
        return np.sqrt(self._state[0] / np.maximum(self._first, 1e-300))

    def kappa_shown(self, largest: float) -> float | None:
        return None if self._is_tall else kappa_behind_sweeps(self._steps, self._momenta, largest)
