"""Rows known only through products."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.blas import gaussian, norms
from .._base.types import Array, DType, double_dtype, single_dtype
from .base import Rows
from .products import Products
from .storage import OPERATOR

_PROBES = 16  # estimates a length to about 18%
_BEYOND_SINGLE = 1e-6


class OperatorRows(Rows):
    storage = OPERATOR

    def __init__(self, products: Products, dtype: DType) -> None:
        self._products, self.shape, self.dtype = products, products.shape, dtype
        self.has_adjoint, self.needs_real_unknowns = products.has_adjoint, products.needs_real_unknowns
        self.entries = min(self.shape[0] * self.shape[1], 50 * sum(self.shape))  # a guess: the true cost is hidden

    def apply(self, x: Array) -> Array:
        return self._products.multiply(x, adjoint=False)

    def adjoint(self, y: Array) -> Array:
        return self._products.multiply(y, adjoint=True)

    @cached_property
    def norms(self) -> Array:
        return probed_norms(self.apply, self.shape[1], self.dtype)

    @property
    def rough_norms(self) -> Array:
        return np.abs(self._products.sample[0]).astype(float)

    def column_norms(self, factors: Array | None = None) -> Array:
        return probed_column_norms(self, factors)

    def astype(self, dtype: DType) -> Rows:
        return OperatorRows(self._products, dtype)

    def working_dtype(self, common: DType, rtol: float | None) -> DType:
        declared = self._products.dtype
        wants_double = declared == double_dtype(declared) or (rtol is not None and rtol < _BEYOND_SINGLE)
        is_double = common == double_dtype(common) and wants_double and self._products.computes_in_double
        return common if is_double else single_dtype(common)


def probed_norms(multiply: Callable[[Array], Array], width: int, dtype: DType) -> Array:
    """Row lengths of a linear map: exact from unit vectors if it is narrow, else from its action on random ones."""
    if width <= _PROBES:
        return norms(multiply(np.eye(max(width, 1), width, dtype=dtype)).T)
    rng = np.random.default_rng(0)
    lengths = np.zeros(1)
    for _ in range(_PROBES // 4):
        lengths = np.hypot(lengths, norms(multiply(gaussian(rng, (4, width), dtype)).T))
    return lengths / np.sqrt(_PROBES)


def probed_column_norms(rows: Rows, factors: Array | None) -> Array:
    return probed_norms(lambda y: rows.adjoint(y if factors is None else y * factors), rows.shape[0], rows.dtype)
