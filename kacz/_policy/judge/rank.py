"""The rank that x rests on. It is that of the equilibrated matrix, less roundoff columns that fit b by chance."""

import math
from collections.abc import Callable

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array, DType
from ..._methods.report import Rank, Reason
from ..._methods.stopping_test import is_above_rounding
from ..._methods.system import Once, System
from ..._methods.task import Point, Task
from ..._methods.ticks import Sweeps
from ..._orth.columns.basis import ColumnBasis
from ..._orth.sparse.basis import SparseBasis
from ..._orth.working import Working
from ..._rows.rounding import gap_share, noise_level, rounding_level
from ..._rows.views import scale_columns
from ..budget.factors import can_eliminate, can_orth_columns
from .chance import beats_chance, may_hold_noise, ranks_at_gaps
from .criteria import by_residual
from .verdict import Grade, Verdict

_PIVOT_EXCESS = 100  # how far the last pivot among the rows may lie above the singular value behind it
_PLAIN_NOISE = 1 / 8  # of the level of noise: above that the careful method decides
_SHORT_LINE = 1e3
_DEPENDENT = 32  # rounding errors, with their growth, within which the column basis leaves a direction out
_BLURRED = 0.02  # the relative error of rows that were left to the sweeps, from which they may be all error
_VISIBLE = 1e-3  # of the residual: rounding errors of x from which a smaller one may fit better
_EXACT = 1e-10  # a gain below this share of Mx is what a column of rounding error adds to exact data
_NO_ROOM_TO_TELL = (
    "x may rest on directions that are rounding error, and only a dense factor could tell: raise memory, or add damp"
)


@Once
def fast_basis(system: System) -> ColumnBasis:
    """The column basis without the directions that `rcond` cuts, or else without last ones that are noise."""
    basis = system.basis
    if system.options.rcond is not None:
        return system.cut_basis
    level = noise_level(basis.precision) * (_PLAIN_NOISE if can_eliminate(system) else 1)
    if system.options.damp or basis.condition * level < 1:
        return basis
    graded = basis.graded(system.rng)
    ranks = ranks_at_gaps(graded.unit_sizes, level, basis.precision)
    return graded.leading(ranks[0], system.rng) if ranks else basis


def _doubtful_level(dtype: DType, is_deficient: bool) -> float:
    """Where other directions have proved to be noise, that of a short line may be far larger for its length."""
    return noise_level(dtype) * (_SHORT_LINE if is_deficient else 1)


def may_hold_rounding(basis: ColumnBasis) -> bool:
    """Whether `needs_care` could object to a direction of it."""
    return basis.condition * _doubtful_level(basis.precision, basis.rank < int(np.count_nonzero(basis.lengths))) > 1


def needs_care(system: System, task: Task, basis: ColumnBasis, point: Point) -> Array:
    """Where x rests on directions that may be noise, or is so large that another choice of them may fit better."""
    noise, is_in_doubt = noise_level(basis.precision), np.zeros(len(point.x), bool)
    if system.options.rcond is not None or system.options.damp:
        return is_in_doubt
    is_deficient = basis.rank < min(int(np.count_nonzero(each)) for each in (basis.lengths, system.rows.norms))
    level = _doubtful_level(basis.precision, is_deficient and can_eliminate(system))
    if basis.condition * level > 1:
        is_in_doubt |= may_hold_noise(-np.sort(-basis.graded(system.rng).unit_sizes), level, basis.precision)
    if (basis.condition * noise > 1 or basis.rank < np.count_nonzero(basis.lengths)) and can_eliminate(system):
        harmless = np.maximum(_VISIBLE * point.norm, np.maximum(noise * task.size, task.tolerance))
        is_in_doubt |= system.epsilon * system.rounding.magnitude(point.x) > harmless
        if is_deficient and basis.condition * _DEPENDENT * system.epsilon > gap_share(basis.precision):
            is_in_doubt |= point.norm > harmless  # no gap sets apart what was left out, and it may fit the rest
    return is_in_doubt


def _is_needed(system: System, task: Task, fuller: Array, without: Point, rank: int, directions: int) -> bool:
    """Whether the last `directions` of `rank`, which leave the residual `fuller`, fit more than chance or rounding."""
    rows, gain = system.rows, norms(without.residual - fuller)
    exact = min(rounding_level(rows.shape, rows.dtype), _EXACT) * system.rounding.magnitude(without.x)
    gain *= gain > system.rounding.floor(without.x, task.size) + exact
    freedom = int(np.count_nonzero(rows.norms)) - rank
    if beats_chance(gain, norms(fuller), directions, freedom):
        return True
    # The rounding errors of a few heavy rows could hide all of that, so the test is repeated without them.
    sure = math.sqrt(system.epsilon) * (rows.term_sizes(without.x) + np.abs(task.b))
    is_light, change = np.maximum(np.abs(without.residual), np.abs(fuller)) > sure, without.residual - fuller
    gain = norms(change * (np.abs(change) > sure))
    return beats_chance(gain, norms(fuller * is_light), directions, freedom)


def without_columns(system: System, columns: Array) -> System:
    """They are too short to matter to the length of a row."""
    is_kept = ~np.isin(np.arange(system.rows.shape[1]), columns)
    return system.derived(scale_columns(system.rows, is_kept, system.rows.norms))


def without_needless_columns(system: System, task: Task, solve: Callable[[Array], Sweeps[Verdict]]) -> Sweeps[Verdict]:
    """The verdict of `solve` without as many of the roundoff columns as fit b only by chance, the shortest first."""
    rows, lengths, roundoff = system.rows, system.rounding.column_norms, system.scales.roundoff_columns
    order = roundoff[np.argsort(-lengths[roundoff])]
    others = np.delete(lengths, roundoff)
    above = others[others > lengths[order[0]]].min()
    tiers = ranks_at_gaps(np.append(above, lengths[order]), 1.0, rows.dtype)
    kept = yield from solve(order[:0])
    # Where the rank is unknown, counting every column as a direction could pass real ones off as chance.
    rank = kept.known_rank or min(int(np.count_nonzero(lengths)), rows.shape[0] // 2)
    for start in reversed(tiers):
        fewer, columns = (yield from solve(order[start - 1 :])), order[start - 1 :]
        if kept.known_rank and kept.known_rank == fewer.known_rank:  # they add no direction, and so are data
            return kept
        directions = max(1, rank - (fewer.known_rank or rank))
        fuller = rows.residual(task.b, kept.x)
        if _is_needed(system, task, fuller, Point.at(rows, task.b, fewer.x), rank, directions):
            return kept
        if not kept.is_settled.all():  # it may have missed what they fit
            return Verdict.open(fewer.x, Reason.RANK_IN_DOUBT)
        kept = fewer._replace(rank=Rank(fewer.known_rank, columns, is_truncated=True), factor=None)
    return kept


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
    if pivots is None:
        return False
    level = (_PIVOT_EXCESS if system.is_tall else 1) * rounding_level(rows.shape, rows.dtype)
    noise = _doubtful_level(rows.dtype, working.is_complete and len(pivots) < min(rows.shape))
    return may_hold_noise(pivots, max(level, noise), rows.dtype) or working.left.noise > _BLURRED


def _may_invert_noise(system: System, task: Task, working: Working, verdict: Verdict) -> bool:
    """A sparse factor shows no pivots. If its rows are not clearly independent, x shows what it inverts.

    That x is large, by itself or for a tolerance that is well above the rounding errors of b.
    """
    progress, level = working.progress, _PIVOT_EXCESS * noise_level(system.rows.dtype)
    if progress.pivots is not None or progress.independent or not progress.steps:
        return False
    is_limited = verdict.grades == Grade.PRECISION_LIMIT
    if not any(is_limited) or is_above_rounding(system, task):
        return any(is_limited)
    return any(is_limited & (level * system.rounding.magnitude(verdict.x) > task.size))


def behind_row_orth(system: System, task: Task, working: Working, verdict: Verdict) -> tuple[Rank, Verdict]:
    """The rank that orth on the rows has shown, and the verdict, unless the columns must settle the rank first."""
    if verdict.is_settled.all():
        may_be_noise = has_roundoff_pivots(system, working)
        if (may_be_noise or _may_invert_noise(system, task, working, verdict)) and can_orth_columns(system):
            return Rank(), verdict.reopened(verdict.is_settled, Reason.RANK_IN_DOUBT)
        if may_be_noise:
            task.troubles.append(_NO_ROOM_TO_TELL)
            return Rank(), verdict
        if working.is_complete and working.progress.pivots is not None:
            return Rank(len(working.progress.pivots)), verdict
    return Rank(working.rank, is_by_pivots=True), verdict


def prefers_dense_factor(system: System, basis: SparseBasis) -> bool:
    """Explicit columns have twice the digits of their inner products."""
    return (basis.has_small_pivots or not basis.has_clear_rank) and can_orth_columns(system)


def can_rest_on(system: System, basis: SparseBasis) -> bool:
    heavy_rows_may_hide_some = not basis.has_clear_rank and system.scales.row_spread > system.scales.severe_stiffness
    return basis.is_resolved and not heavy_rows_may_hide_some
