"""Supernodal Cholesky, CCᴴ = G + diag(shifts) for the inner products G of unit rows.

The working rows C⁻¹A are never formed. The shifts are of the size of G's own rounding errors, so a dependent row ends
as a short working row, and not as a division by zero.

Reference: Ng and Peyton (1993).
"""

import copy
import math
from typing import Any

import numpy as np

from ..._base.types import Array, DType
from ..._base.work_log import note_work_arrays
from ..._rows.sparse import SparseRows
from ..single import EitherPrecision
from .elimination_tree import Layout, Tree, pattern
from .fronts import Substitution, up_the_tree
from .selected_inverse import selected_inverse

LARGER_SHIFT = 16


class SupernodalCholesky(EitherPrecision):
    """It is made by `factor` or `compute`. It `leaves_top` where a team shares the last front."""

    name, is_of_normal_equations = "supernodal Cholesky", True
    weak_share = 0.01  # a row may be dependent if its squared length is below this share of what the shifts took
    signs: Array | None = None  # S in CSCᴴ, for a matrix that is not definite
    is_hermitian = True  # else it is CSCᵀ

    def __init__(
        self, gram: Any, tree: Tree, layout: Layout, shifts: Array, workers: int, leaves_top: bool = False
    ) -> None:
        self._gram, self.tree, self.layout, self.shifts = gram, tree, layout, shifts
        self._values = np.zeros(0, gram.dtype)
        self._pattern, self._workers = pattern(gram), workers
        self._largest = int(tree.entries.max())
        self._fronts = np.arange(len(tree.heights) - leaves_top)
        self._substitution = Substitution(tree, self._fronts, workers)

    @property
    def nbytes(self) -> int:
        return self._values.nbytes + self.layout.rows.nbytes + self._gram.data.nbytes + self._gram.indices.nbytes

    @property
    def _arrays(self) -> tuple[Array, ...]:
        layout = self.layout
        return self.tree.firsts, layout.reach, layout.rows, layout.offsets, self._values

    def with_shifts(self, shifts: Array) -> "SupernodalCholesky":
        """The same fronts, done afresh."""
        other = copy.copy(self)
        other.shifts = shifts
        other.factor()
        note_work_arrays(other.nbytes)
        return other

    def errors(self, of_products: Array) -> Array:
        """The least shifts that stand out from rounding errors."""
        return of_products

    def factor(self, most_shift: float = math.inf) -> bool:
        """In double precision. Returns False if that takes too large a shift."""
        self._clear(self._gram.dtype)
        while not self._factor():
            self.shifts = LARGER_SHIFT * self.shifts
            if not 0 < self.shifts.min() <= most_shift:
                return False
        return True

    def _clear(self, dtype: DType) -> None:
        self._values = self._values[:0].copy()  # frees the old ones first
        self._values = np.zeros(self.layout.offsets[-1], dtype)
        self.signs = None if self.signs is None else np.ones(len(self.shifts), dtype)

    def compute(self, dtype: DType) -> bool:
        if dtype == self._gram.dtype:
            return self.factor()
        self._clear(dtype)
        return self._factor()

    def error_after_step(self, error: Array) -> Array:
        return error - self.inverse(SparseRows(self._gram).apply(error))

    def top_products(self) -> Array:
        """The lower triangle of the inner products that the last front's rows have left, once all others are done."""
        top = len(self.tree.heights) - 1
        block = self._values[self.layout.offsets[top] :]
        self._factor_in_turn(np.array([top]), finish=False)
        return block.reshape(self.tree.heights[top], -1).T

    def _factor(self) -> bool:
        return up_the_tree(self.tree, self._fronts, self._workers, self._factor_in_turn)

    def _factor_in_turn(self, fronts: Array, finish: bool = True) -> bool:
        from ..._kernels.fronts import factor_fronts
        from ..._kernels.routines import addresses, blas_integer

        tree, layout, gram, dtype = self.tree, self.layout, self._gram, self._values.dtype
        spare = 0 if self.signs is None else int(tree.widths.max()) ** 2
        slots, buffer = np.empty((2, len(tree.order)), np.uint32), np.empty(self._largest + spare, dtype)
        return factor_fronts(
            fronts, *self._pattern, gram.data, self.shifts, tree.order, tree.places, *self._arrays,
            layout.source_starts, layout.sources, *slots, buffer, np.zeros(5, blas_integer()), addresses(dtype),
            finish, self.signs, self.is_hermitian, self._floor(dtype),
        )  # fmt: skip

    def _diagonal(self) -> Array:
        """Of C."""
        tree, front = self.tree, np.repeat(self._fronts, self.tree.widths[self._fronts])
        within = np.arange(len(front)) - tree.firsts[front]
        return self._values[self.layout.offsets[front] + within * (tree.heights[front] + 1)].real.astype(float)

    @property
    def gained(self) -> float:
        """The exact fall of Φ."""
        return -float(np.log(self._diagonal()).sum())

    @property
    def pivots(self) -> Array:
        return self._diagonal() ** 2 if self.signs is None else self._diagonal() ** 2 * self.signs

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        factor = self.tree, self.layout, self._values
        return selected_inverse(rows, columns, *factor, is_hermitian=self.is_hermitian, signs=self.signs)

    def solve(self, vectors: Array) -> Array:
        """C⁻¹v for each row v, in the order of the roots."""
        ordered = vectors.take(self.tree.order, axis=1).astype(self._gram.dtype, copy=False)
        return self._substitution(self._arrays, ordered, False)

    def solve_adjoint(self, vectors: Array) -> Array:
        found = self._substitution(self._arrays, np.array(vectors, self._gram.dtype, order="C"), True)
        return found.take(self.tree.places, axis=1)

    def inverse(self, vectors: Array) -> Array:
        """About that of G."""
        halfway = self.solve(vectors) if self.signs is None else self.solve(vectors) / self.signs
        return self.solve_adjoint(halfway) if self.is_hermitian else self.solve_adjoint(halfway.conj()).conj()
