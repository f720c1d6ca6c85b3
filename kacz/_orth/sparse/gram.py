"""The inner products of sparse rows, less those through a few columns that would spoil them."""

from typing import Any

import numpy as np

from ..._base.blas import reciprocal
from ..._base.types import Array, DType, double_dtype, epsilon
from ..._rows.sparse import SparseRows, line_norms, scale_both_sides, scale_rows, with_values
from ..._rows.team import SOLO, Team
from ..._rows.views import diagonal

_DENSE_SHARE = 8  # a column is dense once its block of inner products has this many times the entries of the matrix
_HEAVY = 1e3  # a few columns this much longer than all others would take their digits in the inner products
_WIDEST_BORDER = 256
_DATA_MARGIN = 100  # a row that is within this many of its own rounding errors of the others stays short


def border_columns(matrix: Any, memory: float, team: Team = SOLO) -> tuple[Array, float]:
    """The dense and the heavy columns, as far as they fit, and the multiplications that the others take."""
    counts = team.sum(np.bincount(matrix.indices, minlength=matrix.shape[1]).astype(float))
    most = int(min(_WIDEST_BORDER, memory / (128 * max(matrix.shape[0], 1)), matrix.shape[0] // 8))
    dense = np.flatnonzero(counts**2 > _DENSE_SHARE * counts.sum())
    dense = dense[: len(dense) * (len(dense) <= most)]  # with more than that, the inner products are dense anyway
    lengths = team.sum(SparseRows(matrix).column_norms()) * (counts > 1)
    longest = np.argpartition(-lengths, min(most, len(lengths) - 1))[: most + 1]
    longest = longest[np.argsort(-lengths[longest])]
    gaps = np.flatnonzero((lengths[longest[:-1]] > _HEAVY * lengths[longest[1:]]) & (lengths[longest[1:]] > 0))
    heavy = longest[: gaps.max(initial=-1) + 1]
    border = np.union1d(dense, heavy)
    border = border if len(border) <= most else dense
    counts[border] = 0
    return border, float(np.square(counts).sum())


def without_columns(matrix: Any, columns: Array) -> Any:
    if len(columns) == 0:
        return matrix
    kept = matrix.copy()
    kept.data[np.isin(kept.indices, columns)] = 0
    kept.eliminate_zeros()
    return kept


def _row_lengths(matrix: Any, team: Team) -> Array:
    return team.hypot(line_norms(matrix.data, matrix.indptr))


class Gram:
    """With A = diag(scale)·matrix, AAᴴ = products + borderᵀ·conj(border), in double precision.

    `errors` is the rounding error of each row's products, and `shifts` also allows for that of the data. The last
    `top` rows all meet in the pattern. The members of a `team` each have some of the columns, and sum their products.
    """

    def __init__(self, matrix: Any, columns: Array, precision: DType, top: int = 0, team: Team = SOLO) -> None:
        from scipy import sparse

        kept = without_columns(matrix, columns)
        whole = _row_lengths(matrix, team)
        lengths = whole if kept is matrix else _row_lengths(kept, team)
        is_empty = lengths == 0
        lengths = np.where(is_empty, whole, lengths)
        self.scale = reciprocal(lengths, matrix.dtype)
        self.live = self.scale > 0
        self.gained = float(np.log(whole[self.live] * self.scale[self.live]).sum())  # Φ is that of the whole unit rows
        self.border_columns = columns
        self.border = team.sum(np.ascontiguousarray(matrix[:, columns].toarray().T * self.scale))

        # Powers of two first, so that sums over dummies and counts are exact.
        mantissas, exponents = np.frexp(self.scale)
        near_unit = scale_rows(kept, np.ldexp(self.live * 1.0, exponents))
        products = team.all_entries(near_unit @ near_unit.conj(copy=False).T.tocsr())
        if matrix.dtype.kind == "c":  # fused multiplication may cancel one of a pair exactly, and not the other
            products = (products + products.conj().T) / 2
        products.data *= np.repeat(mantissas, np.diff(products.indptr)) * mantissas[products.indices]
        if is_empty.any() or not self.live.all():  # every row needs its diagonal, and a zero row stands alone
            products = products + scale_rows(diagonal(1.0, len(whole), matrix.dtype), np.where(self.live, 1e-300, 1.0))
        if top:
            clique = type(products)(np.full((top, top), 1e-300))
            products = products + sparse.block_diag([type(products)((len(whole) - top,) * 2), clique], format="csr")
        self.products = products.tocsr()
        self.errors = epsilon(matrix.dtype) * (3 + np.sqrt(team.sum(np.diff(kept.indptr).astype(np.int64))) / 2)
        self.shifts = np.maximum(self.errors, (_DATA_MARGIN * epsilon(precision)) ** 2)

    def reordered(self, order: Array) -> Array:
        """The nearest order in which every pivot is safe."""
        return order


class GivenGram(Gram):
    """sign·diag(scale)·matrix·diag(scale), for a matrix that equals its adjoint, or else its transpose."""

    def __init__(self, matrix: Any, scale: Array, sign: float, is_hermitian: bool = True) -> None:
        dtype = double_dtype(matrix.dtype)
        self.scale, self.live, self.gained = scale.astype(float), scale > 0, 0.0
        self.border_columns, self.border = np.zeros(0, int), np.zeros((0, len(scale)), dtype)
        products = scale_both_sides(matrix, sign / 2 * self.scale, self.scale)
        products.data[products.data == 0] = 1e-300  # a stored zero stays in the pattern
        # The mean with the mirror image has a symmetric pattern, whatever rounding has cancelled.
        mirror = (products.conj(copy=False) if is_hermitian else products).T.tocsr()
        is_even = np.array_equal(products.indices, mirror.indices) and np.array_equal(products.indptr, mirror.indptr)
        if is_even:
            products = with_values(mirror, np.add(mirror.data, products.data, out=mirror.data))
        else:
            products = (products + mirror).copy()  # a sum keeps room for the entries of both terms
        if len(lacking := np.flatnonzero(products.diagonal() == 0)):  # a zero row stands alone
            filling = np.where(self.live[lacking], 1e-300, 1.0)
            products = products + type(products)((filling, (lacking, lacking)), products.shape)
        self.products = products.tocsr()
        self.errors = self.shifts = epsilon(matrix.dtype) * (3 + np.sqrt(np.diff(matrix.indptr)) / 2)
