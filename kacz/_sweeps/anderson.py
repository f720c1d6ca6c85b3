"""Anderson's extrapolation of a fixed-point iteration whose steps never lengthen."""

import numpy as np

from .._base.blas import TRANSPOSE, norms, product
from .._base.types import Array, epsilon, real_dtype

_MEMORY = 16


class Anderson:
    """For one vector. A guess whose step comes out longer than the last is dropped for the plain iterate."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array, float] | None = None  # the plain iterate, its step, and the length of that
        self._count = 0

    def next(self, point: Array, step: Array) -> Array:
        real, length, last = real_dtype(point.dtype), float(norms(step)[0]), self._last
        if last is not None and self._count and length > last[2]:
            self._last, self._count = None, 0
            return last[0]
        plain = point + step
        self._last = plain, step, length
        if last is None:
            self._moves, self._changes = np.empty((2, _MEMORY, point.view(real).shape[1]), real)
            self._gram = np.zeros((_MEMORY, _MEMORY))
            return plain
        slot, used = self._count % _MEMORY, min(self._count + 1, _MEMORY)
        self._moves[slot], self._changes[slot] = (plain - last[0]).view(real), (step - last[1]).view(real)
        changes, self._count = self._changes[:used], self._count + 1
        self._gram[slot, :used] = self._gram[:used, slot] = product(changes[[slot]], changes, TRANSPOSE)[0]
        gram = self._gram[:used, :used]
        shift = epsilon(real) ** 0.6 * (gram.trace() + length**2) + np.finfo(float).tiny
        weights = np.linalg.solve(gram + shift * np.eye(used), product(step.view(real), changes, TRANSPOSE)[0])
        return plain - product(weights[None].astype(real), self._moves[:used]).view(point.dtype)
