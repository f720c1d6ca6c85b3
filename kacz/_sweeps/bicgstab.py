"""BiCGStab on a square map, for when sweeps need not keep to the row space. Unlike those, it can break down.

Reference: van der Vorst (1992), with the safeguard of Sleijpen and van der Vorst (1995).
"""

from collections.abc import Iterator

import numpy as np

from .._base.blas import add_multiple, dot, norms
from .._base.types import Array, epsilon
from .cgls import LinearMap
from .sweeper import Sweeper

_LEAST_COSINE = 0.7  # a shorter minimal residual step would cost the next coefficients their digits
_ROUNDING = 4  # errors of the largest residual so far, below which the recurrence has parted from the true one


def _iterations(apply: LinearMap, residual: Array, v: Array, shadow: Array) -> Iterator[float]:
    """In place, on one right-hand side. Yields the length of the residual, and ends at a breakdown."""
    direction, product = residual.copy(), dot(shadow, residual)
    while product:
        image = apply(direction[None])[0]
        if not (along := dot(shadow, image)):
            return
        step = product / along
        add_multiple(v, step, direction)
        add_multiple(residual, -step, image)
        second = apply(residual[None])[0]
        overlap, squared, length = dot(second, residual), dot(second, second).real, dot(residual, residual).real ** 0.5
        if not (overlap and squared):
            yield length
            return
        weight = overlap / abs(overlap) * max(abs(overlap) / squared, _LEAST_COSINE * length / squared**0.5)
        add_multiple(v, weight, residual)
        add_multiple(residual, -weight, second)
        yield dot(residual, residual).real ** 0.5
        product = dot(shadow, residual)
        add_multiple(direction, -weight, image)
        direction *= product / along / weight
        direction += residual


class BiCGStab(Sweeper):
    """Solves apply(v) = rhs. A step takes two products."""

    def __init__(self, apply: LinearMap, rhs: Array, rng: np.random.Generator, name: str = "BiCGStab") -> None:
        self.name, self._sizes = name, norms(rhs)[:, None]
        self.plateau = rhs.shape[1] ** 0.5 / 4  # under convection, until a front has crossed the mesh
        units = np.divide(rhs, self._sizes, out=np.zeros(rhs.shape, rhs.dtype), where=self._sizes > 0)
        self._units, self._largest = np.zeros_like(units), np.ones(len(rhs))
        # A shadow of few entries, as a point source would give, is soon orthogonal to the residuals.
        shadows = units + (rng.random(rhs.shape[1], np.float32) - 0.5) * rhs.shape[1] ** -0.5
        self._running = {k: _iterations(apply, units[k], self._units[k], shadows[k]) for k in range(len(rhs))}

    @property
    def v(self) -> Array:
        return self._units * self._sizes.astype(self._units.real.dtype)

    @np.errstate(all="ignore")
    def step(self) -> None:
        unit = epsilon(self._units.dtype)
        for k, iterations in list(self._running.items()):
            length = next(iterations, 0.0)
            if not length < 1 / unit:
                self._units[k], length = 0, 0.0
            self._largest[k] = max(self._largest[k], length)
            if length <= _ROUNDING * unit * self._largest[k]:
                del self._running[k]
        self.spent = not self._running
