"""Rows divided among the members of a team."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array, DType
from .base import Rows
from .division import Parts
from .storage import Storage
from .team import Team


class SharedRows(Rows):
    """This process holds the rows `owned` of an m-row matrix. Vectors are whole, and the same, on every process."""

    def __init__(self, local: Rows, owned: Array, height: int, team: Team, storage: Storage | None = None) -> None:
        self._local = local
        self.owned = owned
        self.team = team
        self.shape = (height, local.shape[1])
        self.dtype, self.storage = local.dtype, storage or local.storage  # the same on every process
        self.entries = int(team.sum(np.array([local.entries]))[0])
        self._equations = Parts(owned, height, team)

    def apply(self, x: Array) -> Array:
        return self._equations.whole(self._local.apply(x))

    def adjoint(self, y: Array) -> Array:
        return self.team.sum(self._local.adjoint(self._equations.own(y)))

    def take(self, ids: Array) -> Array:
        return self._local.take(np.searchsorted(self.owned, ids))

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        for ids, block in self._local.blocks():
            yield self.owned[ids], block

    def csr(self) -> Any:
        local = self._local.csr()
        pointers = np.zeros(self.shape[0] + 1, local.indptr.dtype)
        pointers[self.owned + 1] = np.diff(local.indptr)
        return type(local)((local.data, local.indices, np.cumsum(pointers, dtype=pointers.dtype)), shape=self.shape)

    def own_csr(self) -> Any:
        return self._local.csr()

    @cached_property
    def norms(self) -> Array:
        return self._equations.whole(self._local.norms[None])[0]

    def column_norms(self, factors: Array | None = None) -> Array:
        return self.team.hypot(self._local.column_norms(None if factors is None else factors[self.owned]))

    def astype(self, dtype: DType) -> Rows:
        return SharedRows(self._local.astype(dtype), self.owned, self.shape[0], self.team, self.storage)


def shared(local: Rows, owned: Array, height: int, team: Team) -> Rows:
    return local if team.size == 1 else SharedRows(local, owned, height, team)
