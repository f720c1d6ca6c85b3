"""What the working rows of definite, dominant and indefinite matrices have in common."""

from typing import Any

import numpy as np

from ..._base.blas import gaussian, norms, reciprocal
from ..._base.types import Array, epsilon
from ..._rows.base import Rows
from ..working import Working
from .null_vectors import NullVectors

_MOST_GROWTH = 1e3  # of the errors of a probed null vector, on the way to the caller's units
_SYMMETRIC = 1e3  # rounding errors


class Square:
    """diag(row_scale)·M·diag(scale) has entries of at most about one. Its structure is trusted until it is refuted."""

    is_hermitian = True  # else the null vectors of Mᴴ are not those of M
    is_exact = True  # else it has its symmetry only to a few digits, on the caller's word

    def __init__(self, rows: Rows, scale: Array) -> None:
        self.rows, self.scale, self.row_scale = rows, scale, scale
        self.null = NullVectors(scale > 0, rows.dtype)
        self.is_refuted = self.has_left_range = False

    @property
    def can_deflate_any(self) -> bool:
        return bool(self.scale.max() <= _MOST_GROWTH * self.scale[self.scale > 0].min())

    def can_deflate(self, vector: Array) -> bool:
        """A probed null vector has even errors in the units of `scale`, which must not swamp it in the caller's."""
        live = self.scale > 0
        errors = float(self.scale.max()) * float(norms(vector[:, live] / self.scale[live])[0])
        return self.is_hermitian and errors <= _MOST_GROWTH * float(norms(vector)[0])


class SquareRows(Working):
    """Corrections are kept clear of the null vectors that are known."""

    square: Square
    keeps_to_range = False  # corrections have no null part

    @property
    def is_refuted(self) -> bool:
        return self.square.is_refuted

    @property
    def rank(self) -> int | None:
        is_regular = self.is_complete and not (self.is_refuted or self.square.null.dimension)
        return self.system.shape[0] if is_regular else None

    def solve(self, residuals: Array) -> Array:
        return self.lift(*self.reduce(self.square.null.removed_from(residuals)))

    @property
    def can_turn_to_range(self) -> bool:
        return False

    def turn_to_range(self) -> None:
        """Take up slower sweeps that keep to the range."""
        raise NotImplementedError

    def _reduced(self, residual: Array) -> Array:
        raise NotImplementedError

    def _lifted(self, v: Array) -> Array:
        raise NotImplementedError

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        rhs = self._reduced(self.square.null.absorbed_from(residual)).astype(residual.dtype, copy=False)
        return (rhs, rhs[:, :0]) if self.is_complete else (None, rhs)

    def lift(self, carry: Any, v: Array) -> Array:
        self.square.has_left_range |= not self.keeps_to_range
        return self.square.null.removed_from(self._lifted(v if carry is None else carry).astype(v.dtype, copy=False))


def symmetry_probe(rows: Rows) -> tuple[Array, Array]:
    """A random vector in units that suit a symmetric matrix, and those units."""
    unit = reciprocal(np.sqrt(rows.norms), rows.dtype)
    return gaussian(np.random.default_rng(0), (1, rows.shape[0]), rows.dtype) * unit, unit


def is_near(one: Array, other: Array, tolerance: float = 0.0) -> bool:
    """To rounding, or to that tolerance."""
    return bool(np.abs(one - other).max() <= max(tolerance, _SYMMETRIC * epsilon(one.dtype)) * np.abs(one).max())
