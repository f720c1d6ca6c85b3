"""The factors that can take over from sweeps: whether each fits, what it costs, and whether it is due.

Asking never builds one. The price of a sparse factor is found in steps, each taken only if it is due at the last.
"""

import math

from ..._base.types import double_dtype
from ..._base.work_log import has_room
from ..._methods.forms import stacked_form
from ..._methods.laplacian import incidence_of, laplacian_of
from ..._methods.least_squares.augmented import augmented_form
from ..._methods.least_squares.data_space import data_space, penalty_analysis
from ..._methods.penalized.x_update import Waste
from ..._methods.short_side import has_sparse_factor, short_side
from ..._methods.structures import definite_form, has_band, lu_form
from ..._methods.system import System
from ..._orth.columns.basis import column_bytes, column_cost
from ..._orth.columns.elimination import elimination_bytes
from ..._orth.definite.structure import Definite
from ..._orth.dense.gram_schmidt import ONE_BLOCK
from ..._orth.memory import factor_budget, memory_budget, square_budget
from ..._orth.sparse.costs import SET_UP, least_price, substitution_cost
from ..._orth.sparse.working import SparseFactorRows
from ..._orth.working import USUAL_DIGITS, Orth
from .rule import is_due, price

_ADMM_AHEAD = 3  # times the iterations so far. It gives no forecast, and exact updates also let it extrapolate
_LU_HASTE = 2  # undoes the patience of the usual rule
_FEW_EQUATIONS = 3  # unknowns for each
_LONG_ROWS = 3  # times the entries of L: the products in MᴴM, from which they are worth keeping out
_CHEAP_PIVOTING = 5e5  # entries, on which SuperLU takes a few seconds
_GATHERED = 1000  # for an entry of M, on its way into the substitutions
_AT_ONCE = 20  # times quicker than one by one: half of each, through BLAS
_HOUSEHOLDER_WORK = 2**22  # m²d, beyond which the matrix products of block Gram–Schmidt are faster
_EXPECTED_SWEEPS = 2000  # over all applications of a preconditioner


def _reading_cost(system: System) -> float:
    """An operator takes a product for each row."""
    rows = system.rows
    return 0 if rows.storage.hands_out_rows else rows.shape[0] / 2 * rows.sweep_cost()


def dense_cost(system: System) -> float:
    """Of orth on the columns."""
    return column_cost(system.rows) + _reading_cost(system)


def _dense_price(system: System) -> float:
    return price(Orth.DENSE_COLUMNS, column_cost(system.rows)) + _reading_cost(system)


def can_orth_columns(system: System, is_wanted: bool = False) -> bool:
    """If it `is_wanted` now, and only `memory` forbids it, `explain` says so."""
    if not (system.options.orthogonalize and _dense_price(system) < math.inf):
        return False
    needed, memory = column_bytes(system.rows), memory_budget(system.rows, system.options)
    return has_room("dense QR", needed, memory) if is_wanted else needed <= memory


def is_one_block(system: System) -> bool:
    height, width = system.rows.shape
    return height <= min(ONE_BLOCK, width) and height**2 * width <= _HOUSEHOLDER_WORK and system.options.memory is None


def can_eliminate(system: System) -> bool:
    """By the careful method. A caller's `rcond` settles the rank without it."""
    needed, memory = elimination_bytes(system.rows), memory_budget(system.rows, system.options)
    return system.options.rcond is None and can_orth_columns(system) and has_room("complete pivoting", needed, memory)


def suits_sparse_factor(system: System) -> bool:
    options = system.options
    is_default = options.orthogonalize and options.schedule == "auto" and not options.asks_for_row_steps
    return is_default and options.rcond is None and system.rows.storage.is_sparse


def suits_ldl(system: System) -> bool:
    """It spares at least half of the entries, which on a small system is not worth the risk of starting again."""
    entries = system.rows.entries
    return price(Orth.LDL, SET_UP + least_price(entries)) < price(Orth.SPARSE_CHOLESKY, least_price(2 * entries))


def suits_lu(system: System) -> bool:
    """As far as is known, without beginning anything to find out."""
    rows, options = system.rows, system.options
    is_ours = suits_sparse_factor(system) and not (options.row_settings or options.damp or rows.is_shared)
    return is_ours and rows.shape[0] == rows.shape[1] and not lu_form.is_discarded(system)


def lu_is_due(system: System, spent: float, forecast: float, sides: int = 1) -> bool:
    """Sweeps that have cost as much as it would are given up, since it also serves later solves."""
    spent, rows = _LU_HASTE * spent, system.rows
    least = SET_UP if has_band(system) else least_price(rows.entries)  # spares the matching
    if not (is_due(price(Orth.LU, least), spent, forecast) and (form := lu_form(system))):
        return False
    return form.conditioner.working.is_complete or form.conditioner.is_due(spent, forecast, sides * USUAL_DIGITS)


def suits_augmented_system(system: System) -> bool:
    is_ours = suits_sparse_factor(system) and not (system.options.row_settings or system.rows.is_shared)
    return is_ours and system.is_tall and not augmented_form.is_discarded(system)


def data_space_is_due(given: System, spent: float, forecast: float) -> bool:
    """For far fewer equations than unknowns under a sparse penalty."""
    rows, options, penalty, (height, width) = given.rows, given.options, given.penalty, given.rows.shape
    if not (penalty and options.damp and penalty.rows.storage.is_sparse and 0 < _FEW_EQUATIONS * height <= width):
        return False
    if rows.entries**2 < _LONG_ROWS * height * penalty.rows.entries:  # MᴴM would add little to the factor of LᴴL
        return False
    is_ours = options.leaves_the_method_open and not (rows.is_shared or data_space.is_discarded(given))
    if not (is_ours and stacked_form(given).is_tall):
        return False
    dense = _reading_cost(given) + height * width * (_GATHERED + 2 * height)
    if not is_due(price(Orth.DATA_SPACE, dense + least_price(penalty.rows.entries)), spent, forecast):
        return False
    size = height * (width + height) * double_dtype(rows.dtype).itemsize
    if not has_room("a factor in the space of the data", size, square_budget(rows, options)):
        return False
    analysis = penalty_analysis(given)
    while not analysis.is_over and is_due(price(Orth.DATA_SPACE, dense + analysis.price), spent, forecast):
        analysis.step()
    if not (analysis.is_over and analysis.fits):
        return False
    solves = height * substitution_cost(analysis.tree.entries.sum()) / _AT_ONCE
    return is_due(price(Orth.DATA_SPACE, dense + analysis.price + solves), spent, forecast)


def pivoting_is_cheap(system: System) -> bool:
    return system.rows.entries < _CHEAP_PIVOTING


def pivoting_fits(system: System) -> bool:
    """SuperLU takes no limit, but its fill is within that of the normal equations (George and Ng)."""
    return system.options.memory is None or sparse_factor_is_due(system, math.inf, math.inf)


def suits_only_pairs(system: System) -> bool:
    """Rules for single rows need explicit ones, and in little memory not even the analysis of a factor fits."""
    rows = system.rows
    needed, memory = 8 * rows.entries / rows.team.size, factor_budget(rows, system.options)
    return system.options.asks_for_row_steps or not has_room("even the ordering of a sparse factor", needed, memory)


def prefers_columns(system: System) -> bool:
    """Whether tall sparse rows get no orth: the columns are fewer, and their factor serves a consistent system too."""
    return system.is_tall and not (system.options.asks_for_row_orth or suits_only_pairs(system))


def leaves_orth_to_columns(system: System) -> bool:
    return suits_sparse_factor(system) and prefers_columns(system)


def has_few_columns(system: System) -> bool:
    """So few that their dense factor is cheaper than any sparse one could be."""
    return column_cost(system.rows) < least_price(system.rows.entries) and can_orth_columns(system)


def graph_price(system: System) -> float:
    """Of the Laplacian of a sparse matrix that is a graph, with its border columns orthogonalized."""
    if not suits_sparse_factor(system) or has_few_columns(system) or (incidence := incidence_of(system)) is None:
        return math.inf
    if incidence.nbytes > factor_budget(system.rows, system.options) or len(system.scales.roundoff_columns):
        return math.inf
    is_paid = (laplacian := laplacian_of.known(system)) is not None and laplacian.is_ready
    return 0.0 if is_paid else price(Orth.LAPLACIAN, incidence.cost)


def sparse_factor_may_fit(system: System) -> bool:
    """As far as the analysis has gone."""
    working = short_side(system).conditioner.working
    if not isinstance(working, SparseFactorRows) or working.system.is_shared:
        return False
    return working.is_finished or working.outlook() is not None


def sparse_qr_fits(system: System) -> bool:
    working = short_side(system).conditioner.working
    return isinstance(working, SparseFactorRows) and price(Orth.SPARSE_QR, working.qr_cost()) < math.inf


def sparse_factor_is_due(system: System, spent: float, forecast: float, sides: int = 1) -> bool:
    """Whether sweeps of this cost, with more to come, justify finishing the sparse factor of the short side."""
    least = price(Orth.SPARSE_CHOLESKY, least_price(system.rows.entries))  # spares making the columns
    if not (is_due(least, spent, forecast) and sparse_factor_may_fit(system)):
        return False
    side = short_side(system)
    return has_sparse_factor(side) or (
        side.conditioner.is_due(spent, forecast, sides * USUAL_DIGITS) and sparse_factor_may_fit(system)
    )


def factor_due(
    system: System, sparse_form: System | None, spent: float, forecast: float, upkeep: float = 0.0, sides: int = 1
) -> Orth | None:
    """The factor that should take over from sweeps of this cost, with more to come, if any should.

    `sparse_form` is the system that would get a sparse factor. `upkeep` is what using a dense factor would cost.
    """
    if sparse_form is not None and sparse_factor_is_due(sparse_form, spent, forecast, sides):
        return Orth.SPARSE_CHOLESKY
    is_dense_due = is_due(_dense_price(system) + upkeep, spent, forecast) and can_orth_columns(system, is_wanted=True)
    return Orth.DENSE_COLUMNS if is_dense_due else None


def _is_plain_graph(system: System) -> bool:
    """One with no border columns, whose Laplacian is then all of its normal equations."""
    incidence = incidence_of(system) if graph_price(system) < math.inf else None
    return incidence is not None and not len(incidence.border) and laplacian_of(system).is_usable


def due_for_admm(both: System, is_sparse: bool, waste: Waste) -> Orth | None:
    suits_factor = suits_sparse_factor(both) and both.is_tall and is_sparse
    costs = waste.sweeps, _ADMM_AHEAD * waste.sweeps
    if (suits_factor and has_sparse_factor(both)) or both.has_basis:
        return Orth.DENSE_COLUMNS if both.has_basis else Orth.SPARSE_CHOLESKY
    if suits_factor and is_due(least_price(both.rows.entries), *costs) and _is_plain_graph(both):
        conditioner = laplacian_of(both).system.conditioner
        return Orth.LAPLACIAN if conditioner.steps or conditioner.is_due(*costs, digits=0) else None
    return factor_due(both, both if suits_factor else None, *costs, _ADMM_AHEAD * waste.dense_use)


def preconditioner_takes_graph(system: System) -> bool:
    """For a square matrix that is dominant or nearly so, and for any other whose short side is a graph."""
    if system.rows.shape[0] != system.rows.shape[1]:
        return _is_plain_graph(system)
    form = definite_form(system) if system.rows.storage.is_sparse else None
    graph = form.square.graph if form and isinstance(form.square, Definite) else None
    return graph is not None and graph.suits_sampling


def definite_preconditioner_goes_on(laplacian: System) -> bool:
    """Without a caller's κ, it is the first factor of either kind."""
    conditioner, expected = laplacian.conditioner, _EXPECTED_SWEEPS * laplacian.rows.sweep_cost()
    if laplacian.options.kappa is not None:
        return conditioner.is_due(math.inf, math.inf) and not conditioner.is_good_enough(0.1, 1)
    return not conditioner.steps and conditioner.is_due(expected, expected)


def preconditioner_takes_columns(system: System) -> bool:
    expected = _EXPECTED_SWEEPS * system.rows.sweep_cost()
    return leaves_orth_to_columns(system) and sparse_factor_is_due(system, expected, expected)


def preconditioner_takes_a_round(system: System) -> bool:
    conditioner = system.conditioner
    if (outlook := conditioner.working.outlook()) is None:
        return False
    if system.options.kappa is not None:
        return not conditioner.is_good_enough(0.1, 1)
    if outlook.after_sweeps:
        expected = _EXPECTED_SWEEPS * system.rows.sweep_cost()
        return conditioner.is_due(expected, expected)
    return not conditioner.working.progress.steps or system.rows.storage.is_dense_array or outlook.round_pays
