"""Rows in a NumPy array."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from .._base.blas import LONG_SUM, PLAIN, TRANSPOSE, blas, long_product, norms, transposed_copy
from .._base.types import Array, DType, double_dtype
from .base import Rows
from .storage import DENSE

_FEW_VECTORS = 5  # each reads half of a Hermitian matrix, where a product with many packs all of it first


class DenseRows(Rows):
    """M is `values`, transposed and conjugated as the flags say, so neither convention nor layout needs a copy."""

    storage = DENSE

    def __init__(self, values: Array, flipped: bool = False, conjugated: bool = False) -> None:
        if values.flags.f_contiguous and not values.flags.c_contiguous:
            values, flipped = values.T, not flipped
        self._values = values if values.flags.c_contiguous and values.flags.aligned else values.copy()
        self._flipped = flipped
        self._conjugated = conjugated and values.dtype.kind == "c"
        self._view = self._values.T if flipped else self._values
        self.shape = (self._view.shape[0], self._view.shape[1])
        self.dtype = values.dtype
        self.entries = values.size

    def _multiply(self, vectors: Array, flipped: bool, conjugated: bool) -> Array:
        form = PLAIN if flipped else TRANSPOSE
        if conjugated:
            return long_product(vectors.conj(), self._values, form).conj()
        return long_product(vectors, self._values, form)

    def apply(self, x: Array) -> Array:
        return self._multiply(x, self._flipped, self._conjugated)

    def adjoint(self, y: Array) -> Array:
        return self._multiply(y, not self._flipped, not self._conjugated)

    def residual_and_gradient(self, b: Array, x: Array) -> tuple[Array, Array]:
        height = max(1, self.block_height // 2)  # shorter sums also make the gradient several times more accurate
        if self._flipped or self.shape[0] < 2 * height or not x.any():
            return super().residual_and_gradient(b, x)
        spans = (slice(start, start + height) for start in range(0, self.shape[0], height))
        return in_one_pass(((span, DenseRows(self._values[span], False, self._conjugated)) for span in spans), b, x)

    def as_hermitian(self) -> Rows:
        return self.transposed() if self._flipped else self

    def apply_hermitian(self, x: Array) -> Array:
        if (
            len(x) > _FEW_VECTORS
            or self._flipped
            or (self.shape[0] > LONG_SUM and self.dtype != double_dtype(self.dtype))
        ):
            return self.apply(x)
        multiply = blas("hemv" if self.dtype.kind == "c" else "symv", self.dtype)
        if self._conjugated:  # BLAS sees the transpose, which is the conjugate
            return np.array([multiply(1.0, self._values.T, vector) for vector in x])
        return np.array([multiply(1.0, self._values.T, vector.conj()) for vector in x]).conj()

    def take(self, ids: Array) -> Array:
        if not self._flipped:
            taken = self._values.take(ids, axis=0)
        elif len(ids) == self.shape[0]:
            taken = transposed_copy(self._values)
        else:
            taken = np.empty((len(ids), self.shape[1]), self.dtype)
            for start in range(0, self.shape[1], 64):
                taken[:, start : start + 64] = self._values[start : start + 64].take(ids, axis=1).T
        return np.conjugate(taken, out=taken) if self._conjugated else taken

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        height = 4 * self.block_height  # views cost no memory, and taller blocks make faster products
        for start in range(0, self.shape[0], height):
            block = self._view[start : start + height]
            yield self.owned[start : start + height], block.conj() if self._conjugated else block

    def may_have_singletons(self) -> bool:
        return self.shape[1] < 2 or not self._view[:, :2].all()

    def least_terms(self, x: Array) -> Array | float:
        return np.abs(x[:, : self.shape[0]] * self._view.diagonal()) if self.shape[0] <= self.shape[1] else 0.0

    def matrix(self) -> Array:
        """M in the layout that it has. It may be a view: do not write to it."""
        return self._view.conj() if self._conjugated else self._view

    def array(self) -> Array:
        return self.take(self.owned) if self._flipped or self._conjugated else self._values

    @cached_property
    def norms(self) -> Array:
        return norms(self._view)

    def column_norms(self, factors: Array | None = None) -> Array:
        if factors is None:
            return norms(self._view.T)
        if not (self._flipped and self.entries):
            return super().column_norms(factors)
        height = self.transposed().block_height  # the columns lie along the memory here
        return np.concatenate([norms(self._values[k : k + height] * factors) for k in range(0, self.shape[1], height)])

    def astype(self, dtype: DType) -> Rows:
        return DenseRows(self._values.astype(dtype), self._flipped, self._conjugated)

    def transposed(self) -> "DenseRows":
        return DenseRows(self._values, not self._flipped, not self._conjugated)


def in_one_pass(blocks: Iterable[tuple[Array | slice, Rows]], b: Array, x: Array) -> tuple[Array, Array]:
    """The residual and the gradient, with each block of rows used twice while it is in cache."""
    residual, gradient = np.empty_like(b), np.zeros(x.shape, double_dtype(x.dtype))
    for place, block in blocks:
        residual[:, place] = part = block.residual(b[:, place], x)
        gradient += block.adjoint(part)
    return residual, gradient.astype(x.dtype, copy=False)
