"""CGLS for min ‖rhs − Bv‖: project on all rows at once (Cimmino's sweep), and accelerate by conjugate gradients.

It needs only products, so it runs at the speed of BLAS, and it is the sweep for operators, for rows on disk and for
least squares.

Reference: Hestenes and Stiefel (1952).
"""

import math
from collections.abc import Callable

import numpy as np

from .._base.blas import inner, ratios
from .._base.types import Array, epsilon
from .._rows.base import Rows
from .ritz import ritz_range
from .sweeper import Sweeper

LinearMap = Callable[[Array], Array]
_STRETCH_STEPS = 16  # the first steps meet the largest singular values, so later ones are seldom looked at


class CGLS(Sweeper):
    """Minimizes ‖rhs − apply(v)‖. `gradient` is adjoint(rhs) if known, and `noise` the absolute error of the map."""

    standard_name, plateau = "CGLS", np.inf

    def __init__(
        self, apply: LinearMap, adjoint: LinearMap, rhs: Array, gradient: Array | None = None, noise: float = 0.0
    ) -> None:
        self._noise = noise
        self._apply, self._adjoint = apply, adjoint
        self.residual = rhs.copy()
        self.gradient = adjoint(rhs) if gradient is None else gradient
        self._direction = self.gradient.copy()
        self._first = self._squared_gradient = inner(self.gradient, self.gradient)
        self._remaining = inner(rhs, rhs)
        self._least_remaining = epsilon(rhs.dtype) ** 2 * self._remaining
        self._stretch = np.zeros(len(rhs))  # the largest ‖apply(p)‖²/‖p‖² seen
        self._live = self._squared_gradient > noise * noise * self._remaining
        self.v = np.zeros_like(self.gradient)
        self.decrease = np.zeros(len(rhs))  # of ‖residual‖², in the last step
        self._steps: list[float] = []  # for the first right-hand side
        self._momenta: list[float] = []

    @classmethod
    def on_rows(cls, rows: Rows, scale: Array, rhs: Array, noise: float) -> "CGLS":
        return cls(lambda v: rows.apply(v) * scale, lambda y: rows.adjoint(y * scale), rhs * scale, noise=noise)

    def step(self) -> None:
        dtype, direction = self.v.dtype, self._direction
        image = self._apply(direction)
        curvature = inner(image, image)
        descent = inner(self.gradient, direction) * self._live  # an exact line search stays safe at rounding level
        step = ratios(descent, curvature, dtype)
        self.decrease = descent * step[:, 0]
        if len(self._steps) < _STRETCH_STEPS or len(self._steps) % _STRETCH_STEPS == 0:
            self._stretch = np.maximum(
                self._stretch, ratios(curvature, inner(direction, direction), np.dtype(float))[:, 0]
            )
            self._least_stretch = np.maximum(4 * epsilon(dtype) ** 2 * self._stretch, self._noise**2)
        self.v += step * direction
        self.residual -= step * image
        self.gradient = self._adjoint(self.residual)
        squared, remaining = inner(self.gradient, self.gradient), inner(self.residual, self.residual)
        self._live &= (remaining > self._least_remaining) & (squared > self._least_stretch * remaining) & (descent > 0)
        momentum = ratios(squared * self._live, self._squared_gradient, dtype)
        self._direction = momentum * direction
        self._direction += self.gradient
        self._steps.append(step[0, 0])
        self._momenta.append(momentum[0, 0])
        self._squared_gradient, self._remaining = squared, remaining
        self.spent = not self._live.any()

    @property
    def norm(self) -> Array:
        return np.sqrt(self._remaining)

    @property
    def gradient_norm(self) -> Array:
        return np.sqrt(self._squared_gradient)

    @property
    def largest(self) -> float:
        """The largest singular value, from below."""
        return math.sqrt(self._stretch.max())

    def progress(self) -> Array:
        return np.sqrt(self._squared_gradient / np.maximum(self._first, 1e-300))

    def kappa_shown(self, largest: float) -> float | None:
        found = ritz_range(self._steps, self._momenta)
        return found and max(largest, math.sqrt(found[1])) / math.sqrt(found[0])
