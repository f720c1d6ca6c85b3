"""Substructuring: sparse Cholesky on rows that a team shares, whose division among the members is the first dissection.

Rows that tie one member to another form a separator. Each member eliminates its other rows, from each other
and from a copy of the separator. The inner products left on the copies add up to one last front, which all finish.
"""

import math
from typing import Any

import numpy as np

from ..._base.blas import lapack, solve_lower
from ..._base.options import Options
from ..._base.threads import worker_count
from ..._base.types import Array, DType, double_dtype, epsilon, real_dtype
from ..._rows.base import Rows
from ..._rows.shared import SharedRows
from ..._rows.sparse import SparseRows, with_values
from ..._rows.storage import OPERATOR
from ..._rows.team import Team
from ..._sweeps.cgls import LinearMap
from ..estimate import Estimate
from ..memory import factor_budget
from ..working import Outlook, Progress, Remainder, Working
from .analysis import SymbolicAnalysis
from .costs import least_price
from .supernodal_cholesky import LARGER_SHIFT, SupernodalCholesky
from .triangle import SparseTriangle

_TOP_BYTES = 80  # for each entry of the last front, with its pattern and its copies
_LARGEST_TOP = 4000  # every member repeats the work on it


def separator(own: Any, team: Team) -> Array:
    """Which own rows to set aside, so that no column has entries in the remaining rows of two members.

    Each column that members share stays with the one for which setting aside its rows would cost most.
    """
    pattern = with_values(own, np.ones(own.nnz))
    is_shared = team.sum((np.bincount(own.indices, minlength=own.shape[1]) > 0) * 1.0) > 1
    costs = (pattern.T @ (1 / np.maximum(pattern @ is_shared, 1)))[is_shared]
    keepers = team.assemble(costs[None], np.array([team.rank]), team.size).argmax(axis=0)
    is_shared[is_shared] = keepers != team.rank
    return pattern @ is_shared > 0


class _Substructure(Rows):
    """This member's working rows: those of its own fronts, and on the first member those of the last front too."""

    storage = OPERATOR

    def __init__(self, matrix: Rows, triangle: SparseTriangle, lower: Array, team: Team, dtype: DType) -> None:
        self._matrix, self._triangle, self._lower, self._team = matrix, triangle, lower, team
        self._free = matrix.shape[0] - len(lower)
        self.shape, self.dtype = (self._free + len(lower) * (team.rank == 0), matrix.shape[1]), dtype
        self.entries = 4 * (int(triangle.fronts.tree.entries.sum()) + matrix.entries)
        self.nbytes = triangle.fronts.nbytes + lower.nbytes

    def solve(self, residuals: Array) -> Array:
        """For the residuals of the member's own rows and of the separator."""
        residuals[:, self.shape[0] :] = 0
        found = self._triangle.solve(residuals)
        found[:, self._free :] = solve_lower(self._lower, self._team.sum(found[:, self._free :]))
        return found[:, : self.shape[0]].astype(self.dtype)

    def apply(self, x: Array) -> Array:
        return self.solve(self._matrix.apply(x.astype(self._matrix.dtype, copy=False)))

    def solve_adjoint(self, y: Array) -> Array:
        whole = np.zeros((len(y), self._matrix.shape[0]), self._matrix.dtype)
        whole[:, : self.shape[0]] = y
        whole[:, self._free :] = solve_lower(self._lower, self._team.sum(whole[:, self._free :]), adjoint=True)
        combination = self._triangle.solve_adjoint(whole)
        combination[:, self.shape[0] :] = 0
        return combination

    def adjoint(self, y: Array) -> Array:
        return self._matrix.adjoint(self.solve_adjoint(y)).astype(self.dtype, copy=False)


class SubstructuredRows(Working):
    """One round finishes it. Where the separator or the fronts do not fit, each member treats its rows alone."""

    name, is_of_normal_equations = "substructuring with supernodal Cholesky", True

    def __init__(self, system: Rows, rng: np.random.Generator, options: Options) -> None:
        super().__init__(system, rng)
        self._options, self._team, self._memory = options, system.team, factor_budget(system, options)
        self._price: float | None = least_price(system.entries)
        self._analysis: SymbolicAnalysis | None = None
        self._rows: _Substructure | None = None

    @property
    def nbytes(self) -> int:
        return 0 if self._rows is None else self._rows.nbytes

    def outlook(self) -> Outlook | None:
        return None if self._price is None else Outlook(self._price, self._price, True, after_sweeps=True)

    def analyse_further(self) -> bool:
        if self._price is None:
            return False
        if self._analysis is None:
            self._analysis = self._start_analysis()
        elif self._team.any(not self._analysis.is_over):
            self._analysis.step()
        else:
            return False
        self._price = None if self._analysis is None else self._total_price(self._analysis)
        return True

    def _total_price(self, analysis: SymbolicAnalysis) -> float | None:
        price, cramped = self._team.sum(np.array([analysis.price, analysis.is_over and not analysis.fits]))
        return None if cramped else float(price)

    def _start_analysis(self) -> SymbolicAnalysis | None:
        from scipy import sparse

        system, team, fill = self.system, self._team, self._options.fill
        own = system.own_csr()
        aside = separator(own, team)
        tied, places = team.concatenate(system.owned[aside])
        self._top = len(tied)
        if not 0 < self._top <= _LARGEST_TOP or _TOP_BYTES * self._top**2 > self._memory:
            return None
        tying = SharedRows(SparseRows(own[aside]), places, self._top, team).gathered_csr()
        self._ids = np.concatenate([system.owned[~aside], tied])
        local = sparse.vstack([own[~aside], tying], format="csr")
        self._matrix = SparseRows(local.astype(double_dtype(system.dtype), copy=False))
        return SymbolicAnalysis(
            local, system.dtype, self._memory, math.inf if fill is None else fill * own.nnz, self._top
        )

    def advance(self) -> None:
        self._finish_analysis()
        if self._price is None or self._analysis is None:
            return
        system, team, gram, tree = self.system, self._team, self._analysis.gram, self._analysis.tree
        layout, shifts = self._analysis.layout, gram.shifts
        given = np.tril(gram.products[-self._top :, -self._top :].toarray())
        failed = True
        while failed:
            fronts = SupernodalCholesky(
                gram.products, tree, layout, shifts, worker_count(self._options.threads), leaves_top=True
            )
            fronts.factor()
            upper, failed = lapack("potrf", given.dtype)((team.sum(fronts.top_products() - given) + given).T)
            shifts = LARGER_SHIFT * shifts
        self._rows = _Substructure(
            self._matrix, SparseTriangle(gram, fronts), np.ascontiguousarray(upper.T), team, system.dtype
        )

        live = gram.live[tree.order][: self._rows.shape[0]]
        scale, self._places = team.concatenate(live.astype(real_dtype(system.dtype)))
        local = np.array([tree.steps[:-1].sum(), fronts.gained, fronts.shifts.min() ** -0.5])
        steps, gained, growth = team.sum(local)
        rows = SharedRows(self._rows, self._places, len(scale), team)
        self.left, self._price = Remainder(rows, scale, 4 * epsilon(system.dtype) * float(growth)), None
        self.progress = Progress(int(steps + tree.steps[-1]), float(gained - np.log(upper.diagonal().real).sum()))

    def known_figures(self) -> Estimate | None:
        return None if self._rows is None else Estimate(0.0, 1.0)

    def reduce(self, residual: Array) -> tuple[Any, Array]:
        if self._rows is None:
            return None, residual
        own = self._rows.solve(residual.take(self._ids, axis=1))
        return None, self._team.assemble_entries(own, self._places, residual.shape[1])

    def correct_adjoint(self, x: Array, rest: LinearMap) -> Array:
        if self._rows is None:
            return rest(x)
        residual = np.zeros((len(x), self.system.shape[0]), x.dtype)
        residual[:, self._ids] = self._rows.solve_adjoint(rest(x).take(self._places, axis=1))
        return self._team.sum(residual)
