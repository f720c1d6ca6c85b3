"""The protocol of an iteration on rows·v = rhs that starts from v = 0, and the plain one."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._base.blas import inner
from .._base.types import Array, epsilon

Sweep = Callable[[Array, Array], object]


class Sweeper:
    _v: Array
    name = ""  # of what it adds to plain sweeps
    spent = False  # rounding errors have caught up: only a restart from the true residual can help
    plateau = 0.0  # steps for which the residual may stand still while the error falls

    @property
    def v(self) -> Array:
        return self._v

    def step(self) -> None:
        raise NotImplementedError

    def progress(self) -> Array:
        """How far the gradient has fallen. It keeps falling on an inconsistent system, where the residual does not."""
        return np.ones(len(self.v))

    def steps_until(self, wanted: Array, patience: float = math.inf) -> Iterator[None]:
        """Step until each gradient has fallen by `wanted`, or has gained no tenth in `patience` steps."""
        best, idle = np.ones(len(wanted)), np.zeros(len(wanted))
        while not self.spent and ((best > wanted) & (idle < patience)).any():
            self.step()
            yield
            progress = self.progress()
            best, idle = np.minimum(best, progress), np.where(progress < 0.9 * best, 0, idle + 1)

    def kappa_shown(self, largest: float) -> float | None:
        """About the κ of the scaled rows that the sweeps so far have met, given their `largest` singular value."""
        return None


class PlainSweeper(Sweeper):
    def __init__(self, sweep: Sweep, rhs: Array, width: int) -> None:
        self._sweep, self._rhs = sweep, rhs
        self._v = np.zeros((len(rhs), width), rhs.dtype)

    def step(self) -> None:
        before = self.v.copy()
        self._sweep(self.v, self._rhs)
        change = self.v - before
        self.spent = bool((inner(change, change) <= (4 * epsilon(self.v.dtype)) ** 2 * inner(self.v, self.v)).all())
