"""Multifrontal Householder QR without Q, on explicit rows, for κ above about 1e7.

The tree and the coefficients are the same, but each front reflects the rows' own entries, at several times the cost.

Reference: Matstoms (1994).
"""

from typing import Any

import numpy as np

from ..._base.types import Array, epsilon
from ..._rows.sparse import scale_rows, with_values
from .costs import least_price
from .elimination_tree import Tree, analyse, lay_out, pattern
from .fronts import CHUNK_COST
from .gram import Gram, without_columns
from .supernodal_cholesky import SupernodalCholesky

_SHIFT_ERRORS = 300  # a row within this many rounding errors of the others stays short
_COST_FACTOR = 6


def _stack(tree: Tree) -> tuple[Array, int]:
    from ..._kernels.reflections import stack_places

    places = np.zeros(len(tree.heights), np.int64)
    return places, stack_places(tree.heights, tree.above, places, np.zeros(len(places), bool))


def qr_cost(tree: Tree, entries: int) -> float:
    return least_price(entries) + _COST_FACTOR * float(tree.costs.sum())


def with_every_overlap(matrix: Any, gram: Gram, tree: Tree) -> tuple[Any, Tree]:
    """The pattern and tree once rows that share a column meet, even where their inner product cancels exactly."""
    kept = without_columns(matrix, gram.border_columns)
    ones, products = (with_values(each, np.ones(each.nnz, np.float32)) for each in (kept, gram.products))
    overlaps = (ones @ ones.T.tocsr() + products).astype(matrix.dtype)
    return (gram.products, tree) if overlaps.nnz == products.nnz else (overlaps, analyse(overlaps, tree.order))


class MultifrontalQR(SupernodalCholesky):
    """`matrix` has the rows behind `gram`."""

    name, is_of_normal_equations = "multifrontal QR", False
    weak_share = 1.0  # these shifts are near the errors of the data itself

    def __init__(self, matrix: Any, gram: Gram, overlaps: Any, tree: Tree) -> None:
        shifts = np.full(matrix.shape[0], (_SHIFT_ERRORS * epsilon(matrix.dtype)) ** 2)
        super().__init__(overlaps, tree, lay_out(overlaps, tree), shifts, workers=1)
        self._is_zero = ~gram.live
        columns = scale_rows(without_columns(matrix, gram.border_columns), gram.scale)[tree.order].tocsc()
        columns = columns[:, np.flatnonzero(np.diff(columns.indptr))]
        first_roots = np.minimum.reduceat(columns.indices, columns.indptr[:-1])
        by_first_root = np.argsort(first_roots, kind="stable")
        self._columns = columns[:, by_first_root]
        self._column_starts = np.searchsorted(first_roots[by_first_root], tree.firsts)

    def errors(self, of_products: Array) -> Array:
        return self.shifts

    def _factor(self) -> bool:
        from ..._kernels.reflections import BATCH, reflect_fronts
        from ..._kernels.routines import addresses, blas_integer

        tree, columns, dtype, tallest = self.tree, self._columns, self._values.dtype, self.tree.tallest
        places, size = _stack(tree)
        given = self._column_starts, *pattern(columns), columns.data, (self.shifts + self._is_zero)[tree.order]
        state = places, np.zeros(len(places), bool), np.empty(size, dtype), np.empty(len(tree.order), np.int64)
        work = np.zeros(BATCH * tallest, dtype), np.empty(64 * tallest, dtype), np.zeros(7, blas_integer())
        spent = _COST_FACTOR * np.cumsum(tree.costs + 4 * (tree.heights - tree.widths) ** 2.0 * tree.widths)
        for some in np.split(self._fronts, np.flatnonzero(np.diff(spent // CHUNK_COST)) + 1):
            reflect_fronts(some, *given, tree.above, *self._arrays, *state, *work, addresses(dtype))
        return True
