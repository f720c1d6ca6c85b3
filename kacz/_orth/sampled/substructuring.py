"""Sampled Cholesky across a team, with the division among the members as the first dissection.

One end of each link between two members is a separator vertex. Each member eliminates its other vertices, which
leaves a sparse graph on the separator, and all finish that with the same random numbers. The result is a sampled
factor of the whole graph in another order, so the sweeps after it do not depend on the number of members.
"""

from typing import Any

import numpy as np

from ..._base.types import Array
from ..._rows.division import Parts, cut_links
from ..factor import Factor
from .cholesky import SampledCholesky, weight_unit
from .components import all_links
from .elimination import Elimination, Links, NoRoomError, working_bytes
from .graph import Graph


def _own_links(graph: Graph) -> tuple[Any, Array]:
    """A member's graph with ghosts, and which of its own vertices are in the separator.

    A cut link goes to the member at its end of lower degree, so that hubs make up the separator.
    """
    from scipy import sparse

    local, division, (count, width) = graph.links, graph.division, graph.links.shape
    degrees = division.with_ghosts(np.diff(local.indptr).astype(np.int64)[None])[0]
    places, rows, columns = cut_links(local)
    standing = [degrees[ends] * graph.size + division.ids(ends) for ends in (rows, columns)]
    is_ours = standing[0] < standing[1]
    back = sparse.csr_array(
        (local.data[places[is_ours]], (columns[is_ours] - count, rows[is_ours])), (width - count, width)
    )
    values = np.append(local.data, back.data)
    values[places[~is_ours]] = 0
    indices = np.concatenate([local.indices, back.indices], dtype=local.indices.dtype)
    pointers = np.concatenate([local.indptr, local.nnz + back.indptr[1:]], dtype=local.indptr.dtype)
    is_separator = division.collected(np.bincount(columns[is_ours], minlength=width)[None])[0] > 0
    return sparse.csr_array((values, indices, pointers), (width, width)), is_separator


class SharedSampledCholesky(Factor):
    """As `SampledCholesky`, on each member's own part of the vectors. `most_entries` is for all of them together."""

    def __init__(
        self, graph: Graph, copies: int, most_entries: float, is_known: bool, rng: np.random.Generator
    ) -> None:
        division, unit, seed = graph.division, weight_unit(graph), int(rng.integers(2**62))
        team, (matrix, is_separator) = division.team, _own_links(graph)
        count, width, separator = len(is_separator), matrix.shape[0], np.flatnonzero(is_separator)
        ids, own_slots = team.concatenate(division.ids(separator).astype(np.int64))
        self._separator, self._size = Parts(own_slots, len(ids), team), len(ids)
        slots = np.full(count, -1)
        slots[separator] = own_slots
        slots, spared = division.with_ghosts(slots[None])[0], np.append(separator, np.arange(count, width))
        self._count, self._roots, self._slots = count, count - len(separator), slots[spared]

        surplus = np.pad(division.own(graph.surplus()[None])[0] * unit, (0, width - count))
        links = Links(matrix, -graph.sign * unit, graph.keeps_signs, surplus)
        try:
            share = most_entries * links.entries / graph.entries
            done = Elimination(links, copies, share, seed + 1 + team.rank, spared)
        except NoRoomError:
            done = None
        if team.any(done is None):
            raise NoRoomError
        assert done is not None
        i, j, weights = done.links_left()
        diagonal = np.pad(division.own(graph.diagonal[None])[0], (0, width - count))
        diagonal[spared], done.pivots[spared] = 1, unit  # their scale comes with the separator's factor
        self._own = own = SampledCholesky(done, diagonal, unit, is_known)
        del done, links, matrix

        entries, gained, nbytes = team.sum(np.array([own.entries, own.gained, own.stored_bytes]))
        top = Links(
            all_links((slots[i], slots[j]), weights, len(ids), team), 1.0, True, self._sum(surplus[None, spared])[0]
        )
        room = (most_entries - entries + working_bytes(graph, copies, 0) / 16) / team.size
        if (room := min(room - working_bytes(top, copies, 0) / 16, most_entries - entries)) < 0:
            raise NoRoomError
        self._top = SampledCholesky(Elimination(top, copies, room, seed), graph.diagonal[ids], unit, is_known)
        self.live = np.append(own.live[: self._roots], self._top.live[own_slots])
        self.entries, self.gained = int(entries) + self._top.entries, float(gained) + self._top.gained
        self.stored_bytes = int(nbytes) + team.size * self._top.stored_bytes

    def _sum(self, spared: Array) -> Array:
        """Over the members, on the separator. A ghost outside it has no links here, and lands in a last slot."""
        total = np.zeros((len(spared), self._size + 1), spared.dtype)
        total[:, self._slots] = spared
        return self._separator.team.sum(total[:, :-1])

    def solve(self, residuals: Array) -> Array:
        found = self._own.solve(np.pad(residuals, ((0, 0), (0, self._roots + len(self._slots) - self._count))))
        top = self._top.solve(self._sum(found[:, self._roots :]))
        found[:, self._roots : self._count] = self._separator.own(top)
        return found[:, : self._count]

    def solve_adjoint(self, vectors: Array) -> Array:
        top = self._top.solve_adjoint(self._separator.whole(vectors[:, self._roots :]))
        spared = np.pad(top, ((0, 0), (0, 1)))[:, self._slots]
        return self._own.solve_adjoint(np.concatenate([vectors[:, : self._roots], spared], axis=1))[:, : self._count]
