"""The tree of fronts for an order of the roots, with the exact cost and size of each."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from .costs import front_costs, front_flops

_WIDEST_FRONT = 256  # wider blocks gain little speed, and waste their upper triangles


class Tree(NamedTuple):
    """Roots are numbered in a postorder, and so are the fronts, each of which is a run of roots."""

    order: Array  # the row behind each root
    places: Array  # the inverse
    firsts: Array  # each front's first root, and then their number
    heights: Array  # how many rows each front reaches, its own included
    above: Array  # each front's parent, or the number of fronts
    subtree_flops: Array
    steps: Array  # orth steps of each front
    costs: Array
    tallest: int
    flops: float  # the part of the costs of one triangle that is arithmetic

    @property
    def widths(self) -> Array:
        return np.diff(self.firsts)

    @property
    def entries(self) -> Array:
        return self.widths * self.heights


class Layout(NamedTuple):
    """Where the kernels find the rows and coefficients of the fronts."""

    reach: Array
    rows: Array
    offsets: Array
    source_starts: Array
    sources: Array


def _inverse(order: Array) -> Array:
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return places


def pattern(gram: Any) -> tuple[Array, Array]:
    """With one pair of index types, so that each kernel is compiled once."""
    return gram.indptr.astype(np.int64), gram.indices.astype(np.int32, copy=False).view(np.uint32)


def analyse(gram: Any, order: Array, top: int = 0) -> Tree:
    """The last `top` roots of the order must meet each other in the pattern, and get one front to themselves."""
    from ..._kernels.tree import column_counts, elimination_tree, group_fronts

    n, graph = len(order), pattern(gram)
    parents, work = np.empty(n, np.int64), np.empty((3, n + 1), np.int64)
    elimination_tree(*graph, order, _inverse(order), parents, work)
    work[1, n] = n
    postorder = _inverse(work[1, :n])
    order, parents = order[postorder], work[1, parents[postorder]]
    places = _inverse(order)
    column_counts(*graph, order, places, parents, work)
    counts, opens, subtree_flops = work[0, :n], np.zeros(n + 1, bool), np.zeros(n + 1)
    group_fronts(parents, counts, _WIDEST_FRONT, opens, subtree_flops)
    opens[n - top :] = False
    opens[[n - top, n]] = True
    firsts, front_of = np.flatnonzero(opens), np.cumsum(opens) - 1
    lasts = firsts[1:] - 1
    widths, steps = np.diff(firsts), np.add.reduceat(counts - 1, firsts[:-1])
    heights = widths + counts[lasts] - 1
    costs = front_costs(widths, heights, gram.dtype)
    return Tree(
        order,
        places,
        firsts,
        heights,
        front_of[parents[lasts]],
        subtree_flops[lasts],
        steps,
        costs,
        int(heights.max(initial=0)),
        float(front_flops(widths, heights, gram.dtype).sum()),
    )


def lay_out(gram: Any, tree: Tree) -> Layout:
    from ..._kernels.tree import front_rows

    count, latest = len(tree.heights), np.full(len(tree.heights), -1)
    reach, offsets = (np.concatenate([[0], np.cumsum(sizes)]) for sizes in (tree.heights, tree.entries))
    front_of, rows = np.repeat(np.arange(count, dtype=np.int32), tree.widths), np.empty(reach[-1], np.uint32)
    front_rows(*pattern(gram), tree.order, tree.places, front_of, tree.above, reach, reach.copy(), latest, rows)

    targets = front_of[rows]
    opens = np.ones(len(rows) + 1, bool)
    np.not_equal(targets[1:], targets[:-1], out=opens[1:-1])
    opens[reach] = True
    bounds = np.flatnonzero(opens)
    spans = np.column_stack([np.searchsorted(reach, bounds[:-1], side="right") - 1, bounds[:-1], np.diff(bounds)])
    spans = spans[spans[:, 0] != targets[spans[:, 1]]]
    targets = targets[spans[:, 1]]
    source_starts = np.concatenate([[0], np.cumsum(np.bincount(targets, minlength=count))])
    return Layout(reach, rows, offsets, source_starts, spans[np.argsort(targets, kind="stable")])
