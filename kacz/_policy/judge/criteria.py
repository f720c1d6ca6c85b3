"""What each kind of evidence must show. Every criterion is on the caller's own matrix, and has no side effects."""

import math

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._methods import evidence as kinds
from ..._methods.bounded.weighted_active_set import HEAVY_MARGIN
from ..._methods.goal import Goal, doubtful_rows
from ..._methods.system import System
from ..._methods.task import Point, Task
from .verdict import Grade, Verdict, graded

# How many times its own rounding error a gradient may be.
_NULL_MARGIN = 8  # of the part of b that no x fits, which the method drove below 1
_FIT_MARGIN = 8  # after refinement, times √d since it is a length over all columns
_BOUNDS_MARGIN = 4  # for each unknown of an active set
_TERMS_MARGIN = 4  # an entry of the residual, in ε times the sum of the sizes of its terms
_SLACK_MARGIN = 2  # the same under damping, where the tolerance is allowed besides

_FITTABLE_SHARE = 0.5  # of the residual: a basis that sees more than this has not finished
_SOLVABLE_SHARE = 0.1  # of b: the most that may pass for rounding error, even with independent rows


def _share(values: Array, of: Array) -> str:
    return f"{np.divide(values, of, out=np.zeros(len(values)), where=of > 0).max():.1e}"


def _at_floor(system: System, task: Task, goal: Goal, point: Point) -> Array:
    """An entry counts as zero if its componentwise backward error is at rounding level, which no scaling changes."""
    holds = goal.at_floor(point)
    reach = _TERMS_MARGIN * system.epsilon * (system.rounding.frobenius * norms(point.x) + task.size)
    if (holds | (point.norm > np.maximum(reach, task.tolerance))).all():  # spares the pass
        return holds
    terms = system.rows.term_sizes(point.x) + np.abs(task.b)
    rest = point.residual * (np.abs(point.residual) > _TERMS_MARGIN * system.epsilon * terms)
    return holds | goal.at_floor(Point(point.x, rest, norms(rest)))


def by_residual(system: System, task: Task, point: Point, is_solvable: bool = False) -> Verdict:
    """A huge x can push the floor above a residual that is real, so a large one needs independent rows."""
    goal = Goal(system, task)
    solved = goal.is_met(point)
    if all(solved):
        return Verdict(point.x, graded((solved, Grade.SOLVED)), point.norm)
    is_solvable = is_solvable and not len(doubtful_rows(system, task.b))
    at_floor = ~solved & goal.is_within(_SOLVABLE_SHARE if is_solvable else math.sqrt(system.epsilon), point)
    if at_floor.any():
        at_floor &= _at_floor(system, task, goal, point) if is_solvable else goal.at_floor(point)
    return Verdict(point.x, graded((solved, Grade.SOLVED), (at_floor, Grade.PRECISION_LIMIT)), point.norm)


def as_minimizer(system: System, task: Task, point: Point, is_optimal: Array, grounds: str) -> Verdict:
    goal = Goal(system, task)
    grades = graded(
        (goal.is_met(point), Grade.SOLVED),
        (is_optimal & goal.at_floor(point), Grade.PRECISION_LIMIT),
        (is_optimal, Grade.LEAST_SQUARES),
    )
    return Verdict(point.x, grades, point.norm, {Grade.LEAST_SQUARES: grounds})


def is_null(system: System, z: Array, gradient: Array) -> Array:
    """Whether Mᴴz, whose length with unit columns is `gradient`, is zero to rounding."""
    return gradient <= _NULL_MARGIN * system.rounding.null_level(z)


def _by_split(
    system: System, task: Task, split: kinds.Split, limit: Array | float = 0.0, has_clear_rank: bool = False
) -> Verdict:
    """The part left out of b must be orthogonal to the columns, to rounding or to `limit`, and x must fit the rest."""
    point, misfit, size = split.point, split.misfit, norms(split.unfit)
    is_orthogonal = is_null(system, split.unfit, split.gradient) | (split.gradient <= limit)
    most = _SOLVABLE_SHARE if has_clear_rank else math.sqrt(system.epsilon)
    at_floor = system.rounding.at_floor(misfit, point.x, task.size) & (misfit <= most * task.size)
    verdict = by_residual(system, task, point, has_clear_rank)
    verdict.grades[is_orthogonal & ((misfit <= task.rtol * size) | at_floor) & ~verdict.is_settled] = (
        Grade.LEAST_SQUARES
    )
    grounds = (
        f"the residual is within {_share(misfit, size)} of a vector z, "
        f"and ‖Mᴴz‖ is {_share(split.gradient, size)} of ‖z‖ with the columns at unit length"
    )
    return verdict._replace(grounds={Grade.LEAST_SQUARES: grounds})


def _by_deflation(system: System, task: Task, found: kinds.Deflated) -> Verdict:
    point, unfit = found.point, found.unfit
    gradient = norms(system.rows.adjoint(unfit) * system.rounding.column_scale)
    gradient[~by_residual(system, found.fittable, point, found.has_clear_rank).is_settled] = np.inf
    whole = Point(point.x, point.residual + unfit, norms(point.residual + unfit)) if unfit.any() else point
    return _by_split(system, task, kinds.Split(whole, unfit, gradient), has_clear_rank=found.has_clear_rank)


def by_bounds_alone(system: System, task: Task, found: kinds.Recurrence) -> Verdict | None:
    """The verdict on CGLS where a bound on the error or the residual gives one, which heavy rows cannot fool."""
    point, damp = found.point, system.options.damp
    if not damp:
        solved = Goal(system, task).is_met(point)
        return Verdict(point.x, graded((solved, Grade.SOLVED)), point.norm) if solved.all() else None
    rounding = system.epsilon * found.largest * point.norm / damp
    error = np.maximum(norms(found.gradient) / damp**2, (norms(point.residual - found.residual) + rounding) / damp)
    if not (is_near := error <= max(task.rtol, system.epsilon**0.6) * norms(point.x)).all():
        return None
    grounds = f"the gradient over damp² bounds the relative error in x by {_share(error, norms(point.x))}"
    return Verdict(point.x, graded((is_near, Grade.LEAST_SQUARES)), point.norm, {Grade.LEAST_SQUARES: grounds})


def by_recurrence(system: System, task: Task, found: kinds.Recurrence) -> Verdict:
    """The residual of CGLS is orthogonal to the columns, and the true one must agree with it."""
    gradient = norms(found.gradient * system.rounding.column_scale)
    return _by_split(system, task, kinds.Split(found.point, found.residual, gradient), found.loose_limit)


def _by_fit(
    system: System, task: Task, fit: kinds.Fit, earlier: Array, is_known_optimal: Array, *,
    is_full_rank: bool = False, is_well_conditioned: bool = True,
) -> Verdict:  # fmt: skip
    """A basis that is not well conditioned sees only a share of what can be fitted, so it must see none."""
    rows, point = system.rows, fit.point
    floor = system.rounding.floor(point.x, task.size)
    # The first test rests on the basis and is sharp. The second rests on the caller's matrix alone, with unit columns.
    gradient = norms(fit.gradient * system.rounding.column_scale)
    is_optimal = fit.fittable <= _FITTABLE_SHARE * point.norm * is_well_conditioned + floor
    is_optimal &= gradient <= _FIT_MARGIN * math.sqrt(rows.shape[1]) * floor
    is_optimal |= is_known_optimal
    grounds = (
        f"‖Mᴴr‖ is {_share(gradient, point.norm)} of ‖r‖ with the columns at unit length, "
        f"and by the factor, the part of r in the range of M is {_share(fit.fittable, point.norm)} of it"
    )
    # A huge x would pass both, so it must not be beaten outright by the iterate that came before.
    if is_full_rank and (floor < math.sqrt(system.epsilon) * point.norm).all():  # x is not huge, so spare the pass
        return as_minimizer(system, task, point, is_optimal, grounds)
    rival, rival_floor = Point.at(rows, task.b, earlier), system.rounding.floor(earlier, task.size)
    is_optimal &= (2 * (rival.norm + 8 * rival_floor) > point.norm) | (rival_floor > floor)
    # On a numerically singular but consistent system, rows resolve a little more than the columns do.
    is_exact = rival.norm <= np.minimum(8 * rival_floor, math.sqrt(system.epsilon) * task.size)
    is_exact &= (rival.norm < point.norm) & (point.norm > floor)
    return as_minimizer(system, task, point.or_other(rival, is_exact), is_optimal | is_exact, grounds)


def _by_dense_fit(system: System, task: Task, found: kinds.DenseFit) -> Verdict:
    fit, point = found.fit, found.fit.point
    if found.is_truncated:  # the gradient along what was left out is not zero, and an earlier iterate may have used it
        is_optimal = fit.fittable <= _FITTABLE_SHARE * point.norm + system.rounding.floor(point.x, task.size)
        grounds = f"{_share(fit.fittable, point.norm)} of the residual lies along the {found.rank} directions kept"
        return as_minimizer(system, task, point, is_optimal, grounds)
    is_full_rank = found.rank == system.rows.shape[1]
    # If nothing of b can be fitted, x is all rounding error, and its floor too low for the gradient.
    fits_nothing = is_full_rank & (norms(task.b - point.residual) + fit.fittable <= system.epsilon**0.4 * task.size)
    return _by_fit(system, task, fit, found.earlier, fits_nothing, is_full_rank=is_full_rank)


def _by_sparse_fit(system: System, task: Task, found: kinds.SparseFit) -> Verdict:
    """This basis has tested what it leaves out on M itself. The gradient can mislead: a dense row has larger errors."""
    fit, basis = found.fit, found.basis
    is_optimal = basis.has_clear_rank & (fit.fittable <= math.sqrt(system.epsilon) * fit.point.norm)
    return _by_fit(system, task, fit, found.earlier, is_optimal, is_well_conditioned=not basis.has_half_weak_rows)


def _by_last_step(system: System, task: Task, found: kinds.LastStep) -> Verdict:
    has_settled = found.change <= 0.1 * found.unfit + found.floor / math.sqrt(system.epsilon)
    # The evened rows can hide a miss in the heavy ones, which the given rows and their own basis still see.
    point, floor = found.point, HEAVY_MARGIN * system.rounding.floor(found.point.x, task.size)
    has_settled &= point.norm <= (1 + system.epsilon**0.25) * found.least + floor
    if system.has_basis and system.basis.rank <= found.rank:
        fittable = norms(system.basis.solve_adjoint(system.rows.adjoint(point.residual)))
        has_settled &= fittable <= floor + HEAVY_MARGIN * system.epsilon * system.basis.condition * point.norm
    grounds = f"with the rows evened out, the last refinement moved Mx by {_share(found.change, found.unfit)} of r"
    return as_minimizer(system, task, point, has_settled, grounds)


def _projected_gradient(system: System, task: Task, x: Array, gradient: Array) -> Array:
    """Its largest entry with unit columns, among the unknowns that the bounds let follow it."""
    gradient = gradient * system.rounding.column_scale
    if task.box is not None:
        gradient *= np.where(gradient > 0, x < task.box.upper, x > task.box.lower)
    return np.abs(gradient).max(axis=1)


def _by_face(system: System, task: Task, x: Array, found: kinds.Face) -> Verdict:
    residual, gradient = system.rows.residual_and_gradient(task.b, x)
    pull, floor = _projected_gradient(system, task, x, gradient), system.rounding.floor(x, task.size)
    is_optimal = found.is_final & (pull <= (HEAVY_MARGIN if found.is_stiff else _BOUNDS_MARGIN) * floor)
    grounds = f"the Karush–Kuhn–Tucker conditions hold to {_share(pull, floor)} times their rounding error"
    return as_minimizer(system, task, Point(x, residual, norms(residual)), is_optimal, grounds)


def _by_slack(system: System, task: Task, x: Array, found: kinds.Slack) -> Verdict:
    tall = system.with_penalty
    residual = tall.rows.residual(task.padded(tall.rows.shape[0]).b, x)
    pull = _projected_gradient(tall, task, x, tall.rows.adjoint(residual))
    is_optimal = found.is_solved & (pull <= _SLACK_MARGIN * (task.tolerance + tall.rounding.floor(x, task.size)))
    grounds = f"no entry of the gradient exceeds {_share(pull, task.size)} of ‖b‖ with the columns at unit length"
    return Verdict(x, graded((is_optimal, Grade.LEAST_SQUARES)), None, {Grade.LEAST_SQUARES: grounds})


def _by_inliers(system: System, found: kinds.Inliers) -> Verdict:
    point, goal = found.point, Goal(system, found.task)
    if not found.are_determined:  # they may be sound equations that x has failed to meet
        return Verdict.open(point.x)
    grades = graded((goal.is_met(point), Grade.SOLVED), (goal.at_floor(point), Grade.PRECISION_LIMIT))
    return Verdict(point.x, grades, rejected=found.rejected)


def _if_optimal(x: Array, is_optimal: bool, grounds: str) -> Verdict:
    return Verdict(x, graded((np.array([is_optimal]), Grade.LEAST_SQUARES)), None, {Grade.LEAST_SQUARES: grounds})


def weigh(system: System, task: Task, x: Array, found: kinds.Evidence | None) -> Verdict:
    match found:
        case None:
            return Verdict.open(x)
        case kinds.Residual():
            return by_residual(system, task, found.point, found.is_solvable)
        case kinds.RowOrth():
            return by_residual(system, task, found.point, found.working.progress.independent)
        case kinds.Split():
            return _by_split(system, task, found)
        case kinds.Deflated():
            return _by_deflation(system, task, found)
        case kinds.Recurrence():
            return by_bounds_alone(system, task, found) or by_recurrence(system, task, found)
        case kinds.DenseFit():
            return _by_dense_fit(system, task, found)
        case kinds.SparseFit():
            return _by_sparse_fit(system, task, found)
        case kinds.LastStep():
            return _by_last_step(system, task, found)
        case kinds.Face():
            return _by_face(system, task, x, found)
        case kinds.Slack():
            return _by_slack(system, task, x, found)
        case kinds.Inliers():
            return _by_inliers(system, found)
        case kinds.Subgradient():
            is_optimal = bool((found.violations <= task.rtol * found.penalties).all())
            return _if_optimal(x, is_optimal, "the subgradient condition holds to rtol for every unknown")
        case kinds.DualityGap():
            grounds = f"the estimated duality gap is {found.gap / (found.objective or 1.0):.1e} of the objective"
            return _if_optimal(x, found.is_within(task.rtol, float(task.tolerance[0])), grounds)
        case kinds.EachSide():
            sides = enumerate(found.sides)
            return Verdict.of_each([weigh(system, task.subset(np.array([k])), x[[k]], each) for k, each in sides])
