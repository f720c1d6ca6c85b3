"""Complete factors of nonsingular square matrices, which know the determinant and entries of the inverse."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from .._base.types import Array, double_dtype
from .factor import Factor


def parity(permutation: Array) -> int:
    """Each cycle finds its least member by doubling its stride."""
    least, ahead = np.arange(len(permutation)), permutation
    while ((lower := np.minimum(least, least[ahead])) != least).any():
        least, ahead = lower, ahead[ahead]
    return -1 if np.count_nonzero(least != np.arange(len(least))) % 2 else 1


class Regular(Factor):
    """For vectors in double precision. The determinant is the product of its `pivots`, and the `sign_of_swaps`."""

    is_complete = True
    pivots: Array
    steps: int  # row operations

    @property
    def sign_of_swaps(self) -> float:
        return math.nan

    @property
    def log_det(self) -> float:
        return float(np.log(np.abs(self.pivots), dtype=float).sum())

    @property
    def phase(self) -> complex:
        """Of the determinant."""
        pivots = self.pivots.astype(double_dtype(self.pivots.dtype))
        product = self.sign_of_swaps * np.prod(pivots / np.abs(pivots))
        return complex(product / abs(product))

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        """NaN for the entries that it does not have."""
        return np.full(len(rows), np.nan)


class Triangle(Protocol):
    """C and S of CSCᴴ, or of CSCᵀ."""

    is_hermitian: bool

    @property
    def pivots(self) -> Array: ...

    def inverse(self, vectors: Array) -> Array: ...

    def inverse_at(self, rows: Array, columns: Array) -> Array: ...


class Mirrored(Regular):
    """Of the symmetric matrix that a triangle is a root of."""

    sign_of_swaps = 1.0

    def __init__(self, triangle: Triangle) -> None:
        self._triangle, self.pivots, self.is_hermitian = triangle, triangle.pivots, triangle.is_hermitian

    def solve(self, residuals: Array) -> Array:
        return self._triangle.inverse(residuals)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.solve(vectors) if self.is_hermitian else self.solve(vectors.conj()).conj()

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        return self._triangle.inverse_at(rows, columns)


class Equilibrated(Regular):
    """Of M, where `base` is of diag(row_scale)·M·diag(scale), or of its `rows` in that order."""

    def __init__(self, base: Regular, row_scale: Array, scale: Array, rows: Array | None = None) -> None:
        self.base, self.row_scale, self.scale, self._rows = base, row_scale, scale, rows

    @cached_property
    def _places(self) -> Array | None:
        return None if self._rows is None else np.argsort(self._rows)

    @property
    def log_det(self) -> float:
        return self.base.log_det - float((np.log(np.abs(self.row_scale)) + np.log(self.scale)).sum())

    @property
    def phase(self) -> complex:
        return (
            self.base.phase * float(np.sign(self.row_scale).prod()) * (1 if self._rows is None else parity(self._rows))
        )

    def solve(self, residuals: Array) -> Array:
        scaled = residuals * self.row_scale
        return self.base.solve(scaled if self._rows is None else scaled.take(self._rows, axis=1)) * self.scale

    def solve_adjoint(self, vectors: Array) -> Array:
        found = self.base.solve_adjoint(vectors * self.scale)
        return (found if self._places is None else found.take(self._places, axis=1)) * self.row_scale

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        found = self.base.inverse_at(rows, columns if self._places is None else self._places[columns])
        found = found.astype(double_dtype(found.dtype), copy=False)
        found *= self.scale[rows]
        found *= self.row_scale[columns]
        return found
