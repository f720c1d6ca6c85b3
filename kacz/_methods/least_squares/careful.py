"""min ‖Mx − b‖, for the minimizer nearest to x0, in any units and at any rank: refinement under complete pivoting.

Only pivots that have lost digits are ever left out. The fit decides how many, with the rounding errors of x counted
against it.

Reference: Peters and Wilkinson (1970).
"""

from collections.abc import Iterator

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array, double_dtype
from ..._orth.columns.elimination import Pivots, eliminate, elimination_bytes
from ..._orth.columns.pivoted_lu import PivotedLU
from ..._rows.dense import DenseRows
from ..evidence import Fit
from ..refinement import Look, refine
from ..report import Rank, Reason, Report
from ..stopping_test import negligible_rows
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, translated

_CLEARLY_BETTER = 0.9
_SOUND = 0.6  # the share of its digits with which a pivot always stays
_DETERMINED = 1e-3  # if no pivot has a larger error, all stay
_DOUBTFUL = 1e-2  # a pivot with a larger error must earn its place
_ROUNDING = 8  # errors of b: directions that it has no more of than this would only magnify them
_FAR_BETTER = 0.1
_EXACT = 1e3  # rounding errors of b, within which no other x could fit better


class Eliminations:
    """Those of a matrix without the rows that are `negligible`, in the given units and with unit columns."""

    def __init__(self, system: System, negligible: Array) -> None:
        self._system, self.negligible, self._found = system, negligible, dict[bool, Pivots]()
        matrix = system.rows.gathered().astype(double_dtype(system.rows.dtype), copy=bool(len(negligible)))
        if len(negligible):
            matrix[negligible] = 0
        self.matrix, self.rows, self.steps, self.nbytes = matrix, DenseRows(matrix), 0, matrix.nbytes

    def _eliminated(self, matrix: Array) -> Pivots:
        pivots, log = eliminate(matrix, self._system.rows.dtype), self._system.log
        self.steps += (rank := len(pivots.values)) * (2 * len(matrix) - rank - 1) // 2
        log.count(nbytes=elimination_bytes(self._system.rows))
        return pivots

    def _truncations(self, pivots: Pivots, scale: Array | float = 1.0) -> Iterator[PivotedLU]:
        """Up to the first pivot with fewer than two digits. Then with all, and with more and more digits."""
        if self._system.options.damp:  # which bounds what any pivot can do, and must not be left out
            return iter([PivotedLU(pivots, len(pivots.values), scale)])
        epsilon, is_determined = self._system.epsilon, pivots.errors.max(initial=0.0) < _DETERMINED
        stricter = () if is_determined else 0.1 ** np.arange(1, -_SOUND * np.log10(epsilon))
        shares: Array = np.r_[_DOUBTFUL, np.inf, stricter]
        ranks = np.searchsorted(np.maximum.accumulate(pivots.errors), shares)
        return (PivotedLU(pivots, rank, scale) for rank in dict.fromkeys(ranks.tolist()))

    def factors(self, has_unit_columns: bool) -> Iterator[PivotedLU]:
        scale = self._system.rounding.exact_column_scale if has_unit_columns else 1.0
        if has_unit_columns not in self._found:
            pivots = self._found[has_unit_columns] = self._eliminated(self.matrix * scale)
            self.nbytes += pivots.lower.nbytes + pivots.upper.nbytes
        return self._truncations(self._found[has_unit_columns], scale)

    def factors_of(self, columns: Array) -> Iterator[PivotedLU]:
        scale = self._system.rounding.exact_column_scale[columns]
        return self._truncations(self._eliminated(self.matrix[:, columns] * scale), scale)


def eliminations_for(system: System, task: Task) -> Eliminations:
    negligible, kept = negligible_rows(system, task.b), system.memo.get(Eliminations)
    if kept is None or not np.array_equal(kept.negligible, negligible):
        system.log.release([kept] if kept else [])
        kept = system.memo[Eliminations] = system.hold(Eliminations(system, negligible))
    return kept


class Choice:
    """For each residual, the first factor whose step no later one clearly beats, or matches with a lower rank."""

    def __init__(self, rows: DenseRows, residuals: Array, epsilon: float) -> None:
        self._rows, self._residuals, self._epsilon = rows, residuals, epsilon
        self.misfit, self._ranks = np.full(len(residuals), np.inf), np.zeros(len(residuals), int)
        self.sides: dict[PivotedLU, Array] = {}

    @np.errstate(over="ignore", invalid="ignore")
    def consider(self, factors: Iterator[PivotedLU]) -> None:
        for factor in factors:
            step = factor.solve(self._residuals)
            rounding = self._epsilon * norms(self._rows.term_sizes(step))
            misfit = np.nan_to_num(norms(self._rows.residual(self._residuals, step)) + rounding, nan=np.inf)
            is_better = (misfit < _CLEARLY_BETTER * self.misfit) | (not self.sides)
            is_better |= (misfit <= _ROUNDING * self._epsilon * norms(self._residuals)) & (factor.rank < self._ranks)
            sides = {other: sides & ~is_better for other, sides in self.sides.items()} | {factor: is_better}
            self.sides = {each: marks for each, marks in sides.items() if marks.any()}
            self.misfit[is_better], self._ranks[is_better] = misfit[is_better], factor.rank

    def fit(self, residuals: Array) -> tuple[Array, Array]:
        """The least-squares step, and the part of the residual that it leaves, which is accurate row by row."""
        step, unfit = np.zeros((len(residuals), self._rows.shape[1]), residuals.dtype), np.zeros_like(residuals)
        for factor, sides in self.sides.items():
            step[sides], unfit[sides] = factor.fit(residuals[sides])
        return step, unfit


def _choice(system: System, dense: Eliminations, start: Point) -> Choice:
    """The least norm may take differences of huge columns, or leave out short ones. Unit columns then fit better.

    They change what the least norm means, so at a clear rank they must save more than the last digits.
    """
    (height, width), epsilon = system.rows.shape, system.epsilon
    choice = Choice(dense.rows, start.residual, epsilon)
    choice.consider(dense.factors(has_unit_columns=False))
    is_sound = all(factor.worst_error < epsilon**_SOUND for factor in choice.sides)
    rank = min(factor.rank for factor in choice.sides)
    has_clear_rank = is_sound or rank == height < width
    is_poor = choice.misfit > (epsilon**0.25 if has_clear_rank else _EXACT * epsilon) * start.norm
    if is_poor.any() and not (is_sound and rank == width):
        choice.misfit *= is_poor * (_FAR_BETTER if has_clear_rank else 1)
        choice.consider(dense.factors(has_unit_columns=True))
    return choice


def solve_carefully(system: System, task: Task) -> Sweeps[Report]:
    task.limit.check()
    dense, dtype = eliminations_for(system, task), task.x0.dtype
    b, x = (each.astype(dense.matrix.dtype) for each in (task.b, task.x0))
    choice, step, unfit = _choice(system, dense, Point.at(dense.rows, b, x)), 0 * x, b
    system.log.note(factor := max(choice.sides, key=lambda each: each.rank))

    def look(x: Array) -> Look:
        nonlocal step, unfit
        point = Point.at(dense.rows, b, x)
        step, unfit = choice.fit(point.residual)
        change = system.rounding.magnitude(step)
        return Look(point, change, change > system.epsilon * system.rounding.magnitude(x), lambda: step)

    end = yield from translated(refine(task.limit, look, x), lambda x: x.astype(dtype))
    point = Point.at(system.rows, task.b, (end.point.x + step).astype(dtype))
    fittable = np.maximum(point.norm - (1 + system.epsilon**0.25) * norms(unfit), 0)
    rank = Rank(factor.rank, is_truncated=factor.rank < min(system.rows.shape), is_by_pivots=True)
    return Report(point.x, Reason.REFINED, Fit(point, fittable, None, blur=0.0, is_careful=True), point.norm, rank)
