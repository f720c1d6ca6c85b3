"""The orthogonal projection on the null space that a sparse basis has found.

Null vectors carry rounding errors on rows that they do not involve. In other units those could outweigh the rest, so
lengths are measured on the rows involved alone.
"""

from functools import cached_property

import numpy as np

from ..._base.blas import inner, norms, product, ratios, reciprocal, transposed_copy
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..columns.basis import ColumnBasis
from ..dense.cholesky_qr import DEPENDENT
from ..dense.graded import graded_factor
from .basis import SparseBasis
from .supernodal_cholesky import SupernodalCholesky
from .triangle import SparseTriangle

_FEW = 6  # null vectors, which are cheaper to list than to filter for
_ABOVE_ERRORS = 100  # the filter's shifts over the errors of the inner products: the gain of each round
_MOST_SHIFT = 1e-6
_MOST_DIMMING = 1e3
_MOST_FILTERINGS = 30
_UNCHANGED = 0.9  # a vector that keeps this share of its length in the filter is mostly null
_MOST_ROUNDS = 30
_NEW_SHARE = 1e-3  # less than this of a null vector would be mostly its errors
_SETTLED = 1e-11
_ACCEPTABLE = 1e-7


class NullSpace:
    def __init__(self, basis: SparseBasis, memory: float, fronts: SupernodalCholesky | None = None) -> None:
        """The filter is made like these `fronts`, or else like those of the basis."""
        self._basis, self._fronts, self._scale = basis, fronts or basis.base.fronts, basis.base.gram.scale
        sizes = np.abs(basis.null_samples * reciprocal(self._scale, self._scale.dtype)).max(axis=0)
        self._noise = max(_ACCEPTABLE, 100 * epsilon(basis.precision))
        self._involved = sizes > self._noise * sizes.max()
        size = 6 * basis.nullity * sum(basis.matrix.shape) * basis.matrix.dtype.itemsize
        self._can_list = size <= memory and basis.is_independent  # or else some null vectors are not on the list

    def part_of(self, vectors: Array) -> Array:
        return self.split_off(vectors)[0]

    def split_off(self, vectors: Array, for_the_rest: bool = False) -> tuple[Array, bool]:
        """The part of each vector in the null space, and whether that is accurate, or even what is left of it."""
        wide = vectors.astype(self._basis.matrix.dtype)
        is_short_list = self._basis.nullity <= max(_FEW, len(vectors)) or "_listed" in vars(self)
        if not ((is_short_list or self._dimming > _MOST_DIMMING) and self._can_list):
            found, settled = self._by_filter(wide, for_the_rest)
            if settled or not self._can_list:
                return found.astype(vectors.dtype), settled
        null, lower, columns = self._listed
        combinations, _ = columns.fit(lower, np.ascontiguousarray(wide[:, self._involved]), rounds=3)
        return product(combinations, null).astype(vectors.dtype), True

    @cached_property
    def _listed(self) -> tuple[Array, Rows, ColumnBasis]:
        """All null vectors, their involved entries as columns, and a basis for those.

        They are combined so that each has exact zeros wherever those before it are in far larger units.
        """
        basis, involved, rng = self._basis, self._involved, np.random.default_rng(0)
        null = basis.null_samples if len(basis.null_samples) == basis.nullity else basis.weak_directions(basis.nullity)
        sizes = norms(null[:, involved].T) / self._scale[involved]
        null = null * basis.units
        errors = self._noise / DEPENDENT * sizes.max() / sizes
        lower, blocks = graded_factor(transposed_copy(null[:, involved]), errors, rng)
        mix = blocks.with_coordinates(np.eye(blocks.rank, dtype=null.dtype))
        return product(mix, null), DenseRows(lower), ColumnBasis.of_rows(DenseRows(lower), rng)

    @cached_property
    def _shifts(self) -> tuple[Array, Array]:
        """Those that stand for δI in unit rows, and the larger ones that stand out from rounding errors."""
        fronts = self._fronts
        lengths = self._scale * self._basis.units * self._involved
        wanted = (lengths / lengths.max()) ** 2
        least = np.maximum(fronts.shifts, _ABOVE_ERRORS * fronts.errors(self._basis.base.gram.errors))
        wanted *= min(_MOST_SHIFT, (least / np.maximum(wanted, 1e-200))[self._involved].max())
        return wanted, np.maximum(least, wanted)

    @cached_property
    def _dimming(self) -> float:
        """By how much the filter may shrink a null vector, where its rows are in units too far apart for one δ."""
        wanted, used = self._shifts
        return float((used / np.maximum(wanted, 1e-200))[self._involved].max())

    @cached_property
    def _filter(self) -> tuple[SparseTriangle, Array]:
        """A factor for which δ(BBᴴ + δI)⁻¹ is near the projection, and the shifts that stand for δI."""
        wanted, used = self._shifts
        return SparseTriangle(self._basis.base.gram, self._fronts.with_shifts(used)), wanted

    def _filtered(self, vectors: Array, negligible: Array) -> Array:
        """Nearly null vectors, which are zero only if these are orthogonal to the null space."""
        (triangle, shifts), units, involved = self._filter, self._basis.units, self._involved
        squared_lengths = reciprocal(self._scale, self._scale.dtype) ** 2 * involved
        passed, length = vectors * reciprocal(units, units.dtype), np.full(len(vectors), np.inf)
        for _ in range(_MOST_FILTERINGS):
            passed = triangle.solve_adjoint(triangle.solve(passed * shifts * squared_lengths))
            shifts = triangle.fronts.shifts
            before, length = length, norms(passed * units * involved)
            if ((length > _UNCHANGED * before) | (length < negligible)).all():
                break
        return passed

    def _by_filter(self, vectors: Array, for_the_rest: bool) -> tuple[Array, bool]:
        """Each round makes exact null vectors of what the filter passes, and takes out the part along them."""
        units, involved, dtype = self._basis.units, self._involved, vectors.dtype
        found, whole = np.zeros_like(vectors), np.maximum(norms(vectors * involved), 1e-300)
        earlier: list[Array] = []
        doubts = [np.inf, np.inf]
        while len(earlier) < _MOST_ROUNDS:
            rest = (vectors - found) * involved
            size = np.maximum(norms(rest), _ACCEPTABLE * whole) if for_the_rest else whole
            passed = self._filtered(rest, _SETTLED * size)
            doubts.append(float((norms(passed * units * involved) / size).max()))
            if doubts[-1] < _SETTLED or doubts[-1] > doubts[-3] / 2:
                break
            null = self._basis.null_part(passed) * units
            length = norms(null * involved)
            for old in earlier:
                null -= inner(old * involved, null)[:, None] * old
            is_new = norms(null * involved) > _NEW_SHARE * length
            earlier.append(null * ratios(is_new * 1.0, norms(null * involved), dtype))
            found += inner(earlier[-1], rest)[:, None] * earlier[-1]
        return found, doubts[-1] * max(1.0, self._dimming / _MOST_DIMMING) < self._noise
