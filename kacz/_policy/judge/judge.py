"""The judge of one solve: a verdict on each stage's report, and in the end the status and the rank."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.blas import norms
from ..._base.result import Status
from ..._base.types import Array
from ..._methods.evidence import Fit, RowOrth
from ..._methods.report import CLAIMS, Rank, Reason, Report
from ..._methods.stopping_test import StoppingTest, are_met, negligible_rows
from ..._methods.system import KeptFactor, System
from ..._methods.task import Point, Task
from ..._methods.ticks import Tick
from . import rank
from .best_point import BestPoint, starts
from .criteria import by_residual, has_small_error, weigh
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
    """The roundoff lines by which x rests on a lower rank than that of the equilibrated matrix."""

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
        is_regularized = task.noise is not None or options.l1 or options.selection.rule == "quantile"
        self._keeps_points = not (is_regularized or options.is_textbook)
        self._best = [BestPoint(system, task, may_have_null_part) for may_have_null_part in (False, True)]

    def note_point(self, x: Array, norm: Array, may_have_null_part: bool = False) -> None:
        """An iterate whose residual has been measured, to fall back on."""
        if self._keeps_points:
            self._best[may_have_null_part].note(x, norm)

    def verdict(self, system: System, task: Task, report: Report, is_trial: bool = False) -> Verdict:
        """`system` is the one that the stage ran on. A trial by sweeps alone is open to more doubts."""
        evidence, found = report.evidence, report.rank
        verdict = weigh(system, task, report.x, evidence)
        if is_trial and isinstance(evidence, Fit) and not has_small_error(system, task, evidence):
            verdict = _on_trial(system, task, verdict)
        if isinstance(evidence, Fit) and evidence.basis is not None:
            is_in_doubt = rank.needs_care(system, task, evidence.basis, evidence.point)
            verdict = verdict.reopened(is_in_doubt, Reason.RANK_IN_DOUBT)
        if isinstance(evidence, RowOrth):
            found, verdict = rank.behind_row_orth(system, task, evidence.working, verdict)
        if verdict.norm is not None and (verdict.grades == Grade.PRECISION_LIMIT).any():  # a later stage may do better
            verdict, norm = starts(system, task, with_zero=True).check(verdict, verdict.norm)
            verdict = verdict._replace(norm=norm)
        if not (is_settled := all(verdict.is_settled)):
            found = found if found is None or found.is_by_pivots else Rank()
            task.troubles.extend([_NO_ADJOINT] * (not system.rows.has_adjoint))
        reasons = verdict.reasons or (
            Reason.UNCONFIRMED if report.reason in CLAIMS and not is_settled else report.reason,
        )
        reasons += (Reason.INCONSISTENT,) * (report.looks_inconsistent and not is_settled)
        is_whole = is_settled and not (found and len(found.columns_left_out))
        factor = KeptFactor(report.factor, found and found.value, system) if report.factor and is_whole else None
        return verdict._replace(
            reasons=reasons, rank=found, factor=factor, may_have_null_part=report.may_have_null_part, spent=report.spent
        )

    def without_equations(self, task: Task) -> Verdict:
        x, norm = task.clip(0 * task.x0 if self._system.options.is_penalized else task.x0), norms(task.b)
        grades = graded((norm <= task.tolerance, Grade.SOLVED), (norm >= 0, Grade.LEAST_SQUARES))
        return Verdict(x, grades, norm, rank=Rank(0 if len(task.b) else None))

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

    def on_interruption(self, last: Tick, cause: Status) -> Ruling:
        """An x that may have a null part is never called solved, but may be the best that there is."""
        point, system = self._point(last.x().copy()), self._system
        is_telling = not (system.options.is_penalized or last.may_have_null_part)
        solved = StoppingTest(system, self._task).is_met(point) & is_telling
        return self.ruling(Verdict(point.x, graded((solved, Grade.SOLVED)), point.norm), cause)

    def ruling(self, verdict: Verdict, if_open: Status = Status.STAGNATED) -> Ruling:
        """The last word, with the best point that was measured if the solve has ended at a worse one."""
        system, task, norm, found = self._system, self._task, verdict.norm, verdict.rank or Rank()
        if found.value is None and system.own and not len(found.columns_left_out):  # an earlier solve may have shown it
            found = found._replace(value=system.own.rank)
        if verdict.rejected is not None:
            norm = norms(self._point(verdict.x).residual * ~verdict.rejected)
        elif norm is None or system.options.is_penalized:
            norm = self._point(verdict.x).norm
        if any(verdict.grades) and self._keeps_points:  # what is solved stands
            # Directions that are left out on purpose may have served an iterate, but never x0 or zero.
            iterates = [] if found.is_truncated else self._best
            for best in (starts(system, task, with_zero=any(verdict.is_settled)), *iterates):
                verdict, norm = best.check(verdict, norm)
        grade = Grade(max(verdict.grades.tolist(), default=0))
        may_be_solved = Grade.SOLVED < grade < Grade.OPEN and (norm <= task.tolerance).all()
        if may_be_solved and StoppingTest(system, task).is_met(self._point(verdict.x)).all():
            grade = Grade.SOLVED
        known_rank = None if system.options.is_penalized or task.box else found.value
        if grade is Grade.LEAST_SQUARES and known_rank == system.rows.shape[0]:  # independent rows can all be met
            grade = Grade(by_residual(system, task, self._point(verdict.x), is_solvable=True).grades.max())
        status = if_open if grade is Grade.OPEN else Status[grade.name]
        grounds = verdict.grounds.get(grade, GROUNDS[status])
        left_out = LeftOut(self._rows_left_out(verdict.x, grade, found.value), found.columns_left_out)
        return Ruling(verdict.x, norm, status, known_rank, grounds, verdict.rejected, left_out)

    def _rows_left_out(self, x: Array, grade: Grade, found: int | None) -> Array:
        """With independent columns, a roundoff row that is not met is only a light one."""
        system, task, (height, width) = self._system, self._task, self._system.rows.shape
        is_plain = self._keeps_points and not (task.box or system.options.damp) and system.options.rcond is None
        may_be_deficient = not system.is_tall if found is None else found < min(height, width)
        if not (is_plain and may_be_deficient and grade is Grade.LEAST_SQUARES):
            return np.zeros(0, int)
        negligible = negligible_rows(system, task.b)
        return negligible[~are_met(system, task, x, negligible)]


def _on_trial(system: System, task: Task, verdict: Verdict) -> Verdict:
    """Sweeps that came before any look at the rows' weights or the columns' rank cannot vouch for either."""
    if (verdict.grades == Grade.LEAST_SQUARES).any() and not system.options.damp:
        verdict = verdict.reopened(rank.may_rest_on_rounding(system, task, verdict.x), Reason.RANK_IN_DOUBT)
    if (verdict.grades == Grade.LEAST_SQUARES).any() and may_be_stiff(system, task):
        return Verdict.open(verdict.x, Reason.HEAVY_ROWS)
    return verdict


def status_outright(
    system: System, task: Task, point: Point, misses_a_block: Callable[[System, Task, Point], bool]
) -> Status | None:
    """Of a solution of independent rows, if it settles every right-hand side."""
    if np.count_nonzero(np.abs(point.residual) <= task.rtol * np.abs(task.b)) == task.b.size:
        return Status.SOLVED  # each equation is met by itself, and so under any scaling and in every block
    grade = Grade(by_residual(system, task, point, is_solvable=True).grades.max())
    return None if grade is Grade.OPEN or misses_a_block(system, task, point) else Status[grade.name]
