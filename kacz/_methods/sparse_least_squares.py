"""min ‖Mx − b‖ for sparse M: by sweeps while those are the cheaper way, and then by nested stars on the short side."""

import math
from dataclasses import replace

import numpy as np

from .._base.blas import norms
from .._base.types import Array
from .._orth.columns.basis import column_cost
from .._orth.costs import PATIENCE
from .._orth.sparse.basis import SparseBasis
from .._orth.sparse.null_space import NullSpace
from .extended import judge_extended, null_tolerance, solve_extended
from .goal import Goal
from .refinement import judge_fit, refine
from .rounding_columns import distrusting_huge
from .short_side import finished_spaces, is_tall, short_side_is_finished, stars_are_due
from .simultaneous import SIMULTANEOUS_SHARE, TRIAL_SWEEPS, WORTH_WAITING, Simultaneous
from .stopping import Checks
from .system import System, blinding
from .task import Outcome, Point, Sweeps, Task, standing

_LOOK_SHARE = 0.25


class _Account:
    """What the sweeps of one solve have cost."""

    def __init__(self, system: System, columns: int) -> None:
        self._system, self.sweep_cost, self.spent = system, system.rows.sweep_cost(columns), 0.0

    def orth_is_due(self, forecast: float) -> bool:
        return stars_are_due(self._system, self.spent, forecast * self.sweep_cost)

    def orth_of_any_kind_is_due(self) -> bool:
        dense_price = PATIENCE * column_cost(self._system.rows) if self._system.can_orth_columns else math.inf
        return self.spent > dense_price or self.orth_is_due(math.inf)


def _simultaneous(system: System, task: Task, x: Array, account: _Account) -> Sweeps[Outcome]:
    def gives_way(sweeps: int, ahead: float) -> bool:
        account.spent = sweeps * SIMULTANEOUS_SHARE * account.sweep_cost
        return (sweeps >= TRIAL_SWEEPS and ahead > WORTH_WAITING) or account.orth_is_due(SIMULTANEOUS_SHARE * ahead)

    return Simultaneous(system, task, x).run(gives_way)


def _until_orth_is_due(sweeps: Sweeps[Outcome], account: _Account) -> Sweeps[Outcome | None]:
    checks = Checks(_LOOK_SHARE)
    while not (checks.due() and account.orth_of_any_kind_is_due()):
        try:
            yield next(sweeps)
        except StopIteration as stop:
            return stop.value
        account.spent += account.sweep_cost
    return None


def _by_columns(system: System, task: Task, basis: SparseBasis, null: NullSpace | None, x: Array) -> Sweeps[Outcome]:
    fit, is_least_norm = (yield from refine(system, task, basis)), True
    if null is not None:
        stray, is_least_norm = null.part_of(fit.point.x - task.x0, for_the_rest=True)
        fit = yield from refine(system, replace(task, x0=fit.point.x - stray), basis)
    if not is_least_norm:
        return Outcome.unfinished(x)
    # This basis has tested what it leaves out on M itself. Slopes can mislead: a dense row's sum has larger errors.
    is_optimal = basis.has_clear_rank & (fit.fittable <= math.sqrt(system.epsilon) * fit.point.norm)
    return judge_fit(system, task, fit, x, is_optimal, is_well_conditioned=not basis.has_half_weak_rows)


def _by_rows(system: System, task: Task, basis: SparseBasis, null: NullSpace | None) -> Sweeps[Outcome]:
    """Extended Kaczmarz in which both stages are direct. Each round works on what the last one left of the misfit."""
    point, previous = Point.at(system.rows, task.b, task.x0), np.full(len(task.b), np.inf)
    unfit = (task.b * (system.rows.norms == 0)).astype(basis.matrix.dtype)
    while True:
        unfit += 0 if null is None else null.part_of(point.residual - unfit)[0]
        point = Point.at(system.rows, task.b, point.x + basis.least_norm(point.residual - unfit).astype(point.x.dtype))
        yield standing(point.x, point.norm)
        slope = norms(basis.matrix.adjoint(unfit) * system.rounding.column_scale)
        is_null = slope <= 8 * null_tolerance(system, unfit)
        outcome, misfit = judge_extended(system, task, point, unfit, is_null)
        if not (~outcome.finished & (misfit < previous / 2)).any():
            return outcome
        previous = misfit


def _directly(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    basis, null = finished_spaces(system)
    is_short_of_digits = basis.has_half_weak_rows or not basis.has_clear_rank
    if is_short_of_digits and system.can_orth_columns:  # explicit columns have twice as many
        return Outcome.unfinished(x)
    if null is None and not is_tall(system) and system.rows.norms.all():  # no row is known to be dependent
        outcome = Goal(system, task).of_row_method(Point.at(system.rows, task.b, x), solvable=True)
        if outcome.finished.all():
            return outcome
    heavy_rows_may_hide_some = not basis.has_clear_rank and system.is_uneven(blinding(system))
    if heavy_rows_may_hide_some or not basis.is_resolved:
        return Outcome.unfinished(x)
    system.log.enter("least squares with nested stars")
    if is_tall(system):
        outcome = yield from _by_columns(system, task, basis, null, x)
    else:
        outcome = yield from _by_rows(system, task, basis, null)
    system.log.rank = basis.rank if basis.has_clear_rank and outcome.finished.all() else None
    return outcome


def _by_sweeps(system: System, task: Task, x: Array) -> Sweeps[tuple[Outcome, bool]]:
    """Returns whether nested stars are due, if the sweeps did not finish."""
    account = _Account(system, len(x))
    outcome = yield from _simultaneous(system, task, x, account)
    if outcome.finished.all() or account.orth_is_due(math.inf):
        return outcome, not outcome.finished.all()
    extended = yield from _until_orth_is_due(solve_extended(system, task, outcome.x), account)
    if extended is None:
        return outcome, account.orth_is_due(math.inf)
    outcome = distrusting_huge(system, task, extended)
    return outcome, not outcome.finished.all() and stars_are_due(system, math.inf, math.inf)


def solve_by_nested_stars(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """What it leaves unfinished is for dense orth on the columns, if that fits."""
    if not short_side_is_finished(system):
        outcome, are_due = yield from _by_sweeps(system, task, x)
        if not are_due:
            return outcome
        x = outcome.x
    return (yield from _directly(system, task, x))
