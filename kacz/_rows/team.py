"""The processes that share a system."""

from .._types import Array


class Team:
    """A team of one. MPI supplies larger ones, in which every member holds the same vectors but its own rows."""

    rank = 0
    size = 1

    def sum(self, array: Array) -> Array:
        """The sum of every member's array, identical on all of them."""
        return array


SOLO = Team()
