"""Vectors of which each member of a team keeps a part, so that a sweep exchanges only what members share."""

from typing import Any

import numpy as np

from .._base.blas import inner
from .._base.types import Array
from .team import SOLO, Team


class Division:
    """The trivial one: every member has whole vectors. All vectors here are batches, one to a row."""

    team: Team = SOLO

    def own(self, whole: Array) -> Array:
        return whole

    def whole(self, own: Array) -> Array:
        return own

    def with_ghosts(self, own: Array) -> Array:
        """The own entries, and after them those that this member reads and others keep."""
        return own

    def collected(self, local: Array) -> Array:
        """The adjoint of `with_ghosts`: what stands at a ghost is added to the entry at its keeper."""
        return local

    def ids(self, places: Array) -> Array:
        """Where entries of a vector with ghosts stand in the whole one."""
        return places

    def find(self, ids: Array) -> tuple[Array, Array]:
        """Which of these entries this member keeps, and their places in its part."""
        return np.ones(len(ids), bool), ids

    def inner(self, *pairs: tuple[Array, Array]) -> Any:
        """Those of the whole vectors for each pair of own parts, in one exchange."""
        found = [inner(a, b) for a, b in pairs]
        return found if self.team.size == 1 else self.team.sum(np.array(found))


WHOLE = Division()


class Parts(Division):
    """This member keeps the entries `kept`, an ascending list, of vectors of this `length`."""

    def __init__(self, kept: Array, length: int, team: Team) -> None:
        self.kept, self.team, self._length = kept, team, length
        self._counts = team.assemble(np.array([len(kept)]), np.array([team.rank]), team.size)
        start = int(self._counts[: team.rank].sum())
        self._span = slice(start, start + len(kept))
        is_astray = len(kept) > 0 and (kept[0] != start or kept[-1] != start + len(kept) - 1)
        self._places: Array | None = None  # of each entry among the members' parts, unless those are in order
        if team.any(is_astray):
            self._places = np.empty(length, np.intp)
            self._places[team.join(kept.astype(np.int64)[None], self._counts)[0]] = np.arange(length)

    def own(self, whole: Array) -> Array:
        return np.ascontiguousarray(whole[:, self._span]) if self._places is None else whole.take(self.kept, axis=1)

    def whole(self, own: Array) -> Array:
        joined = self.team.join(own, self._counts)
        return joined if self._places is None else joined.take(self._places, axis=1)

    def ids(self, places: Array) -> Array:
        return self.kept[places]

    def find(self, ids: Array) -> tuple[Array, Array]:
        is_kept = np.isin(ids, self.kept)
        return is_kept, np.searchsorted(self.kept, ids[is_kept])


class Halo(Parts):
    """The unknowns of a member's sparse rows, `matrix`. `keepers` names the member that keeps each one."""

    def __init__(self, matrix: Any, keepers: Array, team: Team) -> None:
        is_kept, is_read = keepers == team.rank, np.zeros(len(keepers), bool)
        super().__init__(np.flatnonzero(is_kept), len(keepers), team)
        is_read[matrix.indices] = True
        ghosts = np.flatnonzero(is_read & ~is_kept)
        ghosts = ghosts[np.argsort(keepers[ghosts], kind="stable")]
        self._ids = np.concatenate([self.kept, ghosts])
        self._sizes = np.bincount(keepers[ghosts], minlength=team.size)
        self._asked = [np.searchsorted(self.kept, ids) for ids in team.swap(self._by_keeper(ghosts))]

    def _by_keeper(self, ghosts: Array) -> list[Array]:
        return np.split(ghosts, np.cumsum(self._sizes)[:-1], axis=-1)

    def renumbered(self, matrix: Any) -> Any:
        """To multiply vectors with ghosts. Its indices are no longer sorted."""
        places = np.zeros(self._length, matrix.indices.dtype)
        places[self._ids] = np.arange(len(self._ids))
        parts = matrix.data, places[matrix.indices], matrix.indptr
        return type(matrix)(parts, shape=(matrix.shape[0], len(self._ids)))

    def ghosts(self, own: Array) -> Array:
        sent, shapes = [own.take(ids, axis=1) for ids in self._asked], [(len(own), int(n)) for n in self._sizes]
        return np.concatenate(self.team.exchange(sent, shapes), axis=1)

    def with_ghosts(self, own: Array) -> Array:
        return np.concatenate([own, self.ghosts(own)], axis=1)

    def collected(self, local: Array) -> Array:
        own, shapes = local[:, : len(self.kept)].copy(), [(len(local), len(ids)) for ids in self._asked]
        received = self.team.exchange(self._by_keeper(local[:, len(self.kept) :]), shapes)
        for ids, part in zip(self._asked, received, strict=True):
            own[:, ids] += part
        return own

    def ids(self, places: Array) -> Array:
        return self._ids[places]


def cut_links(local: Any) -> tuple[Array, Array, Array]:
    """The entries of a member's rows that lead to ghosts: their places, rows and columns."""
    places = np.flatnonzero(local.indices >= local.shape[0])
    return places, np.searchsorted(local.indptr, places, side="right") - 1, local.indices[places]
