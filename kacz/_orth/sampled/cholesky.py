"""G ≈ CCᴴ for a graph, by approximate Gaussian elimination in rounds of independent roots.

Each root is eliminated exactly. The clique that it would leave among the root's neighbours is replaced by a random tree
with the same expectation, so the graph never grows, and its parts stay connected. A link that counts as several
copies is drawn so many times, which lowers the variance.

References: Kyng and Sachdeva (2016); Gao, Kyng and Spielman (2023).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, double_dtype
from ..._base.work_log import note_work_arrays
from ..._rows.base import kernel_arrays
from ..factor import Factor
from .graph import Graph

_SPARE = 3  # links of room for each vertex
_POOL = 1.4  # times the room that the links first take; a full pool is repacked
_HEAVIEST = 100  # the binary exponent of the largest diagonal entry, which leaves single precision most of its range
_CHUNK = 2**21  # links between two chances to hear Ctrl-C
_IN_CACHE = 2**16
_VERTEX_BYTES = 110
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


def weight_unit(graph: Graph) -> float:
    return math.ldexp(1.0, _HEAVIEST - math.frexp(graph.diagonal.max())[1])


def expected_entries(graph: Graph | Links, copies: int) -> float:
    """Measured on meshes and neighbour graphs."""
    return (0.6 + 0.5 * copies**0.8) * max(graph.entries - graph.size * 0.2, 0)


def _pool_length(graph: Graph | Links, copies: int) -> int:
    return int(_POOL * copies**0.5 * (graph.entries + _SPARE * copies * graph.size)) + 1024


def working_bytes(graph: Graph | Links, copies: int, entries: float) -> float:
    """While a factor of so many entries is made."""
    return 16 * _pool_length(graph, copies) + 16 * entries + _VERTEX_BYTES * graph.size


class NoRoomError(Exception):
    pass


class Elimination:
    """Raises `NoRoomError` if the factor needs more than `most_entries`."""

    def __init__(self, graph: Links, copies: int, most_entries: float, seed: int) -> None:
        from ..._kernels import sampled

        self._kernels, self._copies, self._most, size = sampled, copies, most_entries, graph.size
        self.surplus, self._is_root = graph.surplus, np.zeros(size, np.uint8)
        self._vertices = np.zeros((size, sampled.FIELDS), np.int32)
        self._words, self._counters = np.empty(2 * _pool_length(graph, copies), np.uint32), np.zeros(3, np.int64)
        self._counters[sampled.POOL_END] = sampled.lay_out(
            kernel_arrays(graph.matrix), graph.factor, graph.keeps_signs, copies, _SPARE * copies, self._vertices,
            self._words, self._words.view(np.float32),
        )  # fmt: skip
        room = int(min(0.5 * expected_entries(graph, copies), most_entries))
        self.places, self.pivots = np.empty(size, np.uint32), np.empty(size)  # of each vertex among the roots
        self.factor = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)  # root, neighbour, share
        self._random = np.array([seed], np.uint64)
        self.rounds = 0

    def run(self, spared: Array | None = None) -> "Elimination":
        """Every vertex becomes a root but those `spared`, which take the last places."""
        left = np.arange(len(self.pivots), dtype=np.uint32)
        if spared is not None:
            self.places[spared], left = left[len(left) - len(spared) :], np.delete(left, spared)
        while len(left):
            mean = float(self._vertices[left, self._kernels.DEGREE].mean())
            self.rounds, done, chunk = self.rounds + 1, 0, 1 + int(_CHUNK / (mean + 4))
            while done < len(left):
                some = left[done : done + chunk]
                taken = self._eliminate(some, math.ceil(mean))
                if taken < len(some):
                    self._make_room(int(self._vertices[some[taken], self._kernels.DEGREE]))
                done += taken
            left = left[self._is_root[left] == 0]
        note_work_arrays(self._words.nbytes + 16 * len(self.factor[0]) + _VERTEX_BYTES * len(self.pivots))
        self._resize(int(self._counters[self._kernels.ENTRIES]))
        neighbours = self.factor[1]
        for start in range(0, len(neighbours), _IN_CACHE):  # in the order of the roots, later rounds lie together
            neighbours[start : start + _IN_CACHE] = self.places.take(neighbours[start : start + _IN_CACHE])
        return self

    def links_left(self) -> tuple[Array, Array, Array]:
        """The ends and the weight of each link among the spared vertices."""
        kernels, left = self._kernels, np.flatnonzero(self._is_root == 0)
        starts, counts = self._vertices[left, kernels.START], self._vertices[left, kernels.USED]
        words = 2 * (np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts))
        i, j = np.repeat(left, counts), self._words[words] >> kernels.COPY_BITS
        is_live = (i < j) & (self._is_root[j] == 0)
        return i[is_live], j[is_live], self._words.view(np.float32)[words[is_live] + 1].astype(float)

    def _resize(self, entries: int) -> None:
        for array in self.factor:
            array.resize(entries, refcheck=False)

    def _eliminate(self, candidates: Array, most_degree: int) -> int:
        graph = self._vertices, self._words, self._words.view(np.float32), self.surplus, self._is_root
        factor, size = (self.places, self.pivots, *self.factor), most_degree + 1
        work = np.empty(size, np.uint32), np.empty(size, np.int32), np.empty(size), np.empty(size)
        return self._kernels.eliminate(
            candidates, self.rounds, most_degree, self._copies, graph, factor, work, self._counters, self._random
        )

    def _make_room(self, degree: int) -> None:
        """For the next root, in the factor or else in the pool."""
        kernels, spare = self._kernels, _SPARE * self._copies
        if (needed := int(self._counters[kernels.ENTRIES]) + degree) > len(self.factor[0]):
            if needed > self._most:
                raise NoRoomError
            self._resize(int(min(1.15 * needed, self._most)))
            return
        left = np.flatnonzero(self._is_root == 0).astype(np.uint32)
        packed = 1.5 * self._vertices[left, kernels.DEGREE].sum() + spare * len(left)
        is_too_small = self._counters[kernels.POOL_END] <= packed  # so repacking would free nothing
        length = int(max(_POOL * packed, len(self._words) * is_too_small)) + 1024
        if length >= 2**31:
            raise NoRoomError
        words = np.empty(2 * length, np.uint32)
        self._counters[kernels.POOL_END] = kernels.repack(
            left, spare, self._vertices, self._words, self._is_root, words
        )
        self._words = words


class SampledCholesky(Factor):
    """The row operations Pᴴ = C⁻¹ of an elimination, on vertices whose diagonal entries were `own`.

    The last root of a floating part has no pivot. It is left out if the part `is_known` to be singular.
    """

    def __init__(self, done: Elimination, own: Array, unit: float, is_known: bool) -> None:
        self._kernels, self._factor, self.rounds = done._kernels, done.factor, done.rounds
        self._places, self._order = done.places.astype(np.intp), np.empty(len(own), np.intp)
        self._order[self._places] = np.arange(len(own))
        pivots, live = np.where(done.pivots > 0, done.pivots / unit, own), (done.pivots if is_known else own) > 0
        self.gained = float(np.log(own[live] / pivots[live]).sum()) / 2
        self._scale = np.divide(1.0, np.sqrt(pivots), out=np.zeros(len(own)), where=live)[self._order]
        self.live, self.entries = live[self._order], len(done.factor[0])
        self.stored_bytes = sum(array.nbytes for array in (*done.factor, self._scale, self._places, self._order))

    def _substituted(self, vectors: Array, backward: bool) -> Array:
        """In place, if they are real."""
        if vectors.dtype.kind == "c":
            real, imaginary = (self._substituted(part.copy(), backward) for part in (vectors.real, vectors.imag))
            return real + 1j * imaginary
        roots, neighbours, shares = self._factor
        targets, sources = (roots, neighbours) if backward else (neighbours, roots)
        for vector in vectors:
            self._kernels.substitute(targets, sources, shares, vector, backward)
        return vectors

    def solve(self, residuals: Array) -> Array:
        """The result is in the order of the roots."""
        ordered = residuals.take(self._order, axis=1).astype(double_dtype(residuals.dtype), copy=False)
        found = self._substituted(ordered, backward=False)
        found *= self._scale
        return found

    def solve_adjoint(self, vectors: Array) -> Array:
        found = self._substituted(np.multiply(vectors, self._scale, order="C"), backward=True)
        return found.take(self._places, axis=1)


def sampled_cholesky(
    graph: Graph, copies: int, most_entries: float, is_known: bool, rng: np.random.Generator
) -> SampledCholesky:
    unit = weight_unit(graph)
    links = Links(graph.links, -graph.sign * unit, graph.keeps_signs, graph.surplus() * unit)
    done = Elimination(links, copies, most_entries, int(rng.integers(2**63, dtype=np.uint64))).run()
    return SampledCholesky(done, graph.diagonal, unit, is_known)
