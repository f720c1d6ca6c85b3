"""Running a stage or a route with the rows under other weights, where that leaves the answer as it is."""

from dataclasses import replace

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array
from .._methods.least_squares.weighted_qr import evened
from .._methods.report import Reason
from .._methods.stopping import Contraction
from .._methods.system import blinding
from .._methods.task import Point
from .._methods.ticks import Sweeps, Tick, relay, unseen
from .._rows.base import usual
from .conditions import rows_are_even
from .executor import Action, Case, among, reformulation
from .judge.criteria import as_minimizer, by_residual
from .judge.stiffness import Stiffness, Weighing, may_be_stiff
from .judge.verdict import Verdict

_CONSTRAINT_GAP = 30  # by which constraints must still outweigh every other row
_LIGHTENED = 1500  # times the usual row: heavier ones would cost digits, and lighter ones more rounds
_SLOWEST = 0.2  # the share of its error that a round of multipliers may leave
_MOST_WEIGHINGS = 24  # for one right-hand side. Each can take a factor 1/ε off a false weight.


@reformulation
def on_even_rows(action: Action, case: Case) -> Sweeps[Verdict]:
    """Where all equations can be met, their weights do not matter."""
    system, task = case.system, case.task
    even, even_task, _ = evened(system, task, system.row_weights, "even rows")
    found = yield from relay(action(case.on(even, replace(even_task, rtol=0.0))), lambda tick: Tick(tick.x))
    is_solvable = case.judge.rank == system.rows.shape[0]
    verdict = by_residual(system, task, Point.at(system.rows, task.b, found.x), is_solvable)
    return verdict.reopened(~found.is_settled, Reason.UNCONFIRMED)._replace(
        reasons=(Reason.INDEPENDENT_ROWS,) * is_solvable
    )


@reformulation
def by_multipliers(action: Action, case: Case) -> Sweeps[Verdict]:
    """Heavy rows get weights that do no harm, and their b is shifted until they pull as hard as under their own.

    That is the method of multipliers (Van Loan, 1985). It stalls where heavy rows conflict, with the bounds or not.
    """
    system, task, lengths = case.system, case.task, case.system.row_weights
    lighter, plain, factors = evened(system, task, np.maximum(lengths / (_LIGHTENED * usual(lengths)), 0.5))
    inner = case.on(lighter, plain := replace(plain, rtol=0.0)).but(facts={})
    if not rows_are_even(inner) and may_be_stiff(lighter, plain):
        return Verdict.open(case.x)
    shift, contraction, goes_on = 0 * plain.b, Contraction(_SLOWEST), True
    while goes_on:
        found = yield from relay(action(inner), lambda tick: Tick(tick.x))
        more = (1 - factors**2) * lighter.rows.residual(plain.b, found.x) - factors**2 * shift
        terms = lighter.rows.term_sizes(found.x) + np.abs(plain.b)  # which may be small even in a heavy row
        is_steady, shift = (np.abs(more) <= lighter.rounding.of_product * terms).all(axis=1), shift + more
        goes_on = contraction.goes_on(norms(more), found.is_settled & ~is_steady)
        inner = inner.on(lighter, replace(plain, b=plain.b + shift), found.x)
    grounds = "x is the minimizer under lighter weights, with b shifted so that its gradient is the same"
    return as_minimizer(system, task, Point.at(system.rows, task.b, found.x), found.is_settled & is_steady, grounds)


@reformulation
def under_lighter_weights(action: Action, case: Case) -> Sweeps[Verdict]:
    """For a start, with no row so heavy that the usual ones would be missed."""
    lengths = case.system.row_weights
    most = blinding(case.system) * usual(lengths)
    lighter, task, _ = evened(case.system, case.task, np.maximum(lengths / most, 0.5))
    found = yield from unseen(action(case.on(lighter, replace(task, rtol=0.0))), case.x)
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
    if Stiffness(lighter, lighter_task).by_count() > blinding(system):
        return Verdict.open(x)
    found = yield from relay(action(case.on(lighter, replace(lighter_task, rtol=0.0))), lambda tick: Tick(tick.x))
    point = Point.at(system.rows, task.b, found.x)
    probes = gaussian(system.rng, (4, len(x[0])), x.dtype)
    terms = np.array([norms(system.rows.apply(probes * each).T) for each in found.x]) + np.abs(task.b)
    if task.box is None:  # a bound could hold a heavy term at zero, and leave the row's light terms to count
        terms = np.maximum(terms, lengths * np.median(np.abs(found.x), axis=1)[:, None])
    if not (np.abs(point.residual) <= system.epsilon**0.6 * terms)[:, heavy].all():
        return Verdict.open(x)
    return as_minimizer(
        system, task, point, found.is_settled, "x is the minimizer under lighter weights, and meets the heavy rows"
    )


def _again(action: Action, case: Case, verdict: Verdict, sides: Array, cause: str) -> Sweeps[Verdict]:
    part = case.but(task=case.task.subset(sides), x=verdict.x[sides], cause=cause)
    return among(verdict, sides, action(part))


@reformulation
def until_weights_suit(action: Action, case: Case) -> Sweeps[Verdict]:
    """A weighted QR, and then again with the rows weighed by their terms at x, wherever those prove very different."""
    weighing, task, sides = case.fact(Weighing), case.task, np.arange(len(case.x))
    first = verdict = yield from action(case)
    tries = np.zeros(len(sides), int)
    while better := weighing.better_lengths(task.subset(sides), verdict.x[sides]):
        sides, weighing.lengths = sides[list(better)], next(iter(better.values()))
        verdict = verdict.reopened(np.isin(np.arange(len(tries)), sides), Reason.FALSE_WEIGHTS)
        case.trace.end(Reason.FALSE_WEIGHTS)
        tries[sides[0]] += 1
        if not len(sides := sides[tries[sides] <= _MOST_WEIGHINGS]):
            break
        verdict = yield from _again(action, case, verdict, sides, "the rows were weighed by their terms at x")
    # Rows of other weights may be worse conditioned. The first pass is then repeated, so that its rank stands too.
    if verdict is not first and len(sides := np.flatnonzero(weighing.prefers(task, first, verdict))):
        weighing.lengths = weighing.stiffness.lengths
        verdict = verdict.followed_by(sides, first.subset(sides))
        verdict = yield from _again(action, case, verdict, sides, "the first weights had left a smaller residual")
    return verdict


@reformulation
def afresh(action: Action, case: Case) -> Sweeps[Verdict]:
    """An x that was found in other units, and has failed, may have a part in the null space."""
    return action(case.but(x=case.task.x0))


@reformulation
def ignoring_weights(action: Action, case: Case) -> Sweeps[Verdict]:
    """By methods that heavy rows can fool, after which the judge looks at the weights again."""
    verdict = case.fact(Weighing).review(case.task, (yield from action(case)))
    if Reason.HEAVY_ROWS in verdict.reasons:
        case.trace.end(Reason.HEAVY_ROWS)
    return verdict


@reformulation
def despite_weights(action: Action, case: Case) -> Sweeps[Verdict]:
    """Once the weighted QR has failed, as it can on ill-conditioned heavy rows. Half the digits must then do."""
    case.fact(Weighing).has_room = False
    return ignoring_weights(action)(case)
