"""The triangle C of sparse rows M = CW, in the rows' own units. The working rows W are nearly orthonormal."""

import numpy as np

from ..._base.blas import gaussian, squares
from ..._base.types import Array
from ..factor import Diagonal, LowRankUpdate, Rescaled, Wrapper
from .gram import Gram
from .supernodal_cholesky import SupernodalCholesky


class SparseTriangle(Wrapper):
    """That of the fronts, updated for the border: the columns that the inner products leave out.

    `kept` marks the working rows that count, if not all do.
    """

    def __init__(
        self, gram: Gram, fronts: SupernodalCholesky, kept: Array | None = None, with_border: bool = True
    ) -> None:
        self.gram, self.fronts, self.gained = gram, fronts, gram.gained + fronts.gained
        self.base = fronts if kept is None else Rescaled(fronts, kept)
        if with_border and len(gram.border):
            self.base = update = LowRankUpdate(self.base, gram.border)
            self.gained += float(np.log(update.shrinkage).sum())

    @property
    def log_det(self) -> float:
        return Diagonal(self.gram.scale).log_det - (self.gained - self.gram.gained)

    def solve(self, residuals: Array) -> Array:
        return self.base.solve(residuals * self.gram.scale)

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.base.solve_adjoint(vectors) * self.gram.scale

    def pivot_loss(self, rng: np.random.Generator, probes: int) -> Array:
        """About what the shifts have taken from each working row's squared length: 0 if nothing, 1 if dependent."""
        noise = gaussian(rng, (probes, len(self.gram.scale)), self.gram.products.dtype) * np.sqrt(self.fronts.shifts)
        return squares(self.base.solve(noise).T) / probes
