"""The stages that the routes are made of. Each runs one method, with what it needs from the budget and the judge."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._base.types import Array
from .._base.work_log import Tool
from .._methods.bounded.active_set import solve_by_active_set
from .._methods.bounded.careful_active_set import solve_by_careful_active_set
from .._methods.bounded.gpcg import solve_by_factored_gpcg, solve_by_gpcg
from .._methods.bounded.interior_point import solve_by_interior_point
from .._methods.consistent.deflation import solve_with_deflation
from .._methods.consistent.kaczmarz import solve_by_kaczmarz
from .._methods.consistent.lu import finished_lu, solve_by_lu
from .._methods.consistent.null_probe import probe_for_null_space
from .._methods.consistent.plain_kaczmarz import solve_by_plain_kaczmarz
from .._methods.consistent.quantile_kaczmarz import solve_by_quantile_kaczmarz
from .._methods.evidence import Residual
from .._methods.least_squares.augmented import augmented_form, solve_by_augmented_system
from .._methods.least_squares.careful import solve_carefully
from .._methods.least_squares.cgls import solve_by_cgls
from .._methods.least_squares.data_space import solve_in_data_space
from .._methods.least_squares.dense_qr import solve_by_dense_qr
from .._methods.least_squares.extended_kaczmarz import solve_by_extended_kaczmarz
from .._methods.least_squares.graph_fit import solve_by_graph_fit
from .._methods.least_squares.sparse_cholesky import solve_by_sparse_cholesky
from .._methods.noisy.cgls import regularizing_cgls
from .._methods.noisy.fista import fista
from .._methods.noisy.inexact_adjoint import until_tolerance
from .._methods.noisy.orthomin import orthomin
from .._methods.penalized.admm import solve_by_admm
from .._methods.penalized.coordinate_descent import solve_by_coordinate_descent
from .._methods.penalized.lasso import solve_lasso
from .._methods.recycling import solve_by_recycling
from .._methods.report import Reason, Report, each_side
from .._methods.short_side import finish_sparse_factor, finished_basis, finished_spaces
from .._methods.structures import lu_form
from .._methods.system import System
from .._methods.task import Point, Task
from .._methods.ticks import Sweeps, unproven
from .._orth.factor import Factor
from .._rows.base import Rows
from .budget import factors, precision, repeats, trials
from .budget.bounded import BoundedPlan
from .conditions import amortized_form, may_take_lu
from .executor import Case, Stage
from .judge import rank

_Method = Callable[[Case], Sweeps[Report] | Report]


def _stage(name: str, is_trial: bool = False) -> Callable[[_Method], Stage]:
    return lambda method: Stage(name, method, is_trial)


# Factors at hand, and factors for a later stage


@_stage("GCR")
def recycling(case: Case) -> Sweeps[Report]:
    system, kept = case.system, case.system.borrowed
    assert kept is not None
    name = "the orth of an earlier matrix" if kept.is_outdated else kept.factor.name
    system.log.note(Tool(name, kept.factor.is_of_normal_equations))
    system.log.count(nbytes=kept.factor.nbytes)
    report = yield from solve_by_recycling(system, case.task, kept, repeats.recycling_steps(system, kept, len(case.x)))
    if report.evidence is not None and case.accepts(report.evidence).all():
        return report
    system.borrowed = None  # frees it, before a new one is made
    return Report(case.task.x0, Reason.CHANGED)


def factoring(factor: Callable[[Case], Factor]) -> Stage:
    """A stage that completes a factor which the system holds, for the next stage to use."""

    def finish(case: Case) -> Report:
        case.system.log.note(factor(case))
        return Report(case.x, Reason.FACTORED)

    return Stage("", finish)


@factoring
def amortized_factor(case: Case) -> Factor:
    side = amortized_form(case)
    assert side is not None
    assert side.conditioner.exact is not None
    side.conditioner.finish(side.conditioner.exact)
    return side.conditioner


sparse_factor = factoring(lambda case: finish_sparse_factor(trials.sparse_side(case.given)))
dense_factor = factoring(lambda case: case.system.basis)


# Consistent systems


@_stage("Kaczmarz")
def kaczmarz(case: Case) -> Sweeps[Report]:
    """The start differs from x0 by a combination of rows, so the nearest solution is the same."""
    system, task = case.system, case.task if case.x is case.task.x0 else replace(case.task, x0=case.x)
    trial: trials.BeforeLU | trials.TallKaczmarz
    if factors.leaves_orth_to_columns(system):
        trial = trials.TallKaczmarz(system, case.spent, len(case.x))
    elif may_take_lu(case.on(case.given, case.task)):
        trial = trials.BeforeLU(case.given, case.spent, len(case.x), is_dominant=False)
    else:
        return (yield from solve_by_kaczmarz(system, task, None))
    return (yield from solve_by_kaczmarz(system, task, trial.gives_way))._replace(spent=trial.spent)


@_stage("Kaczmarz")
def null_probe(case: Case) -> Sweeps[Report]:
    return probe_for_null_space(case.system, case.task, case.x)


@_stage("plain Kaczmarz")
def plain_kaczmarz(case: Case) -> Sweeps[Report]:
    return solve_by_plain_kaczmarz(case.system, case.task)


@_stage("quantile Kaczmarz")
def quantile_kaczmarz(case: Case) -> Sweeps[Report]:
    return each_side(partial(solve_by_quantile_kaczmarz, case.system), case.task)


@_stage("conjugate gradients")
def conjugate_gradients(case: Case) -> Sweeps[Report]:
    return solve_with_deflation(case.system, case.task)


@_stage("BiCGStab")
def bicgstab(case: Case) -> Sweeps[Report]:
    trial = trials.BeforeLU(case.given, case.spent, len(case.x), is_dominant=True)
    return (yield from solve_with_deflation(case.system, case.task, trial.gives_way))._replace(spent=trial.spent)


@_stage("iterative refinement")
def lu(case: Case) -> Sweeps[Report]:
    return solve_by_lu(case.system, case.task)


def _pivot(case: Case, form: System | None) -> None:
    assert form is not None
    case.task.limit.check()
    finished_lu(form).refactor_with_pivoting()


@_stage("iterative refinement")
def pivoted_lu(case: Case) -> Sweeps[Report]:
    _pivot(case, case.system)
    return solve_by_lu(case.system, case.task)


@_stage("Kaczmarz")
def signed_kaczmarz(case: Case) -> Sweeps[Report]:
    report = yield from solve_with_deflation(case.system, case.task)
    return report._replace(reason=Reason.SLOW) if report.reason is Reason.INDEFINITE else report


# Sparse factors for a fit


@_stage("")
def sparse_basis(case: Case) -> Report:
    return Report(case.x, Reason.FACTORED if finished_basis(case.system).has_clear_rank else Reason.SQUARED)


@_stage("")
def sparse_factor_with_null_space(case: Case) -> Report:
    system, (basis, null) = case.system, finished_spaces(case.system)
    if rank.prefers_dense_factor(system, basis):
        return Report(case.x, Reason.TOO_FEW_DIGITS)
    if null is None and not system.is_tall and system.rows.norms.all():  # no row is known to be dependent
        evidence = Residual(Point.at(system.rows, case.task.b, case.x), is_solvable=True)
        if case.accepts(evidence).all():
            return Report(case.x, Reason.FACTORED, evidence)
    return Report(case.x, Reason.FACTORED if rank.can_rest_on(system, basis) else Reason.TOO_FEW_DIGITS)


@_stage("")
def sparse_qr(case: Case) -> Report:
    if (fronts := finish_sparse_factor(case.system).filter_by_qr()) is None:
        return Report(case.x, Reason.TOO_FEW_DIGITS)
    case.system.log.note(fronts)
    case.system.log.count(int(fronts.tree.steps.sum()))
    return Report(case.x, Reason.REFACTORED)


# Least squares


@_stage("CGLS", is_trial=True)
def cgls_trial(case: Case) -> Sweeps[Report]:
    trial = trials.FirstCgls(case.given, case.spent, len(case.x))
    return (yield from solve_by_cgls(case.system, case.task, case.x, trial.gives_way))._replace(spent=trial.spent)


@_stage("CGLS")
def cgls(case: Case) -> Sweeps[Report]:
    trial = trials.SparseCgls(case.system, case.spent, len(case.x))
    return (yield from solve_by_cgls(case.system, case.task, case.x, trial.gives_way))._replace(spent=trial.spent)


@_stage("CGLS", is_trial=True)
def cgls_start(case: Case) -> Sweeps[Report]:
    return solve_by_cgls(case.system, case.task, case.task.x0, trials.has_found_a_start)


@_stage("conjugate gradients on a graph Laplacian")
def graph_fit(case: Case) -> Sweeps[Report]:
    return solve_by_graph_fit(case.system, case.task, case.x, case.accepts)


@_stage("iterative refinement")
def sparse_refinement(case: Case) -> Sweeps[Report]:
    return solve_by_sparse_cholesky(case.system, case.task, case.x, case.accepts)


@_stage("iterative refinement")
def dense_refinement(case: Case) -> Sweeps[Report]:
    precision.offer_single_basis(case.system)
    case.system.log.note(case.system.basis)
    sweeps = solve_by_dense_qr(case.system, case.task, basis := rank.fast_basis(case.system))
    return unproven(sweeps) if rank.may_hold_rounding(basis) else sweeps


@_stage("refinement on the augmented system")
def augmented_lu(case: Case) -> Sweeps[Report]:
    return solve_by_augmented_system(case.system, case.task)


@_stage("refinement on the augmented system")
def pivoted_augmented_lu(case: Case) -> Sweeps[Report]:
    _pivot(case, lu_form(augmented_form(case.system)))
    return solve_by_augmented_system(case.system, case.task)


@_stage("GCR")
def data_space(case: Case) -> Sweeps[Report]:
    return solve_in_data_space(case.given, case.task)


@_stage("extended Kaczmarz")
def extended_kaczmarz(case: Case) -> Sweeps[Report]:
    return solve_by_extended_kaczmarz(case.system, case.task, case.x, case.accepts)


@_stage("iterative refinement")
def careful_refinement(case: Case) -> Sweeps[Report]:
    return solve_carefully(case.system, case.task)


# Bounds


@_stage("active set")
def active_set(case: Case) -> Sweeps[Report]:
    return solve_by_active_set(case.system, case.task, case.x, case.fact(BoundedPlan).reduces)


@_stage("active set")
def active_set_trial(case: Case) -> Sweeps[Report]:
    return solve_by_active_set(case.system, case.task, case.x, reduces=False, most=case.fact(BoundedPlan).trial)


def _gpcg_within(limit: float, case: Case) -> Sweeps[Report]:
    plan, sweeps = case.fact(BoundedPlan), solve_by_gpcg(case.system, case.task, case.x)
    for taken in itertools.count(1):
        try:
            tick = next(sweeps)
        except StopIteration as stop:
            return stop.value
        yield tick
        if taken >= limit or plan.interior_point_is_due(taken):
            break
    return Report(tick.x(), Reason.SHARE_SPENT if taken >= limit else Reason.SPARSE_DUE)


@_stage("GPCG")
def gpcg(case: Case) -> Sweeps[Report]:
    return _gpcg_within(math.inf, case)


@_stage("GPCG")
def gpcg_trial(case: Case) -> Sweeps[Report]:
    plan = case.fact(BoundedPlan)
    report = yield from _gpcg_within(plan.sweeps, case)
    return Report(report.x, Reason.START_FOUND) if report.evidence is not None and plan.ends_exactly else report


@_stage("interior point")
def interior_point(case: Case) -> Sweeps[Report]:
    return solve_by_interior_point(case.system, replace(case.task, x0=case.x))


@_stage("GPCG")
def factored_gpcg(case: Case) -> Sweeps[Report]:
    return solve_by_factored_gpcg(case.system, case.task, case.x)


@_stage("active set")
def careful_active_set(case: Case) -> Sweeps[Report]:
    return solve_by_careful_active_set(case.system, case.task, case.x)


# The 1-norm


@_stage("coordinate descent")
def coordinate_descent(case: Case) -> Sweeps[Report]:
    most = min(trials.MOST_COORDINATE_SWEEPS, case.task.maxiter // 4)
    return solve_by_coordinate_descent(case.system, case.task, most, partial(trials.lasso_ends_exactly, case.system))


@_stage("active set for the lasso")
def lasso(case: Case) -> Sweeps[Report]:
    return solve_lasso(case.system, replace(case.task, x0=case.x), trials.most_columns(case.system))


@_stage("active set for the lasso")
def large_lasso(case: Case) -> Sweeps[Report]:
    return solve_lasso(case.system, replace(case.task, x0=case.x), trials.fitting_columns(case.system))


@_stage("ADMM")
def admm(case: Case) -> Sweeps[Report]:
    return solve_by_admm(case.system, case.task, case.x, factors.due_for_admm)


# Noise, and approximate adjoints

_Iteration = Callable[[Rows, Task], Sweeps[Array]]


def _without_adjoint(iteration: _Iteration, case: Case) -> Sweeps[Report]:
    def one_side(task: Task) -> Sweeps[Report]:
        return until_tolerance(case.system, task, iteration(case.system.rows, task), case.on(case.system, task).accepts)

    return each_side(one_side, case.task)


inexact_orthomin = Stage("Orthomin", partial(_without_adjoint, orthomin))
inexact_fista = Stage("FISTA", partial(_without_adjoint, fista))


@_stage("CGLS", is_trial=True)
def noisy_cgls(case: Case) -> Sweeps[Report]:
    return regularizing_cgls(case.system.rows, case.task, case.system.options.damp)


@_stage("FISTA")
def noisy_fista(case: Case) -> Sweeps[Report]:
    return Report((yield from fista(case.system.rows, case.task)), Reason.STALLED)
