"""Sparse sweeps shared among threads and processes, by component averaging.

Each part sweeps its rows on a private copy of x. An unknown that s parts touch moves by the mean of their changes.
Stretching that column by √s beforehand keeps the sum in the row space, and so keeps the least-norm solution.
"""

from itertools import pairwise

import numpy as np

from .._base.blas import reciprocal
from .._base.threads import run_together
from .._base.types import Array
from .._rows.base import Rows, kernel_arrays
from .._rows.sparse import line_norms, with_values
from .._rows.split import split

_ENTRIES_A_PART = 500_000  # below this, waking a thread and the extra sweeps of averaging cost more than it saves


class PartitionedSweep:
    def __init__(self, rows: Rows, scale: Array, relaxation: float, workers: int, symmetric: bool) -> None:
        from .._kernels import projections

        local, self._equations, self.unknowns = split(rows)
        self._kernels, self._symmetric, matrix = projections, symmetric, local.csr()
        self._relaxation = scale.dtype.type(relaxation)
        self._scale = scale
        self._zeros = self._result = np.zeros(0, rows.dtype)
        self._spans: list[tuple[int, int, int, int]] = []
        parts = max(1, min(workers, matrix.nnz // _ENTRIES_A_PART))
        self._alone = parts == 1 and not rows.is_shared
        if not self._alone:
            counts = np.zeros(local.shape[1])
            cuts = np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, parts + 1))
            cuts[0] = np.searchsorted(matrix.indptr, 0, side="right") - 1
            for start, stop in pairwise(cuts):
                columns = matrix.indices[matrix.indptr[start] : matrix.indptr[stop]]
                if len(columns):
                    counts[columns] += 1  # repeated indices count once
                    self._spans.append((int(start), int(stop), int(columns.min()), int(columns.max()) + 1))
            counts = self.unknowns.with_ghosts(self.unknowns.collected(counts[None]))[0]
            stretch = np.sqrt(np.maximum(counts, 1)).astype(scale.dtype)
            damping = self._equations.own((scale * rows.norms)[None])[0]
            matrix = with_values(matrix, matrix.data * stretch[matrix.indices])
            self._scale = (damping * reciprocal(line_norms(matrix.data, matrix.indptr), rows.dtype)).astype(scale.dtype)
            self._shrink = 1 / stretch
            self._copies = [np.zeros(local.shape[1], rows.dtype) for _ in self._spans]
        self._storage = kernel_arrays(matrix)

    def _move(self, x: Array, rhs: Array | None, target: Array) -> None:
        """Add to `target` what this process's rows do to x. With a single part, target must start out equal to x."""
        settings = (self._relaxation, self._symmetric)
        parts = [] if self._alone else list(zip(self._copies, self._spans, strict=True))
        for k in range(len(x)):
            system = (self._storage, self._scale, self._zeros if rhs is None else rhs[k])
            if self._alone:
                self._kernels.sweep_range(*system, target[k], 0, len(self._scale), *settings)
            elif parts:
                run_together(
                    self._kernels.sweep_part, [(*system, x[k], self._shrink, *part, *settings) for part in parts]
                )
                for copy, (_, _, first, last) in parts:
                    target[k, first:last] += copy[first:last]

    def sweep(self, x: Array, rhs: Array) -> None:
        """One sweep on each row of x, in place. For a team of one."""
        self._move(x, rhs, x)

    def change(self, x: Array, rhs: Array | None) -> Array:
        """How one sweep would move a member's own `unknowns`, valid until the next call. None stands for b = 0."""
        x = self.unknowns.with_ghosts(x)
        if self._result.shape != x.shape:  # kept, because a fresh array of this size costs as much as a pass over it
            self._result = np.empty_like(x)
        result = self._result
        result[:] = x if self._alone else 0
        self._move(x, None if rhs is None else self._equations.own(rhs), result)
        return np.subtract(result, x, out=result) if self._alone else self.unknowns.collected(result)
