"""When to look at the true residual, and when to call an iteration stalled."""

import bisect

import numpy as np

from .._base.blas import is_nonzero
from .._base.types import Array

WORTH_REPEATING = 0.5  # a round of refinement that leaves less than this share of the error is run again
IDLE_SWEEPS = 10  # in a row without a gain beyond rounding, after which none will come
LARGE = 1e6  # entries from which a pass costs more than the calls around it
_LEAST_LOOSE_RTOL = 1e-9  # a smaller one asks for the optimum down to rounding level


def loose_rtol(rtol: float, damp: float) -> float:
    """The share of the residual that the gradient of a least-squares solution may keep, or zero."""
    return rtol if rtol >= _LEAST_LOOSE_RTOL and not damp else 0.0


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


class Forecast:
    """How many more sweeps a norm needs, at the rate that it has kept over the latter half of them."""

    def __init__(self, norm: Array) -> None:
        self._sweeps, self._least = [0], [norm]

    def update(self, norm: Array, sweeps: int) -> None:
        self._sweeps.append(sweeps)
        self._least.append(np.minimum(norm, self._least[-1]))

    def recent_fall(self) -> tuple[Array, int]:
        """The factor by which the norm has shrunk lately, and in how many sweeps."""
        middle = bisect.bisect_right(self._sweeps, self._sweeps[-1] // 2) - 1
        return self._least[-1] / np.maximum(self._least[middle], 1e-300), self._sweeps[-1] - self._sweeps[middle]

    def remaining(self, wanted: Array) -> float:
        """Until the norm has shrunk by `wanted`, for the slowest right-hand side."""
        fall, sweeps = self.recent_fall()
        digits, rate = -np.log(np.clip(wanted, 1e-16, 1.0)), -np.log(np.clip(fall, 1e-300, 1 - 1e-12)) / sweeps
        return float((digits / rate).max())


class Contraction:
    """Iterative refinement goes on while a round shrinks some error that matters to `share` of its least so far."""

    def __init__(self, share: float = WORTH_REPEATING) -> None:
        self._share = share
        self._least: Array | None = None

    def goes_on(self, error: Array, matters: Array) -> bool:
        if not is_nonzero(matters):
            return False
        least, self._least = self._least, error if self._least is None else np.minimum(error, self._least)
        return is_nonzero(matters & (error < (np.inf if least is None else self._share * least)))
