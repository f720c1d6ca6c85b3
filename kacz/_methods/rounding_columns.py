"""Leaving out of a least-squares fit the directions that are only rounding error.

Those lie below the rounding level of the matrix as given. So do data in small units, but they fit b better than chance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.blas import norms
from .._base.result import Status
from .._base.types import Array
from .._orth.columns.basis import ColumnBasis
from .._orth.columns.rank import beats_chance, doubtful_ranks, rounding_level
from .._rows.views import WithoutColumns
from .refinement import refine
from .system import Minimizer, System
from .task import Outcome, Point, Sweeps, Task, unseen

_WITNESSES = 8  # columns of each size that are read, to see whether they hold counts
_OWN_SHARE = 1e-4  # a smaller remainder of a column of counts may be the error of the columns before it
_EXACT = 1e-10  # a gain below this share of Mx is what a column of rounding error adds to exact data


def _doubtful_ranks(system: System, columns: Array, sizes: Array, lengths: Array) -> list[int]:
    """As `doubtful_ranks`, but an intercept, a dummy or a count is data, and so is all that is larger."""
    rows = system.rows
    ranks = doubtful_ranks(sizes, rounding_level(rows.shape, rows.dtype), rows.dtype)
    if not ranks:
        return ranks
    places = np.flatnonzero((sizes > _OWN_SHARE * lengths[columns]) & (np.arange(len(sizes)) >= ranks[0]))
    places = np.concatenate([tier[:_WITNESSES] for tier in np.split(places, np.searchsorted(places, ranks[1:]))])
    witnesses = places[rows.holds_counts(columns[places])] if len(places) else places
    return [rank for rank in ranks if rank > witnesses.max(initial=0)]


def _is_needed(system: System, task: Task, fuller: Array, without: Point, rank: int, directions: int) -> bool:
    """Whether the last `directions` of `rank`, which leave the residual `fuller`, fit more than chance or rounding."""
    rows, gain = system.rows, norms(without.residual - fuller)
    exact = min(rounding_level(rows.shape, rows.dtype), _EXACT) * system.rounding.magnitude(without.x)
    gain *= gain > system.rounding.floor(without.x, task.size) + exact
    return beats_chance(gain, norms(fuller), directions, int(np.count_nonzero(rows.norms)) - rank)


def sound_basis(
    system: System, task: Task, shown: Array, *other_fits: Callable[[ColumnBasis], Sweeps[Point]]
) -> Sweeps[ColumnBasis]:
    """The column basis without such directions, or without those that `rcond` cuts. Meanwhile x stays at `shown`.

    A direction also stays if one of `other_fits` needs it.
    """
    rows, kept = system.rows, system.basis
    if system.options.rcond is not None:
        return system.cut_basis
    if system.options.damp or not kept.may_reach(rounding_level(rows.shape, rows.dtype)):
        return kept
    graded = kept.graded(system.rng)
    assert graded.roots is not None
    ranks = _doubtful_ranks(system, graded.roots, graded.sizes, graded.lengths)
    if not ranks:
        return kept

    def fits(basis: ColumnBasis) -> Sweeps[list[Point]]:
        points = [(yield from refine(system, task, basis)).point]
        for fit in other_fits:
            points.append((yield from fit(basis)))
        return points

    fuller = yield from unseen(fits(kept), shown)
    for rank in reversed(ranks):
        basis = graded.leading(rank, system.rng)
        points = yield from unseen(fits(basis), shown)
        pairs = zip(fuller, points, strict=True)
        if any(_is_needed(system, task, full.residual, point, kept.rank, kept.rank - rank) for full, point in pairs):
            break
        kept, fuller = basis, points
    return kept


def distrusting_huge(system: System, task: Task, outcome: Outcome) -> Outcome:
    """A huge x from sweeps may rest on rounding errors in the columns. Where their orth can tell, it is to look."""
    huge = norms(outcome.x) * system.rounding.column_norms.max() > system.epsilon**-0.25 * task.size
    statuses = np.where(huge & system.can_orth_columns, np.array(Status.STAGNATED), np.array(outcome.statuses))
    return replace(outcome, statuses=list(statuses))


def on_sound_columns(
    method: Minimizer, system: System, task: Task, x: Array,
    least_residual: Callable[[System, Task, Array], Sweeps[tuple[Array, Array]]] | None = None,
) -> Sweeps[Outcome]:  # fmt: skip
    """A method without a dense basis, which can see only whole columns to be rounding error.

    `least_residual` finds the residual of the minimizer, and whether it did, if that is easier than the minimizer.
    """
    lengths = system.rounding.column_norms
    order = np.argsort(-lengths)[: np.count_nonzero(lengths)]
    ranks = [] if system.options.damp else _doubtful_ranks(system, order, lengths[order], lengths)
    if not ranks:
        return (yield from method(system, task, x))
    start = system.rows.residual(task.b, task.x0)

    def task_on(narrower: System) -> Task:
        """The unknowns left out keep their starting values."""
        return replace(task, b=start + narrower.rows.apply(task.x0))

    def trial(each: System) -> Sweeps[tuple[Array, Array]]:
        if least_residual is not None:
            return (yield from unseen(least_residual(each, task, start), x))
        found = yield from unseen(method(each, task_on(each), task.x0), x)
        return system.rows.residual(task.b, found.x), found.finished

    kept = system
    fuller, is_least = yield from trial(system)
    for rank in reversed(ranks if is_least.all() else []):
        narrower = system.derived(WithoutColumns(system.rows, order[rank:]))
        unfit, _ = yield from trial(narrower)
        # The rank is unknown here, and counting every column as a direction could pass real ones off as chance.
        if _is_needed(system, task, fuller, Point(x, unfit, norms(unfit)), min(len(order), len(unfit[0]) // 2), 1):
            break
        kept, fuller = narrower, unfit
    if kept is system:
        return (yield from method(system, task, x))
    system.log.truncated = True
    return (yield from method(kept, task_on(kept), task.x0))
