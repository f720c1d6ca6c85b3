"""When to look at the true residual, and when to call it stalled."""

import numpy as np

from .._types import Array


class Checks:
    """The true residual costs a pass, so looks at it thin out: the gap is a fixed share of the sweeps so far."""

    def __init__(self, share: float) -> None:
        self._share = share
        self.sweeps = 0
        self._next = 1

    def due(self) -> bool:
        """Count one sweep."""
        self.sweeps += 1
        if self.sweeps < self._next:
            return False
        self._next = self.sweeps + 1 + int(self._share * self.sweeps)
        return True

    def hasten(self, gap: float) -> None:
        self._next = int(min(self._next, self.sweeps + max(gap, 1)))


class Stall:
    """A norm has stalled when it has not gained 1% in 50 sweeps, nor in the latter half of all sweeps."""

    def __init__(self, norm: Array, sweeps: int = 0) -> None:
        self._best = norm.copy()
        self._start = sweeps
        self._when = np.full(len(norm), sweeps)

    def update(self, norm: Array, sweeps: int) -> Array:
        gained = norm < 0.99 * self._best
        self._best[gained], self._when[gained] = norm[gained], sweeps
        return sweeps - self._when >= max(50, (sweeps - self._start) // 2)
