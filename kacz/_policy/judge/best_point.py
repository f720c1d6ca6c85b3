"""The best point that a solve has measured, which it falls back on if it ends at a worse one."""

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._methods.report import Reason
from ..._methods.stopping_test import EVEN
from ..._methods.system import System
from ..._methods.task import Task
from .verdict import Grade, Verdict


class BestPoint:
    """One that `may_have_null_part` may be far too long, so it replaces only an open x that it clearly beats."""

    def __init__(self, system: System, task: Task, may_have_null_part: bool) -> None:
        self._system, self._task, self._may_have_null_part = system, task, may_have_null_part
        self._x, self._norm, self._value = task.x0, np.full(len(task.b), np.inf), np.full(len(task.b), np.inf)

    def _objective(self, x: Array, norm: Array) -> Array:
        damp, penalty = self._system.options.damp, self._system.penalty
        return np.hypot(norm, damp * norms(x if penalty is None else penalty.rows.apply(x))) if damp else norm

    def note(self, x: Array, norm: Array) -> None:
        if not any(norm < self._value):
            return
        value = self._objective(x, norm)
        if all(better := value < self._value):
            self._x, self._norm, self._value = x.copy(), norm.copy(), value.copy()
            return
        self._x = np.where(better[:, None], x, self._x)
        self._norm, self._value = np.where(better, norm, self._norm), np.where(better, value, self._value)

    def rescue(self, verdict: Verdict, norm: Array) -> tuple[Verdict, Array]:
        """The verdict and its residual's `norm`, with the best point wherever that is better beyond rounding."""
        if not np.isfinite(self._value).any():
            return verdict, norm
        system, size, is_settled = self._system, self._task.size, verdict.is_settled
        value = self._objective(verdict.x, norm)
        excess = np.where(np.isfinite(value), value - self._value, np.inf)
        worse = (verdict.grades != Grade.SOLVED) & (excess > 4 * system.epsilon * self._value)
        if self._may_have_null_part:
            worse &= ~is_settled & (excess > system.epsilon**0.5 * size)
        if not worse.any():
            return verdict, norm
        beaten = excess > 8 * system.rounding.floor(verdict.x, size)
        # The floor of a huge x excuses anything, and would pass its status on to a point that has not earned it.
        beaten |= (excess > system.epsilon**0.5 * size) & (system.scales.row_spread <= EVEN)
        # Near a minimizer the norms differ by rounding alone, and that of heavy rows outweighs all the other rows.
        worse &= ~is_settled | (excess > system.epsilon * np.hypot(system.rounding.magnitude(self._x), size))
        worse &= ~is_settled | beaten | (system.scales.row_spread <= EVEN)
        verdict = verdict.reopened(worse & beaten, Reason.UNCONFIRMED)
        return verdict._replace(x=np.where(worse[:, None], self._x, verdict.x)), np.where(worse, self._norm, norm)
