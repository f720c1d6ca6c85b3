"""When to look at the true residual, and when to call it stalled."""

import numpy as np

from .._base.types import Array

LARGE = 1e6  # entries from which a pass costs more than the calls around it


class Checks:
    """The true residual costs a pass, so looks at it thin out: the gap is a fixed share of the sweeps so far."""

    def __init__(self, share: float, least_gap: int = 1) -> None:
        self._share, self._least_gap = share, least_gap
        self.sweeps = 0
        self.gap = 1  # between the last two looks
        self._last, self._next = 0, 1

    def due(self) -> bool:
        """Count one sweep."""
        self.sweeps += 1
        if self.sweeps < self._next:
            return False
        self.gap, self._last = self.sweeps - self._last, self.sweeps
        self._next = self.sweeps + max(self._least_gap, 1 + int(self._share * self.sweeps))
        return True

    def hasten(self, gap: float) -> None:
        self._next = int(min(self._next, self.sweeps + gap + 1))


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
