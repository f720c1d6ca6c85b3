"""The null space of a semidefinite matrix, as far as it has been found."""

import math
from typing import Any

import numpy as np

from ..._base.blas import ADJOINT, norms, product
from ..._base.types import Array, DType, double_dtype, epsilon
from ..._rows.base import Rows
from ..._rows.sparse import SparseRows, with_values

MOST_PROBED = 8  # null vectors, each of which costs a solve; a solid body has six


class NullVectors:
    """The unknowns of zero rows, the constants on floating parts of a graph, and vectors that probes have found."""

    def __init__(self, live: Array, dtype: DType) -> None:
        self._live, self._dtype = live, dtype
        self._constants: Rows | None = None
        self.probed = np.zeros((0, len(live)), double_dtype(dtype))
        self.is_whole = False

    @property
    def dimension(self) -> int:
        constants = 0 if self._constants is None else self._constants.shape[0]
        return int(np.count_nonzero(~self._live)) + constants + len(self.probed)

    def part_of(self, vectors: Array) -> Array:
        wide = vectors.astype(self.probed.dtype, copy=False)
        part = wide * ~self._live + product(product(wide, self.probed, ADJOINT), self.probed)
        if self._constants is not None:
            part += self._constants.adjoint(self._constants.apply(wide))
        return part.astype(self._dtype, copy=False)

    def removed_from(self, vectors: Array) -> Array:
        return vectors - self.part_of(vectors) if self.dimension else vectors

    def add(self, vector: Array) -> None:
        rest = vector.astype(self.probed.dtype)
        rest -= product(product(rest, self.probed, ADJOINT), self.probed)
        self.probed = np.vstack([self.probed, rest / norms(rest)])

    def find_by_dominance(self, matrix: Any) -> None:
        """Where no row's other entries outweigh its diagonal, only a connected part that is all level can be singular.

        Reference: Taussky (1949).
        """
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        sizes, counts = np.abs(matrix.data).astype(float, copy=False), np.diff(matrix.indptr)
        diagonal, ones = np.abs(matrix.diagonal()).astype(float), np.ones(len(counts))
        excess = 2 * diagonal - with_values(matrix, sizes) @ ones
        rounding, clear = (
            epsilon(self._dtype) * (4 + np.sqrt(counts)) * diagonal,
            math.sqrt(epsilon(self._dtype)) * diagonal,
        )
        is_level = (excess <= clear) & self._live
        weakest = np.full(len(counts), np.inf)
        weakest[self._live] = np.minimum.reduceat(sizes, matrix.indptr[:-1][self._live])
        if (excess < -rounding).any() or (is_level & (weakest < clear)).any():  # rounding could cut such a link
            return
        if is_level.any():
            graph = with_values(matrix, sizes)
            count, parts = connected_components(graph, connection="strong")  # the same here, and needs no transpose
            is_floating = (np.bincount(parts, ~is_level, count) == 0)[parts]
            if (np.abs(matrix @ ones) > rounding)[is_floating].any():
                return
            members = np.flatnonzero(is_floating)
            _, numbers, lengths = np.unique(parts[members], return_inverse=True, return_counts=True)
            entries = (lengths[numbers] ** -0.5).astype(self.probed.dtype), (numbers, members)
            self._constants = (
                SparseRows(sparse.csr_array(entries, (len(lengths), len(counts)))) if len(members) else None
            )
        self.is_whole = True
