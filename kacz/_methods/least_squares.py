"""min ‖Mx − b‖, for the minimizer nearest to x0: with orthogonalized columns where those fit, and else by sweeps."""

import math
from functools import partial

import numpy as np

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .._orth.columns.basis import ColumnBasis, column_cost
from .._orth.costs import PATIENCE
from .extended import solve_extended
from .goal import Goal
from .refinement import Fit, refine
from .rounding_columns import extended_on_sound_columns, sound_basis
from .system import System
from .task import Outcome, Point, Sweeps, Task, finish_with, unseen, within


def _without_cancellation(system: System, task: Task, basis: ColumnBasis, fit: Fit) -> Sweeps[Fit]:
    """The least-norm minimizer may take differences of huge columns. If those spoil the residual, another must do."""
    point, half = fit.point, math.sqrt(system.epsilon)
    cancels = system.rounding.floor(point.x, task.size) > half * task.size
    if basis.rank == np.count_nonzero(basis.lengths) or not cancels.any():
        return fit
    other = yield from unseen(refine(system, task, basis.in_unit_columns(system.rng)), point.x)
    better = cancels & (other.point.norm < (1 - half) * point.norm)
    better &= system.rounding.magnitude(other.point.x) < math.sqrt(half) * system.rounding.magnitude(point.x)
    gradient = np.where(better[:, None], other.gradient, fit.gradient)
    return Fit(point.or_other(other.point, better), np.where(better, other.fittable, fit.fittable), gradient)


def _fit(system: System, task: Task, earlier: Array) -> Sweeps[Outcome]:
    log = system.log
    log.enter("least squares with column orth")
    basis = yield from sound_basis(system, task, earlier)
    log.rank, log.truncated = basis.rank, basis.rank < system.basis.rank
    fit = yield from refine(system, task, basis)
    floor = system.rounding.floor(fit.point.x, task.size)
    if log.truncated:  # the slopes along what was left out are not zero, and an earlier iterate may have used it
        return Goal(system, task).of_minimizer(fit.point, fit.fittable <= 0.5 * fit.point.norm + floor)
    return _judge(system, task, (yield from _without_cancellation(system, task, basis, fit)), earlier)


def _judge(system: System, task: Task, fit: Fit, earlier: Array) -> Outcome:
    rows, point = system.rows, fit.point
    floor, goal = system.rounding.floor(point.x, task.size), Goal(system, task)
    # The first test rests on the basis and is sharp. The second rests on the caller's matrix alone, with unit columns.
    slope = norms(fit.gradient * system.rounding.column_scale)
    optimal = (fit.fittable <= 0.5 * point.norm + floor) & (slope <= 8 * math.sqrt(rows.shape[1]) * floor)
    # A huge x would pass both, so it must not be beaten outright by the iterate that came before.
    rival, rival_floor = Point.at(rows, task.b, earlier), system.rounding.floor(earlier, task.size)
    optimal &= (2 * (rival.norm + 8 * rival_floor) > point.norm) | (rival_floor > floor)
    # On a numerically singular but consistent system, rows resolve a little more than the columns do.
    exact = rival.norm <= np.minimum(8 * rival_floor, math.sqrt(system.epsilon) * task.size)
    exact &= (rival.norm < point.norm) & (point.norm > floor)
    return goal.of_minimizer(point.or_other(rival, exact), optimal | exact)


def solve_least_squares(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Column orth where its dense arrays fit, though for sparse rows and operators only after sweeps have had a try."""
    rows = system.rows
    if not system.can_orth_columns:
        return (yield from extended_on_sound_columns(system, task, x))
    if rows.storage.products_are_cheap and not system.has_basis and system.options.rcond is None:
        allowance = PATIENCE * column_cost(rows) / rows.sweep_cost(len(x))
        outcome = yield from within(allowance if allowance > 100 else 0, solve_extended(system, task, x))
        if outcome is not None:
            # A huge x may rest on rounding errors in the columns, which only their orth can tell.
            huge = norms(outcome.x) * system.rounding.column_norms.max() > system.epsilon**-0.25 * task.size
            outcome.statuses = list(np.where(huge, np.array(Status.STAGNATED), np.array(outcome.statuses)))
            return (yield from finish_with(partial(_fit, system), task, outcome))
    return (yield from _fit(system, task, x))
