"""CGMN: conjugate gradients on the fixed point of a symmetric Kaczmarz sweep.

A symmetric sweep moves v by c − Bv with B positive semidefinite, so CG applies to Bv = c (Björck and Elfving, 1979).
"""

from collections.abc import Callable

import numpy as np

from .._base.blas import inner, squares
from .._base.types import Array, epsilon
from .ritz import kappa_behind_sweeps
from .sweeper import Sweeper


class CGMN(Sweeper):
    standard_name, plateau = "CGMN", np.inf

    def __init__(
        self, change: Callable[[Array, Array | None], Array], rhs: Array, scale: Array, width: int, noise: float
    ) -> None:
        from .._kernels.projections import conjugate_step

        self._change, self._update = change, conjugate_step
        # A step along curvature λ carries rounding errors of ε/λ into the null space, where nothing removes them.
        # A square system seldom has one, and gets more room.
        flattest = max(epsilon(rhs.dtype) ** (2 / 3), noise * noise, 0.0 if len(scale) == width else 1e-8)
        self._limits = (flattest, 8 * epsilon(rhs.dtype))
        self.v = np.zeros((len(rhs), width), rhs.dtype)
        self._gradient = change(self.v, rhs).copy()
        self._direction = self._gradient.copy()
        self._first = inner(self._gradient, self._gradient)
        distances = squares(rhs * scale)
        self._state = np.array([self._first, self._first > self._limits[1] ** 2 * distances, distances, 0 * distances])
        self._steps: list[float] = []  # for the first right-hand side
        self._momenta: list[float] = []
        self._is_tall = len(scale) > width

    def step(self) -> None:
        change = self._change(self._direction, None)
        before = self._state[0, 0]
        self.spent = self._update(self.v, self._direction, change, self._gradient, self._state, *self._limits)
        self._steps.append(self._state[3, 0])
        self._momenta.append(self._state[0, 0] / (before or 1.0))

    def progress(self) -> Array:
        return np.sqrt(self._state[0] / np.maximum(self._first, 1e-300))

    def kappa_shown(self, largest: float) -> float | None:
        return None if self._is_tall else kappa_behind_sweeps(self._steps, self._momenta, largest)
