"""The judge of one solve: a verdict on each stage's report, and in the end the status and the rank."""

from typing import NamedTuple

import numpy as np

from ..._base.blas import norms
from ..._base.result import Status
from ..._base.types import Array
from ..._methods.evidence import Recurrence, RowOrth
from ..._methods.goal import Goal, are_met, doubtful_rows
from ..._methods.report import CLAIMS, Reason, Report
from ..._methods.system import System
from ..._methods.task import Point, Task
from . import rank
from .best_point import BestPoint
from .criteria import by_bounds_alone, by_recurrence, by_residual, weigh
from .stiffness import may_be_stiff
from .verdict import Grade, Verdict, graded

_NOISE_STOPS = {
    Reason.NOISE_LEVEL: "the residual has reached the stated noise, by the discrepancy principle",
    Reason.TURNING_POINT: "the iterates turned from fitting the signal to fitting the noise",
}
_TROUBLES = {
    Reason.NOISE_TOO_LOW: (
        "the stated noise is too low to be reached without fitting it, so x is the best regularized iterate"
    ),
    Reason.NO_CLEAR_TURN: (
        "noise='auto' found no clear stop, as on nearly exact data, so x is the steadiest iterate: state the noise"
    ),
}
_NO_ADJOINT = (
    "the residual has stopped falling, and an approximate adjoint cannot show x to be the minimizer: "
    "state the noise, or loosen rtol"
)
GROUNDS = {
    Status.SOLVED: "that is within the tolerance",
    Status.PRECISION_LIMIT: "that is no more than the rounding error of computing it",
    Status.LEAST_SQUARES: "no x makes it smaller",
    Status.SWEEP_LIMIT: "no test of convergence was met within maxiter",
    Status.CALLBACK: "no test of convergence was met before the callback stopped the solve",
    Status.STAGNATED: "no test of convergence was met, and no other method applies",
}


class LeftOut(NamedTuple):
    """The stray lines by which x rests on a lower rank than that of the equilibrated matrix."""

    rows: Array
    columns: Array


class Ruling(NamedTuple):
    x: Array
    norm: Array  # of the caller's own residual
    status: Status
    rank: int | None
    grounds: str
    rejected: Array | None
    left_out: LeftOut


class Judge:
    def __init__(self, system: System, task: Task) -> None:
        self._system, self._task, options = system, task, system.options
        self.rank: int | None = None
        self._is_truncated = False  # directions were left out on purpose, so a lower residual is not a better answer
        self._columns_left_out = np.zeros(0, int)
        self.may_have_null_part = False  # the iterates are not known to keep to the row space
        is_regularized = task.noise is not None or options.l1 or options.selection.rule == "quantile"
        self._best = None if is_regularized or options.is_textbook else BestPoint(system, task)

    def note_point(self, x: Array, norm: Array) -> None:
        """An iterate whose residual has been measured, to fall back on."""
        if self._best is not None:
            self._best.note(x, norm)

    def forget_points(self) -> None:
        """Those so far may have had a part in the null space."""
        if self._best is not None:
            self._best.forget()

    def note_rank(self, kept: int | None, columns_left_out: Array, is_truncated: bool = False) -> None:
        self.rank, self._columns_left_out = kept, columns_left_out
        self._is_truncated = is_truncated or len(columns_left_out) > 0

    def add_fixed_unknowns(self, count: int, others: Array) -> None:
        """What is known so far is of the `others` alone."""
        self.rank = None if self.rank is None else self.rank + count
        self._columns_left_out = others[self._columns_left_out]

    def verdict(self, system: System, task: Task, report: Report, is_trial: bool = False) -> Verdict:
        """`system` is the one that the stage ran on. A trial by sweeps alone is open to more doubts."""
        found = report.evidence
        if isinstance(found, Recurrence) and is_trial:
            verdict = _on_trial(system, task, found)
        else:
            verdict = weigh(system, task, report.x, found)
        if isinstance(found, RowOrth):
            self.rank, verdict = rank.behind_row_orth(system, task, found, verdict)
        is_settled = all(verdict.is_settled)
        if report.rank is not None:
            self.rank = report.rank if is_settled else None
        if not (is_settled or system.rows.has_adjoint):
            task.troubles.append(_NO_ADJOINT)
        reasons = verdict.reasons or (
            Reason.UNCONFIRMED if report.reason in CLAIMS and not is_settled else report.reason,
        )
        return verdict._replace(
            reasons=reasons + (Reason.INCONSISTENT,) * (report.looks_inconsistent and not is_settled)
        )

    def without_equations(self, task: Task) -> Verdict:
        x, norm = task.clip(0 * task.x0 if self._system.options.is_penalized else task.x0), norms(task.b)
        self.rank = 0 if len(task.b) else None
        return Verdict(x, graded((norm <= task.tolerance, Grade.SOLVED), (norm >= 0, Grade.LEAST_SQUARES)), norm)

    def on_noise_stop(self, task: Task, report: Report) -> Verdict:
        if report.reason in _NOISE_STOPS:
            grounds = {Grade.SOLVED: _NOISE_STOPS[report.reason]}
            return Verdict(report.x, graded((np.ones(1, bool), Grade.SOLVED)), None, grounds)
        task.troubles.append(_TROUBLES[report.reason])
        return Verdict.open(report.x)

    def on_minimizer_above_noise(self, task: Task, verdict: Verdict) -> Verdict:
        assert task.noise is not None
        is_stated = not (np.isnan(task.noise[0]) or self._system.options.damp or task.fixed)
        if is_stated and verdict.grades[0] == Grade.LEAST_SQUARES:
            task.troubles.append("the stated noise is too low: no x has so small a residual")
        return verdict

    def _point(self, x: Array) -> Point:
        return Point.at(self._system.rows, self._task.b, np.ascontiguousarray(x))

    def on_interruption(self, x: Array, cause: Status) -> Ruling:
        point, system = self._point(x), self._system
        solved = Goal(system, self._task).is_met(point) & (not (system.options.is_penalized or self.may_have_null_part))
        return self.ruling(Verdict(point.x, graded((solved, Grade.SOLVED)), point.norm), cause)

    def ruling(self, verdict: Verdict, if_open: Status = Status.STAGNATED) -> Ruling:
        """The last word, with the best point that was measured if the solve has ended at a worse one."""
        system, task, norm = self._system, self._task, verdict.norm
        if verdict.rejected is not None:
            norm = norms(self._point(verdict.x).residual * ~verdict.rejected)
        elif norm is None or system.options.is_penalized:
            norm = self._point(verdict.x).norm
        if self._best is not None and not self._is_truncated and any(verdict.grades):  # what is solved stands
            verdict, norm = self._best.rescue(verdict, norm)
        grade = Grade(max(verdict.grades.tolist(), default=0))
        may_be_solved = Grade.SOLVED < grade < Grade.OPEN and (norm <= task.tolerance).all()
        if may_be_solved and Goal(system, task).is_met(self._point(verdict.x)).all():
            grade = Grade.SOLVED
        known_rank = None if system.options.is_penalized or task.box else self.rank
        if grade is Grade.LEAST_SQUARES and known_rank == system.rows.shape[0]:  # independent rows can all be met
            grade = Grade(by_residual(system, task, self._point(verdict.x), is_solvable=True).grades.max())
        status = if_open if grade is Grade.OPEN else Status[grade.name]
        grounds = verdict.grounds.get(grade, GROUNDS[status])
        left_out = LeftOut(self._rows_left_out(verdict.x, grade), self._columns_left_out)
        return Ruling(verdict.x, norm, status, known_rank, grounds, verdict.rejected, left_out)

    def _rows_left_out(self, x: Array, grade: Grade) -> Array:
        """With independent columns, a stray row that is not met is only a light one."""
        system, task, (height, width) = self._system, self._task, self._system.rows.shape
        is_plain = self._best is not None and not (task.box or system.options.damp) and system.options.rcond is None
        may_be_deficient = not system.is_tall if self.rank is None else self.rank < min(height, width)
        if not (is_plain and may_be_deficient and grade is Grade.LEAST_SQUARES):
            return np.zeros(0, int)
        doubtful = doubtful_rows(system, task.b)
        return doubtful[~are_met(system, task, x, doubtful)]


def _on_trial(system: System, task: Task, found: Recurrence) -> Verdict:
    """Sweeps that came before any look at the rows' weights or the columns' rank cannot vouch for either."""
    if (verdict := by_bounds_alone(system, task, found)) is not None:
        return verdict
    verdict = by_recurrence(system, task, found)
    if (verdict.grades == Grade.LEAST_SQUARES).any() and not system.options.damp:
        verdict = verdict.reopened(rank.may_rest_on_rounding(system, task, verdict.x), Reason.RANK_IN_DOUBT)
    if (verdict.grades == Grade.LEAST_SQUARES).any() and may_be_stiff(system, task):
        return Verdict.open(verdict.x, Reason.HEAVY_ROWS)
    return verdict
