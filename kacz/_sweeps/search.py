"""Acceleration for sweeps that differ each time, as random and greedy ones do.

On a consistent system the step lengths tell how far a sweep brought v towards the solution. That is enough to move
to the nearest point along its direction and the last few (Gearhart and Koshy, 1989; Rieger, 2023).
"""

from collections import deque

import numpy as np

from .._blas import inner, ratios
from .._types import Array, epsilon
from .steps import RowSteps
from .sweeper import Sweeper

_MEMORY = 10


class SearchSweeper(Sweeper):
    def __init__(self, steps: RowSteps, rhs: Array, noise: float) -> None:
        self._flattest = max(epsilon(rhs.dtype) ** (2 / 3), noise * noise)
        self._steps, self._rhs = steps, rhs
        self.v = np.zeros((len(rhs), steps.rows.shape[1]), rhs.dtype)
        self._searched: deque[Array] = deque(maxlen=_MEMORY)  # unit directions that the error is orthogonal to
        self._first: Array | None = None
        self._live = np.ones(len(rhs), bool)

    def step(self) -> None:
        dtype = self.v.dtype
        moved = self.v.copy()
        trace = self._steps.sweep(moved, self._rhs)
        direction = moved - self.v
        length = inner(direction, direction)
        approach = inner(trace.steps, trace.steps * (2 / trace.relaxation - 1))  # the fall of the squared error
        self._first = approach if self._first is None else np.where(self._first > 0, self._first, approach)
        for old in self._searched:
            direction -= inner(old, direction).astype(dtype)[:, None] * old
        remaining = inner(direction, direction)
        # Near rounding level, and on inconsistent rows, the identity behind the search fails: keep the plain sweep.
        rounding = (16 * epsilon(dtype)) ** 2 * inner(moved, moved)
        trusted = (remaining > 1e-6 * length) & (length > 100 * rounding) & (approach <= 100 * self._first)
        trusted &= remaining > self._flattest * approach
        searched = self.v + ratios(trusted * (approach + length) / 2, remaining, dtype) * direction
        self.v = np.where(trusted[:, None], searched, moved)
        for old in self._searched:
            old[~trusted] = 0
        self._searched.append(ratios(trusted * 1.0, np.sqrt(remaining), dtype) * direction)
        self._live &= approach > rounding
        self.spent = not self._live.any()
