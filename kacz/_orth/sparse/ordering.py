"""Orders of the roots under which the Cholesky factor stays sparse."""

import math
import signal
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.types import Array
from .elimination_tree import pattern

_SMALL = 3e5  # entries, which are ordered in a few milliseconds anyway
_SAMPLE = 200
# The share of their neighbours that merged vertices have in common, and the least mean size of a node. Dropped zeros
# leave those at one point only 0.6. So much do some others have too, but seldom more than two together.
_LIKENESS = (0.9, 1.8), (0.75, 2.5), (0.6, 2.5)


def _node_of_each(gram: Any) -> Array | None:
    from ..._kernels.nodes import group_alike

    n, graph = gram.shape[0], pattern(gram)
    sample = np.random.default_rng(0).integers(n, size=min(_SAMPLE, n // 20 + 1))
    for share, size in _LIKENESS:
        marks, nodes = np.full((2, n), -1, np.int32)
        if size * group_alike(*graph, sample, share, marks, nodes) <= np.count_nonzero(nodes >= 0):
            marks, nodes = np.full((2, n), -1, np.int32)
            if size * group_alike(*graph, np.arange(n), share, marks, nodes) <= n:
                return nodes
    return None


class Nodes:
    """The pattern with its vertices of nearly equal neighbours merged, such as the unknowns at one point of a mesh.

    It is ordered several times sooner, for about the same fill (Ashcraft, 1995).
    """

    def __init__(self, gram: Any, may_merge: bool = True) -> None:
        self.graph, self._of_vertex = gram, _node_of_each(gram) if may_merge and gram.nnz > _SMALL else None
        if (nodes := self._of_vertex) is not None:
            n, count = len(nodes), nodes.max() + 1
            members = type(gram)((np.ones(n, bool), (nodes, np.arange(n, dtype=np.int32))), (count, n))
            self.graph = members @ type(gram)((np.ones(gram.nnz, bool), nodes[gram.indices], gram.indptr), (n, count))

    def order(self, by: Callable[[Any, Array | None], Array]) -> Array:
        """Of the vertices."""
        if self._of_vertex is None:
            return by(self.graph, None) if self.graph.shape[0] else np.zeros(0, int)
        turns = np.argsort(by(self.graph, np.bincount(self._of_vertex)))
        return np.argsort(turns[self._of_vertex], kind="stable")


def by_minimum_degree(gram: Any, weights: Array | None = None) -> Array:
    """Quick, and about the best for banded, planar and irregular patterns."""
    from ..._kernels import minimum_degree as kernels

    n, lengths = gram.shape[0], np.diff(gram.indptr)
    is_dense = lengths > max(16, 10 * math.sqrt(n))  # these would be scanned at every turn, and belong last anyway
    live = np.flatnonzero(~is_dense)
    table = np.zeros((n, kernels.COLUMNS), np.int32)
    table[:, kernels.LENGTH], table[live, kernels.WEIGHT] = lengths, 1 if weights is None else weights[live]
    if weights is None:
        degrees = lengths - 1 - np.bincount(gram[np.flatnonzero(is_dense)].indices, minlength=n)
    else:
        degrees = gram @ table[:, kernels.WEIGHT] - table[:, kernels.WEIGHT]
    total = int(table[:, kernels.WEIGHT].sum())
    table[:, kernels.DEGREE] = degrees

    chain = live[np.argsort(degrees[live], kind="stable")]
    opens = np.diff(degrees[chain], prepend=-1) > 0
    heads = np.full(total + 1, -1, np.int32)
    heads[degrees[chain[opens]]] = chain[opens]
    table[chain, kernels.PREVIOUS] = np.where(opens, -1, np.roll(chain, 1))
    table[chain, kernels.NEXT] = np.where(np.roll(opens, -1), -1, np.roll(chain, -1))

    starts, lists = gram.indptr.astype(np.int64), gram.indices.astype(np.int32, copy=False)
    buckets, turns, state = np.full((n, 2), -1), np.full(n, n + 1), np.array([total, gram.nnz, 0, 0])
    finished = False
    while not finished:
        lists = np.concatenate([lists, np.empty(len(lists) // 2 + 2 * total, np.int32)])
        finished = kernels.eliminate(starts, lists, table, heads, buckets, turns, state)
    while (followers := np.flatnonzero(turns < 0)).size:
        turns[followers] = turns[-1 - turns[followers]]
    return np.argsort(turns, kind="stable")


def by_dissection(gram: Any, weights: Array | None = None) -> Array:
    """Some six times dearer, but on large and on solid meshes it saves most of the flops."""
    import pymetis

    own = np.repeat(np.arange(gram.shape[0]), np.diff(gram.indptr))
    index_type = pymetis.zero_copy_dtype()
    starts = (gram.indptr - np.arange(len(gram.indptr))).astype(index_type)
    graph = pymetis.CSRAdjacency(starts, gram.indices[gram.indices != own].astype(index_type))
    weights = None if weights is None else weights.astype(index_type)
    while True:
        try:
            return np.asarray(pymetis.nested_dissection(graph, vweights=weights)[0], np.int64)
        except RuntimeError:
            if not _has_passed_on_a_signal():
                raise


def _has_passed_on_a_signal() -> bool:
    """METIS catches SIGTERM, and reports a lack of memory by SIGABRT. It jumps out of the handler of either, which
    leaves that signal blocked. SIGTERM is raised again, and the ordering starts anew if the process lives on.
    Such a jump is unsafe, and now and then crashes. Blocking SIGTERM would be worse: METIS's handler would then run in
    another thread, which has nowhere to jump to.
    """
    if not hasattr(signal, "pthread_sigmask"):
        return False
    caught = signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGTERM, signal.SIGABRT))
    if signal.SIGABRT in caught:
        raise MemoryError("in the nested dissection of METIS") from None
    if signal.SIGTERM in caught:
        signal.raise_signal(signal.SIGTERM)
    return signal.SIGTERM in caught
