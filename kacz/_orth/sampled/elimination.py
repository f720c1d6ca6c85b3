"""Approximate Gaussian elimination on a graph, in rounds of independent roots.

Each root is eliminated exactly. The clique that it would leave among the root's neighbours is replaced by a random tree
with the same expectation, so the graph never grows, and its parts stay connected. A link that counts as several
copies is drawn so many times, which lowers the variance.

Threads each take a part of the graph, less the vertices that touch another part. Those follow on one thread.

References: Kyng and Sachdeva (2016); Gao, Kyng and Spielman (2023).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.threads import run_together
from ..._base.types import Array
from ..._base.work_log import note_work_arrays
from ..._rows.base import kernel_arrays
from .graph import Graph

_SPARE = 3  # links of room for each vertex
_POOL = 1.4  # times the room that the links first take; a full pool is repacked
_CHUNK = 2**21  # links between two chances to hear Ctrl-C
_IN_CACHE = 2**16
_VERTEX_BYTES = 110
_LONGEST_POOL = 2**31 - 1  # a vertex finds its links by an int32
MOST_VERTICES = 2**27


class Links(NamedTuple):
    """A graph as elimination takes it: the weights are `factor` times the entries of a symmetric CSR array."""

    matrix: Any
    factor: float
    keeps_signs: bool
    surplus: Array

    @property
    def size(self) -> int:
        return len(self.surplus)

    @property
    def entries(self) -> int:
        return int(self.matrix.nnz)


class Stretch(NamedTuple):
    """The entries of the factor for a run of roots. Vertices go by their places among the roots."""

    span: slice
    roots: Array
    neighbours: Array
    shares: Array


def expected_entries(graph: Graph | Links, copies: int) -> float:
    """Measured on meshes and neighbour graphs."""
    return (0.6 + 0.5 * copies**0.8) * max(graph.entries - graph.size * 0.2, 0)


def _pool_length(entries: int, size: int, copies: int) -> int:
    return int(_POOL * copies**0.5 * (entries + _SPARE * copies * size)) + 1024


def working_bytes(graph: Graph | Links, copies: int, entries: float) -> float:
    """While a factor of so many entries is made."""
    return 16 * _pool_length(graph.entries, graph.size, copies) + 16 * entries + _VERTEX_BYTES * graph.size


class NoRoomError(Exception):
    pass


def _new_pool(length: int) -> Array:
    if length > _LONGEST_POOL:
        raise NoRoomError
    return np.empty(2 * length, np.uint32)


class _Part:
    """Some vertices of an elimination, with a pool for their links and room for their entries of the factor."""

    def __init__(self, whole: "Elimination", members: Array, most_entries: float, seed: int) -> None:
        self._whole, self._kernels, self.members, self._most = whole, whole.kernels, members, most_entries
        self.words, self._counters = np.zeros(0, np.uint32), np.zeros(3, np.int64)
        self._random, self.rounds = np.array([seed], np.uint64), 0
        room = int(
            min(
                0.5 * expected_entries(whole.graph, whole.copies) * len(members) / max(whole.graph.size, 1),
                most_entries,
            )
        )
        self.factor = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)  # root, neighbour, share

    @property
    def left(self) -> Array:
        return self.members[self._whole.is_root[self.members] == 0]

    def lay_out(self, parts: Array, is_cut: Array) -> None:
        whole, (matrix, factor, keeps_signs, _), copies = self._whole, self._whole.graph, self._whole.copies
        entries = int(np.diff(matrix.indptr)[self.members].sum())
        self.words = _new_pool(_pool_length(entries, len(self.members), copies))
        self._counters[self._kernels.POOL_END] = self._kernels.lay_out(
            kernel_arrays(matrix), factor, keeps_signs, copies, _SPARE * copies, self.members, parts, is_cut,
            whole.vertices, self.words, self.words.view(np.float32),
        )  # fmt: skip

    def repack(self, sources: list["_Part"]) -> None:
        """Take a new pool for the live links of these parts."""
        whole, kernels, spare, end = self._whole, self._kernels, _SPARE * self._whole.copies, 0
        lefts = [source.left for source in sources]
        packed = sum(1.5 * whole.vertices[left, kernels.DEGREE].sum() + spare * len(left) for left in lefts)
        is_too_small = self._counters[kernels.POOL_END] <= packed  # so repacking would free nothing
        words = _new_pool(int(max(_POOL * packed, len(self.words) * is_too_small)) + 1024)
        for source, left in zip(sources, lefts, strict=True):
            end = kernels.repack(left, spare, whole.vertices, source.words, whole.is_root, words, end)
            source.words = words[:0].copy()
        self.words, self._counters[kernels.POOL_END] = words, end

    def eliminate(self, left: Array, first: int) -> None:
        """These members become the roots from number `first` on."""
        whole, kernels = self._whole, self._kernels
        self._counters[kernels.ROOTS], self.span = first, slice(first, first + len(left))
        while len(left):
            mean = float(whole.vertices[left, kernels.DEGREE].mean())
            self.rounds, done, chunk = self.rounds + 1, 0, 1 + int(_CHUNK / (mean + 4))
            while done < len(left):
                some = left[done : done + chunk]
                taken = self._eliminate(some, math.ceil(mean))
                if taken < len(some):
                    self._make_room(int(whole.vertices[some[taken], kernels.DEGREE]))
                done += taken
            left = left[whole.is_root[left] == 0]
        self._resize(int(self._counters[kernels.ENTRIES]))

    def _resize(self, entries: int) -> None:
        for array in self.factor:
            array.resize(entries, refcheck=False)

    def _eliminate(self, candidates: Array, most_degree: int) -> int:
        whole, size = self._whole, most_degree + 1
        graph = whole.vertices, self.words, self.words.view(np.float32), whole.graph.surplus, whole.is_root
        factor = whole.places, whole.pivots, *self.factor
        work = np.empty(size, np.uint32), np.empty(size, np.int32), np.empty(size), np.empty(size)
        return self._kernels.eliminate(
            candidates, self.rounds, most_degree, whole.copies, graph, factor, work, self._counters, self._random
        )

    def _make_room(self, degree: int) -> None:
        """For the next root, in the factor or else in the pool."""
        if (needed := int(self._counters[self._kernels.ENTRIES]) + degree) <= len(self.factor[0]):
            self.repack([self])
        elif needed > self._most:
            raise NoRoomError
        else:
            self._resize(int(min(1.15 * needed, self._most)))

    def renumber(self) -> None:
        """In the order of the roots, later rounds lie together."""
        neighbours = self.factor[1]
        for start in range(0, len(neighbours), _IN_CACHE):
            neighbours[start : start + _IN_CACHE] = self._whole.places.take(neighbours[start : start + _IN_CACHE])


class Elimination:
    """Every vertex becomes a root but those `spared`, which take the last places. `parts` gives the thread of each.

    The last of the `stretches` depends on the others, which do not meet. Raises `NoRoomError` beyond `most_entries`.
    """

    def __init__(
        self, graph: Links, copies: int, most_entries: float, seed: int, spared: Array | None = None,
        parts: Array | None = None,
    ) -> None:  # fmt: skip
        from ..._kernels import sampled

        self.kernels, self.graph, self.copies, size = sampled, graph, copies, graph.size
        self.vertices, self.is_root = np.zeros((size, sampled.FIELDS), np.int32), np.zeros(size, np.uint8)
        self.places, self.pivots = np.empty(size, np.uint32), np.empty(size)  # of each vertex among the roots
        spared = np.zeros(0, int) if spared is None else spared
        self.places[spared] = np.arange(size - len(spared), size)
        threads = [] if parts is None else self._side_by_side(parts, most_entries, seed)
        left = np.flatnonzero(self.is_root == 0).astype(np.uint32)
        last = _Part(self, left, most_entries - sum(len(part.factor[0]) for part in threads), seed)
        pool_bytes = sum(part.words.nbytes for part in threads)
        if threads:
            last.rounds = max(part.rounds for part in threads)
            last.repack(threads)
        else:
            last.lay_out(np.zeros(size, np.uint8), np.zeros(size, bool))
        last.eliminate(left[~np.isin(left, spared, kind="table")], size - len(left))
        run_together(_Part.renumber, [(part,) for part in (*threads, last)])
        self.stretches = [Stretch(part.span, *part.factor) for part in (*threads, last)]
        self.rounds, self._words = last.rounds, last.words
        self.entries = sum(len(stretch.roots) for stretch in self.stretches)
        note_work_arrays(pool_bytes + last.words.nbytes + 16 * self.entries + _VERTEX_BYTES * size)

    def _side_by_side(self, parts: Array, most_entries: float, seed: int) -> list[_Part]:
        count, is_cut = int(parts.max()) + 1, np.zeros(len(parts), bool)
        members = [np.flatnonzero(parts == k).astype(np.uint32) for k in range(count)]
        threads = [_Part(self, own, most_entries / count, seed + 1 + k) for k, own in enumerate(members)]
        run_together(_Part.lay_out, [(part, parts, is_cut) for part in threads])
        inner = [own[~is_cut[own]] for own in members]
        firsts = np.cumsum([0, *map(len, inner)]).tolist()
        run_together(_Part.eliminate, list(zip(threads, inner, firsts, strict=False)))
        return threads

    def links_left(self) -> tuple[Array, Array, Array]:
        """The ends and the weight of each link among the spared vertices."""
        kernels, left = self.kernels, np.flatnonzero(self.is_root == 0)
        starts, counts = self.vertices[left, kernels.START], self.vertices[left, kernels.USED]
        words = 2 * (np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts))
        i, j = np.repeat(left, counts), self._words[words] >> kernels.COPY_BITS
        is_live = (i < j) & (self.is_root[j] == 0)
        return i[is_live], j[is_live], self._words.view(np.float32)[words[is_live] + 1].astype(float)
