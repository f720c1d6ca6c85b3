"""The last check of every solve: no point that was measured may beat its x."""

import numpy as np

from ..._base.blas import is_nonzero, norms, reciprocal
from ..._base.types import Array
from ..._methods.report import Reason
from ..._methods.system import System
from ..._methods.task import Point, Task
from .verdict import Grade, Verdict

_MARGIN = 8  # rounding errors of a residual


def _is_huge(system: System, task: Task, x: Array) -> Array:
    """So that rounding takes half the digits of b, with even rows: heavy ones do that to a modest x too."""
    half = system.epsilon**0.5
    holds = half * norms(x) * norms(system.rows.rough_norms[None]) > task.size  # spares the passes
    if holds.any():
        holds &= half * system.rounding.magnitude(x) > task.size
    if holds.any():
        scale = reciprocal(system.scales.row_weights, np.dtype(float))
        sizes = np.where(task.b.any(axis=1), norms(task.b * scale), np.inf)
        holds &= half * norms(system.rows.term_sizes(x) * scale) > sizes
    return holds


class BestPoint:
    """One that `may_have_null_part` may be far too long, so it replaces only an open x that it clearly beats."""

    def __init__(self, system: System, task: Task, may_have_null_part: bool) -> None:
        self._system, self._task, self._may_have_null_part = system, task, may_have_null_part
        self._x, self._norm, self._value = task.x0, np.full(len(task.b), np.inf), np.full(len(task.b), np.inf)

    def _judged(self, x: Array, norm: Array) -> tuple[Array, Array]:
        """The root of the objective, in which the rounding error of a huge x counts against it; and where that is."""
        system, is_charged = self._system, _is_huge(self._system, self._task, x)
        if damp := system.options.damp:
            norm = np.hypot(norm, damp * norms(x if system.penalty is None else system.penalty.rows.apply(x)))
        if is_charged.any():
            norm = np.hypot(norm, is_charged * system.epsilon * system.rounding.magnitude(x))
        return np.where(np.isfinite(norm), norm, np.inf), is_charged

    def note(self, x: Array, norm: Array) -> None:
        if not any(norm < self._value):
            return
        value, _ = self._judged(x, norm)
        if all(better := value < self._value):
            self._x, self._norm, self._value = x.copy(), norm.copy(), value
            return
        self._x = np.where(better[:, None], x, self._x)
        self._norm, self._value = np.where(better, norm, self._norm), np.where(better, value, self._value)

    def check(self, verdict: Verdict, norm: Array) -> tuple[Verdict, Array]:
        """The verdict and its residual's `norm`. Where the best point beats x, it takes its place, and is open."""
        if not np.isfinite(self._value).all():
            return verdict, norm
        system, size, is_settled = self._system, self._task.size, verdict.is_settled
        value, is_charged = self._judged(verdict.x, norm)
        excess = value - self._value
        is_beaten = (verdict.grades != Grade.SOLVED) & (excess > 4 * system.epsilon * self._value)
        if self._may_have_null_part:
            is_beaten &= ~is_settled & (excess > system.epsilon**0.5 * size)
        if not is_beaten.any():
            return verdict, norm
        if is_settled.any():
            floors = [system.rounding.floor(x, size) for x in (self._x, verdict.x)]
            is_beaten &= ~is_settled | (excess > _MARGIN * np.maximum(floors[0], floors[1] * ~is_charged))
        verdict = verdict.reopened(is_beaten, Reason.UNCONFIRMED)
        x = np.where(is_beaten[:, None], self._x, verdict.x)
        return verdict._replace(x=x), np.where(is_beaten, self._norm, norm)


def starts(system: System, task: Task, with_zero: bool) -> BestPoint:
    """Of x0, and perhaps of the point nearest to zero."""
    best = BestPoint(system, task, may_have_null_part=False)
    for x in (task.x0, task.clip(0 * task.x0))[: 1 + (with_zero and is_nonzero(task.x0))]:
        best.note(x, Point.at(system.rows, task.b, x).norm if is_nonzero(x) else norms(task.b))
    return best
