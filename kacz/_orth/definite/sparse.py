"""A sparse semidefinite matrix: Gauss–Seidel sweeps, and then nested or sampled stars on the matrix itself."""

import math
from functools import cached_property

import numpy as np

from ..._base.options import Options
from ..._base.types import Array, epsilon
from ..._rows.base import kernel_arrays
from ..._sweeps.cg import CG
from ..._sweeps.ritz import kappa_behind_sweeps
from ..costs import factor_budget
from ..orthogonalized import Scaling
from ..sampled.working import SampledRows, suits_sampled_stars
from ..sparse.analysis import DefiniteAnalysis
from ..sparse.numeric import NumericFactorization
from ..sparse.stars import Stars
from ..working import Outlook, Progress, Working
from .structure import Definite
from .working import DefiniteRows

_MOST_SHIFT = 1e3  # rounding errors; a matrix that needs more for positive pivots is indefinite


class _Triangles:
    """Those of the matrix with a unit diagonal."""

    def __init__(self, definite: Definite) -> None:
        from ..._kernels import gauss_seidel

        self._kernels, matrix, scale = gauss_seidel, definite.rows.csr(), definite.scale

        def triangle(backward: bool) -> tuple[Array, Array, Array]:
            most = matrix.nnz - int(np.count_nonzero(scale))  # of which only the part that is written takes memory
            parts = np.zeros(len(scale) + 1, np.uint64), np.empty(most, np.uint32), np.empty(most, matrix.dtype)
            gauss_seidel.split(kernel_arrays(matrix), scale, definite.sign, parts, backward)
            for array in parts[1:]:
                array.resize(int(parts[0][-1]), refcheck=False)
            return parts

        self._lower, self._upper = triangle(backward=False), triangle(backward=True)
        self._work = np.empty(len(scale), matrix.dtype)

    def sweep(self, rhs: Array, backward: bool) -> Array:
        found = np.empty(rhs.shape, rhs.dtype)
        for given, x in zip(np.ascontiguousarray(rhs), found, strict=True):
            self._kernels.sweep(self._upper if backward else self._lower, given, x, backward)
        return found

    def apply(self, vectors: Array) -> Array:
        images = np.empty_like(vectors)
        for vector, image in zip(vectors, images, strict=True):
            self._kernels.sweep_back_and_forth(self._lower, self._upper, vector, image, self._work)
        return images


class _SsorCG(CG):
    """Conjugate gradients preconditioned by symmetric Gauss–Seidel, in the form of Eisenstat (1981)."""

    standard_name = "SSOR"

    def kappa_shown(self, largest: float) -> float | None:
        return kappa_behind_sweeps(self._steps, self._momenta, largest)


class DefiniteSparse(DefiniteRows):
    """A Gauss–Seidel sweep on M = BBᴴ is a Kaczmarz sweep on the rows of B."""

    name, plain_name = "nested stars on a definite matrix", "Gauss–Seidel sweeps"

    def __init__(self, definite: Definite, rng: np.random.Generator, options: Options) -> None:
        super().__init__(definite, rng)
        matrix, memory = self.system.csr(), factor_budget(self.system, options)
        analysis = DefiniteAnalysis(
            matrix, definite.scale, definite.sign, memory, (options.fill or math.inf) * matrix.nnz
        )
        self._numeric = NumericFactorization(analysis, options, self._products.sweep_cost())
        self._may_orth, self._has_stars = options.orthogonalize, False
        graph = definite.graph
        is_served = graph is not None and suits_sampled_stars(graph, options)
        self._sampled = SampledRows(self, graph, rng, options) if graph is not None and is_served else None

    @property
    def rival(self) -> Working | None:
        return self._sampled

    def release(self) -> None:
        super().release()
        vars(self).pop("_triangles", None)

    @property
    def standard_name(self) -> str:
        return self._numeric.standard_name

    @property
    def nbytes(self) -> int:
        return self._numeric.nbytes

    @cached_property
    def _triangles(self) -> _Triangles:
        return _Triangles(self.definite)

    def _start_sweeper(self, rhs: Array) -> CG:
        return super()._start_sweeper(rhs) if self._has_stars else _SsorCG(self._triangles.apply, rhs)

    def _reduced(self, residual: Array) -> Array:
        rhs = super()._reduced(residual)
        return rhs if self._has_stars else self._triangles.sweep(rhs, backward=False)

    def _lifted(self, v: Array) -> Array:
        return super()._lifted(v if self._has_stars else self._triangles.sweep(v, backward=True))

    def outlook(self) -> Outlook | None:
        """A tree that cannot be finished does far less than sampled stars."""
        outlook = self._numeric.outlook() if self._may_orth and not self.is_refuted else None
        is_outdone = outlook and outlook.finish_cost == math.inf and self._sampled and self._sampled.can_serve
        return None if is_outdone else outlook

    def analyse_further(self) -> bool:
        was_over = self._numeric.analysis.is_over
        self._numeric.analysis.step()
        return not was_over

    def advance(self) -> None:
        numeric = self._numeric
        while self.analyse_further():
            pass
        if not len(numeric.waiting):
            return
        if not numeric.advance(_MOST_SHIFT * epsilon(self.system.dtype)):
            self.definite.is_refuted, self._has_stars = True, False  # the earlier stars are spoilt too
            self._take_up(Scaling(self.definite.scale), self.definite.scale > 0, 0, is_complete=False)
            return
        assert numeric.fronts is not None
        stars, tree, done = Stars(numeric.analysis.gram, numeric.fronts), numeric.fronts.tree, numeric.fronts.done
        self._take_up(stars, stars.gram.live[tree.order], int(tree.entries[done].sum()), numeric.is_complete)
        self.progress, self._has_stars = Progress(int(tree.steps[done].sum()), stars.gained), True
        self._sampled = None
        self.release()
