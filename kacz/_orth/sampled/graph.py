"""A Hermitian matrix as a weighted graph: xᴴMx = Σ wᵢⱼ|xᵢ ∓ xⱼ|² + Σ gᵢ|xᵢ|², where g is the surplus of the diagonal.

That is exact with g ≥ 0 if M is diagonally dominant. If it is nearly so, its positive entries are moved to the
diagonal, which keeps the row sums, and gives a dominant neighbour.
"""

import math
from typing import Any

import numpy as np

from ..._base.types import Array, DType, epsilon
from ..._rows.base import kernel_arrays
from ..._rows.sparse import with_values

_ROUNDED = 1e-5  # of the diagonal: a shortfall that entries saved with a few digits can cause
_MOST_POSITIVE = 0.4  # of the diagonal, on average; measured: quadratic tetrahedra have 0.3, and elasticity over 0.5
_MOST_SHORTFALL = 0.01  # the same for negative row sums
_SURE = 100  # rounding errors of the diagonal, above which a link or a surplus is no accident


class Graph:
    """Of sign·matrix, a CSR array whose entries have this `precision`."""

    def __init__(self, matrix: Any, sign: float, precision: DType) -> None:
        from ..._kernels.graph import row_sums

        self.sign, values, size = sign, matrix.data, matrix.shape[0]
        self.has_phases = bool(values.dtype.kind == "c" and values.imag.any())
        if self.has_phases:  # only the sizes are looked at
            values = np.where(np.repeat(np.arange(size), np.diff(matrix.indptr)) == matrix.indices, sign, -sign) * abs(
                values
            )
        self._matrix, self._real = matrix, with_values(matrix, np.ascontiguousarray(values.real, float))
        self.arrays, self.entries = kernel_arrays(self._real), matrix.nnz
        self.diagonal, negative, positive = np.empty((3, size))
        row_sums(self.arrays, sign, self.diagonal, negative, positive)
        self._epsilon, self._excess = epsilon(precision), self.diagonal - negative - positive
        self._rounding = self._epsilon * (4 + np.sqrt(np.diff(matrix.indptr))) * self.diagonal
        self.diagonal = self.diagonal.copy()
        self.is_dominant = bool((self._excess >= -self._rounding).all())
        self.keeps_signs = self.is_dominant or bool((self._excess >= -_ROUNDED * self.diagonal).all())
        self.suits_sampling = not self.has_phases
        if not self.keeps_signs:
            self._excess += 2 * positive
            share = 1 / (size * np.where(self.diagonal > 0, self.diagonal, np.inf))
            self.suits_sampling &= bool(
                (positive * share).sum() <= _MOST_POSITIVE
                and (np.maximum(-self._excess, 0) * share).sum() <= _MOST_SHORTFALL
            )

    def surplus(self) -> Array:
        """Rounding errors have either sign, and cancel. Keeping the positive ones would not."""
        return self._excess * (self._excess > self._rounding)

    def floating_parts(self) -> Any:
        """A basis of the null space as the rows of a CSR array, but for zero rows. None if the graph cannot tell.

        In a dominant matrix, only a connected part without any surplus can be singular (Taussky, 1949).
        """
        from scipy import sparse

        size = len(self.diagonal)
        if not self.is_dominant:
            return None
        if (self._excess > _SURE * self._rounding)[self.diagonal > 0].all():
            return sparse.csr_array((0, size))
        found = self._search_from(np.arange(size))
        # A light vertex may hang on a heavy one by a link that is rounding error there, but not the other way round.
        return self._search_from(np.argsort(-self.diagonal)) if found is None else found

    def _search_from(self, starts: Array) -> Any:
        from scipy import sparse

        from ..._kernels.graph import search

        size, least = len(starts), _SURE * self._epsilon * self.diagonal
        parts, flips, marks = np.full(size, -1, np.int32), np.empty(size, np.int8), np.zeros(size, np.uint8)
        count = search(self.arrays, self.sign, least, starts, parts, flips, marks, np.empty(size, np.int32))
        is_anchor = (self._excess > math.sqrt(self._epsilon) * self.diagonal) | (marks & 1 > 0) | (self.diagonal == 0)
        is_floating = np.bincount(parts[is_anchor], minlength=count) == 0
        if is_floating.any() and (surplus := self.surplus()).any():  # a light one counts if it is above all the errors
            unit = self.diagonal.max()
            errors = unit * np.sqrt(np.bincount(parts, (self._rounding / unit) ** 2, count))
            is_floating &= np.bincount(parts, surplus, count) <= _SURE * errors
        members = np.flatnonzero(is_floating[parts])
        faint = self._real[doubtful := members[marks[members] > 1]].tocoo()
        if (parts[faint.col] != parts[doubtful[faint.row]])[faint.data != 0].any():  # rounding could cut such a link
            return None
        if len(members) and (np.abs(self._matrix @ flips.astype(float)) > self._rounding)[members].any():
            return None
        lengths = np.bincount(parts[members], minlength=count)
        numbers, entries = np.cumsum(lengths > 0) - 1, flips[members] / np.sqrt(lengths[parts[members]])
        return sparse.csr_array((entries, (numbers[parts[members]], members)), (numbers[-1] + 1, size))
