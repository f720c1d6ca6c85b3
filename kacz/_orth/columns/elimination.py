"""Gaussian elimination in which every entry knows its own rounding error, and is zero once it is no more than that.

Pivots that are nearly the largest in their rows and columns keep L and U well conditioned under any scaling. A few
random perturbations of the entries go through the same steps to first order. What they come to does not depend on any
units, so the noise of heavy rows never reaches light ones, and a small pivot with all its digits is data.

Reference: Björck and Duff (1980); Kenney and Laub (1994) for the perturbations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._base.blas import TRANSPOSE, lapack, product, solve_lower, subtract_product
from ..._base.types import Array, DType, double_dtype, epsilon
from ..._rows.base import Rows
from ..._rows.rounding import gap_share, noise_level

_PROBES = 3
_NOISE = 8  # an entry within this many of its own errors is zero
_OVERSTATED = 3  # the largest of the perturbations, over the rounding error that they stand for
_UNEVEN = 16  # how far the noise of computed data may exceed its usual level in single entries
_STEEPEST_FALL = 2e-3  # from one pivot of a smooth kernel to the next, which is no gap
_SAME_UNITS = 1e-6  # the least ratio of the errors of two entries that share their noise
_CANCELLED = 1e-6  # of its error: what exact data in single precision leave in double, which is no noise of theirs
_PANEL = 96
_PANEL_FALL = 2**-6  # of its pivots. Nothing is set to zero inside a panel, so they must be of one size
_MOST_MULTIPLIER = 4
_STRIP_ENTRIES = 2**15


def elimination_bytes(rows: Rows) -> int:
    """The entries with their perturbations, and the factors."""
    return (_PROBES + 2) * rows.shape[0] * rows.shape[1] * double_dtype(rows.dtype).itemsize


class Pivots(NamedTuple):
    """M ≈ lower·diag(values)·upper. The two are unit triangles in the `rows` and `columns` of the pivots."""

    lower: Array
    values: Array
    upper: Array
    rows: Array
    columns: Array
    errors: Array  # relative


def _is_within_error(sizes: Array, errors: Array) -> Array:
    return sizes <= _NOISE * errors


def _strips(height: int, width: int) -> list[slice]:
    """Of a size that stays in the cache."""
    step = max(32, _STRIP_ENTRIES // max(1, width))
    return [slice(start, start + step) for start in range(0, height, step)]


def _swapped(length: int, swaps: Array) -> Array:
    """The places that LAPACK's interchanges bring to the front."""
    order = np.arange(length)
    for place, other in enumerate(swaps.tolist()):
        order[place], order[other] = order[other], order[place]
    return order[: len(swaps)]


def _pivot_rows(columns: Array) -> Array:
    return _swapped(len(columns), lapack("getrf", columns.dtype)(columns)[1])


def _leading(holds: Array) -> int:
    """How many hold from the start. The first pivot is the largest entry, and always does."""
    return max(1, int(np.argmin(np.append(holds, False))))


class _Noise:
    """What has been set to zero: its largest error in each row and column, and of late its largest size."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.in_rows, self.in_columns, self.size = np.zeros(shape[0]), np.zeros(shape[1]), 0.0

    def note(self, rows: Array, columns: Array, sizes: Array, errors: Array) -> None:
        self.size = max(self.size, sizes.max(initial=0.0, where=sizes > _CANCELLED * errors))
        self.in_rows[rows] = np.maximum(self.in_rows[rows], errors.max(axis=1))
        self.in_columns[columns] = np.maximum(self.in_columns[columns], errors.max(axis=0))

    def around(self, rows: Array, columns: Array) -> Array:
        """Noise in a row alone, or a column alone, may be in other units. Noise in both hides what lies between."""
        return np.minimum(self.in_rows[rows, None], self.in_columns[columns])


class _SchurComplement:
    """What is left to eliminate. Each row is followed by its perturbations, which are in units of ε."""

    def __init__(self, matrix: Array, precision: DType) -> None:
        self._rng, self._precision, self._epsilon = np.random.default_rng(0), precision, epsilon(precision)
        self._gap, self._level = min(gap_share(precision), _STEEPEST_FALL), noise_level(precision) / self._epsilon
        self.rows, self.columns = map(np.arange, matrix.shape)
        self._layers = np.zeros((len(matrix), 1 + _PROBES, matrix.shape[1]), double_dtype(precision))
        self._peaks, self._noise = np.zeros(matrix.shape[1]), _Noise(matrix.shape)  # the peaks of the columns
        for span in self._strips():
            self._layers[span, 0] = matrix[span]
            self._perturb(self._layers[span], np.abs(matrix[span]))
            self._clear(span)

    def _strips(self) -> list[slice]:
        return _strips(len(self.rows), len(self.columns))

    def _perturb(self, strip: Array, terms: Array) -> None:
        """Shifted copies of one random sequence have full rank and no symmetry, and cost next to nothing to draw."""
        height, width = terms.shape
        draws = sliding_window_view(self._rng.standard_normal((_PROBES, 2 * height + width - 2)), width, axis=1)
        for span in _strips(height, width):
            strip[span, 1:] += draws[:, ::2].swapaxes(0, 1)[span] * terms[span, None]

    def _own_errors(self, layers: Array) -> Array:
        return self._epsilon * np.abs(layers[:, 1:]).max(axis=1)

    def _measured(self, span: slice, across: slice = slice(None)) -> tuple[Array, Array]:
        """The sizes of the entries in these rows, and their errors. Subnormal numbers have lost their digits."""
        layers = self._layers[span, :, across]
        errors = np.maximum(self._own_errors(layers), self._noise.around(self.rows[span], self.columns[across]))
        return np.abs(layers[:, 0]), errors + float(np.finfo(self._precision).tiny) * self._epsilon**0.5

    def _clear(self, span: slice, is_noise: Callable[[Array, Array], Array] = _is_within_error) -> None:
        strip, (sizes, errors) = self._layers[span], self._measured(span)
        if (marks := is_noise(sizes, errors)).any():
            self._noise.note(self.rows[span], self.columns, sizes * marks, self._own_errors(strip) * marks)
            strip *= ~marks[:, None]
            sizes *= ~marks
        np.maximum(self._peaks, sizes.max(axis=0), out=self._peaks)

    def _clear_behind(self, gap: float, reach: float) -> None:
        """The entries within `gap` times their errors go, if together they are within the noise of computed data."""
        size, energy, level, unit = 0.0, 0.0, self._level, self._peaks.max()
        for span in self._strips():
            (sizes, errors), own = self._measured(span), self._own_errors(self._layers[span])
            is_behind = (sizes > 0) & (sizes <= gap * errors)
            energy += float(((sizes[is_behind] / unit) ** 2 - (level / _OVERSTATED * own[is_behind] / unit) ** 2).sum())
            size = max(size, sizes.max(initial=0.0, where=is_behind & (sizes <= level * errors)))
        reach, size = reach * (energy < 0), max(self._noise.size, size * (energy < 0))
        is_all_faint = unit <= _MOST_MULTIPLIER * size

        def is_like_noise(sizes: Array, errors: Array) -> Array:
            """Centring leaves the same noise in small entries as in large ones, unless those are in other units."""
            return (sizes <= reach * errors) | (is_all_faint & (errors >= _SAME_UNITS * size))

        for _ in range(2 if reach or is_all_faint else 0):  # the second time for what lies between
            self._peaks[:] = 0
            for span in self._strips():
                self._clear(span, is_like_noise)

    def has_pivot(self, worst_error: float) -> bool:
        """After one with this error."""
        if self._peaks.any():
            column, gap = self._peaks.argmax(), max(self._gap / worst_error, _NOISE)
            sizes, errors = self._measured(slice(None), slice(column, column + 1))
            reach = min(_UNEVEN * self._level, gap)
            if sizes.max() <= max(reach * (errors * (sizes > 0)).max(), _MOST_MULTIPLIER * self._noise.size):
                self._clear_behind(gap, reach)
        return bool(self._peaks.any())

    def _candidates(self) -> tuple[Array, Array, Array]:
        """Rows and columns for a panel, largest pivot first, and the LU factors of where they cross."""
        entries, peaks = self._layers[:, 0], self._peaks
        # Neighbours are often nearly parallel, so chance picks among the columns that are about as large.
        ranking = np.where(peaks == peaks.max(), 2, self._rng.uniform(0.25, 1, len(peaks))) * peaks
        rows = _pivot_rows(entries[:, np.argsort(-ranking)[:_PANEL]])
        columns = _pivot_rows(entries[rows].T)
        block = entries[np.ix_(rows, columns)] / peaks.max()
        both, row_swaps, column_swaps, _ = lapack("getc2", block.dtype)(block)
        return rows[_swapped(len(rows), row_swaps)], columns[_swapped(len(rows), column_swaps)], both

    def _solved(self, triangle: Array, lines: Array) -> Array:
        """Each of these lines of a panel under the triangle's inverse, with the rounding errors of that."""
        found = solve_lower(triangle, lines[:, 0])
        self._perturb(lines, product(np.abs(found), np.abs(triangle), TRANSPOSE))
        return solve_lower(triangle, lines.reshape(-1, len(triangle))).reshape(lines.shape)

    def panel(self, worst_error: float) -> Pivots:
        """Eliminate as many of the candidates as are good pivots. The factors are in the places left before that."""
        rows, columns, both = self._candidates()
        count = _leading(np.abs(both.diagonal()) >= _PANEL_FALL)
        rows, columns, both, layers = rows[:count], columns[:count], both[:count, :count], self._layers
        left, right = np.tril(both, -1) + np.eye(count), np.tril(both.T) * self._peaks.max()
        down = self._solved(right, np.take(layers, columns, axis=2))
        along = self._solved(left, layers[rows].transpose(2, 1, 0).copy()).transpose(2, 1, 0)
        crossing = solve_lower(left, down[rows].reshape(count, -1).T).T.reshape(count, 1 + _PROBES, count)
        values = right.diagonal()
        # A pivot is no surer than what its row and its column have both lost, be that still there or set to zero.
        in_rows = np.maximum(self._own_errors(along).max(axis=1), self._noise.in_rows[self.rows[rows]])
        in_columns = self._own_errors(down).max(axis=0) * np.abs(values)
        lost = np.minimum(in_rows, np.maximum(in_columns, self._noise.in_columns[self.columns[columns]]))
        errors = np.maximum(self._own_errors(crossing).diagonal(), lost / np.abs(values))
        growth = np.maximum(np.abs(down[:, 0]).max(axis=0), np.abs(along[:, 0]).max(axis=1) / np.abs(values))
        is_before_gap = errors * self._gap <= max(worst_error, errors[0])
        kept = slice(_leading((growth <= _MOST_MULTIPLIER) & is_before_gap & (_NOISE * errors < 1)))
        found = Pivots(
            down[:, 0, kept].copy(), values[kept], along[kept, 0] / values[kept, None],
            self.rows[rows[kept]], self.columns[columns[kept]], errors[kept],
        )  # fmt: skip
        self._update(rows[kept], columns[kept], down[:, :, kept], along[kept], crossing[kept, :, kept])
        return found

    def _update(self, rows: Array, columns: Array, down: Array, along: Array, crossing: Array) -> None:
        """S − LU, and dS − (dL − LC)U − L·dU, for the perturbations dL, dU and C of the panel under its triangles."""
        count, old = len(rows), self._layers
        rows, columns = np.delete(np.arange(len(old)), rows), np.delete(np.arange(old.shape[2]), columns)
        columns = columns[self._peaks[columns] > 0]
        self.rows, self.columns, self._peaks = self.rows[rows], self.columns[columns], np.zeros(len(columns))
        self._noise.size = 0.0
        shape = len(rows), 1 + _PROBES, len(columns)
        self._layers = old.reshape(-1)[: np.prod(shape)].reshape(shape)  # no strip overtakes the rows still to be read
        along = np.ascontiguousarray(along[:, :, columns])
        upper, sizes = along[:, 0].copy(), np.abs(along[:, 0])
        along[:, 0] = 0
        subtract_product(along.reshape(count * (1 + _PROBES), -1), _perturbed(crossing).reshape(-1, count), upper)
        for span in self._strips() if len(columns) else ():
            strip, lower = np.take(old[rows[span]], columns, axis=2), down[rows[span]]
            subtract_product(strip.reshape(-1, len(columns)), lower.reshape(-1, count), upper)
            subtract_product(strip.reshape(len(strip), -1), lower[:, 0], along.reshape(count, -1))
            self._perturb(strip, product(np.abs(lower[:, 0]), sizes))
            self._layers[span] = strip
            self._clear(span)


def _perturbed(layers: Array) -> Array:
    """The perturbations alone."""
    return layers * (np.arange(1 + _PROBES) > 0)[:, None]


def eliminate(matrix: Array, precision: DType) -> Pivots:
    """In double precision. That of the data decides only what counts as noise."""
    (height, width), rest, dtype = matrix.shape, _SchurComplement(matrix, precision), double_dtype(precision)
    most, rank, worst = min(height, width), 0, epsilon(precision)
    lower, upper = np.zeros((most, height), dtype), np.zeros((most, width), dtype)
    values, errors, places = np.zeros(most, dtype), np.zeros(most), np.zeros((2, most), int)
    while rest.has_pivot(worst):
        rows, columns = rest.rows, rest.columns
        panel = rest.panel(worst)
        span = slice(rank, rank := rank + len(panel.values))
        lower[span, rows], upper[span, columns] = panel.lower.T, panel.upper
        values[span], errors[span], places[:, span] = panel.values, panel.errors, (panel.rows, panel.columns)
        worst = max(worst, panel.errors.max())
    return Pivots(lower[:rank].T, values[:rank], upper[:rank], places[0, :rank], places[1, :rank], errors[:rank])
