"""Rows and columns that may be rounding error and not data, such as a sine at the Nyquist frequency.

Equilibration would make them as good as any other, so this is the one thing that is read from the matrix as given. A
roundoff line is at the rounding level of the usual one, and has few like it. One with a single entry never counts,
and nor does an intercept, a dummy or a count.
"""

from collections.abc import Callable

import numpy as np

from .._base.blas import reciprocal
from .._base.types import Array, epsilon
from .base import Rows, usual
from .rounding import rounding_level

_FEW = 0.25  # of all lines, or else two; more are a block in other units
_EXAMINED = 32
_MOST_COUNT = 1e4
_NEAR = 16


def tiny(lengths: Array, rows: Rows) -> Array:
    """The lines of these `lengths` that are at the rounding level of the usual one, if they are few."""
    level = rounding_level(rows.shape, rows.dtype)
    short = np.flatnonzero((lengths > 0) & (lengths <= level * lengths.max(initial=0.0)))
    short = short[lengths[short] <= level * usual(lengths)] if len(short) else short
    return short if len(short) <= max(2, _FEW * np.count_nonzero(lengths)) else short[:0]


def _is_data(line: Array, shortfall: float) -> bool:
    """`shortfall` is its length over that of the usual line.

    Counts are multiples of one quantum, and so are rounding errors, whose quantum is near ε times the usual entry.
    Where that fits too, counts are taken to have one sign and a quantum near 1.
    """
    values = line[line != 0]
    if len(values) < 2:
        return True
    rounding, quantum = epsilon(line.dtype), values[np.abs(values).argmin()]
    if np.abs(values).max() / _MOST_COUNT > abs(quantum):
        return False
    counts = values / quantum
    if (np.abs(counts - counts.real.round()) > 4 * rounding * abs(counts)).any():
        return False
    is_near_rounding = 1 / _NEAR < shortfall / np.sqrt(np.mean(np.abs(counts) ** 2)) / rounding < _NEAR
    return not is_near_rounding or bool(1 / _NEAR <= abs(quantum) <= _NEAR and (counts.real > 0).all())


def _roundoff(short: Array, lengths: Array, line: Callable[[int], Array]) -> Array:
    """Many lines go by a sample, all of which must look like rounding error."""
    if not len(short):
        return short
    examined, typical = short[:: 1 + len(short) // _EXAMINED], usual(lengths)
    is_data = np.array([_is_data(line(k), lengths[k] / typical) for k in examined], bool)
    return short[~is_data] if len(examined) == len(short) else short[: len(short) * (not is_data.any())]


def _unit(size: int, place: int, rows: Rows) -> Array:
    return np.eye(1, size, place, rows.dtype)


def roundoff_columns(rows: Rows, lengths: Array, row_weights: Callable[[], Array]) -> Array:
    """Those that are short only beside the entries of heavy rows are not."""
    given = rows.unweighted
    short = tiny(lengths, rows)
    for weights in (rows.norms, row_weights()) if len(short) else ():  # equilibration may take those for long columns
        short = np.intersect1d(short, tiny(rows.column_norms(reciprocal(weights, rows.dtype)), rows))
    return _roundoff(short, lengths, lambda k: given.apply(_unit(rows.shape[1], k, given))[0])


def roundoff_rows(rows: Rows, equilibrated_lengths: Array) -> Array:
    """Those that are short only by the units of their unknowns are not."""
    short = np.intersect1d(tiny(rows.norms, rows), tiny(equilibrated_lengths, rows))
    return _roundoff(short, rows.norms, lambda k: rows.adjoint(_unit(rows.shape[0], k, rows))[0])


def lone_entries(rows: Rows, column_lengths: Array) -> Array:
    """The tiny rows that meet only tiny columns. They are kept, but nothing else gives their unknowns a size."""
    short, is_usual = tiny(rows.norms, rows), np.ones((1, rows.shape[1]), rows.dtype)
    if not len(short):
        return short
    is_usual[:, tiny(column_lengths, rows)] = 0
    return short[rows.term_sizes(is_usual)[0, short] == 0]
