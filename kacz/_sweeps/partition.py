"""Sparse sweeps shared among threads and processes, by component averaging.

Each part sweeps its rows on a private copy of x. An unknown that s parts touch moves by the mean of their changes.
Stretching that column by √s beforehand keeps the sum in the row space, and so keeps the least-norm solution.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.blas import reciprocal
from .._base.threads import run_together
from .._base.types import Array
from .._rows.base import Rows, kernel_arrays
from .._rows.sparse import line_norms, with_values
from .._rows.split import split

_ENTRIES_A_PART = 500_000  # below this, waking a thread and the extra sweeps of averaging cost more than it saves


class _Part(NamedTuple):
    start: int
    stop: int
    columns: slice  # within which its rows lie
    copy: Array  # of x


class PartitionedSweep:
    def __init__(self, rows: Rows, scale: Array, relaxation: float, workers: int) -> None:
        from .._kernels import projections

        local, self._equations, self.unknowns = split(rows)
        self._kernels, self._scale, matrix = projections, scale, local.csr()
        self._relaxation, (height, self._width) = scale.dtype.type(relaxation), local.shape
        self._steps = np.zeros((1, height), rows.dtype)  # kept, since a fresh array costs as much as a pass over it
        self._parts: list[_Part] = []
        count = max(1, min(workers, matrix.nnz // _ENTRIES_A_PART))
        self._is_alone = count == 1 and not rows.is_shared
        if not self._is_alone:
            counts = np.zeros(self._width)
            cuts = np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, count + 1))
            cuts[0] = np.searchsorted(matrix.indptr, 0, side="right") - 1
            for start, stop in pairwise(cuts.tolist()):
                columns = matrix.indices[matrix.indptr[start] : matrix.indptr[stop]]
                if len(columns):
                    counts[columns] += 1  # repeated indices count once
                    span = slice(columns.min(), columns.max() + 1)
                    self._parts.append(_Part(start, stop, span, np.zeros(self._width, rows.dtype)))
            counts = self.unknowns.with_ghosts(self.unknowns.collected(counts[None]))[0]
            stretch = np.sqrt(np.maximum(counts, 1)).astype(scale.dtype)
            damping = self._equations.own((scale * rows.norms)[None])[0]
            matrix = with_values(matrix, matrix.data * stretch[matrix.indices])
            self._scale = (damping * reciprocal(line_norms(matrix.data, matrix.indptr), rows.dtype)).astype(scale.dtype)
            self._shrink = 1 / stretch
        self._storage = kernel_arrays(matrix)

    def _forth(self, x: Array, rhs: Array, steps: Array, start: int, stop: int) -> None:
        self._kernels.sweep_range(self._storage, self._scale, rhs, x, steps, start, stop, self._relaxation)

    def _forth_on_copy(self, x: Array, rhs: Array, steps: Array, part: _Part) -> None:
        np.multiply(x[part.columns], self._shrink[part.columns], out=part.copy[part.columns])
        self._forth(part.copy, rhs, steps, part.start, part.stop)

    def _back(self, x: Array, steps: Array, start: int, stop: int) -> None:
        self._kernels.sweep_back(self._storage, self._scale, x, steps, start, stop, self._relaxation)

    def _back_on_copy(self, steps: Array, part: _Part) -> None:
        part.copy[part.columns] = 0
        self._back(part.copy, steps, part.start, part.stop)
        part.copy[part.columns] *= self._shrink[part.columns]

    def _change_on_copy(self, x: Array, rhs: Array, part: _Part) -> None:
        self._forth_on_copy(x, rhs, self._steps[0], part)
        change, shrink = part.copy[part.columns], self._shrink[part.columns]
        change -= x[part.columns] * shrink
        change *= shrink

    def _add_copies(self, x: Array) -> None:
        for part in self._parts:
            x[part.columns] += part.copy[part.columns]

    def sweep(self, x: Array, rhs: Array) -> None:
        """One sweep on each row of x, in place. For a team of one."""
        for vector, side in zip(x, rhs, strict=True):
            if self._is_alone:
                self._forth(vector, side, self._steps[0], 0, len(side))
            else:
                run_together(self._change_on_copy, [(vector, side, part) for part in self._parts])
                self._add_copies(vector)

    def steps_from(self, x: Array, rhs: Array | None = None) -> Array:
        if len(self._steps) != len(x):
            self._steps = np.zeros((len(x), len(self._scale)), x.dtype)
        sides = self._steps[:, :0] if rhs is None else self._equations.own(rhs)
        for vector, side, steps in zip(self.unknowns.with_ghosts(x), sides, self._steps, strict=True):
            if self._is_alone:
                self._forth(vector.copy(), side, steps, 0, len(steps))
            else:
                run_together(self._forth_on_copy, [(vector, side, steps, part) for part in self._parts])
        return self._steps

    def back(self, steps: Array) -> Array:
        x = np.zeros((len(steps), self._width), steps.dtype)
        for vector, own in zip(x, steps, strict=True):
            if self._is_alone:
                self._back(vector, own, 0, len(own))
            else:
                run_together(self._back_on_copy, [(own, part) for part in self._parts])
                self._add_copies(vector)
        return self.unknowns.collected(x)
