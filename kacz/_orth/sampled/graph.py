"""A Hermitian matrix as a weighted graph: xᴴMx = Σ wᵢⱼ|xᵢ ∓ xⱼ|² + Σ gᵢ|xᵢ|², where g is the surplus of the diagonal.

That is exact with g ≥ 0 if M is diagonally dominant. If it is nearly so, its positive entries are moved to the
diagonal, which keeps the row sums, and gives a dominant neighbour.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, DType, epsilon
from ..._rows.base import kernel_arrays
from ..._rows.division import WHOLE, Division
from ..._rows.sparse import with_values
from .components import Components, components

_ROUNDED = 1e-5  # of the diagonal: a shortfall that entries saved with a few digits can cause
_MOST_POSITIVE = 0.4  # of the diagonal, on average; measured: quadratic tetrahedra have 0.3, and elasticity over 0.5
_MOST_SHORTFALL = 0.02  # the same for negative row sums, as beside the boundary of quadratic elements
_SURE = 100  # rounding errors of the diagonal, above which a link or a surplus is no accident
_SHIFT = 4  # times a row's rounding error, which keeps elimination from magnifying what is lost in it


class FloatingParts(NamedTuple):
    """The constants on the floating parts of a graph, up to signs, as the orthonormal rows of a CSR array."""

    basis: Any
    are_all: bool  # with the zero rows, they span the null space
    are_sure: bool = True  # and no other vector is null to rounding


class Graph:
    """Of sign·matrix, a CSR array whose entries have this `precision`.

    In a team it has the member's own rows, on the unknowns of this `division`. All vectors are whole.
    """

    def __init__(self, matrix: Any, sign: float, precision: DType, division: Division = WHOLE) -> None:
        from ..._kernels.graph import row_sums

        self.sign, self.division, values, team = sign, division, matrix.data, division.team
        has_phases = team.any(values.dtype.kind == "c" and values.imag.any())
        if has_phases:  # only the sizes are looked at
            is_diagonal = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)) == matrix.indices
            values = np.where(is_diagonal, sign, -sign) * abs(values)
        self._matrix, self.links = matrix, with_values(matrix, np.ascontiguousarray(values.real))
        sums = np.empty((3, matrix.shape[0]))
        row_sums(kernel_arrays(self.links), sign, *sums)
        diagonal, negative, positive = (division.whole(each[None])[0] for each in sums)
        self.diagonal, self._counts = diagonal.copy(), division.whole(np.diff(matrix.indptr).astype(np.int32)[None])[0]
        self.size = size = len(diagonal)
        self.entries = int(self._counts.sum(dtype=np.int64))
        self._epsilon, self._excess, self._shift = epsilon(precision), self.diagonal - negative - positive, 0
        self.is_dominant = bool((self._excess >= -self._rounding).all())
        self.keeps_signs = self.is_dominant or bool((self._excess >= -_ROUNDED * self.diagonal).all())
        self.suits_sampling = not has_phases
        self._queue: Array | None = None
        if not self.keeps_signs:
            self._excess += 2 * positive
            share = 1 / (size * np.where(self.diagonal > 0, self.diagonal, np.inf))
            self.suits_sampling &= bool(
                (positive * share).sum() <= _MOST_POSITIVE
                and (np.maximum(-self._excess, 0) * share).sum() <= _MOST_SHORTFALL
            )

    @property
    def _rounding(self) -> Array:
        return self._epsilon * (4 + np.sqrt(self._counts)) * self.diagonal

    def surplus(self) -> Array:
        """Rounding errors have either sign, and cancel. Keeping the positive ones would not."""
        rounding = self._rounding
        return self._excess * (self._excess > rounding) + self._shift * rounding

    def _search(self, least: Array, starts: Array) -> Components:
        found = components(self.links, self.division, self.sign, least, starts)
        self._queue = found.queue
        return found

    def breadth_first(self) -> Array:
        """The vertices in the order of a search."""
        return self._search(np.zeros(self.size), np.arange(self.size)).queue if self._queue is None else self._queue

    def _floating(self, parts: Array, is_anchor: Array) -> Array:
        """The members of the parts that have no anchor, and no surplus above their rounding errors."""
        is_floating = np.bincount(parts[is_anchor | (self.diagonal == 0)], minlength=parts.max() + 1) == 0
        if is_floating.any() and (surplus := self.surplus()).any():
            unit = self.diagonal.max()
            errors = unit * np.sqrt(np.bincount(parts, (self._rounding / unit) ** 2))
            is_floating &= np.bincount(parts, surplus) <= _SURE * errors
        return np.flatnonzero(is_floating[parts])

    def _is_off_level(self, flips: Array) -> Array:
        local = flips[self.division.ids(np.arange(self._matrix.shape[1]))].astype(float)
        return np.asarray(self.division.whole(np.abs(self._matrix @ local)[None])[0] > self._rounding)

    def _has_weak_link(self, parts: Array, is_unclear: Array) -> bool:
        """From an unclear vertex to another part."""
        ids, unclear = self.division.ids, np.flatnonzero(self.division.own(is_unclear[None]))
        weak = self.links[unclear].tocoo()
        return self.division.team.any((parts[ids(weak.col)] != parts[ids(unclear[weak.row])])[weak.data != 0].any())

    def _sure_parts(self, starts: Array) -> tuple[Any, int]:
        """Their basis, or else None and the number of parts that rounding could set afloat."""
        parts, flips, marks, _ = self._search(_SURE * self._epsilon * self.diagonal, starts)
        members = self._floating(parts, (self._excess > math.sqrt(self._epsilon) * self.diagonal) | (marks & 1 > 0))
        is_unclear = np.zeros(self.size, bool)
        is_unclear[members] = marks[members] > 1
        if self._has_weak_link(parts, is_unclear) or (len(members) and self._is_off_level(flips)[members].any()):
            return None, len(np.unique(parts[members]))
        return _constants(parts, flips, members), 0

    def _level_parts(self) -> Any:
        """Those, over all links, on which M's rows add up to zero."""
        parts, flips, *_ = self._search(np.zeros(len(self.diagonal)), np.arange(len(self.diagonal)))
        flips = flips if self.keeps_signs else np.ones_like(flips)
        is_anchor = self._is_off_level(flips) | (self.diagonal == 0)
        return _constants(parts, flips, np.flatnonzero((np.bincount(parts, is_anchor) == 0)[parts]))

    def floating_parts(self, most_doubts: int) -> FloatingParts | None:
        """In a dominant matrix, only a connected part without any surplus can be singular (Taussky, 1949).

        If some hang by links that are lost in rounding, this gives None, or with too many of those goes by the pattern.
        """
        size, none = len(self.diagonal), np.zeros(0, int)
        if not self.is_dominant:
            return FloatingParts(self._level_parts(), are_all=False) if self.suits_sampling else None
        if (self._excess > _SURE * self._rounding)[self.diagonal > 0].all():
            return FloatingParts(_constants(np.zeros(size, int), np.ones(size), none), are_all=True)
        basis, doubts = self._sure_parts(np.arange(size))
        if basis is None:  # a light vertex may hang on a heavy one by a link that is rounding error only there
            basis, doubts = self._sure_parts(np.argsort(-self.diagonal))
        if basis is not None:
            return FloatingParts(basis, are_all=True)
        if doubts <= most_doubts or not self.suits_sampling:
            return None
        basis, self._shift = self._level_parts(), _SHIFT
        return FloatingParts(basis, are_all=True, are_sure=False)


def _constants(parts: Array, flips: Array, members: Array) -> Any:
    from scipy import sparse

    lengths = np.bincount(parts[members], minlength=1)
    numbers, entries = np.cumsum(lengths > 0) - 1, flips[members] / np.sqrt(lengths[parts[members]])
    return sparse.csr_array((entries, (numbers[parts[members]], members)), (numbers[-1] + 1, len(parts)))
