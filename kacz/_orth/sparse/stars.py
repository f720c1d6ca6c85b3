"""Nested stars as a linear map P, such that Pᴴ·matrix has nearly orthonormal rows."""

import numpy as np
import scipy.linalg

from ..._base.blas import ADJOINT, gaussian, product, squares
from ..._base.types import Array
from .gram import Gram
from .supernodal_cholesky import SupernodalCholesky


class Stars:
    """The fronts' stars, and after them those through the columns that the inner products leave apart.

    With V = C⁻¹·(those columns), the rows have the inner products I + VVᴴ by then, whose root is easy to invert.
    `kept` marks the working rows that count, if not all do.
    """

    def __init__(
        self, gram: Gram, fronts: SupernodalCholesky, kept: Array | None = None, with_apart: bool = True
    ) -> None:
        self.gram, self.fronts, self._kept = gram, fronts, kept
        self._directions, self._shrinkage = gram.apart[:0], np.zeros(0)
        self.gained = gram.gained + fronts.gained
        if with_apart and len(gram.apart):
            columns = fronts.forward(gram.apart) * (1 if kept is None else kept)
            _, values, self._directions = scipy.linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
            self._directions = np.ascontiguousarray(self._directions)
            self._shrinkage = 1 / np.hypot(1, values)
            self.gained += float(np.log(self._shrinkage).sum())

    def _last_stars(self, vectors: Array) -> Array:
        vectors = vectors if self._kept is None else vectors * self._kept
        if not len(self._shrinkage):
            return vectors
        vectors, along = vectors.astype(self._directions.dtype), np.zeros((len(vectors), len(self._shrinkage)))
        for _ in range(2):  # the part along these directions may be huge, and must go without a trace
            more = product(vectors, self._directions, ADJOINT)
            vectors, along = vectors - product(more, self._directions), along + more
        return vectors + product(along * self._shrinkage, self._directions)

    def forward(self, residuals: Array) -> Array:
        """Pᴴr: do to r what was done to the rows."""
        return self._last_stars(self.fronts.forward(residuals * self.gram.scale))

    def backward(self, vectors: Array) -> Array:
        return self.fronts.backward(self._last_stars(vectors)) * self.gram.scale

    def pivot_loss(self, rng: np.random.Generator, probes: int) -> Array:
        """About what the shifts have taken from each working row's squared length: 0 if sound, and 1 if dependent."""
        noise = gaussian(rng, (probes, len(self.gram.scale)), self.gram.products.dtype) * np.sqrt(self.fronts.shifts)
        return squares(self._last_stars(self.fronts.forward(noise)).T) / probes
