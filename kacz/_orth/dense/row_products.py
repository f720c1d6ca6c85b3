"""The inner products of dense unit rows, as pivoted Cholesky asks for them: from a copy, or from the rows in place."""

import numpy as np

from ..._base.blas import ADJOINT, gram, product, reciprocal
from ..._base.types import Array
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..._rows.slices import ColumnSlices
from ..._rows.storage import DENSE
from .pivoted_cholesky import span_of
from .pool import unit_rows


class CopiedRows(ColumnSlices):
    """They are kept in the order of the slots, so that a block of roots is multiplied only with the later ones."""

    @classmethod
    def of(cls, system: Rows, pool: Array, order: Array) -> "CopiedRows":
        """The rows pool[order]."""
        if system.is_shared:
            rows = cls.exchanged(system, pool, reciprocal(system.norms[pool], system.dtype))
        else:
            rows = cls.of_all(unit_rows(system, pool)[0])
        moved = np.flatnonzero(order != np.arange(len(order)))
        rows.move(moved, order[moved])
        return rows

    @property
    def nbytes(self) -> int:
        return self.own.nbytes

    def among(self, slots: Array) -> Array:
        return self.members.sum(gram(self.own[span_of(slots)]).T).T

    def move(self, slots: Array, sources: Array) -> None:
        for start in range(0, self.own.shape[1], 1024):  # the copy in between stays in cache
            strip = self.own[:, start : start + 1024]
            strip[slots] = strip[sources]

    def with_roots(self, start: int, stop: int) -> Array:
        return self.members.sum(np.ascontiguousarray(product(self.own[stop:], self.own[start:stop], ADJOINT)))


class RowsInPlace(Rows):
    """The scale and the order stay beside the matrix. Only the roots are copied, so that suits a few of them."""

    storage = DENSE

    def __init__(self, system: Rows, pool: Array) -> None:
        self._system, self._ids, self._scale = system, pool.copy(), reciprocal(system.norms, system.dtype)
        self.shape, self.dtype, self.entries = (len(pool), system.shape[1]), system.dtype, system.entries
        self.members, self._roots = system.team, np.zeros((0, system.shape[1]), system.dtype)

    @staticmethod
    def suits(system: Rows) -> bool:
        """Products with rows of an extreme length would leave the range of the dtype before they are scaled."""
        lengths, least = system.norms[system.norms > 0], np.finfo(system.dtype).tiny ** 0.25
        return not system.is_shared and bool(least < lengths.min() and lengths.max() < 1 / least)

    @property
    def nbytes(self) -> int:
        return self._roots.nbytes

    def _unit(self, ids: Array) -> Array:
        ascending = np.sort(ids)
        return unit_rows(self._system, ascending)[0][np.searchsorted(ascending, ids)]

    def leading(self, count: int) -> Rows:
        return DenseRows(self._roots[:count])

    def apply(self, x: Array) -> Array:
        return (self._system.apply(x) * self._scale).take(self._ids, axis=1)

    def adjoint(self, y: Array) -> Array:
        weights = np.zeros((len(y), len(self._scale)), self.dtype)
        weights[:, self._ids] = y
        weights *= self._scale
        return self._system.adjoint(weights)

    def among(self, slots: Array) -> Array:
        return gram(self._unit(self._ids[slots]))

    def move(self, slots: Array, sources: Array) -> None:
        self._ids[slots] = self._ids[sources]

    def with_roots(self, start: int, stop: int) -> Array:
        self._roots, later = np.vstack([self._roots, self._unit(self._ids[start:stop])]), self._ids[stop:]
        return self._system.apply(self._roots[start:].conj()).T[later] * self._scale[later, None]
