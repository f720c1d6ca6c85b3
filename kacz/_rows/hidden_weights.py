"""Finding heavy rows whose length does not show it, because a column in large units is most of every row."""

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array
from .base import Rows

_SAMPLE_ROWS, _SAMPLE_ENTRIES = 256, 2**17
_LEAST_SEEN = 4
_STEADY = 100  # the median over the lower quartile; a column that decays, like a kernel's, has no usual size
_PROBES = 4


def _sampled_sizes(rows: Rows) -> Array:
    height, width = rows.shape
    count = min(height, _SAMPLE_ROWS, _SAMPLE_ENTRIES // width)
    ids = np.arange(height) if count == height else np.sort(np.random.default_rng(0).choice(height, count, False))
    held = rows.holds(ids)
    return np.abs(rows.team.assemble(rows.take(ids[held]), held, count))


def _are_even(sizes: Array, gap: float) -> bool:
    """A quick look, which spares most matrices the sort. It is in parts, since a heavy row can set the peaks of one."""
    peaks = sizes[: len(sizes) // _LEAST_SEEN * _LEAST_SEEN].reshape(_LEAST_SEEN, -1, sizes.shape[1]).max(axis=1)
    return float(peaks.max()) <= gap * float(peaks.min(initial=np.inf, where=peaks > 0))


def _units(sizes: Array) -> Array:
    """The usual size of each column's entries, or inf where it has none."""
    (count, width), seen = sizes.shape, np.count_nonzero(sizes, axis=0)
    low, median = np.sort(sizes, axis=0)[count - 1 - np.outer((3, 2), seen) // 4, np.arange(width)].astype(float)
    return np.where((seen >= _LEAST_SEEN) & (median < _STEADY * low), median, np.inf)


def weighed_lengths(rows: Rows, gap: float) -> Array | None:
    """The row lengths, raised for those that are `gap` times the others in the columns' own units. None if none is."""
    height, width = rows.shape
    can_sample = rows.storage.in_memory and height >= _LEAST_SEEN and 1 < width <= _SAMPLE_ENTRIES // _LEAST_SEEN
    if not can_sample or _are_even(sizes := _sampled_sizes(rows), gap):
        return None
    units = _units(sizes)
    if units.max(initial=0.0, where=units < np.inf) <= gap * units.min():
        return None
    probes = gaussian(np.random.default_rng(0), (_PROBES, len(units)), rows.dtype) * (units.min() / units)
    weights = norms(rows.apply(probes.astype(rows.dtype)).T)
    upper = np.sort(weights[weights > 0])[np.count_nonzero(weights) // 2 :]
    jumps = np.flatnonzero(upper[1:] > gap * upper[:-1])
    # Constraints are few. Many such rows are rather the true entries of a column whose zeros are noise.
    jumps = jumps[len(upper) - 1 - jumps <= max(2, len(weights) // 10)]
    if len(jumps) == 0:
        return None
    lengths = np.where(weights > upper[jumps[0]], weights / upper[0] * rows.usual_length, 0.0)
    return np.maximum(lengths, rows.norms) if (lengths > gap * rows.norms).any() else None
