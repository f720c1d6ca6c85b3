"""The protocol through which everything sees the system matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._blas import norms
from .._types import Array, DType
from .team import SOLO, Team

Kind = Literal["dense", "sparse", "stored", "operator"]
BLOCK_BYTES = 2**23


class Rows(ABC):
    """An m×d matrix M. Vectors travel in batches, one to a row of a C-contiguous array of M's dtype."""

    shape: tuple[int, int]
    dtype: DType
    kind: Kind
    entries: int  # how many numbers one product touches
    team: Team = SOLO
    block_bytes: int = BLOCK_BYTES

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Mx for each row x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Mᴴy for each row y."""

    def take(self, ids: Array) -> Array:
        """A fresh dense copy of the rows `ids`, which ascend and belong to this process."""
        taken = np.empty((len(ids), self.shape[1]), self.dtype)
        height = max(1, self.block_bytes // (max(self.shape) * self.dtype.itemsize))
        for start in range(0, len(ids), height):
            some = ids[start : start + height]
            units = np.zeros((len(some), self.shape[0]), self.dtype)
            units[np.arange(len(some)), some] = 1
            taken[start : start + height] = self.adjoint(units).conj()
        return taken

    @cached_property
    def owned(self) -> Array:
        """The rows that this process holds, ascending."""
        return np.arange(self.shape[0])

    @property
    def block_height(self) -> int:
        return max(1, self.block_bytes // max(1, self.shape[1] * self.dtype.itemsize))

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """This process's rows as (ids, dense block), in one pass. A block may be a view: do not write to it."""
        for start in range(0, len(self.owned), self.block_height):
            ids = self.owned[start : start + self.block_height]
            yield ids, self.take(ids)

    def csr(self) -> Any:
        """M as a CSR array with sorted indices, in which other processes' rows are empty."""
        from scipy import sparse

        return sparse.csr_array(self.take(self.owned))

    def array(self) -> Array:
        """This process's rows as one C-contiguous array. It may be a view: do not write to it."""
        return self.take(self.owned)

    def gathered(self) -> Array:
        """A dense copy of all rows, whichever process holds them."""
        whole = np.zeros(self.shape, self.dtype)
        for ids, block in self.blocks():
            whole[ids] = block
        return self.team.sum(whole)

    def holds_counts(self, columns: Array) -> Array:
        """Which `columns`, as the caller gave them, are whole numbers and not all even. No rounding error is that."""
        units = np.zeros((len(columns), self.shape[1]), self.dtype)
        units[np.arange(len(columns)), columns] = 1
        values = np.abs(self.apply(units))
        return (values % 1 == 0).all(axis=1) & (values % 2 == 1).any(axis=1)

    @cached_property
    def norms(self) -> Array:
        """The length of every row, in double precision. For an operator they are estimates."""
        return self.measure_norms()

    def measure_norms(self) -> Array:
        """The exact lengths, from a pass over the rows."""
        lengths = np.zeros(self.shape[0])
        for ids, block in self.blocks():
            lengths[ids] = norms(block)
        return self.team.sum(lengths)

    def column_norms(self, factors: Array | None = None) -> Array:
        """The length of every column of diag(factors)·M."""
        lengths = np.zeros(self.shape[1])
        for ids, block in self.blocks():
            lengths = np.hypot(lengths, norms((block if factors is None else block * factors[ids, None]).T))
        return lengths

    def astype(self, dtype: DType) -> "Rows":
        """The same matrix in a wider dtype. Storages provide this; views are built on the result."""
        raise NotImplementedError

    def in_dtype(self, dtype: DType) -> "Rows":
        """As `astype`, but these same rows, with their cached norms, if they have that dtype already."""
        return self if self.dtype == dtype else self.astype(dtype)

    def residual(self, b: Array, x: Array) -> Array:
        return b - self.apply(x) if x.any() else b.copy()
