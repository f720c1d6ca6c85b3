"""The processes that share a system."""

import numpy as np

from .._base.types import Array


class Team:
    """A team of one. MPI supplies larger ones, in which every member holds the same vectors but its own rows."""

    rank = 0
    size = 1

    def sum(self, array: Array) -> Array:
        """The sum of every member's array, identical on all of them."""
        return array

    def assemble(self, part: Array, places: Array, length: int) -> Array:
        """The array of `length` rows, of which this member has those at `places`, an ascending list or a mask."""
        return part

    def exchange(self, parts: list[Array], shapes: list[tuple[int, int]]) -> list[Array]:
        """Send one part to each member, and get one of that shape from each."""
        return parts

    def concatenate(self, ids: Array) -> tuple[Array, Array]:
        """Every member's values, one after the other, and the places of this member's among them."""
        return ids, np.arange(len(ids))


SOLO = Team()
