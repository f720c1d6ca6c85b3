"""One more plain right-hand side, after a solve that took nothing but substitution on complete orth.

The method and the judge's test are the same. What only the matrix decides is not looked at again: the route, the rank,
the scaling, and most of the result's record. Anything unusual is left to an ordinary `Run`.
"""

from typing import Any

import numpy as np

from .._base.blas import norms
from .._base.result import History, Notes, Result, StageRecord, Status
from .._base.types import Array
from .._boundary.units import Units
from .._methods.consistent.substitution import refinements
from .._methods.inverse import inverse_of
from .._methods.system import System
from .._methods.task import Point, Task
from .._policy.blocks import is_met_in_every_block
from .._policy.conditions import has_inverse
from .._policy.executor import Case
from .notes import grounds_of_solved


class Rerun:
    def __init__(self, system: System, units: Units, task: Task, result: Result, rtol: float | None) -> None:
        """`rtol` is as the caller gave it."""
        self._system, self.units, self._task, self._last = system, units, task, result
        self.rtol, inverse = rtol, system.once(inverse_of)
        assert inverse is not None
        self._inverse = inverse
        self._largest = 2.0 ** (np.finfo(units.dtype).maxexp // 8)  # within which b and x need no scaling

    @classmethod
    def after(cls, system: System, units: Units, task: Task, result: Result, rtol: float | None) -> "Rerun | None":
        """None unless that solve was such a one."""
        if result.orth_steps or result.rank != system.rows.shape[0] or result.status is not Status.SOLVED:
            return None
        is_unscaled = units.weights is None and not (units.exponent or units.real) and task.answer.dtype == units.dtype
        if not (is_unscaled and task.single and len(result.stages) == 1) or system.has_faint_rows:
            return None
        return cls(system, units, task, result, rtol) if has_inverse(Case.of(system, task)) else None

    def solve(self, b: Any) -> tuple[Task, Result] | None:
        system, like = self._system, self._task
        if not (type(b) is np.ndarray and b.shape == like.b.shape[1:] and b.dtype == like.b.dtype):
            return None
        sides = np.array(b, ndmin=2)
        size = norms(sides)
        if not 1 / self._largest < size[0] < self._largest:
            return None
        task = like.with_side(sides, size)
        point = start = Point(like.x0, sides, size)
        measured = [size]
        for point in refinements(system, task, self._inverse, start):
            measured.append(point.norm)
        if not is_met_in_every_block(system, task, point):
            return None
        return task, self._result(point, np.concatenate(measured))

    def _result(self, point: Point, measured: Array) -> Result:
        last, sweeps = self._last, len(measured) - 1
        assert last._notes is not None
        phi, kappa = np.zeros(sweeps + 1), np.ones(sweeps + 1)
        history = History(np.arange(sweeps + 1), np.zeros(sweeps + 1, int), measured, phi, kappa)
        stage = StageRecord(last.stages[0].name, last.stages[0].reason, sweeps, 0)
        notes = Notes(*last._notes[:3], grounds_of_solved(measured[-1] / measured[0]))
        return Result(
            point.x[0], measured[-1], sweeps, 0, last.phi, last.kappa_estimate, last.status, last.kappa_bound, history,
            last.equation, last.method, np.zeros(0, int), last.rank, (stage,), notes,
        )  # fmt: skip
