"""GCR: the least residual along directions that anyone may propose. With a short memory it is Orthomin.

References: Eisenstat, Elman and Schultz (1983); Vinsome (1976).
"""

import math
from collections import deque

import numpy as np

from .._base.blas import inner, norms, ratios
from .._base.types import Array, epsilon
from .cgls import LinearMap


def _dots(a: Array, b: Array) -> Array:
    return (inner(a, b) + 1j * inner(1j * a, b) if a.dtype.kind == "c" else inner(a, b)).astype(a.dtype)[:, None]


class GCR:
    def __init__(self, apply: LinearMap, memory: int | None = None) -> None:
        self._apply = apply
        self._steps: deque[tuple[Array, Array]] = deque(maxlen=memory)  # with their images, which are orthonormal

    @np.errstate(all="ignore")
    def step(self, direction: Array, residual: Array) -> tuple[Array, Array]:
        """The change in x and its image. The last right-hand sides may be left out, once they are solved."""
        count, image = len(residual), self._apply(direction)
        least = math.sqrt(epsilon(image.dtype)) * norms(image)  # of a new image, below which it is rounding error
        for earlier, earlier_image in self._steps:
            overlap = _dots(earlier_image[:count], image)
            direction, image = direction - overlap * earlier[:count], image - overlap * earlier_image[:count]
        length = norms(image)
        unit = ratios(1.0 * (length > least), length, image.dtype)
        self._steps.append((unit * direction, unit * image))
        change, fitted = np.zeros_like(direction), np.zeros_like(image)
        for direction, image in self._steps:
            length = _dots(image[:count], residual)
            change += length * direction[:count]
            fitted += length * image[:count]
        return change, fitted
