"""The paper's step on dense unit rows. An edge (i, j) replaces row i by its unit part perpendicular to row j."""

import numpy as np

from .._base.types import Array
from .jit import kernel


@kernel
def orth_edges(rows: Array, edges: Array, cosines: Array, sines: Array, gains: Array) -> None:
    """Apply the edges in turn, and note c, s and the fall of Φ for each."""
    for t in range(len(edges)):
        target, root = rows[edges[t, 0]], rows[edges[t, 1]]
        c = rows.dtype.type(0)
        for j in range(len(target)):
            c += target[j] * np.conj(root[j])
        square = sines.dtype.type(0)
        for j in range(len(target)):
            value = target[j] - c * root[j]
            target[j] = value
            square += (value * np.conj(value)).real
        s = np.sqrt(square)  # measured, because √(1 − |c|²) has no digits left for nearly parallel rows
        inverse = sines.dtype.type(1 / s if s > 0 else 0)
        for j in range(len(target)):
            target[j] *= inverse
        cosines[t], sines[t] = c, s
        overlap = np.float64(abs(c)) ** 2
        gains[t] = -0.5 * np.log1p(-overlap) if overlap < 0.5 else -np.log(np.float64(s))  # s rounds to 1 for small c


@kernel
def orth_batches(
    rows: Array, edges: Array, ends: Array, cosines: Array, sines: Array, gains: Array, wanted: float
) -> int:
    """Apply whole batches until Φ has fallen by `wanted`. Returns the number of edges applied."""
    start, gained = 0, 0.0
    for end in ends:
        orth_edges(rows, edges[start:end], cosines[start:end], sines[start:end], gains[start:end])
        for t in range(start, end):
            gained += gains[t]
        start = end
        if gained >= wanted:
            break
    return start


@kernel
def repeat_edges(record: Array, edges: Array, cosines: Array, sines: Array) -> None:
    """Do to `record` what the edges did to the rows."""
    for t in range(len(edges)):
        target, root = record[edges[t, 0]], record[edges[t, 1]]
        c, inverse = cosines[t], sines.dtype.type(1 / sines[t] if sines[t] > 0 else 0)
        for j in range(len(target)):
            target[j] = (target[j] - c * root[j]) * inverse


@kernel
def undo_edges(record: Array, edges: Array, cosines: Array, sines: Array) -> None:
    """Update `record` so that recordᵀ·rows stays what it was before the edges."""
    for t in range(len(edges)):
        target, root = record[edges[t, 0]], record[edges[t, 1]]
        c, s = cosines[t], sines[t]
        for j in range(len(target)):
            root[j] += c * target[j]
            target[j] *= s
