"""A sparse semidefinite matrix: Gauss–Seidel sweeps, and then supernodal or sampled Cholesky on the matrix itself."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base.options import Options
from ..._base.types import Array, epsilon
from ..._rows.division import WHOLE, Halo
from ..._sweeps.cg import CG
from ..._sweeps.ritz import kappa_behind_sweeps
from ..memory import square_budget
from ..single import SingleRule
from ..sparse.analysis import GivenAnalysis
from ..sparse.costs import can_gather, least_price
from ..sparse.gram import GivenGram
from ..sparse.numeric import NumericFactorization
from ..sparse.triangle import SparseTriangle
from ..square.triangles import SharedTriangles, Triangles
from ..working import Orth, Outlook, Progress
from .structure import Definite
from .working import DefiniteRows

_MOST_SHIFT = 1e3  # rounding errors; a matrix that needs more for positive pivots is indefinite


class _SsorCG(CG):
    """Conjugate gradients preconditioned by symmetric Gauss–Seidel, in the form of Eisenstat (1981)."""

    name = "SSOR"

    def kappa_shown(self, largest: float) -> float | None:
        return kappa_behind_sweeps(*self.coefficients(), largest)


class DefiniteSparse(DefiniteRows):
    """A Gauss–Seidel sweep on M = BBᴴ is a Kaczmarz sweep on the rows of B."""

    def __init__(
        self, definite: Definite, rng: np.random.Generator, options: Options, single: SingleRule | None = None
    ) -> None:
        super().__init__(definite, rng)
        self._single = single
        self._options, self._may_orth, self._goes_by_rows = options, options.orthogonalize, True
        self._numeric = None if self.system.is_shared else self._factorization_of(self.system.csr())

    def _factorization_of(self, matrix: Any) -> NumericFactorization:
        definite, options = self.definite, self._options
        scaled, memory = partial(GivenGram, matrix, definite.scale, definite.sign), square_budget(self.system, options)
        analysis = GivenAnalysis(matrix, scaled, memory, (options.fill or math.inf) * matrix.nnz)
        return NumericFactorization(analysis, options, self._products.sweep_cost(), self._single)

    def release(self) -> None:
        super().release()
        self.__dict__.pop("_triangles", None)

    @property
    def factorization(self) -> NumericFactorization | None:
        return self._numeric

    @cached_property
    def _triangles(self) -> Triangles:
        split, scales = self.definite.split, (self.definite.sign * self.definite.scale, self.definite.scale)
        if split is not None and isinstance(split.unknowns, Halo):
            return SharedTriangles(split.local.csr(), split.unknowns, *scales)
        return Triangles(self.system.csr(), *scales)

    @property
    def can_turn_to_range(self) -> bool:
        return self._goes_by_rows

    def turn_to_range(self) -> None:
        self.release()
        self._goes_by_rows = False
        self._take_one_scale()

    def _start_sweeper(self, rhs: Array) -> CG:
        return (
            _SsorCG(self._triangles.apply, rhs, self._division) if self._goes_by_rows else super()._start_sweeper(rhs)
        )

    def _reduced(self, residual: Array) -> Array:
        rhs = super()._reduced(residual)
        return self._triangles.sweep(rhs, backward=False) if self._goes_by_rows else rhs

    def _lifted(self, v: Array) -> Array:
        return super()._lifted(self._triangles.sweep(v, backward=True) if self._goes_by_rows else v)

    def _exact_outlook(self) -> Outlook | None:
        """A team has to gather the rows first, and every member then repeats the work."""
        if self._numeric is not None:
            outlook = self._numeric.outlook()
        elif can_gather(self.system, self._options):
            least = least_price(self.system.entries)
            outlook = Outlook(least, least, True, after_sweeps=True, is_guess=True)
        else:
            return None
        return outlook._replace(kind=Orth.GATHERED_CHOLESKY) if outlook and self.system.is_shared else outlook

    def outlook(self) -> Outlook | None:
        outlook = self._exact_outlook() if self._may_orth and not self.is_refuted else None
        return outlook._replace(kind=Orth.SINGULAR_CHOLESKY) if outlook and self.keeps_to_range else outlook

    def analyse_further(self) -> bool:
        if self._numeric is None:
            self._numeric = self._factorization_of(self.system.gathered_csr())
            return True
        return super().analyse_further()

    def advance(self) -> None:
        self._finish_analysis()
        if (numeric := self._numeric) is None or not numeric.is_waiting:
            return
        self.release()
        if not numeric.advance(_MOST_SHIFT * epsilon(self.system.dtype)):
            self.definite.is_refuted, self._goes_by_rows = True, True
            self._take_scale(self.definite.scale)
            return
        if numeric.fronts is None:
            return
        triangle = SparseTriangle(numeric.analysis.gram, numeric.fronts)
        tree, self._division = numeric.fronts.tree, WHOLE
        self._take_up(triangle, triangle.gram.live[tree.order], int(tree.entries.sum()), is_complete=True)
        self.progress, self._goes_by_rows = Progress(int(tree.steps.sum()), triangle.gained), False
        self.keeps_to_range = False
