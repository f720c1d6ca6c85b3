"""Iterative refinement on the equations whose terms are so much smaller than the rest that no norm sees them.

Equilibration cannot set the units of two blocks against each other unless they are coupled both ways. There the sizes
of the terms in each equation take its place, as in the componentwise backward error.

Reference: Skeel (1980).
"""

import itertools
from dataclasses import replace

import numpy as np

from .._base.blas import norms, reciprocal
from .._base.types import Array
from .._methods.evidence import Residual
from .._methods.report import Rank, Reason
from .._methods.stopping_test import NOISY_RTOL, StoppingTest, negligible_rows
from .._methods.system import System
from .._methods.task import Point, Task
from .._methods.ticks import Sweeps, relay, unseen, within
from .executor import Action, Case, reformulation
from .judge.verdict import Grade, Verdict, spliced

_GAP_BITS = 7  # in the sizes of b or of the terms, which set a block of equations apart
_FINE_GAP_BITS = 5  # where every digit is asked for
_ROUNDS = 6  # each gains as many digits as the tolerance has
_SWEEPS = 4  # times those of the first solve, which a round may take
_MISSED = 1e-3  # of its terms: the residual of a block that has not been solved at all
_CAUSE = "some equations in far smaller units were not met yet"


def _below_gaps(exponents: Array, is_filled: Array, bins: int, bits: int) -> Array:
    """For each right-hand side, marks a binary exponent within each wide gap between those present."""
    present = np.zeros((len(exponents), bins + bits), bool)
    present[np.arange(len(exponents))[:, None], np.where(is_filled, exponents, -1)] = True
    present[:, -1] = False
    so_far = np.cumsum(present, axis=1)
    follows_gap = present[:, bits:] & (so_far[:, bits - 1 : -1] == so_far[:, :-bits]) & (so_far[:, :-bits] > 0)
    return np.roll(np.pad(follows_gap, ((0, 0), (0, bits))), bits - bits // 2, axis=1)[:, :bins]


def _lengths_up_to(values: Array, exponents: Array, bins: int) -> Array:
    """log₂ of the squared length of the entries up to each exponent. Each is given over its own power of two."""
    places = exponents + bins * np.arange(len(values))[:, None]
    sums = np.bincount(places.ravel(), np.square(values).ravel(), bins * len(values)).reshape(-1, bins)
    return np.logaddexp2.accumulate(np.log2(sums + 1e-300) + 2 * np.arange(bins), axis=1)


def _missed(system: System, b: Array, point: Point, share: float) -> Array:
    """The residual of the first block where it is more than this share of the terms, and zero elsewhere."""
    rows, sizes, found = system.rows, np.abs(b), np.zeros_like(b)
    errors = np.abs(point.residual)
    sides = np.flatnonzero((errors > share * (sizes + rows.least_terms(point.x))).any(axis=1))
    if not len(sides):
        return found
    bits = _GAP_BITS if share > system.rounding.of_product else _FINE_GAP_BITS
    scale = reciprocal(system.scales.row_weights, np.dtype(float))
    sizes = sizes[sides] * scale
    of_b = np.frexp(sizes)[1]
    of_b -= (least := of_b.min())
    if rows.spread < 2**bits:
        has_gaps = _below_gaps(of_b, sizes > 0, of_b.max() + 1, bits).any(axis=1)
        sides, sizes, of_b = sides[has_gaps], sizes[has_gaps], of_b[has_gaps]
        if not len(sides):
            return found
    terms, exponents = np.frexp(rows.term_sizes(point.x[sides]) * scale + sizes)
    errors, lowest = np.ldexp(errors[sides] * scale * (terms > 0), -exponents), min(least, exponents.min())
    exponents, of_b = exponents - lowest, of_b + (least - lowest)
    bins = max(exponents.max(), of_b.max()) + 1
    is_cut = _below_gaps(of_b, sizes > 0, bins, bits) | _below_gaps(exponents, terms > 0, bins, bits)
    allowed = _lengths_up_to(terms, exponents, bins)
    is_cut &= _lengths_up_to(errors / share, exponents, bins) > allowed + 1e-9
    tops = np.where(is_cut, np.arange(bins), -1).max(axis=1, keepdims=True)
    found[sides] = point.residual[sides] * ((exponents <= tops) & (terms > 0))
    return found


def _is_strict(system: System, task: Task) -> bool:
    return task.rtol <= NOISY_RTOL and not (task.atol.any() or task.fixed or system.is_tall or system.options.damp)


def misses_a_block(system: System, task: Task, point: Point) -> bool:
    share = max(task.rtol, system.rounding.of_product)
    return _is_strict(system, task) and bool(_missed(system, task.b, point, share).any())


def _rest(case: Case, point: Point, is_settled: Array) -> Array:
    """What is to be corrected: a block, or where x is not accepted at all, every entry above its rounding error."""
    system, b = case.system, case.task.b
    rest = _missed(system, b, point, max(case.task.rtol, system.rounding.of_product))
    if len(sides := np.flatnonzero(~is_settled)):
        residual, terms = point.residual[sides], system.rows.term_sizes(point.x[sides]) + np.abs(b[sides])
        rest[sides] = residual * (np.abs(residual) > system.epsilon * terms)
    return rest


def _correction(action: Action, case: Case, rest: Array, limit: int) -> Sweeps[tuple[Verdict, Array]]:
    """And where that part of the residual could be fitted by itself."""
    system, zeros = case.system, np.zeros_like(case.task.x0)
    size = np.ldexp(1.0, np.frexp(norms(rest))[1]).astype(rest.real.dtype)[:, None]
    task = replace(case.task, b=rest / size, x0=zeros, size=norms(rest / size))
    step = yield from within(limit, action(case.on(system, task, zeros).but(cause=_CAUSE)))
    if step is None:
        case.trace.end(Reason.SHARE_SPENT)
        return Verdict.open(zeros), np.zeros(len(rest), bool)
    metric = StoppingTest(system, task).sweep_norm
    return step._replace(x=size * step.x), metric.norm(Point.at(system.rows, task.b, step.x)) <= _MISSED * metric.size


def _refined(action: Action, case: Case, verdict: Verdict, is_live: Array, limit: int) -> Sweeps[Verdict]:
    system, task, rank, is_touched = case.system, case.task, verdict.rank or Rank(), np.zeros(len(is_live), bool)
    point = Point.at(system.rows, task.b, verdict.x)
    for _ in range(_ROUNDS):
        rest = _rest(case, point, verdict.is_settled | ~is_live)
        is_touched &= ~is_live | rest.any(axis=1)
        if not len(sides := np.flatnonzero(is_live := is_live & rest.any(axis=1))):
            break
        step, is_fitted = yield from _correction(action, case.on(system, task.subset(sides)), rest[sides], limit)
        rank = max(rank, step.rank or rank, key=lambda each: -1 if each.value is None else each.value)
        is_touched[sides], is_live[sides] = True, is_fitted
        point = Point.at(system.rows, task.b, spliced(point.x, sides, point.x[sides] + step.x * is_fitted[:, None]))
        later = case.weighed(Residual(point, rank.value == system.rows.shape[0]))
        if len(sides := np.flatnonzero(is_live & later.is_settled)):
            verdict = verdict.followed_by(sides, later.subset(sides)._replace(reasons=verdict.reasons))
    if is_touched.any():
        share = max(task.rtol, system.rounding.of_product, _MISSED)
        is_touched &= _missed(system, task.b, Point.at(system.rows, task.b, verdict.x), share).any(axis=1)
    return verdict.reopened(is_touched, Reason.HEAVY_ROWS)._replace(rank=verdict.rank if rank.value is None else rank)


@reformulation
def block_by_block(action: Action, case: Case) -> Sweeps[Verdict]:
    """After `action` has solved a square or wide system, or would have but for some equations' rounding errors."""
    system, task, count = case.system, case.task, itertools.count()
    verdict = yield from relay(action(case), lambda tick: (next(count), tick)[1])
    if (verdict.norm is not None and all(verdict.norm <= task.sure_tolerance)) or not _is_strict(system, task):
        return verdict
    limit, is_near = _SWEEPS * (next(count) + 5), verdict.grades < Grade.LEAST_SQUARES
    if Reason.UNCONFIRMED in verdict.reasons and not len(negligible_rows(system, task.b)):
        is_near |= StoppingTest(system, task).sweep_norm.at_floor(Point.at(system.rows, task.b, verdict.x))
    if not is_near.any():
        return verdict
    refined = yield from unseen(_refined(action, case, verdict, is_near, limit), verdict.x)
    return refined._replace(may_have_null_part=verdict.may_have_null_part)
