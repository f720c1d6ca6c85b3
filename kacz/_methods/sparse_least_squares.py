"""min ‖Mx − b‖ for sparse M: by sweeps while those are the cheaper way, and then by nested stars on the short side."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.blas import norms
from .._base.types import Array
from .._orth.columns.basis import column_cost
from .._orth.costs import PATIENCE
from .._orth.sparse.basis import SparseBasis
from .._orth.sparse.null_space import NullSpace
from .extended import judge_extended, null_tolerance
from .goal import Goal
from .refinement import judge_fit, refine
from .short_side import finished_spaces, is_tall, short_side_is_finished, stars_are_due, stars_may_fit
from .simultaneous import SIMULTANEOUS_SHARE, TRIAL_SWEEPS, WORTH_WAITING, Simultaneous
from .system import System, blinding
from .task import Outcome, Point, Sweeps, Task, finish_with, standing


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


def solve_by_nested_stars(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """What it leaves unfinished is for dense orth on the columns, if that fits."""
    outcome, cost, dense_first = Outcome.unfinished(x), SIMULTANEOUS_SHARE * system.rows.sweep_cost(len(x)), False

    def gives_way(sweeps: int, ahead: float) -> bool:
        nonlocal dense_first
        if stars_are_due(system, sweeps * cost, ahead * cost):
            return True
        if system.can_orth_columns:
            dense_first = sweeps * cost > PATIENCE * column_cost(system.rows)
            return dense_first
        return sweeps >= TRIAL_SWEEPS and ahead > WORTH_WAITING and not stars_may_fit(system)

    if not short_side_is_finished(system):
        outcome = yield from Simultaneous(system, task, x).run(gives_way)
        if outcome.finished.all() or dense_first or not stars_are_due(system, math.inf, math.inf):
            return outcome
    return (yield from finish_with(partial(_directly, system), task, outcome))
