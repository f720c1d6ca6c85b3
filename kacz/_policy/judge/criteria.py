"""What each kind of evidence must show. Every criterion is on the caller's own matrix, and has no side effects."""

import math
from dataclasses import replace

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._methods import evidence as kinds
from ..._methods.stopping_test import StoppingTest, negligible_rows
from ..._methods.system import System
from ..._methods.task import Point, Task
from .verdict import Grade, Verdict, graded

# How many times its own rounding error a gradient may be.
_NULL_MARGIN = 8  # of the part of b that no x fits, which the method drove below 1
_FIT_MARGIN = 8  # after refinement, times √d since it is a length over all columns
_BOUNDS_MARGIN = 4  # for each unknown of an active set
_CAREFUL_MARGIN = 100  # under complete pivoting, which takes entries of up to 8 such errors for zero
_TERMS_MARGIN = 4  # an entry of the residual, in ε times the sum of the sizes of its terms
_SLACK_MARGIN = 2  # the same under damping, where the tolerance is allowed besides

_SOLVABLE_SHARE = 0.1  # of b: the most that may pass for rounding error, even with independent rows


def _share(values: Array, of: Array) -> str:
    return f"{np.divide(values, of, out=np.zeros(len(values)), where=of > 0).max():.1e}"


def _at_floor(system: System, task: Task, test: StoppingTest, point: Point) -> Array:
    """An entry counts as zero if its componentwise backward error is at rounding level, which no scaling changes."""
    holds = test.at_floor(point)
    reach = _TERMS_MARGIN * system.epsilon * (system.rounding.frobenius * norms(point.x) + task.size)
    if (holds | (point.norm > np.maximum(reach, task.tolerance))).all():  # spares the pass
        return holds
    terms = system.rows.term_sizes(point.x) + np.abs(task.b)
    rest = point.residual * (np.abs(point.residual) > _TERMS_MARGIN * system.epsilon * terms)
    return holds | test.at_floor(Point(point.x, rest, norms(rest)))


def by_residual(system: System, task: Task, point: Point, is_solvable: bool = False) -> Verdict:
    """A huge x can push the floor above a residual that is real, so a large one needs independent rows."""
    test = StoppingTest(system, task)
    solved = test.is_met(point)
    if all(solved):
        return Verdict(point.x, graded((solved, Grade.SOLVED)), point.norm)
    is_solvable = is_solvable and not len(negligible_rows(system, task.b))
    at_floor = ~solved & test.is_within(_SOLVABLE_SHARE if is_solvable else math.sqrt(system.epsilon), point)
    if at_floor.any():
        at_floor &= _at_floor(system, task, test, point) if is_solvable else test.at_floor(point)
    return Verdict(point.x, graded((solved, Grade.SOLVED), (at_floor, Grade.PRECISION_LIMIT)), point.norm)


def as_minimizer(system: System, task: Task, point: Point, is_optimal: Array, grounds: str) -> Verdict:
    test = StoppingTest(system, task)
    grades = graded(
        (test.is_met(point), Grade.SOLVED),
        (is_optimal & test.at_floor(point), Grade.PRECISION_LIMIT),
        (is_optimal, Grade.LEAST_SQUARES),
    )
    return Verdict(point.x, grades, point.norm, {Grade.LEAST_SQUARES: grounds})


def is_null(system: System, z: Array, gradient: Array) -> Array:
    """Whether Mᴴz, whose length with unit columns is `gradient`, is zero to rounding."""
    return gradient <= _NULL_MARGIN * system.rounding.null_level(z)


def has_small_error(system: System, task: Task, fit: kinds.Fit) -> bool:
    """By a bound, which heavy rows cannot fool."""
    allowed = max(task.rtol, system.epsilon**0.6)
    return fit.error_bound is not None and bool((fit.error_bound <= allowed * norms(fit.point.x)).all())


def _by_fit(system: System, task: Task, fit: kinds.Fit) -> Verdict:
    """The one certificate of a least-squares optimum."""
    point, rounding, half = fit.point, system.rounding, math.sqrt(system.epsilon)
    if fit.error_bound is not None and has_small_error(system, task, fit):
        grounds = f"the gradient over damp² bounds the relative error in x by {_share(fit.error_bound, norms(point.x))}"
        return _if_optimal(point.x, np.ones(len(point.x), bool), grounds)
    as_solved = by_residual(system, task, point, fit.has_clear_rank and fit.unfit is not None)
    if not as_solved.grades.any():
        return as_solved
    floor, size = rounding.floor(point.x, task.size), point.norm if fit.unfit is None else norms(fit.unfit)
    gradient = 0 * size if fit.gradient is None else norms(fit.gradient * rounding.column_scale)
    if fit.unfit is None:  # the gradient has the rounding errors of x, and only the factor is sharp
        is_fitted = fit.fittable <= fit.blur * size + (_CAREFUL_MARGIN if fit.is_careful else 1) * floor
        is_optimal = is_fitted & (gradient <= _FIT_MARGIN * math.sqrt(system.rows.shape[1]) * floor)
        is_optimal |= fit.has_clear_rank & (fit.fittable <= max(task.rtol, half / 10) * size)
    else:
        floor = np.minimum(floor, (_SOLVABLE_SHARE if fit.has_clear_rank else half) * task.size)
        is_optimal = fit.fittable <= np.maximum(task.rtol * size, floor)
        is_optimal &= is_null(system, fit.unfit, gradient) | (gradient <= fit.loose_limit)
        if fit.is_unweighed and is_optimal.any():
            rest = Point(point.x, point.residual - fit.unfit, fit.fittable)
            is_optimal &= by_residual(system, replace(task, b=task.b - fit.unfit), rest, fit.has_clear_rank).is_settled
    grounds = f"{_share(fit.fittable, point.norm)} of it can still be fitted"
    if fit.gradient is not None:
        grounds += f", and the gradient of the rest is {_share(gradient, size)} of that, with unit columns"
    verdict = as_minimizer(system, task, point, is_optimal, grounds)
    return verdict._replace(grades=np.minimum(verdict.grades, as_solved.grades))


def _by_restatement(system: System, task: Task, found: kinds.Restated) -> Verdict:
    point, is_optimal = found.point, found.is_minimizer
    if found.shift_change is not None:  # the terms may be small even in a heavy row
        terms = system.rows.term_sizes(point.x) + np.abs(task.b)
        is_optimal = is_optimal & (np.abs(found.shift_change) <= system.rounding.of_product * terms).all(axis=1)
    return as_minimizer(system, task, point, is_optimal, found.grounds)


def _by_correction(system: System, task: Task, found: kinds.Corrected) -> Verdict:
    """x is backward stable, or next to an x that is: what is more than rounding error would hardly move it."""
    level, is_still = system.epsilon**0.75, found.change <= _CAREFUL_MARGIN * system.rounding.of_product
    is_optimal = (found.residual_error <= level) & ((found.gradient_error <= level) | is_still)
    grounds = f"a further correction would change Mx by {found.change.max():.1e} of its terms, with even rows"
    return as_minimizer(system, task, found.point, is_optimal, grounds)


def _by_face(system: System, task: Task, x: Array, found: kinds.Face) -> Verdict:
    """By the largest entry of the gradient with unit columns, among the unknowns that the bounds let follow it."""
    residual, gradient = system.rows.residual_and_gradient(task.b, x)
    gradient = gradient * system.rounding.column_scale
    if task.box is not None:
        gradient *= np.where(gradient > 0, x < task.box.upper, x > task.box.lower)
    pull, floor = np.abs(gradient).max(axis=1), system.rounding.floor(x, task.size)
    allowed = (_CAREFUL_MARGIN if found.is_careful else _BOUNDS_MARGIN) * floor
    allowed = _SLACK_MARGIN * (task.tolerance + floor) if found.is_by_slack else allowed
    grounds = f"the Karush–Kuhn–Tucker conditions hold to {_share(pull, task.size)} of ‖b‖, with unit columns"
    return as_minimizer(system, task, Point(x, residual, norms(residual)), found.is_final & (pull <= allowed), grounds)


def _by_inliers(system: System, found: kinds.Inliers) -> Verdict:
    point, test = found.point, StoppingTest(system, found.task)
    if not found.are_determined:  # they may be correct equations that x has failed to meet
        return Verdict.open(point.x)
    grades = graded((test.is_met(point), Grade.SOLVED), (test.at_floor(point), Grade.PRECISION_LIMIT))
    return Verdict(point.x, grades, rejected=found.rejected)


def _if_optimal(x: Array, is_optimal: Array | bool, grounds: str) -> Verdict:
    return Verdict(x, graded((np.atleast_1d(is_optimal), Grade.LEAST_SQUARES)), None, {Grade.LEAST_SQUARES: grounds})


def weigh(system: System, task: Task, x: Array, found: kinds.Evidence | None) -> Verdict:
    match found:
        case None:
            return Verdict.open(x)
        case kinds.Residual():
            return by_residual(system, task, found.point, found.is_solvable)
        case kinds.RowOrth():
            return by_residual(system, task, found.point, found.working.progress.independent)
        case kinds.Fit():
            return _by_fit(system, task, found)
        case kinds.Restated():
            return _by_restatement(system, task, found)
        case kinds.Corrected():
            return _by_correction(system, task, found)
        case kinds.Face():
            return _by_face(system, task, x, found)
        case kinds.Inliers():
            return _by_inliers(system, found)
        case kinds.Subgradient():
            is_optimal = bool((found.violations <= task.rtol * found.penalties).all())
            return _if_optimal(x, is_optimal, "the subgradient condition holds to rtol for every unknown")
        case kinds.Multipliers():
            grounds = f"the conditions of optimality hold to {found.imbalance:.1e} of the penalty for every unknown"
            return _if_optimal(x, found.is_within(task.rtol, float(task.tolerance[0])), grounds)
        case kinds.EachSide():
            sides = enumerate(found.sides)
            return Verdict.of_each([weigh(system, task.subset(np.array([k])), x[[k]], each) for k, each in sides])
