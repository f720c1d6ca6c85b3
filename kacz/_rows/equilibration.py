"""Row and column scales that take the units out of a matrix, found from as few of its entries as will do."""

from typing import Any, NamedTuple

import numpy as np

from .._base.blas import gaussian, norms, reciprocal
from .._base.types import Array, excess_bits, real_dtype
from .._base.work_log import timed
from .balancing import Logarithms, Scaling, best_scaling
from .base import FEWEST_SAMPLED, SAMPLE_ENTRIES, Rows, spread
from .dense import DenseRows
from .operator import probed_norms
from .sparse import line_norms, squared_entries, with_values
from .team import Team
from .views import adjoint_of

EVEN_BITS = 8  # sizes that differ by less cost too few digits to be worth a scaling
_FEWEST_STEPS = 12  # on the logarithms, in each of which a jump in units spreads by one entry
_SMALL_WORK = 2**19  # entries times steps, that a small matrix gets
_DOMINANT = 0.3  # of a row's length: a column that may hide the weights of the rows
_MOSTLY_ZEROS = 0.25  # the share that is not
_COVERED = 16  # rows for each column, from which a sample that has them all is worth finding
_FEW_ENTRIES = 2**12
_LEAST_SEEN = 4  # sampled entries that show the size of a column


class Equilibration(NamedTuple):
    """diag(1/row_lengths)·M·diag(column_scale) has unit rows and even columns."""

    row_lengths: Array
    column_scale: Array | None = None  # powers of two, or None if the columns need none
    hides_columns: bool = False  # without it, the unit rows all but miss some columns, or Φ is higher by a bit a row


def is_even(scale: Array) -> bool:
    return spread(scale) <= 2**EVEN_BITS


def _are_even(logs: Array) -> bool:
    return not len(logs) or bool(np.ptp(logs) <= EVEN_BITS)


def _spread_of(sizes: Array, team: Team) -> float:
    """Over all members."""
    largest, least = team.largest(
        np.array([sizes.max(initial=0.0), -sizes.min(initial=np.inf, where=sizes > 0)], float)
    )
    return float(largest) / -float(least)


def _product_looks_uneven(rows: Rows) -> bool:
    """A random combination of the unit rows. The least of its d entries is by chance some d times below the largest."""
    mixed = gaussian(np.random.default_rng(0), (1, rows.shape[0]), rows.dtype) * rows.unit_scale()
    sizes = np.abs(rows.adjoint(mixed)[0])
    return spread(sizes) > 2 ** (EVEN_BITS + 2) * len(sizes) or sizes.max() > _DOMINANT * norms(sizes[None])[0]


def _sample(rows: Rows) -> Array:
    height, count = rows.shape[0], rows.sample_height
    if count == height or rows.storage.passes_are_dear:  # whose first rows are at hand
        return np.arange(count)
    count = count if rows.storage.hands_out_rows else FEWEST_SAMPLED
    return np.sort(np.random.default_rng(0).choice(height, count, replace=False))


def _covering(rows: Rows, ids: Array) -> Array:
    """The sample `ids` of a tall array of mostly zeros, such as dummies, with enough rows that have each column."""
    given, (height, width) = rows.unweighted, rows.shape
    if not isinstance(given, DenseRows) or given.shape != rows.shape or rows.is_shared or height < _COVERED * width:
        return ids
    if np.count_nonzero(given.take(ids)) > _MOSTLY_ZEROS * len(ids) * width:
        return ids
    own, columns = np.divmod(np.flatnonzero(given.matrix() != 0), width)
    order = np.argsort(columns.astype(np.min_scalar_type(width)), kind="stable")
    counts = np.bincount(columns, minlength=width)
    places = (np.cumsum(counts) - counts)[:, None] + np.arange(_LEAST_SEEN) * counts[:, None] // _LEAST_SEEN
    return np.union1d(ids, own[order[places[counts > 0]]])


def _whole(rows: Rows) -> Any:
    if rows.storage.is_sparse:
        return rows.gathered_csr() if rows.is_shared else rows.csr()
    if isinstance(rows, DenseRows):
        return rows.matrix()
    return rows.gathered() if rows.storage.hands_out_rows else adjoint_of(rows).gathered().T


def _if_uneven(matrix: Any, lengths: Array) -> Logarithms | None:
    logs = Logarithms(matrix)
    means = np.sort(logs.column_means(lengths)[logs.column_counts > 0])
    if logs.column_counts.min() < matrix.shape[0]:  # a jump in units then shows in only some entries of a column
        return None if _are_even(2 * means) else logs
    is_by_chance = np.ptp(means) <= EVEN_BITS + np.log2(len(means))  # as under one dominant singular vector
    return None if _are_even(means[len(means) // 10 * is_by_chance :]) else logs


def _all_entries(rows: Rows) -> Logarithms | None:
    """Unit rows that leave the columns even are seldom far from the best scaling, and one pass shows that."""
    may_skip = rows.entries > _FEW_ENTRIES and rows.storage.in_memory
    if may_skip and spread(rows.column_norms(rows.unit_scale())) <= 2 ** (EVEN_BITS / 2):
        return None
    return _if_uneven(_whole(rows), rows.norms)


def _has_even_peaks(sizes: Array) -> bool:
    """In each of a few parts of the sample, since one heavy row can set the peaks of its own part."""
    parts = sizes[: len(sizes) // _LEAST_SEEN * _LEAST_SEEN].reshape(_LEAST_SEEN, -1, sizes.shape[1])
    peaks = parts.max(axis=1, initial=0.0)
    return bool(peaks.max() < 2**EVEN_BITS * peaks.min())


def _is_steady(sizes: Array) -> bool:
    """Whether a factor for each row and each column explains the entries, as it does not where they decay."""
    logs = np.log2(np.maximum(sizes, np.finfo(sizes.dtype).tiny))
    logs -= np.median(logs, axis=0)
    return bool(np.abs(logs - np.median(logs, axis=1, keepdims=True)).mean() < EVEN_BITS / 4)


def _entries_to_go_by(rows: Rows, has_room: bool) -> Logarithms | None:
    """All entries, or a sample of the rows. None if the columns are even, as far as it is worth finding out."""
    (height, width), storage = rows.shape, rows.storage
    if storage.is_sparse:
        is_even = _spread_of(np.abs(rows.own_csr().data), rows.team) <= 2**EVEN_BITS
        return None if is_even or (rows.is_shared and not has_room) else _all_entries(rows)
    takes_one_pass = storage.hands_out_rows or adjoint_of(rows).storage.hands_out_rows
    is_cheap = storage.hands_out_rows or (takes_one_pass and height * width <= SAMPLE_ENTRIES)
    if not (is_cheap or (rows.has_adjoint and _product_looks_uneven(rows))):
        return None
    ids = _covering(rows, usual_ids := _sample(rows))
    sizes = np.abs(rows.fetched(ids))
    if _has_even_peaks(sizes * reciprocal(rows.norms[ids], sizes.dtype)[:, None]):
        return None
    logs = _if_uneven(sizes, rows.norms[ids])
    shows_all = ids is not usual_ids or np.count_nonzero(sizes, axis=0).min() >= _LEAST_SEEN
    is_enough = logs is None or height >= 2 * width or _is_steady(sizes)
    if len(ids) == height or (shows_all and is_enough):
        return logs
    if has_room and storage.in_memory:
        return _all_entries(rows)
    if has_room and takes_one_pass and (logs is not None or (height < 2 * width and _product_looks_uneven(rows))):
        return _all_entries(rows)
    return logs if shows_all and height >= 2 * width else None


def lengths_under(rows: Rows, scale: Array) -> Array:
    if not rows.storage.hands_out_rows:
        return probed_norms(lambda x: rows.apply(x * scale.astype(x.real.dtype)), rows.shape[1], rows.dtype)
    if rows.storage.is_sparse:
        matrix = rows.csr()
        return rows.team.sum(line_norms(matrix.data * scale[matrix.indices], matrix.indptr))
    lengths = np.zeros(rows.shape[0])
    for ids, strip in rows.strips():
        lengths[ids] = norms(strip * scale)
    return rows.team.sum(lengths)


def _powers_of_two(rows: Rows, logs: Array, live: Array) -> Array:
    limit = np.finfo(rows.dtype).maxexp // 2
    exponents = np.clip(np.round(logs - (logs[live].max() + logs[live].min()) / 2) * live, -limit, limit)
    return np.ldexp(1.0, exponents.astype(int))


def _in_range(rows: Rows, lengths: Array, scale: Array, hides_columns: bool) -> Equilibration:
    """The longest row stays as long, unless another would then shrink by a factor whose square could overflow."""
    shift = np.ldexp(1.0, -int(np.frexp(lengths.max() / rows.norms.max())[1]))
    shrinking = (rows.norms * reciprocal(lengths * shift, lengths.dtype)).max()
    shift *= 2.0 ** (excess_bits(rows.dtype, shrinking, shrinking) // 2)
    return Equilibration(lengths * shift, (scale * shift).astype(real_dtype(rows.dtype)), hides_columns)


def _by_mean_squares(rows: Rows) -> Equilibration | None:
    """For a large sparse design. If its rows are even once its columns are, no search would find much better."""
    (height, width), is_large = rows.shape, rows.entries > _SMALL_WORK
    if not (rows.storage.is_sparse and is_large and height >= 2 * width):
        return None
    matrix, team = rows.csr(), rows.team
    values = squared_entries(matrix.data)
    if team.any(values is None) or values is None or _spread_of(values, team) <= 4**EVEN_BITS:
        return None
    squares, counts = with_values(matrix, values), np.maximum(team.sum(np.bincount(matrix.indices, minlength=width)), 1)
    live = (means := team.sum(squares.T @ np.ones(height)) / counts) > 0
    logs = -np.log2(np.where(live, means, 1.0)) / 2
    if _are_even(logs[live]):
        return Equilibration(rows.norms) if rows.norms.max() <= 2 ** (EVEN_BITS / 2) * rows.usual_length else None
    scale = _powers_of_two(rows, logs, live)
    if spread(lengths := np.sqrt(team.sum(squares @ scale**2))) > 2**EVEN_BITS:
        return None
    seen = team.sum(squares.T @ rows.unit_scale().astype(float) ** 2) / counts
    return _in_range(rows, lengths, scale, spread(seen) > 4**EVEN_BITS)


@timed("equilibration")
def equilibrate(rows: Rows, has_room: bool) -> Equilibration:
    """`has_room` allows a few copies of the matrix."""
    if (found := _by_mean_squares(rows)) is not None:
        return found
    if min(rows.shape) < 2 or (logs := _entries_to_go_by(rows, has_room)) is None:
        return Equilibration(rows.norms)
    steps = max(_FEWEST_STEPS, _SMALL_WORK // max(logs.pattern.entries, 2**13))
    given, live = Scaling(logs, np.zeros(rows.shape[1])), logs.column_counts > 0
    columns = (best := best_scaling(logs, given, steps)).columns
    if _are_even(columns[live]):
        return Equilibration(rows.norms)
    scale = _powers_of_two(rows, columns, live)
    are_visible = _are_even(np.log2(given.column_squares()[live]) / 2)
    hides_columns = not are_visible or given.potential - best.potential > int(live.sum())
    return _in_range(rows, lengths_under(rows, scale), scale, hides_columns)


def by_scale(rows: Rows, scale: Array) -> Equilibration:
    """For a `scale` of the columns that has been found otherwise."""
    if is_even(scale):
        return Equilibration(rows.norms)
    scale = _powers_of_two(rows, np.log2(scale), scale > 0)
    return _in_range(rows, lengths_under(rows, scale), scale, hides_columns=False)


def by_diagonal(rows: Rows, scale: Array) -> Equilibration:
    """For a definite matrix, to which `scale` on both sides gives a unit diagonal. No other scaling is much better."""
    if is_even(scale):
        return Equilibration(rows.norms)
    return Equilibration(reciprocal(scale, np.dtype(float)), scale)
