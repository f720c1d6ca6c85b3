"""QR of the columns without Q: Cholesky QR while κ² leaves digits, else Gram–Schmidt on M or on a sketch of it.

Unlike row operations, that leaves a least-squares problem as it is.

The factors are kept in double precision. The precision of the data decides only what counts as dependent.
"""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._base.blas import (
    ADJOINT,
    TRANSPOSE,
    gaussian,
    gram,
    lapack,
    norms,
    product,
    reciprocal,
    squares,
    transposed_copy,
)
from ..._base.types import Array, DType, double_dtype, epsilon, single_dtype
from ..._base.work_log import note_work_arrays
from ..._rows.base import Rows
from ..._rows.dense import DenseRows
from ..._rows.sketch import Sketch
from ..._rows.team import SOLO, Team
from ..._rows.views import Scaled
from ..costs import block_cost
from ..dense.cholesky_qr import DEPENDENT
from ..dense.graded import graded_factor
from ..dense.gram_schmidt import factor_rows
from ..factor import Factor
from ..single import IN_SINGLE
from .products import upper_products

_SHARP, _SHARP_IN_SINGLE = 0.01, 0.1  # bounds on ‖QᴴQ − I‖; sums in double precision leave far less of the second
_NARROW = 64
_SAMPLE = 4  # rows for each column, whose κ is then within about 30% of that of all


def _compressed_height(shape: tuple[int, int]) -> int:
    """A sketch four times as tall as wide leaves κ near 3."""
    return shape[0] if shape[0] <= 6 * shape[1] + 500 else 4 * shape[1] + 200


def column_bytes(rows: Rows) -> int:
    height, width = _compressed_height(rows.shape), rows.shape[1]
    return (2 * height + 3 * min(height, width)) * width * double_dtype(rows.dtype).itemsize


def column_cost(rows: Rows) -> float:
    return rows.storage.reading_cost(rows) + block_cost(rows.shape[1], _compressed_height(rows.shape), min(rows.shape))


def _norm_of_unit_rows(rows: Array, rng: np.random.Generator) -> float:
    """The largest singular value once the rows have unit length, roughly, from a few power steps."""
    scale = reciprocal(norms(rows), rows.dtype)
    unit, vector, length = Scaled(DenseRows(rows), scale), gaussian(rng, (1, len(rows)), rows.dtype), 1.0
    for _ in range(3):
        vector = unit.apply(unit.adjoint(vector / (norms(vector)[0] or 1.0)))
        length = max(1.0, float(norms(vector)[0]))
    return length**0.5


@np.errstate(invalid="ignore")
def _gram_factor(
    blocks: Iterable[Array], width: int, dtype: DType, team: Team = SOLO, most_defect: float = _SHARP
) -> tuple[Array, Array] | None:
    """C with MᴴM = CᴴC, and C⁻¹, from one block of all columns; None if squaring κ leaves too few digits of dtype."""
    square = team.sum(upper_products(blocks, width, dtype))
    lengths = np.sqrt(square.diagonal().real)
    if not width or lengths.min() < np.finfo(dtype).tiny ** 0.25:
        return None
    upper, failed = lapack("potrf", square.dtype)(square / lengths / lengths[:, None])
    if failed:
        return None
    inverse, _ = lapack("trtri", square.dtype)(upper)
    if not squares(inverse).sum() * epsilon(dtype) < most_defect:
        return None
    return upper * lengths, inverse / lengths[:, None]


def _sample_runs_out_of_digits(rows: Rows, dtype: DType) -> bool:
    """Whether a few of many rows show the pivots falling into rounding error. Columns that they miss do not count."""
    height, width = rows.shape
    if width <= 4 * _NARROW or height < 16 * width or rows.is_shared or not rows.storage.is_dense_array:
        return False
    columns = rows.take(np.arange(0, height, 2 * height // (3 * width))).astype(dtype, copy=False).T
    square = gram(columns * reciprocal(norms(columns), dtype)[:, None])
    upper, _, count, _ = lapack("pstrf", dtype)(square, tol=8 * epsilon(dtype), overwrite_a=True)
    return bool(epsilon(dtype) * (upper.diagonal()[:count].real ** -2).sum() > 0.3)


def _may_be_dependent(factor: Array, inverse: Array, precision: DType) -> bool:
    """Whether some column may be within its rounding error of the span of the others."""
    return bool((norms(inverse) * norms(factor.T)).max() * 2 * DEPENDENT * len(factor) ** 0.5 * epsilon(precision) > 1)


def _compressed(rows: Rows, rng: np.random.Generator) -> Array:
    height = _compressed_height(rows.shape)
    if height < rows.shape[0]:
        return Sketch(height, rng).of_rows(rows)
    return rows.gathered()


class Basis(Factor):
    """Of R in M = QR. Its `solve` is a change of unknowns under which the columns are nearly orthonormal."""

    defect = 1.0  # about ‖QᴴQ − I‖, if known

    @property
    @abstractmethod
    def patience(self) -> int:
        """The sweeps without gain that show the rest to be rounding error."""


class ColumnBasis(Basis):
    """M ≈ QC with Q well conditioned. The unknowns x = C⁺y stay in the row space, and M·C⁺ is easy to solve with.

    Dependence is judged on unit columns, so the rank found does not depend on the units of the unknowns. `roots` are
    the columns behind the rows of C, if those were taken longest first.
    """

    is_single = False  # the inner products were in single precision, and the data is not

    def __init__(
        self, factor: Array, inverse: Array, precision: DType, steps: int, roots: Array | None = None,
        is_sharp: bool = False, defect: float = 1.0,
    ) -> None:  # fmt: skip
        self.factor = factor  # C
        self._inverse = inverse  # (C⁺)ᵀ
        self.precision, self.steps, self.roots = precision, steps, roots
        self.defect = defect
        self.is_sharp = is_sharp  # Q is orthonormal to two digits at least

    @property
    def name(self) -> str:
        return "dense QR" + IN_SINGLE * self.is_single

    @property
    def patience(self) -> int:
        return 1 if self.is_sharp else 2

    @property
    def is_of_normal_equations(self) -> bool:
        return self.defect < 1

    @property
    def is_complete(self) -> bool:
        return self.is_sharp

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes + self._inverse.nbytes

    @property
    def rank(self) -> int:
        return len(self.factor)

    @cached_property
    def lengths(self) -> Array:
        """About those of the columns of M."""
        return norms(self.factor.T)

    @property
    def unit_sizes(self) -> Array:
        """About the singular values that each of `roots` brings in, with the columns at unit length."""
        triangle = self.factor[:, self.roots] / self.lengths[self.roots]
        return 1 / norms(lapack("trtri", triangle.dtype)(triangle)[0].T)

    @cached_property
    def condition(self) -> float:
        """About κ with the columns at unit length."""
        return float(norms((self._inverse * self.lengths).reshape(1, -1))[0])

    @classmethod
    def _by_cholesky_qr(cls, rows: Rows, dtype: DType, most_defect: float = _SHARP) -> "ColumnBasis | None":
        width = rows.shape[1]
        found = _gram_factor((block for _, block in rows.blocks()), width, dtype, rows.team, most_defect)
        if found is None or _may_be_dependent(*found, rows.dtype):
            return None
        defect = epsilon(dtype) * float(np.square(norms(found[1]) * norms(found[0].T)).sum())
        basis = cls(
            found[0], np.ascontiguousarray(found[1].T), rows.dtype, width * (width - 1) // 2, None, True, defect
        )
        basis.is_single = epsilon(dtype) > epsilon(rows.dtype)
        return basis

    @classmethod
    def in_single(cls, rows: Rows) -> "ColumnBasis | None":
        """Of far more rows than columns in double precision. None unless a sample, and then all, show a low κ."""
        (height, width), single = rows.shape, single_dtype(rows.dtype)
        sample = rows.take(np.arange(0, height, max(1, height // (_SAMPLE * width))))
        is_promising = _gram_factor([sample], width, single, most_defect=_SHARP_IN_SINGLE) is not None
        return cls._by_cholesky_qr(rows, single, _SHARP_IN_SINGLE) if is_promising else None

    @classmethod
    def of_rows(cls, rows: Rows, rng: np.random.Generator) -> "ColumnBasis":
        height, width = rows.shape
        # Single precision is twice as fast, where the product and not the reading is the cost.
        attempts = [rows.dtype] * (width > _NARROW) + [double_dtype(rows.dtype)]
        for dtype in dict.fromkeys(attempts) if height >= 2 * width else ():
            if not _sample_runs_out_of_digits(rows, dtype) and (basis := cls._by_cholesky_qr(rows, dtype)):
                return basis
        return cls.of_array(_compressed(rows, rng), rows.dtype, rng)

    @classmethod
    def of_array(cls, matrix: Array, precision: DType, rng: np.random.Generator) -> "ColumnBasis":
        columns = transposed_copy(matrix, double_dtype(precision))
        # C⁺ serves only while κε is well below 1, and the norm of n unit columns can be √n.
        lower, blocks = graded_factor(columns, _norm_of_unit_rows(columns, rng) * epsilon(precision), rng)
        factor, roots, steps = transposed_copy(lower), blocks.roots, blocks.steps
        note_work_arrays(matrix.nbytes + blocks.nbytes + 2 * lower.nbytes)
        del lower, blocks, columns
        if len(roots) < np.count_nonzero(factor.any(axis=0)):
            return cls._of_wide_factor(factor, matrix, precision, steps, roots, rng)
        inverse = np.zeros_like(factor)
        if len(roots):
            inverse[:, roots] = lapack("trtri", factor.dtype)(factor[:, roots])[0].T
        return cls(factor, inverse, precision, steps, roots)

    @classmethod
    def _of_wide_factor(
        cls, factor: Array, matrix: Array, precision: DType, steps: int, roots: Array, rng: np.random.Generator
    ) -> "ColumnBasis":
        """With the longest columns first, the rows of C are far from parallel, and C⁺ is accurate in every column."""
        blocks, scale = factor_rows(factor.copy(), rng)
        inverse = blocks.solve(np.diag(scale).astype(factor.dtype))
        basis = cls(factor, inverse, precision, steps + blocks.steps, roots)
        # What the dependent columns left behind can outweigh the smallest singular values kept, so M·C⁺ need not be
        # near orthonormal yet. It is well enough conditioned for one more block.
        return basis.sharpened([matrix], is_whole=False)

    def sharpened(self, blocks: Iterable[Array], team: Team = SOLO, is_whole: bool = True) -> "ColumnBasis":
        """The same directions after one more block of orth on M·C⁺, where M is given by its `blocks` of rows."""
        images = (product(block.astype(self.factor.dtype), self._inverse, TRANSPOSE) for block in blocks)
        found = _gram_factor(images, self.rank, self.factor.dtype, team)
        if found is None:
            return self
        factor, inverse = product(found[0], self.factor), product(found[1].T, self._inverse)
        return ColumnBasis(factor, inverse, self.precision, self.steps, self.roots, is_whole)

    def graded(self, rng: np.random.Generator) -> "ColumnBasis":
        """The same basis with `roots`."""
        return self if self.roots is not None else self.of_array(self.factor, self.precision, rng)

    def leading(self, rank: int, rng: np.random.Generator) -> "ColumnBasis":
        """The basis of the first directions of a graded one."""
        assert self.roots is not None
        return self._of_wide_factor(self.factor[:rank], self.factor, self.precision, 0, self.roots[:rank], rng)

    def above(self, share: float) -> "ColumnBasis":
        """The basis of the singular vectors whose values exceed `share` times the largest. Needs a sharp basis."""
        if not self.rank or not share:
            return self
        _, values, vectors = scipy.linalg.svd(self.factor, full_matrices=False, lapack_driver="gesvd")
        kept = values > share * values[0]
        if kept.all():
            return self
        values, vectors = values[kept, None], vectors[kept]
        return ColumnBasis(values * vectors, vectors.conj() / values, self.precision, self.steps, is_sharp=True)

    def solve(self, y: Array) -> Array:
        return product(y.astype(self.factor.dtype, copy=False), self._inverse).astype(y.dtype, copy=False)

    def solve_adjoint(self, gradient: Array) -> Array:
        found = product(gradient.astype(self.factor.dtype, copy=False), self._inverse, ADJOINT)
        return found.astype(gradient.dtype, copy=False)

    def fit(self, rows: Rows, residual: Array, rounds: int) -> tuple[Array, Array]:
        """The least-squares step on `rows`, and the residual that it leaves, by the corrected seminormal equations.

        There are no step lengths, since a few heavy rows would be all of an inner product.
        """
        total = np.zeros((len(residual), rows.shape[1]), residual.dtype)
        for _ in range(rounds):
            step = self.solve(self.solve_adjoint(rows.adjoint(residual)))
            total, residual = total + step, residual - rows.apply(step)
        return total, residual

    def null_part(self, x: Array) -> Array:
        """What is left of x without its part along the directions of this basis."""
        wide = x.astype(self.factor.dtype)
        return (wide - self.solve(product(wide, self.factor, TRANSPOSE))).astype(x.dtype)
