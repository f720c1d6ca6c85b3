"""What later solves may spend on orth, by what the earlier ones have cost. As many more are expected as there were.

Sweeps earn credit, and an exact sparse factor is built once that pays for it. A changed matrix needs a factor of its
own, so its credit is only what one solve costs without any. That adds up for as long as the old orth serves.
"""

from ..._methods.inverse import old_orth_of
from ..._methods.laplacian import Laplacian
from ..._methods.ledger import Ledger, OldOrth
from ..._methods.system import System
from ..._methods.task import Task
from ..._orth.columns.basis import column_cost
from ..._orth.sparse.analysis import KnownAnalysis
from ..._orth.sparse.costs import SET_UP, substitution_cost
from ..._orth.working import USUAL_DIGITS
from .factors import suits_nested_stars
from .rule import price

_SWEEP_SHARE = 0.7  # of a Kaczmarz sweep and back: about what a sweep of any other kind costs
_CALLS = 1.5e8  # the interpreter's share of a solve by sweeps, which substitution spares
_WITH_TRIALS = 2  # times its price: what a factor that one solve has found due has cost that solve
_RECYCLING_SHARE = 0.8  # of the price of fresh orth
_RECYCLED = 4  # solves with a factor of its own, that one with the factor of another matrix costs
_ANALYSED_AGAIN = 4  # times the credit at which a whole analysis has shown the factor to be too dear
_FEWEST_STEPS, _MOST_STEPS = 3, 40  # on the old orth; each keeps two vectors


def _analyses(system: System) -> list[KnownAnalysis]:
    """Those behind complete factors."""
    exact = (form.conditioner.exact for form in system.forms() if form.has_conditioner)
    factors = (working.factorization for working in exact if working is not None)
    return [each.analysis.known() for each in factors if each and each.fronts and each.is_complete]


def note_solve(system: System, task: Task, sweeps: int) -> None:
    ledger, rows = system.ledger, system.rows
    is_plain = task.box is None and task.noise is None and not system.options.l1
    if ledger.has_factor or not (rows.storage.is_sparse and is_plain) or rows.is_shared:
        return
    cost = _CALLS * (sweeps > 0) + _SWEEP_SHARE * sweeps * rows.sweep_cost(len(task.b))
    if built := _analyses(system):
        paid, ledger.has_factor = max(known.price for known in built), True
        if ledger.credit < paid:
            ledger.solve_cost = (ledger.credit + cost + _WITH_TRIALS * paid) / (ledger.solves + 1)
        ledger.solve_cost = ledger.solve_cost or ledger.credit / max(ledger.solves, 1)
    ledger.credit, ledger.solves = ledger.credit + cost, ledger.solves + len(task.b)


def for_changed_matrix(system: System) -> Ledger:
    ledger, built = system.ledger, _analyses(system)
    heir = Ledger(
        ledger.credit,
        ledger.solves,
        ledger.solve_cost,
        ledger.least_price,
        is_inherited=True,
        analyses=built or ledger.analyses,
    )
    for form in reversed(system.forms()):
        if (found := old_orth_of(form)) is not None:
            heir.old_orth[form.rows.shape, form.rows.dtype] = found
    is_served = not (heir.old_orth or built) and bool(ledger.old_orth)
    if is_served:
        heir.old_orth = dict(ledger.old_orth)
    if ledger.solve_cost:
        heir.credit, heir.solves = ledger.solve_cost + is_served * ledger.credit, 0
    return heir


def is_earned(side: System) -> bool:
    """Whether the credit pays for complete stars on this form of a system, and for as many solves with them."""
    ledger = side.ledger
    if (working := side.conditioner.exact) is None:
        return False
    solves = ledger.solves * (_RECYCLED if ledger.is_inherited else 1)
    while outlook := working.outlook():
        cost = price(outlook.kind, outlook.round_cost + solves * USUAL_DIGITS * outlook.digit_cost)
        if not cost <= ledger.credit:
            ledger.least_price = cost if outlook.is_guess else max(cost, _ANALYSED_AGAIN * ledger.credit)
            return False
        if not working.analyse_further():
            return True
    ledger.least_price = _ANALYSED_AGAIN * ledger.credit
    return False


def may_be_earned(system: System) -> bool:
    """Without beginning anything to find out."""
    ledger = system.ledger
    has_credit = ledger.credit >= max(SET_UP, ledger.least_price) or (ledger.credit > 0 and ledger.analyses)
    return bool(has_credit) and not ledger.has_factor and suits_nested_stars(system) and not system.options.row_settings


def graph_side(system: System) -> System | None:
    laplacian = system.once(Laplacian)
    return laplacian.system if laplacian.is_usable else None


def recycling_steps(system: System, old: OldOrth, sides: int) -> float:
    """The most that are cheaper than fresh orth, or zero if those are too few to try."""
    rows, ledger = system.rows, system.ledger
    if rows.storage.is_sparse:
        fresh = min(ledger.solve_cost, _WITH_TRIALS * max((known.price for known in ledger.analyses), default=0.0))
        entries = old.nbytes / rows.dtype.itemsize / 2  # the rest is indices and inner products
        substitutions = sides * (2 if rows.shape[0] < rows.shape[1] else 1)
        step = substitutions * substitution_cost(entries) + rows.sweep_cost(sides) / 2
    else:
        fresh, step = column_cost(rows), 2 * rows.sweep_cost(sides)
    steps = min(_RECYCLING_SHARE * fresh / step, _MOST_STEPS)
    return steps if steps >= _FEWEST_STEPS else 0.0
