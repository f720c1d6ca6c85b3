"""Conjugate gradients on a positive semidefinite map, which is the Gram matrix of the rows being swept."""

import numpy as np

from .._base.blas import add_multiple, ratios
from .._base.types import Array, epsilon
from .._rows.division import WHOLE, Division
from .cgls import LinearMap
from .ritz import kappa_of_gram, ritz_range
from .sweeper import Sweeper

_ZERO_CURVATURE = 4  # rounding errors of the largest curvature
_NEGATIVE = 1e3


class CG(Sweeper):
    """Solves apply(v) = rhs, where each member of a team has its own part of all vectors under this `division`."""

    plateau = np.inf

    def __init__(self, apply: LinearMap, rhs: Array, division: Division = WHOLE) -> None:
        self._apply, self._inner = apply, division.inner
        self._v, self._residual, self._direction = np.zeros(rhs.shape, rhs.dtype), rhs.copy(), rhs.copy()
        self._first = self._squared_gradient = self._length = self._inner((rhs, rhs))[0]
        self._live = self._first > 0
        self._stretch = 0.0  # the largest curvature seen
        self._steps: list[Array] = []
        self._momenta: list[Array] = []
        self.is_indefinite = self.has_met_null_vector = False

    def step(self) -> None:
        dtype, direction = self.v.dtype, self._direction
        image = np.ascontiguousarray(self._apply(direction))
        (curvature,) = self._inner((direction, image))
        self._stretch = max(self._stretch, float(ratios(curvature, self._length, np.dtype(float)).max()))
        least = _ZERO_CURVATURE * epsilon(dtype) * self._stretch * self._length
        self.is_indefinite |= bool((self._live & (curvature < -_NEGATIVE * least)).any())
        self.has_met_null_vector |= bool((self._live & (curvature <= least)).any())
        self._live &= curvature > least
        steps = ratios(self._squared_gradient * self._live, curvature, dtype)[:, 0]
        for k in np.flatnonzero(self._live):  # in place: these passes are half of a sparse sweep
            add_multiple(self.v[k], steps[k], direction[k])
            add_multiple(self._residual[k], -steps[k], image[k])
        (squared,) = self._inner((self._residual, self._residual))
        self._live &= squared > epsilon(dtype) ** 2 * self._first
        momenta = ratios(squared * self._live, self._squared_gradient, dtype)
        direction *= momenta
        direction += self._residual
        self._squared_gradient, self._length = squared, squared + momenta[:, 0].astype(float) ** 2 * self._length
        self._steps.append(steps)
        self._momenta.append(momenta[:, 0])
        self.spent = self.is_indefinite or not self._live.any()

    def progress(self) -> Array:
        return np.sqrt(self._squared_gradient / np.maximum(self._first, 1e-300))

    def coefficients(self, k: int = 0) -> tuple[list[float], list[float]]:
        """The step lengths and the momenta of one right-hand side."""
        return [each[k] for each in self._steps], [each[k] for each in self._momenta]

    def ritz_range(self) -> tuple[float, float] | None:
        return ritz_range(*self.coefficients())

    def kappa_shown(self, largest: float) -> float | None:
        return kappa_of_gram(*self.coefficients(), largest)
