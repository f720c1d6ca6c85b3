"""How large the rounding errors in a residual are."""

import math
from functools import cached_property

import numpy as np

from .._base.blas import norms, reciprocal
from .._base.types import Array, DType, epsilon
from .base import Rows


def rounding_level(shape: tuple[int, int], dtype: DType) -> float:
    """About the cut-off of `numpy.linalg.lstsq`, but capped: with many rows in single precision it would approach 1."""
    return min(4 * epsilon(dtype) * max(*shape, 16), epsilon(dtype) ** (2 / 3))


def noise_level(dtype: DType) -> float:
    """The relative error that entries may have from the arithmetic that made them, such as centring."""
    return min(1024 * epsilon(dtype), epsilon(dtype) ** (2 / 3))


def gap_share(dtype: DType) -> float:
    """A fall to this share is a gap, which sets what follows apart. A spectrum that falls steadily has none."""
    return epsilon(dtype) ** 0.25


class Rounding:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.epsilon = epsilon(rows.dtype)
        self.of_product = (8 + math.sqrt(min(rows.storage.longest_sum(rows), 1e4)) / 5) * self.epsilon

    @cached_property
    def column_norms(self) -> Array:
        return self._rows.column_norms()

    def know_column_norms(self, lengths: Array) -> None:
        """Spare the pass for them, if it has not been made."""
        vars(self).setdefault("column_norms", lengths)

    @cached_property
    def column_scale(self) -> Array:
        return reciprocal(self.column_norms, self._rows.dtype)

    @cached_property
    def exact_column_scale(self) -> Array:
        """Powers of two, which leave exact dependences as they are."""
        scale = self.column_scale
        return np.ldexp((scale > 0).astype(scale.dtype), np.frexp(scale * 2**-0.5)[1])

    @cached_property
    def frobenius(self) -> float:
        return float(norms(self._rows.norms[None])[0])

    def magnitude(self, x: Array) -> Array:
        """The size of the terms that Mx sums. Unlike ‖M‖‖x‖ it does not depend on the units of the unknowns."""
        return norms(x * self.column_norms)

    def floor(self, x: Array, size: Array) -> Array:
        """The rounding error in b − Mx, where `size` is ‖b‖."""
        return self.of_product * np.hypot(self.magnitude(x), size)

    def null_level(self, z: Array) -> Array:
        """The rounding error in Mᴴz with unit columns. Under any looser test an ill-conditioned direction is null."""
        height, width = self._rows.shape
        return self.of_product * math.sqrt(max(1, width / height)) * norms(z)

    def at_floor(self, norm: Array, x: Array, size: Array) -> Array:
        near = (norm / self.of_product - size) / (self.frobenius or 1) <= norms(x)  # spares the columns' norms
        return near & (norm <= self.floor(x, size)) if near.any() else near
