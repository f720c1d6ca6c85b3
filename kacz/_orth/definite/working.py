"""Working rows of a semidefinite M. With row operations Pᴴ, their inner products PᴴMP are what the sweeps solve."""

import math
from itertools import islice

import numpy as np

from ..._base.blas import reciprocal
from ..._base.options import Options
from ..._base.types import Array
from ..._rows.base import Rows
from ..._rows.division import WHOLE, Division
from ..._rows.storage import OPERATOR
from ..._sweeps.cg import CG
from ..estimate import Probe
from ..factor import Diagonal, Factor
from ..sparse.costs import substitution_cost
from ..square.working import SquareRows
from ..working import Remainder
from .structure import Definite

_RANGE_SHOWN, _MOST_RANGE_STEPS = 1e-6, 60  # a residual this small has met the outer eigenvalues, and any negative one
_RANGE_MARGIN = 1.15


class _Congruent(Rows):
    """PᴴMP, where P has so many `entries`, and acts on a member's own part of a vector under this `division`."""

    storage = OPERATOR

    def __init__(self, definite: Definite, operations: Factor, entries: int, division: Division) -> None:
        self._definite, self._operations, self._own_entries, self._division = definite, operations, entries, division
        self.shape, self.dtype, self.entries = definite.rows.shape, definite.rows.dtype, definite.rows.entries + entries

    def apply_own(self, x: Array) -> Array:
        definite, x = self._definite, self._operations.solve_adjoint(x).astype(self.dtype, copy=False)
        is_whole = self._division is WHOLE
        image = definite.rows.apply_hermitian(x) if is_whole or definite.split is None else definite.split.apply(x)
        return self._operations.solve(image if definite.sign > 0 else -image).astype(self.dtype, copy=False)

    def apply(self, x: Array) -> Array:
        return self._division.whole(self.apply_own(self._division.own(x)))

    def adjoint(self, y: Array) -> Array:
        return self.apply(y)

    def sweep_cost(self, columns: int = 1) -> float:
        """One product where other rows take two, and half of that if a triangle does."""
        rows = self._definite.rows
        share = 0.25 * min(columns, 2) if rows.storage.is_dense_array else 0.5
        each = substitution_cost(columns) if rows.storage.is_sparse else 4 * (9 + columns)
        return float(share * rows.sweep_cost(columns) + each * self._own_entries)


class DefiniteRows(SquareRows):
    """Without orth. The sweeps' vectors are divided among a team where the rows are sparse."""

    def __init__(self, definite: Definite, rng: np.random.Generator, options: Options | None = None) -> None:
        self.system, self.definite, self.square, self._rng = definite.rows, definite, definite, rng
        self._latest: CG | None = None
        self._take_scale(definite.scale)
        if definite.is_even:
            self._take_one_scale()

    def _take_one_scale(self) -> None:
        scale, self.keeps_to_range = self.definite.scale, True
        self._take_scale(np.sign(scale) * scale.sum() / int(np.count_nonzero(scale)))

    def _take_scale(self, scale: Array) -> None:
        self._division = WHOLE if self.definite.split is None else self.definite.split.unknowns
        self._take_up(Diagonal(self._division.own(scale[None])[0]), scale > 0, 0, is_complete=False)

    def _take_up(self, operations: Factor, live: Array, entries: int, is_complete: bool) -> None:
        self._operations, self._is_factored = operations, is_complete
        self._products = _Congruent(self.definite, operations, entries, self._division)
        self._sweepable = Remainder(self._products, live.astype(self.definite.scale.dtype))
        self.left = Remainder.nothing(self.system) if is_complete else self._sweepable

    @property
    def is_refuted(self) -> bool:
        """A dominant or fully factored matrix is semidefinite, whatever the rounding errors in its sweeps suggest."""
        definite, latest = self.definite, self._latest
        is_proven = self._is_factored or (definite.graph is not None and definite.graph.is_dominant)
        return definite.is_refuted or (latest is not None and latest.is_indefinite and not is_proven)

    def sweeper(self, rhs: Array) -> CG:
        if self._latest is not None:  # iterates run off along a null vector for long before it shows
            self.definite.has_left_range |= self._latest.has_met_null_vector
        self.definite.is_refuted, self._latest = self.is_refuted, self._start_sweeper(rhs)
        return self._latest

    def _start_sweeper(self, rhs: Array) -> CG:
        return CG(self._products.apply_own, rhs, self._division)

    def resume_sweeps(self) -> bool:
        """Where M is close to singular, the factor is not quite its inverse, and sweeps make up for that."""
        self.left = self._sweepable
        return True

    def release(self) -> None:
        """Let go of what only its own sweeps need, since others take over."""
        self.definite.is_refuted, self._latest = self.is_refuted, None

    def _reduced(self, residual: Array) -> Array:
        residual = self._division.own(residual)
        return self._operations.solve(residual if self.definite.sign > 0 else -residual)

    def _lifted(self, v: Array) -> Array:
        return self._division.whole(self._operations.solve_adjoint(v))

    def solve_adjoint(self, vectors: Array) -> Array:
        return self.solve(vectors)

    @property
    def log_det(self) -> float:
        return math.nan if self.rank is None else self.log_det_so_far

    @property
    def log_det_so_far(self) -> float:
        """That of M, less that of what is left to sweep. It is the exact fall of Φ, with all scalings."""
        return 2 * self._operations.log_det

    @property
    def left_to_sweep(self) -> Remainder:
        """Even after complete orth, where only its shifts and its rounding errors are left."""
        return self._sweepable

    def probe(self) -> Probe:
        start, count = self._equation_space()
        if count <= self.system.shape[0] - self.definite.null.dimension:  # the working rows have no null vector
            return Probe(self._products.apply_own, start, count, self._division)
        lengths = reciprocal(self.definite.scale, start.dtype)
        in_range = self._division.own(self.definite.null.removed_from(start * lengths))  # else κ would be endless
        in_range = self._division.whole(self._operations.solve(in_range))
        rank = min(count, self.system.shape[0] - self.definite.null.dimension)
        return Probe(self._products.apply_own, in_range.astype(start.dtype), rank, self._division)

    def eigenvalue_range(self) -> tuple[float, float] | None:
        """One that holds those of `solve` times M, or at least the largest. None if M proves indefinite."""
        start = self.lift(None, self._division.own(self.probe().start))
        sweeper = self.sweeper(self.reduce(self.system.apply(start))[1])
        for _ in islice(sweeper.steps_until(np.full(1, _RANGE_SHOWN)), _MOST_RANGE_STEPS):
            pass
        found = sweeper.ritz_range()
        return None if self.is_refuted or found is None else (found[0] / _RANGE_MARGIN, found[1] * _RANGE_MARGIN)

    def spectrum(self) -> Array:
        values = np.linalg.eigvalsh(self._products.take(self._products.owned))[self.definite.null.dimension :]
        return np.sqrt(np.maximum(values[::-1], 0))
