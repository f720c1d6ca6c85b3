"""The processes that share a system."""

from typing import Any

import numpy as np

from .._base.types import Array


class Team:
    """A team of one. MPI supplies larger ones, in which every member holds the same vectors but its own rows."""

    rank = 0
    size = 1

    def sum(self, array: Array) -> Array:
        """The sum of every member's array, identical on all of them."""
        return array

    def largest(self, array: Array) -> Array:
        """Entry by entry, over all members."""
        return array

    def member_with_most(self, counts: Array) -> Array:
        """Entry by entry. Of several, the last."""
        return self.largest(counts.astype(np.int64, copy=False) * self.size + self.rank) % self.size

    def hypot(self, lengths: Array) -> Array:
        """The root of the sum of their squares, which cannot overflow."""
        if self.size == 1:
            return lengths
        peaks = self.largest(lengths)
        return peaks * np.sqrt(self.sum((lengths / np.where(peaks > 0, peaks, 1.0)) ** 2))

    def any(self, holds: object) -> bool:
        """Whether it does on some member."""
        return bool(holds) if self.size == 1 else bool(self.sum(np.array([bool(holds)], np.int64))[0])

    def join(self, part: Array, counts: Array) -> Array:
        """The members' matrices side by side, which have so many columns."""
        return part

    def assemble(self, part: Array, places: Array, length: int) -> Array:
        """The array of `length` rows, of which this member has those at `places`, an ascending list or a mask."""
        return part

    def assemble_entries(self, part: Array, places: Array, length: int) -> Array:
        """As `assemble`, for a batch of vectors of which this member has the entries at `places`."""
        return np.ascontiguousarray(self.assemble(part.T, places, length).T)

    def exchange(self, parts: list[Array], shapes: list[tuple[int, int]]) -> list[Array]:
        """Send one part to each member, and get one of that shape from each."""
        return parts

    def swap(self, parts: list[Array]) -> list[Array]:
        """As `exchange`, for lists whose lengths the receivers do not know."""
        sizes = self.exchange([np.array([[len(part)]]) for part in parts], [(1, 1)] * self.size)
        return [part[0] for part in self.exchange([part[None] for part in parts], [(1, n.item()) for n in sizes])]

    def concatenate(self, ids: Array) -> tuple[Array, Array]:
        """Every member's values, one after the other, and the places of this member's among them."""
        counts = self.assemble(np.array([len(ids)]), np.array([self.rank]), self.size)
        return self.join(ids[None], counts)[0], counts[: self.rank].sum() + np.arange(len(ids))

    def all_entries(self, matrix: Any) -> Any:
        """The sum of every member's sparse array as a CSR array, identical on all of them."""
        from scipy import sparse

        if self.size == 1:
            return matrix.tocsr()
        own, index = matrix.tocoo(), np.int32 if max(matrix.shape) < 2**31 else np.int64
        rows, columns, values = (
            self.concatenate(part)[0] for part in (own.row.astype(index), own.col.astype(index), own.data)
        )
        return sparse.csr_array((values, (rows, columns)), shape=matrix.shape)


SOLO = Team()
