"""Symmetric Gauss–Seidel sweeps on a sparse matrix, in the form of Eisenstat (1981)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.threads import run_together, workers_allowed
from ..._base.types import Array
from ..._rows.base import kernel_arrays
from ..._rows.division import Halo, cut_links

_THREADED_ENTRIES = 2e5


class Triangles:
    """Those of diag(row_scale)·matrix·diag(scale), which has a unit diagonal."""

    def __init__(self, matrix: Any, row_scale: Array, scale: Array) -> None:
        from ..._kernels import gauss_seidel

        def triangle(backward: bool) -> tuple[Array, Array, Array]:
            most = matrix.nnz - int(np.count_nonzero(scale))  # of which only the part that is written takes memory
            parts = np.zeros(len(scale) + 1, np.uint64), np.empty(most, np.uint32), np.empty(most, matrix.dtype)
            gauss_seidel.split(kernel_arrays(matrix), row_scale, scale, parts, backward)
            for array in parts[1:]:
                array.resize(int(parts[0][-1]), refcheck=False)
            return parts

        self._lower, self._upper = triangle(backward=False), triangle(backward=True)
        self._kernels, self._is_large = gauss_seidel, matrix.nnz > _THREADED_ENTRIES

    def _for_each(self, vectors: Array, found: Array, step: Callable[[Array, Array], None]) -> Array:
        """A sweep goes row after row, but those of several vectors can go side by side."""

        def in_turn(first: int) -> None:
            for vector, result in zip(vectors[first::workers], found[first::workers], strict=True):
                step(vector, result)

        workers = max(1, min(workers_allowed(), len(vectors))) if self._is_large else 1
        run_together(in_turn, [(first,) for first in range(workers)])
        return found

    def sweep(self, rhs: Array, backward: bool) -> Array:
        triangle, found = self._upper if backward else self._lower, np.empty(rhs.shape, rhs.dtype)
        return self._for_each(
            np.ascontiguousarray(rhs), found, lambda v, x: self._kernels.sweep(triangle, v, x, backward)
        )

    def apply(self, vectors: Array) -> Array:
        return self._swept_forth(vectors, self.sweep(vectors, backward=True))

    def _swept_forth(self, vectors: Array, images: Array) -> Array:
        return self._for_each(
            vectors, images, lambda v, x: self._kernels.sweep_forth(self._lower, v, x, np.empty_like(x))
        )


class SharedTriangles(Triangles):
    """Each member of a team sweeps its own diagonal block, which is block Jacobi between the members."""

    def __init__(self, local: Any, halo: Halo, row_scale: Array, scale: Array) -> None:
        from scipy import sparse

        (count, width), (places, rows, columns), self._halo = local.shape, cut_links(local), halo
        super().__init__(local, halo.own(row_scale[None])[0], halo.own(scale[None])[0])
        values = local.data[places] * scale[halo.ids(columns)] * row_scale[halo.ids(rows)]
        self._border, rows = np.unique(rows, return_inverse=True)
        self._coupling = sparse.csr_array((values, (rows, columns - count)), (len(self._border), width - count))

    def apply(self, vectors: Array) -> Array:
        images = self.sweep(vectors, backward=True)
        coupled = (self._coupling @ self._halo.ghosts(images).T).T
        images[:, self._border] -= coupled  # so that it joins the right-hand side of the sweep forth
        self._swept_forth(vectors, images)[:, self._border] += coupled
        return images
