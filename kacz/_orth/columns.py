"""Orthogonalizing the columns, which unlike row operations leaves a least-squares problem as it is."""

import numpy as np

from .._blas import ADJOINT, TRANSPOSE, gram, lapack, product, reciprocal, squares, transposed_copy
from .._rows.base import Rows
from .._rows.dense import DenseRows
from .._rows.sketch import Sketch
from .._types import Array, epsilon
from .costs import block_cost
from .factor import SHORT_ROW_ERROR, factor_rows


def _compressed_height(shape: tuple[int, int]) -> int:
    """A sketch four times as tall as wide leaves κ near 3."""
    return shape[0] if shape[0] <= 6 * shape[1] + 500 else 4 * shape[1] + 200


def column_bytes(rows: Rows) -> int:
    height, width = _compressed_height(rows.shape), rows.shape[1]
    return (2 * height + 3 * min(height, width)) * width * rows.dtype.itemsize


def column_cost(rows: Rows) -> float:
    height, width = rows.shape
    reading = height * (rows.entries if rows.kind == "operator" else width * min(width, 200))
    return reading + block_cost(width, _compressed_height(rows.shape), min(rows.shape))


def _gram_factor(rows: Rows) -> tuple[Array, Array] | None:
    """C with MᴴM = CᴴC, and C⁻¹, from one block of all columns; None if squaring κ leaves too few digits."""
    width, dtype = rows.shape[1], rows.dtype
    square = np.zeros((width, width), dtype, order="F")
    for _, block in rows.blocks():
        square += gram(block.T)
    square = rows.team.sum(square)
    lengths = np.sqrt(square.diagonal().real)
    if lengths.min() < np.finfo(dtype).tiny ** 0.25:
        return None
    upper, failed = lapack("potrf", dtype)(square / lengths / lengths[:, None])
    if failed:
        return None
    inverse, _ = lapack("trtri", dtype)(upper)
    if not squares(inverse).sum() * epsilon(dtype) < 0.01:
        return None
    return upper * lengths, inverse / lengths[:, None]


def _compressed(rows: Rows, rng: np.random.Generator) -> Array:
    height = _compressed_height(rows.shape)
    if height < rows.shape[0]:
        return Sketch(height, rng).of_rows(rows)
    whole = np.zeros(rows.shape, rows.dtype)
    for ids, block in rows.blocks():
        whole[ids] = block
    return rows.team.sum(whole)


class ColumnBasis:
    """M ≈ QC with Q well conditioned. The unknowns x = C⁺y stay in the row space, and M·C⁺ is easy to solve with.

    Columns are normalized first, so the rank found does not depend on the units of the unknowns.
    """

    def __init__(self, factor: Array, inverse: Array, steps: int, is_sharp: bool = False) -> None:
        self.is_sharp = is_sharp  # Q is orthonormal to two digits at least
        self.factor = factor  # C
        self._inverse = inverse  # (C⁺)ᵀ
        self.steps = steps

    @classmethod
    def of_rows(cls, rows: Rows, rng: np.random.Generator) -> "ColumnBasis":
        height, width = rows.shape
        found = _gram_factor(rows) if height >= 2 * width else None
        if found is None:
            return cls.of_array(_compressed(rows, rng), rng)
        return cls(found[0], np.ascontiguousarray(found[1].T), width * (width - 1) // 2, is_sharp=True)

    @classmethod
    def of_array(cls, matrix: Array, rng: np.random.Generator) -> "ColumnBasis":
        columns = transposed_copy(matrix)
        # C⁺ serves only while κε is well below 1, and the norm of n unit columns can be √n.
        blocks, scale = factor_rows(columns, rng, SHORT_ROW_ERROR, margin=len(columns) ** 0.5)
        lower, roots, steps = blocks.lower(), blocks.roots, blocks.steps
        del blocks, columns
        factor = transposed_copy(lower * reciprocal(scale.astype(float), lower.dtype)[:, None])
        if len(roots) == np.count_nonzero(scale):
            inverse = np.zeros_like(factor)
            if len(roots):
                inverse[:, roots] = lapack("trtri", lower.dtype)(lower[roots].T)[0].T * scale[roots]
            return cls(factor, inverse, steps)
        blocks, scale = factor_rows(factor.copy(), rng)
        inverse, steps = blocks.solve(np.diag(scale).astype(factor.dtype)[blocks.roots]), steps + blocks.steps
        # What the dependent columns left behind can outweigh the smallest singular values kept, so M·C⁺ need not be
        # near orthonormal yet. It is well enough conditioned for one more block.
        found = _gram_factor(DenseRows(product(matrix, inverse, TRANSPOSE)))
        return cls(factor, inverse if found is None else product(found[1].T, inverse), steps)

    def unknowns(self, y: Array) -> Array:
        return product(y, self._inverse)

    def coordinates(self, gradient: Array) -> Array:
        """The adjoint of `unknowns`."""
        return product(gradient, self._inverse, ADJOINT)
