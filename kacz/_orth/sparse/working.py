"""Sparse working rows under supernodal Cholesky or multifrontal QR, which finish them in one round.

In a team each process treats its own rows.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.options import Options
from ..._base.types import Array, double_dtype, epsilon, real_dtype
from ..._base.work_log import has_room
from ..._rows.base import Rows
from ..._rows.shared import shared
from ..._rows.sparse import SparseRows
from ..._rows.split import Split, split
from ..._sweeps.cgls import CGLS, LinearMap
from ..._sweeps.sweeper import Sweeper
from ..estimate import Estimate
from ..factor import Diagonal
from ..memory import factor_budget
from ..orthogonalized import Orthogonalized
from ..working import Outlook, Progress, Remainder, Working
from .analysis import KnownAnalysis, SymbolicAnalysis
from .basis import SparseBasis
from .costs import substitution_cost
from .elimination_tree import Tree
from .multifrontal_qr import MultifrontalQR, qr_cost, with_every_overlap
from .null_space import NullSpace
from .numeric import NumericFactorization
from .triangle import SparseTriangle

_SHARP = 1e-3  # the most that the shifts may take from all squared lengths together, for orth to count as complete
_SURELY_SHARP = 1e-9
_INDEPENDENT = 1e-2  # the most that they may take from any one, for the rows to count as independent


class SparseFactorRows(Working):
    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        super().__init__(system, rng)
        self._options, self._team, self._has_all_rows = options, system.team, not system.is_shared
        self.triangle: SparseTriangle | None = None
        self._rows: Orthogonalized | None = None
        self._basis: SparseBasis | None = None
        self._spaces: tuple[SparseBasis, NullSpace | None] | None = None
        self.paid, self._has_tried_qr = 0.0, False
        self.is_finished = False  # every front of the whole system is done
        self._outlook = self._numeric.outlook(self._team)

    @cached_property
    def _own(self) -> Any:
        return self.system.own_csr()

    @cached_property
    def matrix(self) -> Rows:
        """This process's rows in double precision."""
        return SparseRows(self._own.astype(double_dtype(self.system.dtype), copy=False))

    @cached_property
    def _numeric(self) -> NumericFactorization:
        most = math.inf if self._options.fill is None else self._options.fill * self._own.nnz
        analysis = SymbolicAnalysis(self._own, self.system.dtype, factor_budget(self.system, self._options), most)
        return NumericFactorization(analysis, self._options, self.system.sweep_cost() / (2 * self._team.size))

    @property
    def factorization(self) -> NumericFactorization:
        return self._numeric

    @property
    def is_of_normal_equations(self) -> bool:
        return self.triangle is not None and self.triangle.is_of_normal_equations

    def recall(self, earlier: list[KnownAnalysis]) -> None:
        if earlier:
            super().recall(earlier)
            self._outlook = self._numeric.outlook(self._team)

    def outlook(self) -> Outlook | None:
        return self._outlook

    def analyse_further(self) -> bool:
        if not self._team.any(not self._numeric.analysis.is_over):
            return False
        self._numeric.analysis.step()
        self._outlook = self._numeric.outlook(self._team)
        return True

    def advance(self) -> None:
        self._finish_analysis()
        if self._outlook is None:
            return
        self.paid += self._outlook.round_cost
        numeric = self._numeric
        if numeric.is_waiting:
            numeric.advance()
            assert numeric.fronts is not None
            self.triangle = SparseTriangle(numeric.analysis.gram, numeric.fronts)
        self._publish()

    def _publish(self) -> None:
        system, triangle, entries = self.system, self.triangle, self.matrix.entries
        local = np.array([0.0, 0.0, 1.0])
        if triangle is not None:
            tree = triangle.fronts.tree
            local[:] = tree.steps.sum(), triangle.gained, triangle.fronts.shifts.min() ** -0.5
            entries += int(tree.entries.sum())
        steps, gained, growth = self._team.sum(local)
        operations = triangle or Diagonal(self.matrix.unit_scale())  # a member of a team may have no entries
        self._rows = Orthogonalized(self.matrix, operations, system.dtype, 4 * entries)
        self.is_finished = self._has_all_rows
        self._outlook = self._numeric.outlook(self._team)
        self._noise = 4 * epsilon(system.dtype) * float(growth)
        lost = self._lost_to_shifts(triangle) if triangle and self.is_finished else np.ones(1)
        independent = bool(lost.max() < _INDEPENDENT and system.norms.all())
        self.progress = Progress(int(steps), float(gained), independent=independent)
        self.left = Remainder.nothing(system) if lost.sum() < _SHARP else self._sweepable()

    def _lost_to_shifts(self, triangle: SparseTriangle) -> Array:
        """One probe decides if it finds next to nothing. Otherwise it may have missed a dependent row by chance."""
        lost = triangle.pivot_loss(self._rng, 1)
        is_clear = lost.sum() < _SURELY_SHARP or lost.max() > _INDEPENDENT
        return lost if is_clear else np.maximum(lost, triangle.pivot_loss(self._rng, 2))

    def _sweepable(self) -> Remainder:
        assert self._rows is not None
        system = self.system
        live = np.ones(len(system.owned), real_dtype(system.dtype))
        if self.triangle is not None:
            live *= self.triangle.gram.live[self.triangle.fronts.tree.order]
        scale = self._team.assemble(live, system.owned, system.shape[0])
        return Remainder(shared(self._rows, system.owned, system.shape[0], self._team), scale, self._noise)

    def sweeper(self, rhs: Array) -> Sweeper | None:
        if self._rows is None or not self.system.is_shared:
            return None
        local = self._rows.on(self._split.local.in_dtype(self.matrix.dtype))
        return CGLS.on_rows(self._split._replace(local=local), self.left.scale, rhs, self.left.noise)

    @cached_property
    def _split(self) -> Split:
        return split(self.system)

    def resume_sweeps(self) -> bool:
        """Probes took the working rows for orthonormal. If they are not quite, sweeps make up for it."""
        self.left = self._sweepable()
        return True

    @property
    def refactoring_cost(self) -> float:
        """Of the same fronts with other values, and a few solves, once the analysis is over."""
        tree = self._numeric.analysis.tree
        return float(tree.costs.sum() + 3 * substitution_cost(tree.entries.sum()))

    def qr_cost(self) -> float:
        """In single precision the inner products have all the digits of the data."""
        system, fronts = self.system, self._numeric.fronts
        has_more_digits = system.dtype == self.matrix.dtype and not self._has_tried_qr
        if fronts is None or self.is_complete or not (self.is_finished and has_more_digits):
            return math.inf
        return qr_cost(fronts.tree, system.entries) if self._has_room_for_qr(fronts.tree) else math.inf

    def _has_room_for_qr(self, tree: Tree) -> bool:
        entries, fill = int(tree.entries.sum()), self._options.fill or math.inf
        size = (entries + 4 * tree.tallest**2) * self.matrix.dtype.itemsize  # with the fronts' triangles
        memory = factor_budget(self.system, self._options)
        return entries <= fill * self.system.entries and has_room("multifrontal QR", size, memory)

    def _for_qr(self) -> MultifrontalQR | None:
        assert self._numeric.fronts is not None
        gram, matrix, self._has_tried_qr = self._numeric.analysis.gram, self.matrix.csr(), True
        overlaps, tree = with_every_overlap(matrix, gram, self._numeric.fronts.tree)
        return MultifrontalQR(matrix, gram, overlaps, tree) if self._has_room_for_qr(tree) else None

    def filter_by_qr(self) -> MultifrontalQR | None:
        """For the null space alone. Under shifts so small, a basis would magnify rounding errors along it."""
        assert self._basis is not None
        if (fronts := self._for_qr()) is not None:
            self._spaces = self._basis, NullSpace(self._basis, factor_budget(self.system, self._options), fronts)
        return fronts

    def refactor_by_qr(self) -> Working:
        if (fronts := self._for_qr()) is None:
            return self
        self.left = Remainder.nothing(self.system)  # frees the old coefficients first
        self.triangle = self._rows = self._basis = self._spaces = None
        self._numeric.fronts = fronts
        fronts.factor()
        self.triangle = SparseTriangle(self._numeric.analysis.gram, fronts)
        self._publish()
        return self

    def basis(self, units: Array) -> SparseBasis:
        """Once finished: of the row space of B, where these rows are diag(units)·B."""
        if self._basis is None:
            assert self.triangle is not None
            self._basis = SparseBasis(self.matrix, self.triangle, units, self.system.dtype, self._rng)
        return self._basis

    def spaces(self, units: Array) -> tuple[SparseBasis, NullSpace | None]:
        """With the null space, and with more digits if the rank needs them."""
        if self._spaces is None:
            if not self.basis(units).has_clear_rank and self.qr_cost() < math.inf:
                self.refactor_by_qr()
            basis = self.basis(units)
            self._spaces = basis, NullSpace(basis, factor_budget(self.system, self._options)) if basis.nullity else None
        return self._spaces

    def known_figures(self) -> Estimate | None:
        return Estimate(0.0, 1.0) if self.is_finished else None

    def spectrum(self) -> Array:
        if self._rows is None:
            return super().spectrum()
        values = np.linalg.svd(self._rows.take(self._rows.owned), compute_uv=False)
        return values[values > min(10 * self._noise, 0.1) * self.is_finished]  # the rest belong to dependent rows

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if self._rows is None:
            return None, residual
        owned = self.system.owned
        own = residual if self._has_all_rows else residual.take(owned, axis=1)
        reduced = self._rows.triangle.solve(own).astype(residual.dtype, copy=False)
        if self.is_complete:
            return reduced, reduced[:, :0]
        return None, self._team.assemble_entries(reduced, owned, residual.shape[1])

    def lift(self, carry: Any, v: Array) -> Array:
        return v if carry is None or self._rows is None else self._rows.adjoint(carry)

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        if self._rows is None:
            return rest(x)
        owned = self.system.owned
        rhs = self._rows.apply(x) if self.is_complete else rest(x).take(owned, axis=1)
        own = self._rows.triangle.solve_adjoint(rhs).astype(x.dtype, copy=False)
        return self._team.assemble_entries(own, owned, self.system.shape[0])
