"""The one interface through which orth is applied, and the factors that wrap another."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
import scipy.linalg

from .._base.blas import ADJOINT, product
from .._base.types import Array
from .._rows.base import Rows

_COST_A_BYTE = 11  # substitution is bound by memory, and each entry comes with as much in indices and inner products


class Projector(Protocol):
    def part_of(self, vectors: Array, /) -> Array: ...


class Factor(ABC):
    """About the pseudoinverse of a matrix, as a fixed linear map on a batch of vectors.

    The matrix is M itself, or a triangle that stands for it: C in M = CW, or R in M = QR.
    """

    null_space: Projector | None = None  # that its solutions are kept clear of

    @abstractmethod
    def solve(self, residuals: Array, /) -> Array: ...

    @abstractmethod
    def solve_adjoint(self, vectors: Array, /) -> Array: ...

    @property
    def name(self) -> str:
        return ""

    @property
    def is_of_normal_equations(self) -> bool:
        return False

    @property
    def rank(self) -> int | None:
        """None unless it has found that."""
        return None

    @property
    def is_complete(self) -> bool:
        """Whether only rounding errors keep it from being exact, so that plain substitution should converge."""
        return False

    @property
    def log_det(self) -> float:
        """log|det| of a square matrix, which is minus the fall of Φ with all scalings. NaN unless it is known."""
        return math.nan

    @property
    def nbytes(self) -> int:
        return 0

    @property
    def cost(self) -> float:
        """Of one solve."""
        return _COST_A_BYTE * self.nbytes


class Diagonal(Factor):
    """Multiplication by a real `scale`."""

    def __init__(self, scale: Array) -> None:
        self._scale = scale

    def solve(self, residuals: Array) -> Array:
        return residuals * self._scale

    solve_adjoint = solve

    @property
    def log_det(self) -> float:
        return -float(np.log(self._scale, dtype=float).sum())


class Wrapper(Factor):
    """It says of itself what its `base` does."""

    def __init__(self, base: Factor) -> None:
        self.base = base

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def is_of_normal_equations(self) -> bool:
        return self.base.is_of_normal_equations

    @property
    def rank(self) -> int | None:
        return self.base.rank

    @property
    def is_complete(self) -> bool:
        return self.base.is_complete

    @property
    def nbytes(self) -> int:
        return self.base.nbytes


class Adjoint(Wrapper):
    def solve(self, residuals: Array) -> Array:
        return self.base.solve_adjoint(residuals)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.base.solve(vectors)

    @property
    def log_det(self) -> float:
        return self.base.log_det


class Rescaled(Wrapper):
    """Of M, where `base` is of M·diag(scale). The scale is real, and may be one number."""

    def __init__(self, base: Factor, scale: Array) -> None:
        self.base, self._scale = base, scale

    def solve(self, residuals: Array) -> Array:
        return self.base.solve(residuals) * self._scale

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.base.solve_adjoint(vectors * self._scale)

    @property
    def log_det(self) -> float:
        return self.base.log_det - float(np.log(self._scale, dtype=float).sum())


class Squared(Wrapper):
    """Of RᴴR, where `base` is of R."""

    def solve(self, residuals: Array) -> Array:
        return self.base.solve(self.base.solve_adjoint(residuals))

    solve_adjoint = solve


class Seminormal(Wrapper):
    """Of M by the seminormal equations, where `base` is of MᴴM."""

    def __init__(self, base: Factor, rows: Rows, null_space: Projector | None = None) -> None:
        self.base, self._rows, self.null_space = base, rows, null_space

    def _least_norm(self, x: Array) -> Array:
        return x if self.null_space is None else x - self.null_space.part_of(x)

    def solve(self, residuals: Array) -> Array:
        return self._least_norm(self.base.solve(self._rows.adjoint(residuals)))

    def solve_adjoint(self, vectors: Array) -> Array:
        return self._rows.apply(self.base.solve_adjoint(self._least_norm(vectors)))


class Damped(Wrapper):
    """Of [M; damp·I], where `base` is of [M, damp·I], which is far smaller if M is wide."""

    def __init__(self, base: Factor, rows: Rows, damp: float) -> None:
        self.base, self._rows, self._damp = base, rows, damp

    @property
    def rank(self) -> int:
        return self._rows.shape[1]

    def solve(self, residuals: Array) -> Array:
        height, width = self._rows.shape
        centre = residuals[:, height:] / self._damp
        return centre + self.base.solve(self._rows.residual(residuals[:, :height], centre))[:, :width]

    def solve_adjoint(self, vectors: Array) -> Array:
        above = self.base.solve_adjoint(np.pad(vectors, ((0, 0), (0, self._rows.shape[0]))))
        return np.hstack([above, (vectors - self._rows.adjoint(above)) / self._damp])


class LowRankUpdate(Wrapper):
    """Of a root of CCᴴ + UUᴴ, where `base` is of C, and the rows of `columns` are those of U.

    With V = C⁻¹U that root is C(I + VVᴴ)^½, and the singular values of V invert the latter.
    """

    def __init__(self, base: Factor, columns: Array) -> None:
        _, values, directions = scipy.linalg.svd(base.solve(columns), full_matrices=False, lapack_driver="gesvd")
        self.base, self._directions, self.shrinkage = base, np.ascontiguousarray(directions), 1 / np.hypot(1, values)

    def _shrunk(self, vectors: Array) -> Array:
        vectors, along = vectors.astype(self._directions.dtype), np.zeros((len(vectors), len(self.shrinkage)))
        for _ in range(2):  # the part along these directions may be huge, and must go without a trace
            more = product(vectors, self._directions, ADJOINT)
            vectors, along = vectors - product(more, self._directions), along + more
        return vectors + product(along * self.shrinkage, self._directions)

    def solve(self, residuals: Array) -> Array:
        return self._shrunk(self.base.solve(residuals))

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.base.solve_adjoint(self._shrunk(vectors))
