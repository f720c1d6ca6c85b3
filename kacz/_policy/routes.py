"""What happens to a system. Start at `SOLVE`, at the bottom.

A route is read from the top down. A step runs if its condition holds, on the right-hand sides that the judge has not
settled yet, from where the last stage left them. Its words are what `Result.explain` gives as the cause.

Which orth a Kaczmarz stage interleaves with its sweeps is the table in `factor_routes.py`.
A system that has a complete factor at hand takes the short path of `direct.py` first.
"""

from .._methods.least_squares.augmented import augmented_form
from .._methods.least_squares.data_space import data_space
from .._methods.report import Reason
from .._methods.structures import definite_form, dominant_form, indefinite_form, lu_form
from . import conditions as when
from . import reformulations as form
from . import rescalings as units
from . import stages
from .blocks import block_by_block
from .conditions import after
from .empty_lines import without_empty_lines
from .executor import Action, Route, Step
from .multipliers import by_multipliers
from .presolve import without_singletons

_KACZMARZ = block_by_block(stages.kaczmarz)

_DUE = "it costs less than the sweeps still needed"
_OLD_ORTH = "a factor of nearly the same matrix was at hand"
_PIVOTS = "it pivots among all rows"
_AMORTIZED = Step(stages.amortized_factor, when.amortized_form, "it costs less than the earlier solves did without it")

KACZMARZ = Route(
    Step(units.in_equilibrated_columns(_KACZMARZ), when.units_hide_columns, "the columns were equilibrated"),
    Step(form.with_slack(_KACZMARZ), when.suits_given_units),
)

_LU = Route(
    Step(block_by_block(stages.lu), when.has_no_roundoff_lines),
    Step(stages.pivoted_lu, when.needs_pivoting, _PIVOTS),
)
_BY_LU = form.as_square(lu_form, _LU)

GENERAL = Route(
    Step(KACZMARZ, None, "the equations may have an exact solution"),
    Step(_BY_LU, after(Reason.LU_DUE), _DUE),
    Step(KACZMARZ, after(Reason.LU_DUE), "LU cannot give the solution of least norm"),
)

_SQUARE_STRUCTURES = (
    (definite_form, when.may_be_definite, stages.conjugate_gradients, "M is Hermitian, with a diagonal of one sign"),
    (dominant_form, when.is_dominant, stages.bicgstab, "the diagonal of M dominates, or nearly does"),
    (indefinite_form, when.is_symmetric, stages.signed_kaczmarz, "M is symmetric, but not definite"),
)

CONSISTENT = Route(
    Step(_BY_LU, when.has_narrow_band, "M has a narrow band"),
    _AMORTIZED,
    *(
        Step(form.as_square(kind, block_by_block(stage)), applies, why)
        for kind, applies, stage, why in _SQUARE_STRUCTURES
    ),
    Step(_BY_LU, when.lu_is_next, _DUE),
    Step(form.with_slack(stages.plain_kaczmarz), when.wants_plain_sweeps, "the options ask for it", is_last=True),
    Step(GENERAL),
)

_AUGMENTED = form.once_only(
    augmented_form,
    Route(Step(stages.augmented_lu), Step(stages.pivoted_augmented_lu, when.augmented_needs_pivoting, _PIVOTS)),
)
_KEEPS_DIGITS = "it keeps the digits that the normal equations lose"

_BY_SEMINORMAL_EQUATIONS = Route(
    Step(stages.sparse_factor_with_null_space, None, "the sparse factor fits in memory"),
    Step(stages.sparse_refinement, after(Reason.FACTORED), "the factor preconditions the least-squares problem"),
    Step(stages.sparse_qr, when.null_space_needs_qr, "the null space needs more digits"),
    Step(stages.sparse_refinement, after(Reason.REFACTORED), "that factor filters the null space out"),
)

SPARSE_FACTORS = Route(
    Step(stages.sparse_basis, None, "the sparse factor fits in memory"),
    Step(_AUGMENTED, when.normal_equations_lack_digits, _KEEPS_DIGITS),
    Step(_BY_SEMINORMAL_EQUATIONS),
)

SPARSE_LEAST_SQUARES = Route(
    Step(stages.cgls, when.lacks_sparse_factor, "it may finish before a factor would pay"),
    Step(stages.graph_fit, after(Reason.GRAPH_DUE), "the rows are the edges of a graph"),
    Step(SPARSE_FACTORS, when.sparse_factor_is_next),
)

LEAST_SQUARES = Route(
    Step(stages.recycling, when.has_borrowed_fit, _OLD_ORTH),
    _AMORTIZED,
    Step(stages.graph_fit, when.is_graph_fit, "the rows are the edges of a graph"),
    Step(SPARSE_LEAST_SQUARES, when.suits_sparse_factor),
    Step(stages.dense_refinement, when.dense_factor_fits, "a dense factor of the columns fits in memory", is_last=True),
    Step(stages.cgls_start, when.has_no_x_yet, "it gives an x from its first sweeps on"),
    Step(form.as_last_resort(stages.extended_kaczmarz), None, "no factor of the columns can be used"),
)

BOUNDED_LEAST_SQUARES = Route(
    Step(stages.gpcg, when.active_set_is_ruled_out, "memory or the options rule out the active set"),
    Step(stages.active_set_trial, when.active_set_gets_a_trial, "few unknowns may have to leave their bounds"),
    Step(stages.gpcg_trial, when.gpcg_gets_a_trial, "the active set would cost hundreds of sweeps"),
    Step(stages.interior_point, after(Reason.SPARSE_DUE), "a few dozen sparse factors cost less than the sweeps"),
    Step(stages.factored_gpcg, after(Reason.SPARSE_DUE), "it ends exactly on the bounds"),
    Step(stages.active_set, when.has_active_set, "it is exact, and fits in memory"),
)


def _fast_or_careful(fast: Route, careful: Action, *between: Step) -> Route:
    return Route(
        Step(stages.dense_factor, when.needs_leverage, "the leverage of the light rows shows whether they are needed"),
        Step(by_multipliers(fast), when.suits_multipliers, "heavy rows are met by multipliers"),
        Step(form.ignoring_weights(fast), when.fast_method_may_do),
        *between,
        Step(careful, when.suits_careful_method, "it is right under any weights and at any rank"),
    )


_FLOW = Step(form.with_slack(block_by_block(stages.graph_fit)), when.is_flow, "the unknowns are the edges of a graph")

_IN_DATA_SPACE = form.stacked(form.once_only(data_space, stages.data_space))

_AS_EQUATIONS = (
    Step(form.stacked(_AUGMENTED), when.augmented_goes_first, "heavy rows would drown the light ones in any other way"),
    Step(_IN_DATA_SPACE, when.data_space_goes_first, "the equations are few, and the penalty is sparse"),
    Step(form.stacked(stages.cgls_trial), when.cgls_goes_first, "products are cheap beside any factor"),
    Step(_IN_DATA_SPACE, after(Reason.DATA_SPACE_DUE), _DUE),
    Step(stages.sparse_factor, after(Reason.SPARSE_DUE), _DUE),
    Step(form.stacked(stages.dense_factor), after(Reason.DENSE_DUE), _DUE),
    Step(form.with_penalty_rows(CONSISTENT), when.may_be_consistent),
)

_AUGMENTED_AT_LAST = Step(_AUGMENTED, when.only_augmented_is_left, _KEEPS_DIGITS)
_ANY_FIT = _fast_or_careful(LEAST_SQUARES, stages.careful_refinement, _AUGMENTED_AT_LAST)
AS_A_FIT = form.stacked(form.without_roundoff_columns(_ANY_FIT))

PRESOLVED = Route(_FLOW, *_AS_EQUATIONS, Step(AS_A_FIT, when.may_yet_be_solved))

UNBOUNDED = Route(
    Step(form.stacked(stages.inexact_orthomin), when.lacks_adjoint, "the adjoint is approximate", is_last=True),
    Step(form.stacked(stages.noisy_cgls), when.has_noise_and_no_rule, "its early iterates are regularized"),
    Step(form.with_penalty_rows(form.with_slack(block_by_block(stages.recycling))), when.has_borrowed_rows, _OLD_ORTH),
    Step(_BY_LU, when.follows_lu, "the earlier matrix took LU"),
    _FLOW,
    Step(without_singletons(PRESOLVED), when.has_singletons, "some rows have a single entry"),
    *_AS_EQUATIONS,
    Step(form.stacked(stages.noisy_cgls), when.has_noise_after_row_steps, "a factor would fit the noise in one step"),
    Step(AS_A_FIT),
)

BOUNDED = Route(
    Step(form.stacked(stages.inexact_fista), when.lacks_adjoint, "the adjoint is approximate", is_last=True),
    Step(form.stacked(stages.noisy_fista), when.has_noise_and_no_rule, "its early iterates are regularized"),
    Step(form.without_bounds(UNBOUNDED), when.steers_row_orth, "orth cannot keep to bounds, but finds a start"),
    Step(form.without_bounds(form.briefly(UNBOUNDED)), when.bounds_may_be_idle, "the bounds may not bind"),
    Step(
        form.with_penalty_rows(form.with_slack(stages.plain_kaczmarz)),
        when.steers_only_row_steps,
        "the options ask for it",
    ),
    Step(form.stacked(_fast_or_careful(BOUNDED_LEAST_SQUARES, stages.careful_active_set))),
)

MINIMIZE = Route(
    Step(BOUNDED, when.has_bounds, is_last=True),
    Step(without_empty_lines(UNBOUNDED), when.has_empty_lines, is_last=True),
    Step(UNBOUNDED),
)

SOLVE = Route(
    Step(form.no_equations, when.is_empty, is_last=True),
    Step(stages.coordinate_descent, when.is_sparse_lasso, "it visits only the columns that matter"),
    Step(stages.lasso, when.suits_lasso_fits, "the 1-norm is of single real unknowns"),
    Step(form.for_half_the_limit(stages.admm), when.has_room_for_larger_fits, "many unknowns are not zero"),
    Step(stages.large_lasso, when.has_room_for_larger_fits, "it is exact, and fits in memory"),
    Step(stages.admm, when.has_l1, "it takes the 1-norm of any Lx", is_last=True),
    Step(stages.quantile_kaczmarz, when.has_quantile_rule, "the options ask for it", is_last=True),
    Step(form.until_noise(MINIMIZE), when.has_noise, is_last=True),
    Step(MINIMIZE),
)
