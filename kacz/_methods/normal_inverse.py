"""The inverse of MᴴM on independent columns, for the many variances and leverages that would each take a solve.

It squares κ, so it says how large its `error` is.
"""

from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._base.blas import lapack, squares
from .._base.options import Options
from .._base.types import Array, epsilon
from .._orth.columns.products import inner_products
from .._orth.regular import Equilibrated
from .._rows.base import Rows, kernel_arrays
from .._rows.dense import DenseRows
from .._rows.sparse import SparseRows, scale_both_sides, with_stored_zeros, with_values
from .checked_factor import CheckedFactor
from .factorizations import Factorizations

_SHIFT = 1e3  # rounding errors, under which the pivots of dependent columns stay positive, and the least


def _of_unit_columns(rows: Rows, scale: Array) -> Any:
    """Wherever two sparse columns meet they have an entry, even if that cancels."""
    if not rows.storage.is_sparse:
        return inner_products(rows) * scale * scale[:, None]
    products, matrix = inner_products(rows), rows.csr()
    if rows.dtype.kind == "c" or matrix.data.min(initial=0.0) < 0:
        meetings = inner_products(SparseRows(abs(matrix))).tocoo()
        products = with_stored_zeros(products, meetings.row, meetings.col)
    return scale_both_sides(products, scale, scale)


def _cholesky(products: Any, options: Options, order: Array | None = None) -> tuple[CheckedFactor, Array | None]:
    rows = DenseRows(products) if isinstance(products, np.ndarray) else SparseRows(products.tocsr().sorted_indices())
    make = Factorizations(rows, rows.dtype, options, 0, {}, order)
    if (made := make.cholesky()) is None:
        raise LinAlgError
    return made, make.order


def _independent(products: Any, rank: int, options: Options) -> tuple[Array, Array | None]:
    """Those columns, and for sparse ones an order of them that keeps the fill low."""
    if isinstance(products, np.ndarray):
        return np.sort(lapack("pstrf", products.dtype)(products)[1][:rank] - 1), None
    shifted = products.copy()
    shifted.setdiag(products.diagonal() * (1 + _SHIFT * epsilon(products.dtype)))
    made, order = _cholesky(shifted, options)
    assert order is not None
    in_turn = order[np.sort(np.argsort(-made.factor.base.pivots)[:rank])]
    return (kept := np.sort(in_turn)), np.searchsorted(kept, in_turn)


class NormalInverse:
    """`kept` are the independent columns, and `scale` brings all to unit length."""

    def __init__(self, rows: Rows, scale: Array, kept: Array, made: CheckedFactor) -> None:
        self._rows, self._scale, self._kept, self._made = rows, scale, kept, made
        own, factor = np.arange(len(kept)), made.factor
        if rows.storage.is_sparse:
            products = made.rows.csr()
            self._inverse = self._on_pattern(factor, products)
            self._diagonal = self._inverse.diagonal().real
        else:
            self._diagonal = factor.inverse_at(own, own).real

    @staticmethod
    def _on_pattern(factor: Equilibrated, products: Any) -> Any:
        own = np.repeat(np.arange(products.shape[0]), np.diff(products.indptr))
        return with_values(products, factor.inverse_at(own, products.indices))

    @classmethod
    def of(cls, rows: Rows, scale: Array, rank: int, options: Options) -> "NormalInverse | None":
        """Raises MemoryError if its factor does not fit."""
        live = np.flatnonzero(scale)
        options = Options(assume_a="pos", memory=options.memory, threads=options.threads)
        products = _of_unit_columns(rows, scale := scale.astype(float))[live][:, live]
        try:
            kept, order = _independent(products, rank, options) if rank < len(live) else (np.arange(rank), None)
            return cls(rows, scale, live[kept], _cholesky(products[kept][:, kept], options, order)[0])
        except LinAlgError:
            return None

    @property
    def error(self) -> float:
        return 10 * float(self._diagonal.max()) * epsilon(self._diagonal.dtype)

    def deviations(self) -> Array:
        """The roots of its diagonal, in the units of M. They hold only for the unknowns that are estimable."""
        found = np.zeros(len(self._scale))
        found[self._kept] = np.sqrt(self._diagonal)
        return found * self._scale

    def leverages(self) -> Array:
        rows, kept, scale = self._rows, self._kept, self._scale[self._kept]
        found = np.zeros(rows.shape[0])
        if not rows.storage.is_sparse:
            for ids, block in rows.blocks():
                found[ids] = squares(
                    self._made.half_solve((block[:, kept] * scale).conj(), False, self._made.rows.dtype)
                )
            return found
        from .._kernels.products import quadratic_forms

        matrix = rows.csr()[:, kept].sorted_indices()
        unit, inverse = with_values(matrix, matrix.data * scale[matrix.indices]), self._inverse
        quadratic_forms(kernel_arrays(unit), kernel_arrays(inverse), found)
        return found
