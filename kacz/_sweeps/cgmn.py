"""CGMN: conjugate gradients on the fixed point of a symmetric Kaczmarz sweep.

A symmetric sweep moves v by c − Bv with B positive semidefinite, so CG applies to Bv = c (Björck and Elfving, 1979).
"""

from collections.abc import Callable

import numpy as np

from .._base.blas import squares
from .._base.types import Array, epsilon
from .._rows.division import WHOLE, Division
from .ritz import kappa_behind_sweeps
from .sweeper import Sweeper


class CGMN(Sweeper):
    name, plateau = "CGMN", np.inf

    def __init__(
        self, change: Callable[[Array, Array | None], Array], rhs: Array, scale: Array, width: int, noise: float,
        unknowns: Division = WHOLE,
    ) -> None:  # fmt: skip
        """`change` takes and gives a member's own `unknowns`."""
        from .._kernels import conjugate_steps

        self._change, self._kernels, self._unknowns = change, conjugate_steps, unknowns
        # A step along curvature λ carries rounding errors of ε/λ into the null space, where nothing removes them.
        # A square system seldom has one, and gets more room.
        self._flattest = max(epsilon(rhs.dtype) ** (2 / 3), noise * noise, 0.0 if len(scale) == width else 1e-8)
        self._noise = 8 * epsilon(rhs.dtype)
        self._v = unknowns.own(np.zeros((len(rhs), width), rhs.dtype))
        self._gradient = change(self._v, rhs).copy()
        self._direction = self._gradient.copy()
        (self._first,), distances = unknowns.inner((self._gradient, self._gradient)), squares(rhs * scale)
        self._state = np.array([self._first, self._first > self._noise**2 * distances, distances, 0 * distances])
        self._sums = np.zeros((2, len(rhs)))
        self._steps: list[float] = []  # for the first right-hand side
        self._momenta: list[float] = []
        self._is_tall = len(scale) > width

    @property
    def v(self) -> Array:
        return self._unknowns.whole(self._v)

    def step(self) -> None:
        kernels, total, direction, state = self._kernels, self._unknowns.team.sum, self._direction, self._state
        change, before = self._change(direction, None), state[0, 0]
        kernels.curvatures(direction, change, state, self._sums)
        sums = total(self._sums)
        kernels.advance(self._v, direction, change, self._gradient, state, sums, self._flattest)
        self.spent = kernels.turn(direction, self._gradient, state, total(sums), self._noise)
        self._steps.append(state[3, 0])
        self._momenta.append(state[0, 0] / (before or 1.0))

    def progress(self) -> Array:
        return np.sqrt(self._state[0] / np.maximum(self._first, 1e-300))

    def kappa_shown(self, largest: float) -> float | None:
        return None if self._is_tall else kappa_behind_sweeps(self._steps, self._momenta, largest)
