"""Acceleration for sweeps that differ each time, as random and greedy ones do.

On a consistent system the step lengths tell how far a sweep brought v towards the solution. That is enough to move
to the nearest point along its direction and the last few (Gearhart and Koshy, 1989; Rieger, 2023).
"""

from collections import deque

import numpy as np

from .._base.blas import inner, norms, ratios
from .._base.types import Array, epsilon
from .steps import RowSteps
from .sweeper import Sweeper

_MEMORY = 10


class GearhartKoshy(Sweeper):
    name = "a Gearhart–Koshy search"

    def __init__(self, steps: RowSteps, rhs: Array, noise: float) -> None:
        self._steps, self._rhs, self._noise = steps, rhs, noise
        self._v = np.zeros((len(rhs), steps.rows.shape[1]), rhs.dtype)
        # Unit directions that the error is orthogonal to, each with a bound on its rounding error.
        self._searched: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._first = np.zeros(len(rhs))
        self._live = np.ones(len(rhs), bool)

    def step(self) -> None:
        dtype, rounding = self._v.dtype, epsilon(self._v.dtype)
        moved = self._v.copy()
        visits = self._steps.sweep(moved, self._rhs)
        direction, size = moved - self._v, norms(moved)
        approach = inner(visits.steps, visits.steps * (2 / visits.relaxation - 1))  # the fall of the squared error
        ahead = (approach + inner(direction, direction)) / 2  # ⟨direction, solution − v⟩
        self._first = np.where(self._first > 0, self._first, approach)
        error = rounding * size
        for old, old_error in self._searched:
            overlap = inner(old, direction)
            direction -= overlap.astype(dtype)[:, None] * old
            error += np.abs(overlap) * old_error
        length = norms(direction)
        # A long step along an inexact direction leaves the row space, and no residual shows it. That, and steps that
        # grow as they do on inconsistent rows, call for the plain sweep instead.
        trusted = (ahead * error < rounding ** (2 / 3) * size * length**2) & (length > 100 * error)
        trusted &= (approach <= 4 * self._first) & (length > self._noise * np.sqrt(approach))
        self._v = np.where(trusted[:, None], self._v + ratios(ahead * trusted, length**2, dtype) * direction, moved)
        for old, _ in self._searched:
            old[~trusted] = 0
        inverse = ratios(trusted * 1.0, length, dtype)
        self._searched.append((inverse * direction, inverse[:, 0] * error))
        self._live &= approach > (16 * rounding * size) ** 2
        self.spent = not self._live.any()
