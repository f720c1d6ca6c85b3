"""The rank that x rests on. It is that of the equilibrated matrix, less roundoff columns that fit b by chance."""

import math
from collections.abc import Callable

import numpy as np

from ..._base.blas import gaussian, norms
from ..._base.types import Array
from ..._methods.evidence import RowOrth
from ..._methods.least_squares.preconditioned import fit_with
from ..._methods.report import Rank, Reason
from ..._methods.system import System
from ..._methods.task import Point, Task
from ..._methods.ticks import Sweeps, unseen
from ..._orth.columns.basis import ColumnBasis
from ..._orth.sparse.basis import SparseBasis
from ..._orth.working import Working
from ..._rows.base import usual
from ..._rows.rounding import rounding_level
from ..._rows.views import scale_columns
from ..budget.factors import can_orth_columns
from .chance import beats_chance, ranks_at_gaps
from .criteria import by_residual
from .verdict import Verdict

_PIVOT_EXCESS = 100  # how far the last pivot among the rows may lie above the singular value behind it
_EXACT = 1e-10  # a gain below this share of Mx is what a column of rounding error adds to exact data


def _roundoff_ranks(system: System, graded: ColumnBasis) -> list[int]:
    """As `ranks_at_gaps`, where each direction that follows is a roundoff column, or is as short in unit columns."""
    level = rounding_level(system.rows.shape, system.rows.dtype)
    if not (ranks := ranks_at_gaps(graded.sizes, level, system.rows.dtype)):
        return ranks
    assert graded.roots is not None
    is_data = (graded.unit_sizes > level) & ~np.isin(graded.roots, system.scales.roundoff_columns)
    return [rank for rank in ranks if not is_data[rank:].any()]


def _is_needed(system: System, task: Task, fuller: Array, without: Point, rank: int, directions: int) -> bool:
    """Whether the last `directions` of `rank`, which leave the residual `fuller`, fit more than chance or rounding."""
    rows, gain = system.rows, norms(without.residual - fuller)
    exact = min(rounding_level(rows.shape, rows.dtype), _EXACT) * system.rounding.magnitude(without.x)
    gain *= gain > system.rounding.floor(without.x, task.size) + exact
    freedom = int(np.count_nonzero(rows.norms)) - rank
    if beats_chance(gain, norms(fuller), directions, freedom):
        return True
    # The rounding errors of a few heavy rows could hide all of that, so the test is repeated without them.
    terms = rows.term_sizes(without.x) + np.abs(task.b)
    levels = np.array([[usual(each)] for each in terms])
    is_light = terms * math.sqrt(system.epsilon) <= np.maximum(levels, np.abs(without.residual))
    gain = norms((without.residual - fuller) * is_light)
    gain *= (gain > math.sqrt(system.epsilon) * norms(terms * is_light)) & ~is_light.all(axis=1)
    return beats_chance(gain, norms(fuller * is_light), directions, freedom)


def truncated_basis(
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
    ranks = _roundoff_ranks(system, graded)
    if not ranks:
        return kept

    def fits(basis: ColumnBasis) -> Sweeps[list[Point]]:
        points = [(yield from fit_with(system, task, basis)).point]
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


def of_basis(system: System, basis: ColumnBasis) -> Rank:
    """With the columns that `truncated_basis` has left out."""
    if basis is system.basis or basis.roots is None or system.options.rcond is not None:
        return Rank(basis.rank, is_truncated=basis.rank < system.basis.rank, is_by_pivots=True)
    return Rank(basis.rank, np.setdiff1d(system.scales.roundoff_columns, basis.roots), True, True)


def without_columns(system: System, columns: Array) -> System:
    """They are too short to matter to the length of a row."""
    is_kept = ~np.isin(np.arange(system.rows.shape[1]), columns)
    return system.derived(scale_columns(system.rows, is_kept, system.rows.norms))


def needless_columns(
    system: System, task: Task, x: Array, least_residual: Callable[[System], Sweeps[tuple[Array, Array]]]
) -> Sweeps[Array]:
    """The roundoff columns to leave out, for a method that has no dense basis and so sees only whole ones.

    `least_residual` finds the residual of the minimizer of a system, and whether it did.
    """
    lengths, roundoff = system.rounding.column_norms, system.scales.roundoff_columns
    needless = roundoff[:0]
    if not len(roundoff):
        return needless
    order = roundoff[np.argsort(-lengths[roundoff])]
    tiers = ranks_at_gaps(np.append(lengths.max(), lengths[order]), 1.0, system.rows.dtype)
    # The rank is unknown here, and counting every column as a direction could pass real ones off as chance.
    rank = min(int(np.count_nonzero(lengths)), system.rows.shape[0] // 2)
    fuller, is_least = yield from least_residual(system)
    for start in reversed(tiers if is_least.all() else []):
        unfit, _ = yield from least_residual(without_columns(system, order[start - 1 :]))
        if _is_needed(system, task, fuller, Point(x, unfit, norms(unfit)), rank, 1):
            break
        needless, fuller = order[start - 1 :], unfit
    return needless


def of_unique_solution(system: System, task: Task, verdict: Verdict) -> Verdict:
    """Roundoff columns that fit next to nothing of b keep their starting values, and do not count."""
    roundoff, width = system.scales.roundoff_columns, system.rows.shape[1]
    if not len(roundoff):
        return verdict._replace(rank=Rank(width))
    x = verdict.x.copy()
    x[:, roundoff] = task.x0[:, roundoff]
    trimmed = by_residual(system, task, Point.at(system.rows, task.b, x))
    if not trimmed.is_settled.all():
        return verdict._replace(rank=Rank(width), factor=None)
    return trimmed._replace(reasons=verdict.reasons, rank=Rank(width - len(roundoff), roundoff, is_truncated=True))


def may_rest_on_rounding(system: System, task: Task, x: Array) -> Array:
    """A huge x from sweeps may rest on rounding errors in the columns. Where their orth can tell, it is to look."""
    is_huge = norms(x) * system.rounding.column_norms.max() > system.epsilon**-0.25 * task.size
    return is_huge & can_orth_columns(system)


def has_roundoff_pivots(system: System, working: Working) -> bool:
    """Rows cannot tell rounding error from a direction in small units."""
    rows, pivots = system.rows, working.progress.pivots
    level = (_PIVOT_EXCESS if system.is_tall else 1) * rounding_level(rows.shape, rows.dtype)
    return pivots is not None and bool(ranks_at_gaps(pivots, level, rows.dtype))


def _may_have_null_part(system: System, task: Task, point: Point, pivots: Array) -> bool:
    """Nor can they keep such units out of a null space."""
    rows = system.rows
    if len(pivots) == min(rows.shape) or rows.storage.passes_are_dear:
        return False
    return bool((system.epsilon**0.25 * system.rounding.magnitude(point.x) > task.size).any())


def _confirmed(system: System, working: Working, found: int) -> int | None:
    """The rank that complete orth `found`, if it holds for the rows left out and for the columns at unit length."""
    rows = system.rows
    if found == min(np.count_nonzero(rows.norms), rows.shape[1]):
        return found
    if rows.storage.passes_are_dear:
        return None
    probe = gaussian(np.random.default_rng(0), (1, rows.shape[1]), rows.dtype) * system.rounding.column_scale
    image, scale = rows.apply(probe), rows.unit_scale()
    missed = rows.residual(image, working.solve(image))
    return found if norms(missed * scale) <= math.sqrt(system.epsilon) * norms(image * scale) else None


def behind_row_orth(system: System, task: Task, found: RowOrth, verdict: Verdict) -> tuple[Rank, Verdict]:
    """The rank that orth on the rows has shown, and the verdict, unless the columns must settle the rank first."""
    working = found.working
    pivots = working.progress.pivots if working.is_complete else None
    if pivots is None or not verdict.is_settled.all():
        return Rank(working.rank, is_by_pivots=True), verdict
    is_in_doubt = has_roundoff_pivots(system, working) or _may_have_null_part(system, task, found.point, pivots)
    if is_in_doubt and can_orth_columns(system):
        return Rank(), verdict.reopened(verdict.is_settled, Reason.RANK_IN_DOUBT)
    return Rank(_confirmed(system, working, len(pivots))), verdict


def prefers_dense_factor(system: System, basis: SparseBasis) -> bool:
    """Explicit columns have twice the digits of their inner products."""
    return (basis.has_small_pivots or not basis.has_clear_rank) and can_orth_columns(system)


def can_rest_on(system: System, basis: SparseBasis) -> bool:
    heavy_rows_may_hide_some = not basis.has_clear_rank and system.scales.row_spread > system.scales.severe_stiffness
    return basis.is_resolved and not heavy_rows_may_hide_some
