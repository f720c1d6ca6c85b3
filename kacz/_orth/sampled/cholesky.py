"""G ≈ CCᴴ for a graph, from its approximate Gaussian elimination."""

import math

import numpy as np

from ..._base.threads import run_together, workers_allowed
from ..._base.types import Array
from ..factor import Diagonal, Factor
from .elimination import Elimination, Links, Stretch
from .graph import Graph

_HEAVIEST = 100  # the binary exponent of the largest diagonal entry, which leaves single precision most of its range
_ENTRIES_A_THREAD = 4e5
_SAMPLE, _MOST_CUT = 1000, 0.2  # of the links may be those of vertices that touch another thread's part


def weight_unit(graph: Graph) -> float:
    return math.ldexp(1.0, _HEAVIEST - math.frexp(graph.diagonal.max())[1])


class SampledCholesky(Factor):
    """The row operations Pᴴ = C⁻¹ of an elimination, on vertices whose diagonal entries were `own`.

    The last root of a floating part has no pivot. It is left out if the part `is_known` to be singular.
    """

    def __init__(self, done: Elimination, own: Array, unit: float, is_known: bool) -> None:
        self._kernels, self.rounds, (*self._first, last) = done.kernels, done.rounds, done.stretches
        self._last = last._replace(span=slice(last.span.start, None))  # with any vertices that were spared
        self._places, self._order = done.places.astype(np.intp), np.empty(len(own), np.intp)
        self._order[self._places] = np.arange(len(own))
        pivots, live = np.where(done.pivots > 0, done.pivots / unit, own), (done.pivots if is_known else own) > 0
        self.gained = float(np.log(own[live] / pivots[live]).sum()) / 2
        self._scale = np.divide(1.0, np.sqrt(pivots), out=np.zeros(len(own)), where=live)[self._order]
        self.live, self.entries = live[self._order], done.entries
        self.stored_bytes = 16 * self.entries + 24 * len(own)

    @property
    def log_det(self) -> float:
        return Diagonal(self._scale).log_det

    def _forward(self, stretch: Stretch, residual: Array, found: Array) -> None:
        span, roots, neighbours, shares = stretch
        if stretch is not self._last:
            residual.take(self._order[span], out=found[span], mode="wrap")
        self._kernels.substitute(neighbours, roots, shares, found, False)
        found[span] *= self._scale[span]

    def _backward(self, stretch: Stretch, vector: Array, work: Array) -> None:
        span, roots, neighbours, shares = stretch
        np.multiply(vector[span], self._scale[span], out=work[span])
        self._kernels.substitute(roots, neighbours, shares, work, True)

    def solve(self, residuals: Array) -> Array:
        """The result is in the order of the roots."""
        if residuals.dtype.kind == "c":
            return self.solve(residuals.real) + 1j * self.solve(residuals.imag)
        results, last = np.empty(residuals.shape), self._last
        for residual, found in zip(np.ascontiguousarray(residuals, float), results, strict=True):
            residual.take(self._order[last.span], out=found[last.span], mode="wrap")
            run_together(self._forward, [(stretch, residual, found) for stretch in self._first])
            self._forward(last, residual, found)
        return results

    def solve_adjoint(self, vectors: Array) -> Array:
        if vectors.dtype.kind == "c":
            return self.solve_adjoint(vectors.real) + 1j * self.solve_adjoint(vectors.imag)
        results, work = np.empty(vectors.shape), np.empty(vectors.shape[1])
        for vector, found in zip(vectors, results, strict=True):
            self._backward(self._last, vector, work)
            run_together(self._backward, [(stretch, vector, work) for stretch in self._first])
            work.take(self._places, out=found, mode="wrap")
        return results


def _parts_for_threads(graph: Graph) -> Array | None:
    """Stretches of the vertices as they are numbered, or else as a search meets them, if few links join those."""
    count, size = min(workers_allowed(), int(graph.entries / _ENTRIES_A_THREAD)), graph.size
    if count < 2:
        return None
    sample = (
        np.searchsorted(graph.links.indptr, np.random.default_rng(0).integers(graph.entries, size=_SAMPLE), "right") - 1
    )
    links, spent = graph.links[sample].tocoo(), np.diff(graph.links.indptr).astype(np.int64)
    for order in (lambda: np.arange(size), graph.breadth_first):
        parts, vertices = np.empty(size, np.uint8), order()
        parts[vertices] = (np.cumsum(spent[vertices] + 1) - 1) * count // (graph.entries + size)
        if len(np.unique(links.row[parts[links.col] != parts[sample[links.row]]])) < _MOST_CUT * _SAMPLE:
            return parts
    return None


def sampled_cholesky(
    graph: Graph, copies: int, most_entries: float, is_known: bool, rng: np.random.Generator
) -> SampledCholesky:
    unit, seed = weight_unit(graph), int(rng.integers(2**63, dtype=np.uint64))
    links = Links(graph.links, -graph.sign * unit, graph.keeps_signs, graph.surplus() * unit)
    done = Elimination(links, copies, most_entries, seed, parts=_parts_for_threads(graph))
    return SampledCholesky(done, graph.diagonal, unit, is_known)
