"""From a finished sparse factor of B: a well-conditioned basis of the row space of B, and the null space of Bᴴ.

For a tall M, B is Mᴴ, and the null space is what the least-norm solution has none of. Otherwise B is M, and the null
space holds the part of b that no x fits. The shifts cannot tell a dependent row from a nearly dependent one, so the
weak rows are tested on B itself.
"""

from functools import cached_property
from itertools import islice

import numpy as np
import scipy.linalg

from ..._base.blas import ADJOINT, gaussian, norms, product, reciprocal, squares
from ..._base.types import Array, DType, epsilon
from ..._rows.base import Rows
from ..._rows.rounding import rounding_level
from ..._sweeps.cgls import CGLS, LinearMap
from ..columns.basis import Basis
from ..factor import Wrapper
from .triangle import SparseTriangle

_PROBES = 4
_SURELY_INDEPENDENT = 1e-4  # a row whose squared length the shifts have cut by less than this
_SMALL_PIVOT = 0.02  # any other row that has lost more than this may be dependent as well
_RECOVERED = 1e-3  # a dependent direction would leave an error near 1
_MOST_EXTRA = 32  # nearly dependent directions that can be told from dependent ones, besides the border columns
_INNER_REDUCTION = 1e-9
_MOST_INNER_STEPS = 100
_DATA_ERRORS = 12
_PLATEAU = 30  # small pivots leave small singular values, on each of which conjugate gradients linger


class SparseBasis(Wrapper, Basis):
    """`matrix` is diag(units)·B, and vectors are in the units of B. `base` is the triangle of all its rows."""

    base: SparseTriangle

    def __init__(
        self, matrix: Rows, triangle: SparseTriangle, units: Array, precision: DType, rng: np.random.Generator
    ) -> None:
        self.matrix, self.base, self.units = matrix, triangle, units
        self.precision, self._rng = precision, rng
        self._triangle, self._extra = triangle, np.zeros((0, matrix.shape[0]), matrix.dtype)
        self.has_small_pivots = False
        self._weak = self._find_weak_rows()
        self.is_resolved = True  # each weak direction is known to be null, or else is in the basis
        self.null_samples = self._extra
        if self._weak.any():
            self._triangle = SparseTriangle(triangle.gram, triangle.fronts, ~self._weak)
            self._sort_weak_directions()
        self.nullity = int(self._weak.sum()) - len(self._extra) if self.is_resolved else 0
        few_extra = self.is_resolved and len(self._extra) <= len(triangle.gram.border)
        self.has_clear_rank = few_extra and self.is_independent
        self._rank = int(triangle.gram.live.sum()) - self.nullity

    @property
    def rank(self) -> int:
        return self._rank

    @property
    def is_complete(self) -> bool:
        return not self.has_small_pivots

    @property
    def patience(self) -> int:
        return _PLATEAU if self.has_small_pivots else 3

    def _find_weak_rows(self) -> Array:
        gram, fronts = self._triangle.gram, self._triangle.fronts
        plain = SparseTriangle(gram, fronts, with_border=False)
        taken = plain.pivot_loss(self._rng, _PROBES) * gram.live[fronts.tree.order]
        if taken.max() < _SURELY_INDEPENDENT:
            return np.zeros(len(taken), bool)
        probes = gaussian(self._rng, (_PROBES, self.matrix.shape[1]), self.matrix.dtype)
        probes[:, gram.border_columns] = 0
        weak = squares(plain.solve(self.matrix.apply(probes)).T) / _PROBES < fronts.weak_share * taken
        self.has_small_pivots = bool((taken[~weak] > _SMALL_PIVOT).any())
        return weak

    @cached_property
    def is_independent(self) -> bool:
        """Whether a random combination of the basis can be found again from its image."""
        if not self.has_small_pivots:
            return True
        live = self._triangle.gram.live[self._triangle.fronts.tree.order] & ~self._weak
        given = gaussian(self._rng, (1, len(live) + len(self._extra)), self.matrix.dtype)
        given[:, : len(live)] *= live
        found = _minimized(self._combine, self._project, self._combine(given), np.zeros(1))
        return bool(norms(found - given)[0] < _RECOVERED)

    def weak_directions(self, count: int) -> Array:
        """Random combinations of the weak rows, less what the basis fits of them. Orthonormal in unit rows."""
        gram, weak = self._triangle.gram, np.flatnonzero(self._weak)
        combinations = np.zeros((count, len(self._weak)), self.matrix.dtype)
        combinations[:, weak] = _orthonormal(gaussian(self._rng, (count, len(weak)), self.matrix.dtype))
        rough = self.null_part(self._triangle.fronts.solve_adjoint(combinations) * gram.scale)
        return self.null_part(_orthonormal(rough * reciprocal(gram.scale, rough.dtype)) * gram.scale)

    def _sort_weak_directions(self) -> None:
        weak, shape = int(self._weak.sum()), self.matrix.shape
        level = max(_DATA_ERRORS * epsilon(self.precision), rounding_level(shape, self.matrix.dtype) / 16)
        for count in dict.fromkeys(min(weak, each) for each in (2, _MOST_EXTRA + len(self._triangle.gram.border))):
            directions = self.weak_directions(count)
            upper = scipy.linalg.qr(self.matrix.adjoint(directions).T, mode="raw", overwrite_a=True)[1]
            mix, values, _ = scipy.linalg.svd(upper.T, lapack_driver="gesvd")
            directions, is_real = product(np.ascontiguousarray(mix.conj().T), directions), values > level
            if not is_real.any() or count == weak or (count > 2 and is_real.sum() <= count - 2):
                self._extra = directions[is_real] / values[is_real, None]
                self.null_samples = self.null_part(directions[~is_real][:2]) if is_real.any() else directions
                return
        self.is_resolved, self._triangle = False, self.base

    def _expand(self, y: Array) -> Array:
        height = self.matrix.shape[0]
        found = self._triangle.solve_adjoint(y[:, :height])
        return found + product(y[:, height:].astype(found.dtype), self._extra) if len(self._extra) else found

    def _contract(self, vectors: Array) -> Array:
        found = self._triangle.solve(vectors)
        if not len(self._extra):
            return found
        return np.hstack([found, product(vectors.astype(found.dtype), self._extra, ADJOINT)])

    def solve(self, y: Array) -> Array:
        return (self._expand(y) * self.units).astype(y.dtype, copy=False)

    def solve_adjoint(self, gradient: Array) -> Array:
        return self._contract(gradient * self.units).astype(gradient.dtype, copy=False)

    def null_part(self, vectors: Array) -> Array:
        """For vectors in the units of `matrix`: each less the combination of the basis that has the same image."""
        if len(vectors) == 0:
            return vectors
        image = self.matrix.adjoint(vectors)
        enough = epsilon(image.dtype) * norms(vectors * reciprocal(self._triangle.gram.scale, image.dtype))
        return vectors - self._expand(_minimized(self._combine, self._project, image, enough))

    def least_norm(self, rhs: Array) -> Array:
        """The shortest x with matrix·x = rhs, if there is one."""
        reduced = self._contract(rhs)
        return _minimized(self._project, self._combine, reduced, np.zeros(len(rhs)))

    def _combine(self, y: Array) -> Array:
        return self.matrix.adjoint(self._expand(y))

    def _project(self, x: Array) -> Array:
        return self._contract(self.matrix.apply(x))


def _orthonormal(rows: Array) -> Array:
    return np.ascontiguousarray(scipy.linalg.qr(rows.T, mode="economic", check_finite=False)[0].T)


def _minimized(apply: LinearMap, adjoint: LinearMap, rhs: Array, enough: Array) -> Array:
    """The least-squares solution for a map that is nearly orthonormal, until the gradient is down to `enough`."""
    gradient = adjoint(rhs)
    sweeper = CGLS(apply, adjoint, rhs, gradient)
    wanted = np.maximum(_INNER_REDUCTION, enough / np.maximum(norms(gradient), 1e-300))
    for _ in islice(sweeper.steps_until(wanted), _MOST_INNER_STEPS):
        pass
    return sweeper.v
