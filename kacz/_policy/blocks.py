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
from .._methods.goal import NOISY_RTOL, Goal, doubtful_rows
from .._methods.report import Reason
from .._methods.system import System
from .._methods.task import Point, Task
from .._methods.ticks import Sweeps, relay, unseen, within
from .executor import Action, Case, reformulation
from .judge.criteria import by_residual
from .judge.verdict import Grade, Verdict

_GAP_BITS = 7  # in the sizes of b or of the terms, which set a block of equations apart
_FINE_GAP_BITS = 5  # where every digit is asked for
_FEW_SIDES = 4
_ROUNDS = 6  # each gains as many digits as the tolerance has
_SWEEPS = 4  # times those of the first solve, which a round may take
_MISSED = 1e-3  # of its terms: the residual of a block that has not been solved at all
_CAUSE = "some equations in far smaller units were not met yet"


def _gaps(sizes: Array, bits: int) -> Array:
    """A size within each wide gap between the nonzero `sizes`."""
    exponents = np.frexp(sizes[sizes > 0])[1]
    least = exponents.min(initial=0)
    present = np.bincount(exponents - least).nonzero()[0] + least
    return np.ldexp(1.0, present[1:][present[1:] - present[:-1] >= bits] - bits // 2)


def _small_block(system: System, b: Array, x: Array, share: float) -> Array | None:
    """The residual of the first block where it is more than this share of the terms."""
    bits = _GAP_BITS if share > system.rounding.of_product else _FINE_GAP_BITS
    scale = reciprocal((system.known_symmetric or system).row_weights, np.dtype(float))
    if not len(gaps := _gaps(np.abs(b[0]) * scale, bits)) and system.rows.spread < 2**bits:
        return None
    terms = system.rows.term_sizes(x) + np.abs(b)
    gaps = np.union1d(gaps, _gaps(terms[0] * scale, bits))[::-1]
    residual = system.rows.residual(b, x) if len(gaps) else b
    for gap in gaps:
        weights = scale * (terms * scale < gap)
        if norms(residual * weights) > share * norms(terms * weights):
            return residual * (weights > 0)
    return None


def is_met_in_every_block(system: System, task: Task, point: Point) -> bool:
    """For one right-hand side."""
    if point.norm[0] <= task.sure_tolerance[0]:
        return True
    share = max(task.rtol, system.rounding.of_product)
    return bool(Goal(system, task).is_met(point)[0]) and _small_block(system, task.b, point.x, share) is None


def _above_rounding(case: Case, x: Array) -> Array:
    rows, b = case.system.rows, case.task.b
    residual = rows.residual(b, x)
    return residual * (np.abs(residual) > case.system.epsilon * (rows.term_sizes(x) + np.abs(b)))


def _correction(action: Action, case: Case, rest: Array, limit: int) -> Sweeps[Array | None]:
    """None if that part of the residual cannot be fitted by itself."""
    system, size, zeros = case.system, 2.0 ** int(np.frexp(norms(rest)[0])[1]), 0 * case.x
    task = replace(case.task, b=rest / size, x0=zeros, size=norms(rest) / size)
    step = yield from within(limit, action(case.on(system, task, zeros).but(cause=_CAUSE)))
    if step is None:
        case.trace.end(Reason.SHARE_SPENT)
        return None
    gauge = Goal(system, task).guide
    is_fitted = gauge.norm(Point.at(system.rows, task.b, step.x)) <= _MISSED * gauge.size
    return size * step.x if is_fitted[0] else None


def _refined(action: Action, case: Case, verdict: Verdict, limit: int) -> Sweeps[Verdict]:
    """For one right-hand side."""
    system, task, x, rank = case.system, case.task, verdict.x, case.judge.rank
    share = max(task.rtol, system.rounding.of_product)
    for _ in range(_ROUNDS):
        rest = _small_block(system, task.b, x, share) if verdict.is_settled[0] else _above_rounding(case, x)
        if rest is None or not rest.any():
            return verdict
        step = yield from _correction(action, case, rest, limit)
        rank = case.judge.rank = max((each for each in (rank, case.judge.rank) if each is not None), default=None)
        if step is None:
            break
        x = x + step
        later = by_residual(system, task, Point.at(system.rows, task.b, x), rank == system.rows.shape[0])
        verdict = later if later.is_settled[0] else verdict
    is_missed = _small_block(system, task.b, verdict.x, max(share, _MISSED)) is not None
    return verdict.reopened(np.array([is_missed]), Reason.HEAVY_ROWS)


@reformulation
def block_by_block(action: Action, case: Case) -> Sweeps[Verdict]:
    """After `action` has solved a square or wide system, or would have but for some equations' rounding errors."""
    system, task, count = case.system, case.task, itertools.count()
    verdict = yield from relay(action(case), lambda tick: (next(count), tick)[1])
    if verdict.norm is not None and all(verdict.norm <= task.sure_tolerance):
        return verdict
    is_strict = task.rtol <= NOISY_RTOL and not (task.atol.any() or task.fixed)
    if system.is_tall or system.options.damp or not is_strict:
        return verdict
    limit, is_near = _SWEEPS * (next(count) + 5), verdict.grades < Grade.LEAST_SQUARES
    if {Reason.UNCONFIRMED, Reason.INDEPENDENT_ROWS} & set(verdict.reasons) and not len(doubtful_rows(system, task.b)):
        is_near |= Goal(system, task).guide.at_floor(Point.at(system.rows, task.b, verdict.x))
    if len(task.b) > _FEW_SIDES:  # one product spares most of them a look of their own
        is_near &= (np.abs(system.rows.residual(task.b, verdict.x)) > task.rtol * np.abs(task.b)).any(axis=1)
    for side in np.flatnonzero(is_near)[:, None]:
        one = verdict.subset(side)
        found = yield from unseen(_refined(action, case.on(system, task.subset(side), one.x), one, limit), verdict.x)
        verdict = verdict if found is one else verdict.followed_by(side, found)
    return verdict
