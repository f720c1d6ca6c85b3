"""min ‖Mx − b‖, for the minimizer nearest to x0: with orthogonalized columns where those fit, and else by sweeps."""

import math
from functools import partial

import numpy as np

from .._base.blas import norms
from .._base.types import Array
from .._orth.columns.basis import ColumnBasis
from .extended import solve_extended, unfit_part
from .goal import Goal
from .refinement import Fit, judge_fit, refine
from .rounding_columns import on_sound_columns, sound_basis
from .short_side import dense_is_due, short_side_is_finished, suits_nested_stars
from .sparse_least_squares import solve_by_nested_stars
from .system import System
from .task import Outcome, Sweeps, Task, finish_with, unseen, within

_LAST_SWEEPS = 500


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
    fit = yield from _without_cancellation(system, task, basis, fit)
    is_full_rank = basis.rank == system.rows.shape[1]
    # If nothing of b can be fitted, x is all rounding error, and its floor too low for the slopes.
    fits_nothing = is_full_rank & (norms(task.b - fit.point.residual) + fit.fittable <= system.epsilon**0.4 * task.size)
    return judge_fit(system, task, fit, earlier, fits_nothing, is_full_rank)


def solve_least_squares(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    outcome = Outcome.unfinished(x)
    if suits_nested_stars(system) and not (system.has_basis or dense_is_due(system, math.inf, math.inf)):
        outcome = yield from on_sound_columns(solve_by_nested_stars, system, task, x)
    return (yield from finish_with(partial(_fit if system.can_orth_columns else _by_sweeps, system), task, outcome))


def _by_sweeps(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Where nested stars have failed, sweeps have little chance."""
    limit = _LAST_SWEEPS if suits_nested_stars(system) and short_side_is_finished(system) else math.inf
    outcome = yield from within(limit, on_sound_columns(solve_extended, system, task, x, unfit_part))
    return outcome or Outcome.unfinished(x)
