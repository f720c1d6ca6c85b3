"""CGLS for min ‖rhs − Bv‖: project on all rows at once (Cimmino's sweep), and accelerate by conjugate gradients.

It needs only products, so it runs at the speed of BLAS, and it is the sweep for operators, for rows on disk and for
least squares.

Reference: Hestenes and Stiefel (1952).
"""

import math
from collections.abc import Callable

import numpy as np

from .._base.blas import norms, ratios
from .._base.types import Array, epsilon, excess_bits
from .._rows.division import WHOLE, Division
from .._rows.split import Split
from .ritz import kappa_of_gram
from .sweeper import Sweeper

LinearMap = Callable[[Array], Array]
_STRETCH_STEPS = 16  # the first steps meet the largest singular values, so later ones are seldom looked at


class CGLS(Sweeper):
    """Minimizes ‖rhs − apply(v)‖. `gradient` is adjoint(rhs) if known, and `noise` the absolute error of the map.

    The maps and their arguments are on a member's own `equations` and `unknowns`. What it hands out is whole.
    """

    name, plateau = "CGLS", np.inf

    def __init__(
        self, apply: LinearMap, adjoint: LinearMap, rhs: Array, gradient: Array | None = None, noise: float = 0.0,
        equations: Division = WHOLE, unknowns: Division = WHOLE,
    ) -> None:  # fmt: skip
        self._noise, self._equations, self._unknowns, self._inner = noise, equations, unknowns, unknowns.inner
        self._apply, self._adjoint = apply, adjoint
        self._residual = rhs.copy()
        self._gradient = adjoint(rhs) if gradient is None else gradient
        self._direction = self._gradient.copy()
        self._first, self._remaining = self._inner((self._gradient, self._gradient), (rhs, rhs))
        self._squared_gradient = self._first
        self._least_remaining = epsilon(rhs.dtype) ** 2 * self._remaining
        self._stretch = np.zeros(len(rhs))  # the largest ‖apply(p)‖²/‖p‖² seen
        self._live = self._squared_gradient > noise * noise * self._remaining
        self._v = np.zeros_like(self._gradient)
        self.decrease = np.zeros(len(rhs))  # of ‖residual‖², in the last step
        self._steps: list[float] = []  # for the first right-hand side
        self._momenta: list[float] = []

    @classmethod
    def on_rows(cls, rows: Split, scale: Array | None, rhs: Array, noise: float = 0.0) -> "CGLS":
        """Each is multiplied by its `scale`, if there is one."""
        _, equations, unknowns = rows
        if scale is None:
            return cls(rows.apply, rows.adjoint, equations.own(rhs), None, noise, equations, unknowns)
        own, scaled = equations.own(scale[None]), rhs * scale
        # The adjoint scales a second time, which could overflow before the short rows undo it.
        shift = 2.0 ** excess_bits(rhs.dtype, scale.max(initial=0), norms(scaled).max(initial=0))

        def adjoint(y: Array) -> Array:
            return rows.adjoint(y * own) if shift == 1 else rows.adjoint(y / shift * own) * shift

        return cls(lambda v: rows.apply(v) * own, adjoint, equations.own(scaled), None, noise, equations, unknowns)

    @property
    def v(self) -> Array:
        return self._unknowns.whole(self._v)

    @property
    def gradient(self) -> Array:
        return self._unknowns.whole(self._gradient)

    @property
    def residual(self) -> Array:
        return self._equations.whole(self._residual)

    def step(self) -> None:
        dtype, direction = self._v.dtype, self._direction
        image = self._apply(direction)
        curvature, descent = self._inner((image, image), (self._gradient, direction))
        descent = descent * self._live  # an exact line search stays safe at rounding level
        step = ratios(descent, curvature, dtype)
        self.decrease = descent * step[:, 0]
        if len(self._steps) < _STRETCH_STEPS or len(self._steps) % _STRETCH_STEPS == 0:
            (length,) = self._inner((direction, direction))
            self._stretch = np.maximum(self._stretch, ratios(curvature, length, np.dtype(float))[:, 0])
            self._least_stretch = np.maximum(4 * epsilon(dtype) ** 2 * self._stretch, self._noise**2)
        self._v += step * direction
        self._residual -= step * image
        self._gradient = self._adjoint(self._residual)
        squared, remaining = self._inner((self._gradient, self._gradient), (self._residual, self._residual))
        self._live &= (remaining > self._least_remaining) & (squared > self._least_stretch * remaining) & (descent > 0)
        momentum = ratios(squared * self._live, self._squared_gradient, dtype)
        self._direction = momentum * direction
        self._direction += self._gradient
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
        return kappa_of_gram(self._steps, self._momenta, largest)
