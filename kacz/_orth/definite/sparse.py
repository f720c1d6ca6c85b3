"""A sparse semidefinite matrix: Gauss–Seidel sweeps, and then nested stars on the matrix itself."""

import math
from functools import cached_property

import numpy as np

from ..._base.options import Options
from ..._base.types import Array, epsilon
from ..._sweeps.definite import DefiniteSweeper
from ..._sweeps.ritz import kappa_behind_sweeps
from ..costs import factor_budget
from ..sparse.climb import Climb
from ..sparse.stars import Stars
from ..sparse.survey import GivenSurvey
from ..working import Outlook, Progress
from .structure import Definite
from .working import DefiniteRows

_MOST_SHIFT = 1e3  # rounding errors; a matrix that needs more for positive pivots is indefinite


class _Triangles:
    """Those of the matrix with a unit diagonal."""

    def __init__(self, definite: Definite) -> None:
        from ..._kernels import gauss_seidel

        self._kernels, matrix, scale = gauss_seidel, definite.rows.csr(), definite.scale
        own = np.repeat(np.arange(len(scale), dtype=matrix.indices.dtype), np.diff(matrix.indptr))
        values = matrix.data * scale[matrix.indices]
        values *= np.repeat(definite.sign * scale, np.diff(matrix.indptr))

        def part(is_in: Array, way: int) -> tuple[Array, Array, Array]:
            places = np.flatnonzero(is_in)[::way]
            pointers = np.append(0, np.cumsum(np.bincount(own[places], minlength=len(scale))[::way]))
            return pointers.view(np.uint64), matrix.indices[places].astype(np.uint32), values[places]

        self._lower, self._upper = part(matrix.indices < own, 1), part(matrix.indices > own, -1)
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


class _GaussSeidelSweeper(DefiniteSweeper):
    def kappa_shown(self, largest: float) -> float | None:
        return kappa_behind_sweeps(self._steps, self._momenta, largest)


class DefiniteSparse(DefiniteRows):
    """A Gauss–Seidel sweep on M = BBᴴ is a Kaczmarz sweep on the rows of B."""

    name, plain_name = "nested stars on a definite matrix", "Gauss–Seidel sweeps"

    def __init__(self, definite: Definite, rng: np.random.Generator, options: Options) -> None:
        super().__init__(definite, rng)
        matrix, memory = self.system.csr(), factor_budget(self.system, options)
        survey = GivenSurvey(matrix, definite.scale, definite.sign, memory, (options.fill or math.inf) * matrix.nnz)
        self._climb = Climb(survey, options, self._products.sweep_cost())
        self._may_orth, self._has_stars = options.orthogonalize, False

    @cached_property
    def _triangles(self) -> _Triangles:
        return _Triangles(self.definite)

    def _start_sweeper(self, rhs: Array) -> DefiniteSweeper:
        return super()._start_sweeper(rhs) if self._has_stars else _GaussSeidelSweeper(self._triangles.apply, rhs)

    def _reduced(self, residual: Array) -> Array:
        rhs = super()._reduced(residual)
        return rhs if self._has_stars else self._triangles.sweep(rhs, backward=False)

    def _lifted(self, v: Array) -> Array:
        return super()._lifted(v if self._has_stars else self._triangles.sweep(v, backward=True))

    def outlook(self) -> Outlook | None:
        return self._climb.outlook() if self._may_orth and not self.is_refuted else None

    def survey(self) -> bool:
        was_over = self._climb.survey.is_over
        self._climb.survey.step()
        return not was_over

    def advance(self) -> None:
        climb = self._climb
        while self.survey():
            pass
        if not len(climb.waiting):
            return
        if not climb.advance(_MOST_SHIFT * epsilon(self.system.dtype)):
            self.definite.is_refuted = True
            return
        assert climb.fronts is not None
        stars, tree, done = Stars(climb.survey.gram, climb.fronts), climb.fronts.tree, climb.fronts.done
        self._take_up(stars, stars.gram.live[tree.order], int(tree.entries[done].sum()), climb.has_reached_the_top)
        self.progress, self._has_stars = Progress(int(tree.steps[done].sum()), stars.gained), True
        vars(self).pop("_triangles", None)
