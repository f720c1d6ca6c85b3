"""What later solves may spend on orth, by what the earlier ones have cost. As many more are expected as there were.

Sweeps earn credit, and an exact sparse factor is built once that pays for it. A changed matrix needs a factor of its
own, so its credit is only what one solve costs without any. That adds up for as long as the old orth serves.
"""

from dataclasses import replace

from ..._methods import lending
from ..._methods.laplacian import laplacian_of
from ..._methods.lending import Loan
from ..._methods.reuse import Reuse
from ..._methods.system import KeptFactor, System
from ..._methods.task import Task
from ..._orth.columns.basis import column_cost
from ..._orth.lu.working import LUAnalysis
from ..._orth.sparse.analysis import KnownAnalysis
from ..._orth.sparse.costs import SET_UP, least_price
from ..._orth.working import USUAL_DIGITS
from .factors import suits_sparse_factor
from .rule import price

_SWEEP_SHARE = 0.7  # of a Kaczmarz sweep and back: about what a sweep of any other kind costs
_CALLS = 1.5e8  # the interpreter's share of a solve by sweeps, which substitution spares
_WITH_TRIALS = 2  # times its price: what a factor that one solve has found due has cost that solve
_LEEWAY = 6  # for the markups on prices that are yet to be found
_RECYCLING_SHARE = 0.8  # of the price of fresh orth
_RECYCLED = 4  # solves with a factor of its own, that one with the factor of another matrix costs
_ANALYSED_AGAIN = 4  # times the credit at which a whole analysis has shown the factor to be too dear
_FEWEST_STEPS, _MOST_STEPS = 3, 40  # on the old orth; each keeps two vectors


def _analyses(system: System) -> list[KnownAnalysis]:
    """Those behind complete factors."""
    exact = (form.conditioner.exact for form in system.forms() if form.has_conditioner)
    factors = (working.factorization for working in exact if working is not None)
    return [each.analysis.known() for each in factors if each and each.is_done]


def note_solve(system: System, task: Task, sweeps: int) -> None:
    reuse, rows = system.reuse, system.rows
    is_plain = task.box is None and task.noise is None and not system.options.l1
    if reuse.has_factor or not (rows.storage.is_sparse and is_plain) or rows.is_shared:
        return
    cost = _CALLS * (sweeps > 0) + _SWEEP_SHARE * sweeps * rows.sweep_cost(len(task.b))
    if built := _analyses(system):
        paid, reuse.has_factor = max(known.price for known in built), True
        if reuse.credit < paid:
            reuse.solve_cost = (reuse.credit + cost + _WITH_TRIALS * paid) / (reuse.solves + 1)
        reuse.solve_cost = reuse.solve_cost or reuse.credit / max(reuse.solves, 1)
    reuse.credit, reuse.solves = reuse.credit + cost, reuse.solves + len(task.b)


def for_changed_matrix(system: System) -> tuple[Reuse, list[Loan]]:
    reuse, built, loans = system.reuse, _analyses(system), lending.for_changed_matrix(system)
    heir = replace(reuse, is_inherited=True, has_factor=False, sides=0, analyses=built or reuse.analyses)
    if reuse.solve_cost:
        is_served = not built and any(form.borrowed for form in system.forms())
        heir.credit, heir.solves = reuse.solve_cost + is_served * reuse.credit, 0
    return heir, loans


def is_amortized(side: System) -> bool:
    """Whether the credit pays for a complete factor of this form of a system, and for as many solves with it."""
    reuse = side.reuse
    if (working := side.conditioner.exact) is None:
        return False
    solves = reuse.solves * (_RECYCLED if reuse.is_inherited else 1)
    while outlook := working.outlook():
        cost = price(outlook.kind, outlook.round_cost + solves * USUAL_DIGITS * outlook.digit_cost)
        if not cost <= reuse.credit:
            reuse.least_price = cost if outlook.is_guess else max(cost, _ANALYSED_AGAIN * reuse.credit)
            return False
        if not working.analyse_further():
            return True
    reuse.least_price = _ANALYSED_AGAIN * reuse.credit
    return False


def may_be_amortized(system: System) -> bool:
    """Without beginning anything to find out."""
    reuse = system.reuse
    has_credit = reuse.credit >= max(SET_UP, reuse.least_price) or (reuse.credit > 0 and reuse.analyses)
    return bool(has_credit) and not reuse.has_factor and suits_sparse_factor(system) and not system.options.row_settings


def price_of_earlier_lu(system: System) -> float:
    """With its ordering, if the matrix that this one has replaced took LU. Otherwise zero."""
    prices = [known.price for known in system.reuse.analyses if known.kind is LUAnalysis]
    return _LEEWAY * (max(prices) + least_price(system.rows.entries)) if prices else 0.0


def graph_side(system: System) -> System | None:
    laplacian = laplacian_of(system)
    return laplacian.system if laplacian.is_usable else None


def recycling_steps(system: System, kept: KeptFactor, sides: int) -> float:
    """The most that are cheaper than fresh orth, or zero if those are too few to try. A probe is one more side."""
    rows, reuse, sides = system.rows, system.reuse, sides + 1
    if not kept.is_outdated:  # it is of these very rows, so it needs no more steps than on their adjoint
        return _MOST_STEPS
    if rows.storage.is_sparse:
        prices = [known.price * (1 if known.kind is LUAnalysis else _WITH_TRIALS) for known in reuse.analyses]
        fresh = min(reuse.solve_cost, max(prices, default=0.0))
        step = sides * (2 if rows.shape[0] < rows.shape[1] else 1) * kept.factor.cost + rows.sweep_cost(sides) / 2
    else:
        fresh, step = column_cost(rows), 2 * rows.sweep_cost(sides)
    steps = min(_RECYCLING_SHARE * fresh / step, _MOST_STEPS)
    return steps if steps >= _FEWEST_STEPS and rows.storage.in_memory else 0.0
