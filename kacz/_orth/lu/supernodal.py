"""Supernodal LU in an order that is fixed beforehand, on the fronts of the pattern of M + Mᵀ.

Rows are swapped only within a front. A pivot that vanishes all the same is replaced, and refinement makes up for it.

Reference: Li and Demmel (1998); Schenk and Gärtner (2004).
"""

from typing import Any

import numpy as np

from ..._base.types import Array, DType
from ..._rows.sparse import SparseRows
from ..regular import Regular, parity
from ..single import EitherPrecision
from ..sparse.elimination_tree import Layout, Tree, pattern
from ..sparse.fronts import Substitution, up_the_tree
from ..sparse.selected_inverse import selected_inverse


class SupernodalLU(Regular, EitherPrecision):
    """It is made by `compute`."""

    replaces_pivots = True  # that are tiny, and not only those that are zero

    def __init__(self, matrix: Any, transposed: Any, tree: Tree, layout: Layout, workers: int) -> None:
        self._matrix, self._transposed, self._tree, self._layout = matrix, transposed, tree, layout
        self._workers, self._substituted = workers, Substitution(tree, np.arange(len(tree.heights)), workers)
        self.steps = int(tree.steps.sum())

    @property
    def name(self) -> str:
        return "supernodal LU" + self.precision_words

    def compute(self, dtype: DType) -> bool:
        from ..._kernels.fronts import LEAST_PIVOT
        from ..._kernels.lu_fronts import factor_lu_fronts
        from ..._kernels.routines import addresses, blas_integer

        tree, layout, n = self._tree, self._layout, len(self._tree.order)
        self._lower: tuple[Array, ...] = ()  # frees the old ones first
        self._upper: tuple[Array, ...] = ()
        self._values = np.zeros(0)
        self._values, self._pivoted = values, pivoted = np.empty((2, layout.offsets[-1]), dtype), np.arange(n)
        lines = tuple((*pattern(each), each.data) for each in (self._transposed, self._matrix))
        fronts, largest = np.arange(len(tree.heights)), tree.entries.max()

        def in_turn(chosen: Array) -> bool:
            work = *np.empty((2, n), np.uint32), np.empty(largest, dtype), np.zeros(5, blas_integer())
            factor_lu_fronts(
                chosen, lines, tree.order, tree.places, tree.firsts, layout.reach, layout.rows, layout.offsets,
                values.reshape(-1), layout.source_starts, layout.sources, pivoted, *work, addresses(dtype),
                self._floor(dtype), LEAST_PIVOT * self.replaces_pivots,
            )  # fmt: skip
            return True

        up_the_tree(tree, fronts, self._workers, in_turn)
        # A root's row was swapped after the fronts below had been done, so those have it under its old number.
        front_of, renumbered = np.repeat(fronts, tree.widths), np.empty(n, np.uint32)
        renumbered[pivoted], within = np.arange(n), np.arange(n) - tree.firsts[front_of]
        rows = renumbered[layout.rows]
        rows[layout.reach[front_of] + within] = np.arange(n)
        self._lower = tree.firsts, layout.reach, rows, layout.offsets, values[0]
        self._upper = tree.firsts, layout.reach, layout.rows, layout.offsets, values[1]
        self._row_order, self._row_places = tree.order[pivoted], renumbered[tree.places]
        self.pivots = values[1, layout.offsets[front_of] + within * (tree.heights[front_of] + 1)]
        return True

    @property
    def nbytes(self) -> int:
        return 2 * (self._lower[2].nbytes + self._lower[-1].nbytes)

    @property
    def sign_of_swaps(self) -> float:
        return parity(self._pivoted)

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        return selected_inverse(rows, columns, self._tree, self._layout, self._values.ravel(), pivoted=self._pivoted)

    def error_after_step(self, error: Array) -> Array:
        return error - self.solve(SparseRows(self._matrix).apply(error))

    def solve(self, residuals: Array) -> Array:
        halfway = self._substituted(self._lower, residuals.take(self._row_order, axis=1), False)
        return self._substituted(self._upper, halfway.conj(), True).conj().take(self._tree.places, axis=1)

    def solve_adjoint(self, vectors: Array) -> Array:
        halfway = self._substituted(self._upper, vectors.take(self._tree.order, axis=1).conj(), False).conj()
        return self._substituted(self._lower, halfway, True).take(self._row_places, axis=1)
