"""Running a stage or a route with the rows under other weights, where that leaves the answer as it is."""

from dataclasses import replace

import numpy as np

from .._base.blas import norms, reciprocal
from .._methods.evidence import Residual, Restated
from .._methods.least_squares.weighted_qr import evened
from .._methods.report import Reason
from .._methods.stopping import Contraction
from .._methods.task import Point
from .._methods.ticks import Sweeps, translated
from .._rows.base import usual
from .conditions import rows_are_even
from .executor import Action, Case, among, reformulation
from .judge.stiffness import Stiffness, Weighing, may_be_stiff
from .judge.verdict import Verdict

_CONSTRAINT_GAP = 30  # by which constraints must still outweigh every other row
_LIGHTENED = 1500  # times the usual row: heavier ones would cost digits, and lighter ones more rounds
_SLOWEST = 0.2  # the share of its error that a round of multipliers may leave
_BY_TERMS = "the rows were weighed by their terms at x"
_MOST_WEIGHINGS = 24  # for one right-hand side. Each can take a factor 1/ε off a false weight.


@reformulation
def on_even_rows(action: Action, case: Case) -> Sweeps[Verdict]:
    """Where all equations can be met, their weights do not matter."""
    system, task = case.system, case.task
    even, even_task, _ = evened(system, task, system.scales.row_weights, "even rows")
    found = yield from translated(action(case.on(even, replace(even_task, rtol=0.0))))
    is_solvable = found.known_rank == system.rows.shape[0]
    verdict = case.weighed(Residual(Point.at(system.rows, task.b, found.x), is_solvable))
    verdict = verdict.reopened(~found.is_settled, Reason.UNCONFIRMED).after(found)
    return verdict._replace(reasons=(Reason.INDEPENDENT_ROWS,) * is_solvable)


@reformulation
def by_multipliers(action: Action, case: Case) -> Sweeps[Verdict]:
    """Heavy rows get weights that do no harm, and their b is shifted until they pull as hard as under their own.

    That is the method of multipliers (Van Loan, 1985). It stalls where heavy rows conflict, with the bounds or not.
    """
    system, task, lengths = case.system, case.task, case.system.scales.row_weights
    lighter, plain, factors = evened(system, task, np.maximum(lengths / (_LIGHTENED * usual(lengths)), 0.5))
    inner = case.on(lighter, plain := replace(plain, rtol=0.0)).but(facts={})
    if not rows_are_even(inner) and may_be_stiff(lighter, plain):
        return Verdict.open(case.x)
    shift, contraction = 0 * plain.b, Contraction(_SLOWEST)
    grounds = "x is the minimizer under lighter weights, with b shifted so that its gradient is the same"
    while True:
        found = yield from translated(action(inner))
        more = (1 - factors**2) * lighter.rows.residual(plain.b, found.x) - factors**2 * shift
        point, shift = Point.at(system.rows, task.b, found.x), shift + more
        verdict = case.weighed(Restated(point, found.is_settled, grounds, more * reciprocal(factors, more.dtype)))
        if not contraction.goes_on(norms(more), found.is_settled & ~verdict.is_settled):
            return verdict
        inner = inner.on(lighter, replace(plain, b=plain.b + shift), found.x)


@reformulation
def under_lighter_weights(action: Action, case: Case) -> Sweeps[Verdict]:
    """For a start, with no row so heavy that the usual ones would be missed."""
    lengths = case.system.scales.row_weights
    most = case.system.scales.severe_stiffness * usual(lengths)
    lighter, task, _ = evened(case.system, case.task, np.maximum(lengths / most, 0.5))
    found = yield from translated(action(case.on(lighter, replace(task, rtol=0.0))))
    return Verdict.open(found.x, Reason.START_FOUND)


@reformulation
def under_lighter_constraints(action: Action, case: Case) -> Sweeps[Verdict]:
    """Heavy rows that are met all but exactly under a lighter weight give the same x under their own."""
    system, task, x = case.system, case.task, case.x
    lengths, most = system.rows.norms, system.epsilon**-0.4 * system.rows.usual_length
    heavy = lengths > most / _CONSTRAINT_GAP
    if lengths.max() <= most or not (lengths[heavy] > most).all():  # no gap sets them apart as constraints
        return Verdict.open(x)
    lighter, lighter_task, _ = evened(system, task, np.where(heavy, lengths / most, 0.5))
    if Stiffness(lighter, lighter_task).by_count() > system.scales.severe_stiffness:
        return Verdict.open(x)
    found = yield from translated(action(case.on(lighter, replace(lighter_task, rtol=0.0))))
    grounds = "x is the minimizer under lighter weights, and meets the heavy rows"
    verdict = case.weighed(Restated(Point.at(system.rows, task.b, found.x), found.is_settled, grounds, None, heavy))
    return verdict._replace(x=np.where(verdict.is_settled[:, None], found.x, x), norm=None).after(found)


@reformulation
def until_weights_suit(action: Action, case: Case) -> Sweeps[Verdict]:
    """A weighted QR, and then again with the rows weighed by their terms at x, wherever those prove very different."""
    weighing, task, sides = case.fact(Weighing), case.task, np.arange(len(case.x))
    lengths, tries = weighing.stiffness.lengths, np.zeros(len(sides), int)
    first = verdict = yield from action(case.but(row_lengths=lengths))
    while better := weighing.better_lengths(task.subset(sides), verdict.x[sides], lengths):
        sides, lengths = sides[list(better)], next(iter(better.values()))
        verdict = verdict.reopened(np.isin(np.arange(len(tries)), sides), Reason.FALSE_WEIGHTS)
        case.trace.end(Reason.FALSE_WEIGHTS)
        tries[sides[0]] += 1
        if not len(sides := sides[tries[sides] <= _MOST_WEIGHINGS]):
            break
        again = case.but(task=task.subset(sides), x=verdict.x[sides], row_lengths=lengths, cause=_BY_TERMS)
        verdict = yield from among(verdict, sides, action(again))
    if verdict is not first and len(sides := np.flatnonzero(weighing.prefers(task, first, verdict))):
        return verdict.followed_by(sides, first.subset(sides))  # rows of other weights may be worse conditioned
    return verdict


@reformulation
def afresh(action: Action, case: Case) -> Sweeps[Verdict]:
    """An x that was found in other units, and has failed, may have a part in the null space."""
    return action(case.but(x=case.task.x0))


def ignoring_weights(action: Action, is_last: bool = False) -> Action:
    """By methods that heavy rows can fool, after which the judge looks at the weights again.

    If it `is_last`, the weighted QR has failed, as it can on ill-conditioned heavy rows. Half the digits must then do.
    """

    def reviewed(case: Case) -> Sweeps[Verdict]:
        verdict = case.fact(Weighing).review(case.task, (yield from action(case)), is_last)
        if Reason.HEAVY_ROWS in verdict.reasons:
            case.trace.end(Reason.HEAVY_ROWS)
        return verdict

    return reviewed
