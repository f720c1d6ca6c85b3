"""The conditions in the routes. Each looks at the case, or asks the budget or the judge. None builds a factor."""

import math
from collections.abc import Callable

import numpy as np

from .._base.options import Options
from .._base.types import epsilon
from .._methods.forms import (
    consistent_form,
    equilibrated_form,
    filled_form,
    singletons,
    slack_form,
    stacked_form,
    transposed_form,
)
from .._methods.least_squares.augmented import augmented_form
from .._methods.least_squares.data_space import data_space
from .._methods.recycling import is_fit
from .._methods.report import Reason
from .._methods.short_side import has_sparse_factor
from .._methods.stopping_test import StoppingTest, negligible_rows
from .._methods.structures import definite_form, dominant_form, has_band, indefinite_form, lu_form
from .._methods.system import System
from .._methods.task import Point, Task
from .._orth.factor import Seminormal
from .._orth.lu.augmented import Augmented
from .._rows.base import spread
from .._rows.equilibration import EVEN_BITS
from .budget import factors, repeats, trials
from .budget.bounded import BoundedPlan
from .executor import Case
from .judge.stiffness import Weighing, may_be_stiff


def after(*reasons: Reason) -> Callable[[Case], bool]:
    """An earlier stage of the same route has ended for one of these."""
    return lambda case: any(reason in case.reasons for reason in reasons)


# What the caller has asked for


def is_empty(case: Case) -> bool:
    return len(case.x) == 0 or not (case.system.rows.rough_norms.any() or case.system.penalty)


def has_l1(case: Case) -> bool:
    return bool(case.system.options.l1)


def is_real_lasso(case: Case) -> bool:
    system, penalty = case.system, case.system.penalty
    if not (system.options.l1 and system.options.orthogonalize) or system.rows.dtype.kind == "c":
        return False
    return penalty is None or (not penalty.has_pairs and bool((penalty.single_entries[0] >= 0).all()))


def is_sparse_lasso(case: Case) -> bool:
    rows = stacked_form(case.system).rows
    return is_real_lasso(case) and rows.storage.is_sparse and not rows.is_shared


def suits_lasso_fits(case: Case) -> bool:
    has_too_many = case.reasons and np.count_nonzero(case.x, axis=1).min() > trials.most_columns(case.system)
    return is_real_lasso(case) and not has_too_many


def has_room_for_larger_fits(case: Case) -> bool:
    return is_real_lasso(case) and trials.fitting_columns(case.system) > trials.most_columns(case.system)


def has_quantile_rule(case: Case) -> bool:
    return case.system.options.selection.rule == "quantile"


def has_noise(case: Case) -> bool:
    return case.task.noise is not None


def has_bounds(case: Case) -> bool:
    return case.task.box is not None


def lacks_adjoint(case: Case) -> bool:
    return not stacked_form(case.system).rows.has_adjoint


def has_noise_and_no_rule(case: Case) -> bool:
    return has_noise(case) and not case.system.options.row_settings


def has_noise_after_row_steps(case: Case) -> bool:
    return has_noise(case) and case.system.options.orthogonalize and not has_noise_and_no_rule(case)


def steers_row_orth(case: Case) -> bool:
    return case.system.options.asks_for_row_orth


def steers_only_row_steps(case: Case) -> bool:
    return case.system.options.asks_for_row_steps and not steers_row_orth(case)


def wants_plain_sweeps(case: Case) -> bool:
    return case.system.options.is_textbook or has_noise(case)


# What earlier solves have left


def is_plain(options: Options, task: Task) -> bool:
    """Whether nothing that the caller has asked for prescribes a method."""
    return not (options.row_settings or options.l1) and options.rcond is None and task.noise is None


def _is_plain(case: Case) -> bool:
    return is_plain(case.system.options, case.task)


def _recycles(system: System, task: Task, as_fit: bool) -> bool:
    kept, options = system.borrowed, system.options
    if kept is None or is_fit(system, kept) != as_fit or options.row_settings or options.l1 or task.noise is not None:
        return False
    has_own = (system.has_basis or has_sparse_factor(system)) if system.is_tall else system.has_orth
    if has_own or not repeats.recycling_steps(system, kept, len(task.b)):
        return False
    if kept.rank is not None:
        return True
    # Only fresh orth shows the singular values, or tells data from rounding error.
    return options.rcond is None and not (len(system.scales.roundoff_columns) or system.scales.has_tiny_rows)


def has_borrowed_fit(case: Case) -> bool:
    return _recycles(case.system, case.task, as_fit=True)


def has_borrowed_rows(case: Case) -> bool:
    is_lent = any(form.borrowed for form in case.system.forms())
    return is_lent and _recycles(consistent_form(case.system), case.task, as_fit=False)


def amortized_form(case: Case) -> System | None:
    """The form of a system whose exact factor the earlier solves have paid for, if the next stage would use one."""
    system = case.system
    if not (repeats.may_be_amortized(system) and _is_plain(case)):
        return None
    side: System | None
    if is_graph_fit(case):
        side = repeats.graph_side(system)
    elif system.is_tall:
        side = None if factors.has_few_columns(system) else transposed_form(system)
    elif system.options.damp:
        side = slack_form(system)
    elif may_be_definite(case):
        side = definite_form(system)
    elif is_symmetric(case):
        side = indefinite_form(system)
    else:
        side = (may_take_lu(case) and lu_form(system)) or trials.square_side(system)
    return side if side is not None and repeats.is_amortized(side) else None


def _goes_to_fit(case: Case) -> bool:
    """At once, with no trial of sweeps."""
    system = case.system
    if any(form.borrowed for form in system.forms()) and _recycles(stacked_form(system), case.task, as_fit=True):
        return True
    if system.own and isinstance(system.own.factor, Seminormal) and _is_plain(case):  # as the last solve had to
        return True
    if not (system.reuse.credit and (system.is_tall or system.penalty) and system.rows.storage.is_sparse):
        return False
    tall = case.on(stacked_form(system), case.task)
    return (has_sparse_factor(tall.system) and _is_plain(case)) or amortized_form(tall) is not None


# Graphs


def is_graph_fit(case: Case) -> bool:
    return case.system.is_tall and not has_noise(case) and trials.graph_is_due(case.system, case.spent)


def _is_tall_graph(case: Case) -> bool:
    system = case.system
    return (system.is_tall or bool(system.penalty)) and is_graph_fit(case.on(stacked_form(system), case.task))


def is_flow(case: Case) -> bool:
    system = case.system
    if system.rows.shape[0] >= system.rows.shape[1] or system.penalty or has_noise(case):
        return False
    return trials.graph_is_due(slack_form(system) if system.options.damp else system, case.spent)


# Consistent systems


def _is_met(case: Case) -> bool:
    point = Point.at(case.system.rows, case.task.b, case.x)
    return bool(StoppingTest(case.system, case.task).is_met(point).all())


def has_empty_lines(case: Case) -> bool:
    return not has_noise(case) and filled_form(case.system) is not case.system


def has_singletons(case: Case) -> bool:
    system, task, options = case.system, case.task, case.system.options
    is_plain = options.leaves_the_method_open and not options.damp and options.rcond is None
    if not is_plain or has_noise(case) or task.interleaves_parts or singletons(system) is None:
        return False
    return not _is_met(case)


def cgls_goes_first(case: Case) -> bool:
    system = case.system
    if has_noise(case) or system.options.row_settings or not trials.cgls_goes_first(system, len(case.x)):
        return False
    if definite_form(system) or _is_tall_graph(case) or _goes_to_fit(case):
        return False
    return system.is_tall or bool(system.penalty) or amortized_form(case) is None


def may_be_consistent(case: Case) -> bool:
    system, options = case.system, case.system.options
    if after(Reason.INCONSISTENT, Reason.DENSE_DUE)(case) or _is_tall_graph(case):
        return False
    if (system.is_tall or not system.penalty) and _goes_to_fit(case):
        return False
    suits_columns = has_noise(case) or options.rcond is not None or (options.damp and system.is_tall) or system.penalty
    return bool(options.row_settings) or not suits_columns


def may_yet_be_solved(case: Case) -> bool:
    return not after(Reason.INCONSISTENT)(case)


def may_be_definite(case: Case) -> bool:
    return not (has_noise(case) or case.task.interleaves_parts) and definite_form(case.system) is not None


def _may_use_structure(case: Case) -> bool:
    system, options = case.system, case.system.options
    is_ours_to_choose = factors.suits_sparse_factor(system) and not (options.row_settings or options.damp)
    return is_ours_to_choose and options.assume_a != "gen" and not (has_noise(case) or case.task.interleaves_parts)


def is_dominant(case: Case) -> bool:
    has_factor = after(Reason.FACTORED)(case) or case.system.reuse.has_factor
    return not has_factor and _may_use_structure(case) and dominant_form(case.system) is not None


def is_symmetric(case: Case) -> bool:
    return _may_use_structure(case) and factors.suits_ldl(case.system) and indefinite_form(case.system) is not None


def may_take_lu(case: Case) -> bool:
    return factors.suits_lu(case.system) and not has_noise(case)


def has_no_roundoff_lines(case: Case) -> bool:
    """Other methods can do without those."""
    return not (len(negligible_rows(case.system, case.task.b)) or len(case.system.scales.roundoff_columns))


def lu_is_next(case: Case) -> bool:
    if not may_take_lu(case) or after(Reason.LU_DUE)(case):
        return may_take_lu(case)
    return not _is_met(case) and trials.lu_goes_first(case.system, len(case.x), is_before_structures=False)


def follows_lu(case: Case) -> bool:
    """Without presolve, whose rest changes its size with the zeros of M, and would then need a new order."""
    cost = repeats.price_of_earlier_lu(case.system)
    return bool(cost) and may_take_lu(case) and not _is_met(case) and factors.lu_is_due(case.system, cost, cost)


def has_narrow_band(case: Case) -> bool:
    is_narrow = may_take_lu(case) and has_band(case.system) and not _is_met(case)
    return is_narrow and trials.lu_goes_first(case.system, len(case.x), is_before_structures=True)


def needs_pivoting(case: Case) -> bool:
    return after(Reason.UNSTABLE, Reason.UNCONFIRMED, Reason.HEAVY_ROWS)(case) and factors.pivoting_fits(case.given)


def _hides_columns(system: System) -> bool:
    is_wide = system.rows.shape[0] < system.rows.shape[1]
    return system.options.leaves_the_method_open and not is_wide and system.scales.equilibration.hides_columns


def units_hide_columns(case: Case) -> bool:
    return _hides_columns(case.system) and equilibrated_form(case.system) is not None


def suits_given_units(case: Case) -> bool:
    """Where units hide columns, only a factor of those keeps x clear of the null space. Sweeps are the last resort."""
    system = case.system
    if after(Reason.INCONSISTENT, Reason.SPARSE_DUE, Reason.DENSE_DUE, Reason.LU_DUE)(case):
        return False
    is_wide_and_unread = system.rows.shape[0] < system.rows.shape[1] and not system.rows.storage.in_memory
    is_risky = _hides_columns(system) or (is_wide_and_unread and system.scales.other_lengths is not None)
    return not (is_risky and factors.can_orth_columns(system) and not system.options.row_settings)


# Least squares


def suits_sparse_factor(case: Case) -> bool:
    system = case.system
    return factors.suits_sparse_factor(system) and not (system.has_basis or factors.has_few_columns(system))


def data_space_goes_first(case: Case) -> bool:
    """Where no sweeps would get a trial, it is priced against a dense factor of the columns."""
    system = case.system
    if not system.penalty or has_noise(case) or (cgls_goes_first(case) and not data_space.known(system)):
        return False
    cost = math.inf if data_space.known(system) else factors.dense_cost(stacked_form(system))
    return factors.data_space_is_due(system, cost, cost)


def lacks_sparse_factor(case: Case) -> bool:
    return not has_sparse_factor(case.system)


def sparse_factor_is_next(case: Case) -> bool:
    return not after(Reason.DENSE_DUE)(case) and factors.sparse_factor_is_due(case.system, math.inf, math.inf)


def null_space_needs_qr(case: Case) -> bool:
    return after(Reason.UNCLEAR_NULL_SPACE)(case) and factors.sparse_qr_fits(case.system)


def has_no_x_yet(case: Case) -> bool:
    """None that is better than the start. Extended Kaczmarz finds none of its own in its first half."""
    rows, task = case.system.rows, case.task
    has_gained = Point.at(rows, task.b, case.x).norm < Point.at(rows, task.b, task.x0).norm
    return not (has_gained.any() or case.system.options.is_textbook or has_noise(case))


def dense_factor_fits(case: Case) -> bool:
    return factors.can_orth_columns(case.system, is_wanted=True)


# Bounds


def active_set_is_ruled_out(case: Case) -> bool:
    return not case.fact(BoundedPlan).has_active_set


def has_active_set(case: Case) -> bool:
    return case.fact(BoundedPlan).has_active_set


def bounds_may_be_idle(case: Case) -> bool:
    system = case.system
    if not system.rows.storage.is_sparse or system.options.row_settings:
        return False
    return BoundedPlan(stacked_form(system), case.task).tries_without_bounds


def active_set_gets_a_trial(case: Case) -> bool:
    box = case.task.box
    assert box is not None
    return (
        has_active_set(case)
        and case.fact(BoundedPlan).has_trial
        and not ((case.x > box.lower) & (case.x < box.upper)).any()
    )


def gpcg_gets_a_trial(case: Case) -> bool:
    return has_active_set(case) and case.fact(BoundedPlan).sweeps_go_first


# Heavy rows


def _is_even_as_given(case: Case) -> bool:
    """Within bounds, in rows and columns. Equilibrating columns that decay would only make such rows look heavy."""
    system, most = case.system, 2.0**EVEN_BITS
    return has_bounds(case) and system.rows.spread <= most and spread(system.rounding.column_norms) <= most


def rows_are_even(case: Case) -> bool:
    system = case.system
    if (
        system.options.rcond is not None
        or _is_even_as_given(case)
        or system.scales.row_spread <= system.scales.mild_stiffness
    ):
        return True
    # The active set works in double precision, and so has a third of its digits to spare for data in single.
    is_even_in_double = system.scales.row_spread <= (double := epsilon(np.dtype(float))) ** (-1 / 3)
    return is_even_in_double and system.epsilon > double and has_bounds(case) and case.fact(BoundedPlan).ends_exactly


def needs_leverage(case: Case) -> bool:
    return not rows_are_even(case) and case.fact(Weighing).goes_by_leverage


def _augmented_is_due(case: Case, cost: float) -> bool:
    system = case.system
    if has_bounds(case) or has_noise(case) or not has_no_roundoff_lines(case):
        return False
    return factors.lu_is_due(augmented_form(system), cost, cost, len(case.x))


def augmented_goes_first(case: Case) -> bool:
    """On a stiff fit, if it costs no more than the trials that the judge would not trust."""
    tall = stacked_form(case.system)
    if not factors.suits_augmented_system(tall) or factors.has_few_columns(tall) or not case.system.is_tall:
        return False
    case = case.on(tall, case.task.padded(tall.rows.shape[0]))
    is_at_hand = tall.own is not None and isinstance(tall.own.factor, Augmented)
    if not (is_at_hand or (may_be_stiff(tall, case.task) and not is_graph_fit(case))):
        return False
    return _augmented_is_due(case, trials.wasted_on_stiff_fit(tall, len(case.x)))


def augmented_fits(case: Case) -> bool:
    return factors.suits_augmented_system(case.system) and _augmented_is_due(case, math.inf)


def normal_equations_lack_digits(case: Case) -> bool:
    return after(Reason.SQUARED)(case) and augmented_fits(case)


def only_augmented_is_left(case: Case) -> bool:
    return factors.suits_augmented_system(case.system) and not suits_careful_method(case) and augmented_fits(case)


def augmented_needs_pivoting(case: Case) -> bool:
    """Too few digits can look like a null vector here, so a small one is factored again in any case."""
    form = augmented_form(case.system)
    return (factors.pivoting_is_cheap(form) or not after(Reason.SINGULAR)(case)) and factors.pivoting_fits(form)


def _is_stiff(case: Case) -> bool:
    return not rows_are_even(case) and case.fact(Weighing).is_stiff


def suits_multipliers(case: Case) -> bool:
    """Within bounds they spare an elimination for each face."""
    return _is_stiff(case) and (has_bounds(case) if case.fact(Weighing).has_room else not has_noise(case))


def fast_method_may_do(case: Case) -> bool:
    return not (_is_stiff(case) and case.fact(Weighing).has_room)


def suits_careful_method(case: Case) -> bool:
    if rows_are_even(case):
        return not has_bounds(case) and factors.can_eliminate(case.system)
    return case.fact(Weighing).has_room
