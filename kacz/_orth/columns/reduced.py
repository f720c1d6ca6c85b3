"""The columns of M in few dimensions, with the right-hand sides that go with them, for many fits on subsets.

A tall M is reduced to a triangle by reflections from a block of zeros, which is Gram–Schmidt on its columns (Björck and
Paige, 1992). It takes the rows a block at a time, so they need not fit in memory.
"""

from collections.abc import Iterator

import numpy as np

from ..._base.blas import lapack, norms, transposed_copy
from ..._base.types import Array
from ..._rows.base import Rows

_DOUBLE = np.dtype(np.float64)
_PANEL = 32
_CALLS = 2e8  # with the waking of BLAS's threads


def is_worth_reducing(shape: tuple[int, int]) -> bool:
    return 2 * shape[0] > 3 * shape[1]


def reduction_cost(rows: Rows) -> float:
    return _CALLS + rows.storage.reading_cost(rows) + 4 * rows.shape[0] * rows.shape[1] ** 2


class Columns:
    """`unit` has the columns, times `scale`, as rows in double precision. Each ends at its entry in `heights`."""

    def __init__(self, unit: Array, heights: Array) -> None:
        self.lengths = norms(unit)
        self.scale = np.ldexp(1.0, -np.frexp(self.lengths * 2**-0.5)[1])  # powers of two keep the bounds exact
        unit *= self.scale[:, None]
        self.unit, self.heights = unit, heights

    @classmethod
    def as_given(cls, rows: Rows) -> "Columns":
        whole = rows.array() if rows.storage.is_dense_array and not rows.is_shared else rows.gathered()
        return cls(transposed_copy(whole, _DOUBLE), np.full(rows.shape[1], rows.shape[0]))


class Reduction:
    """The reflections are kept for later right-hand sides if they fit in `memory`, and are otherwise made again."""

    def __init__(self, rows: Rows, memory: float) -> None:
        self._rows, self._is_kept = rows, rows.shape[0] * rows.shape[1] * _DOUBLE.itemsize <= memory
        self._reflections: list[tuple[Array, Array, Array]] = []
        self._triangle: Array | None = None
        self._columns: Columns | None = None

    def _reflect(self, triangle: Array, block: Array) -> tuple[Array, Array]:
        """Add the block's rows to the triangle, in place."""
        copy = transposed_copy(block, _DOUBLE).T
        return lapack("tpqrt", _DOUBLE)(0, min(_PANEL, len(triangle)), triangle, copy, True, True)[1:3]

    def _own_reflections(self) -> Iterator[tuple[Array, Array, Array]]:
        if self._is_kept and self._triangle is not None:
            yield from self._reflections
            return
        triangle, self._reflections = np.zeros((self._rows.shape[1],) * 2, order="F"), []
        for ids, block in self._rows.blocks():
            found = ids, *self._reflect(triangle, block)
            self._reflections += [found] * self._is_kept
            yield found
        self._triangle = triangle

    def apply(self, b: Array) -> tuple[Columns, Array]:
        """The columns and right-hand sides that leave the same residuals, but for a part that no x changes."""
        rows, team, width = self._rows, self._rows.team, self._rows.shape[1]

        def carried(vectors: Array, factors: Array, sides: Array, part: Array) -> Array:
            return lapack("tpmqrt", _DOUBLE)(0, vectors, factors, sides, part.T, trans="T", overwrite_a=True)[0]

        sides = np.zeros((width, len(b)), order="F")
        for ids, vectors, factors in self._own_reflections():
            sides = carried(vectors, factors, sides, b if len(ids) == b.shape[1] else b.take(ids, axis=1))
        assert self._triangle is not None
        triangle = self._triangle
        if rows.is_shared:
            own, height = team.rank * width + np.arange(width), team.size * width
            triangles, parts = team.assemble(triangle, own, height), team.assemble(sides, own, height)
            triangle = np.zeros((width, width), order="F")
            sides = carried(*self._reflect(triangle, triangles), np.zeros_like(sides), parts.T)
        self._columns = self._columns or Columns(triangle.T.copy(), np.arange(1, width + 1))
        return self._columns, np.ascontiguousarray(sides.T)
