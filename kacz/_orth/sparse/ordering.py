"""Orders of the roots under which the Cholesky factor stays sparse."""

import math
import signal
from typing import Any

import numpy as np

from ..._base.types import Array


def by_minimum_degree(gram: Any) -> Array:
    """Quick, and about the best for banded, planar and irregular patterns."""
    from ..._kernels import minimum_degree as kernels

    n, lengths = gram.shape[0], np.diff(gram.indptr)
    is_dense = lengths > max(16, 10 * math.sqrt(n))  # these would be scanned at every turn, and belong last anyway
    live = np.flatnonzero(~is_dense)
    table = np.zeros((n, kernels.COLUMNS), np.int32)
    table[:, kernels.LENGTH], table[live, kernels.WEIGHT] = lengths, 1
    degrees = lengths - 1 - np.bincount(gram[np.flatnonzero(is_dense)].indices, minlength=n)
    table[:, kernels.DEGREE] = degrees

    chain = live[np.argsort(degrees[live], kind="stable")]
    opens = np.diff(degrees[chain], prepend=-1) > 0
    heads = np.full(n + 1, -1, np.int32)
    heads[degrees[chain[opens]]] = chain[opens]
    table[chain, kernels.PREVIOUS] = np.where(opens, -1, np.roll(chain, 1))
    table[chain, kernels.NEXT] = np.where(np.roll(opens, -1), -1, np.roll(chain, -1))

    starts, lists = gram.indptr.astype(np.int64), gram.indices.astype(np.int32, copy=False)
    buckets, turns, state = np.full((n, 2), -1), np.full(n, n + 1), np.array([len(live), gram.nnz, 0, 0])
    finished = False
    while not finished:
        lists = np.concatenate([lists, np.empty(len(lists) // 2 + 2 * n, np.int32)])
        finished = kernels.eliminate(starts, lists, table, heads, buckets, turns, state)
    while (followers := np.flatnonzero(turns < 0)).size:
        turns[followers] = turns[-1 - turns[followers]]
    return np.argsort(turns, kind="stable")


def by_dissection(gram: Any) -> Array:
    """Some six times dearer, but on large and on solid meshes it saves most of the flops."""
    import pymetis

    own = np.repeat(np.arange(gram.shape[0]), np.diff(gram.indptr))
    index_type = pymetis.zero_copy_dtype()
    starts = (gram.indptr - np.arange(len(gram.indptr))).astype(index_type)
    graph = pymetis.CSRAdjacency(starts, gram.indices[gram.indices != own].astype(index_type))
    while True:
        try:
            return np.asarray(pymetis.nested_dissection(graph)[0], np.int64)
        except RuntimeError:
            if not _has_passed_on_a_signal():
                raise


def _has_passed_on_a_signal() -> bool:
    """METIS catches SIGTERM, and reports a lack of memory by SIGABRT. It jumps out of the handler of either, which
    leaves that signal blocked. SIGTERM is raised again, and the ordering starts anew if the process lives on.
    """
    if not hasattr(signal, "pthread_sigmask"):
        return False
    caught = signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGTERM, signal.SIGABRT))
    if signal.SIGABRT in caught:
        raise MemoryError("in the nested dissection of METIS") from None
    if signal.SIGTERM in caught:
        signal.raise_signal(signal.SIGTERM)
    return signal.SIGTERM in caught
