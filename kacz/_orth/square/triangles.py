"""Symmetric Gauss–Seidel sweeps on a sparse matrix, in the form of Eisenstat (1981)."""

from typing import Any

import numpy as np

from ..._base.types import Array
from ..._rows.base import kernel_arrays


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
        self._kernels, self._work = gauss_seidel, np.empty(len(scale), matrix.dtype)

    def sweep(self, rhs: Array, backward: bool) -> Array:
        found = np.empty(rhs.shape, rhs.dtype)
        for given, x in zip(np.ascontiguousarray(rhs), found, strict=True):
            self._kernels.sweep(self._upper if backward else self._lower, given, x, backward)
        return found

    def apply(self, vectors: Array) -> Array:
        images = np.empty_like(vectors)
        for vector, image in zip(vectors, images, strict=True):
            self._kernels.sweep_back_and_forth(self._lower, self._upper, vector, image, self._work)
        return images
