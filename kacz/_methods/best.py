"""The best point that a solve has measured, which it falls back on if it ends at a worse one."""

import numpy as np

from .._base.blas import norms
from .._base.result import CONVERGED, Status
from .._base.types import Array
from .goal import EVEN
from .system import System
from .task import Outcome, Point, Task


class BestPoint:
    def __init__(self, system: System, task: Task) -> None:
        self._system, self._task = system, task
        self._x, self._norm, self._value = task.x0, np.full(len(task.b), np.inf), np.full(len(task.b), np.inf)
        self._fresh_starts = 0

    def _forget_strays(self) -> None:
        if self._fresh_starts != self._system.log.fresh_starts:
            self._fresh_starts, self._value = self._system.log.fresh_starts, np.full(len(self._value), np.inf)
            start = Point.at(self._system.rows, self._task.b, self._task.x0)
            self.note(start.x, start.norm)

    def _objective(self, x: Array, norm: Array) -> Array:
        damp, penalty = self._system.options.damp, self._system.penalty
        return np.hypot(norm, damp * norms(x if penalty is None else penalty.rows.apply(x))) if damp else norm

    def could_gain(self, norm: Array) -> bool:
        self._forget_strays()
        return bool((norm < self._value).any())

    def note(self, x: Array, norm: Array) -> None:
        value = self._objective(x, norm)
        better = value < self._value
        self._x = np.where(better[:, None], x, self._x)
        self._norm, self._value = np.where(better, norm, self._norm), np.where(better, value, self._value)

    def rescue(self, outcome: Outcome, norm: Array) -> Outcome:
        """The outcome, whose residual has this `norm`, with the best point wherever that is better beyond rounding."""
        self._forget_strays()
        system, size = self._system, self._task.size
        value = self._objective(outcome.x, norm)
        excess = np.where(np.isfinite(value), value - self._value, np.inf)
        unsolved = ~outcome.has(Status.SOLVED)
        worse = unsolved & (excess > 4 * system.epsilon * self._value)
        if not worse.any() or system.log.truncated:
            return Outcome(outcome.x, outcome.statuses, norm)
        converged = np.array([status in CONVERGED for status in outcome.statuses])
        beaten = excess > 8 * system.rounding.floor(outcome.x, size)
        # The floor of a huge x excuses anything, and would pass its status on to a point that has not earned it.
        beaten |= (excess > system.epsilon**0.5 * size) & (not system.is_uneven(EVEN))
        # Near a minimizer the norms differ by rounding alone, and that of heavy rows outweighs all the other rows.
        worse &= ~converged | (excess > system.epsilon * np.hypot(system.rounding.magnitude(self._x), size))
        worse &= ~converged | beaten | (not system.is_uneven(EVEN))
        statuses = np.where(worse & converged & beaten, np.array(Status.STAGNATED), np.array(outcome.statuses))
        return Outcome(np.where(worse[:, None], self._x, outcome.x), list(statuses), np.where(worse, self._norm, norm))
