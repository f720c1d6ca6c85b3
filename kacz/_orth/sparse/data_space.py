"""The inverse of MᴴM + LᴴL for a few rows M and a sparse L, through a matrix with one row for each of those.

With LᴴL = CCᴴ and V = C⁻¹Mᴴ, it is C⁻ᴴ(I − V(I + VᴴV)⁻¹Vᴴ)C⁻¹. A shift of LᴴL bounds V, and so what that difference
can lose. It acts only where L is next to nothing beside M, as on a null space of L.

Reference: Woodbury (1950); Parker (1994) for the space of the data.
"""

import math

import numpy as np

from ..._base.blas import ADJOINT, gram, lapack, product, solve_lower
from ..._base.types import Array, double_dtype
from ..._rows.base import Rows
from ..._rows.sparse import scale_rows
from ..._rows.views import diagonal
from ..factor import Factor
from .analysis import GivenAnalysis
from .gram import GivenGram
from .supernodal_cholesky import SupernodalCholesky

_SHIFT = 1e-13  # of the sum of the squares of M with unit columns
_BLOCK = 256  # rows of M that are substituted at once


def analysis_of(rows: Rows, penalty: Rows, damp: float, lengths: Array, memory: float) -> GivenAnalysis:
    """For damp²LᴴL with its shift. `lengths` are those of the columns of M."""
    below = penalty.csr().astype(double_dtype(rows.dtype)) * damp
    shifts = scale_rows(diagonal(_SHIFT * len(lengths), len(lengths), below.dtype), lengths**2)
    square = below.conj().T.tocsr() @ below + shifts
    scale = 1 / np.sqrt(np.maximum(square.diagonal().real, 1e-300))
    return GivenAnalysis(square, lambda: GivenGram(square, scale, 1.0), memory, math.inf)


class DataSpace(Factor):
    name, is_of_normal_equations = "Cholesky in the space of the data", True

    def __init__(self, rows: Rows, analysis: GivenAnalysis, workers: int) -> None:
        found, height = analysis.gram, rows.shape[0]
        self._scale = found.scale
        self._fronts = SupernodalCholesky(found.products, analysis.tree, analysis.layout, found.shifts, workers)
        self._fronts.factor()
        self._images = np.empty(rows.shape, found.products.dtype)  # the columns of V
        for ids in np.array_split(np.arange(height), -(-height // _BLOCK)):
            self._images[ids] = self._fronts.solve(rows.take(ids).conj() * self._scale)
        inner = gram(self._images)
        inner[np.diag_indices(height)] += 1
        self._root = np.ascontiguousarray(lapack("potrf", inner.dtype)(inner, overwrite_a=True)[0].conj().T)
        self.steps = int(analysis.tree.steps.sum()) + height * (height - 1) // 2

    @property
    def nbytes(self) -> int:
        return self._fronts.nbytes + self._images.nbytes + self._root.nbytes

    def solve(self, gradients: Array) -> Array:
        halfway = self._fronts.solve(gradients * self._scale)
        along = solve_lower(self._root, product(halfway, self._images, ADJOINT))
        halfway -= product(solve_lower(self._root, along, adjoint=True), self._images)
        return (self._fronts.solve_adjoint(halfway) * self._scale).astype(gradients.dtype, copy=False)

    solve_adjoint = solve
