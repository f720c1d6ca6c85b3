"""Stiff weighted least squares, where a few heavy rows stand for constraints or boundary values.

It is iterative refinement on a complete orthogonal decomposition. No step is chosen by residual norms, which would see
the heavy rows alone.

Reference: Hough and Vavasis (1997).
"""

from dataclasses import replace

import numpy as np

from ..._base.blas import norms, reciprocal
from ..._base.types import Array, double_dtype, excess_bits
from ..._orth.columns.basis import ColumnBasis
from ..._orth.columns.weighted_qr import WeightedQR
from ..._rows.dense import DenseRows
from ..._rows.views import Scaled
from ..evidence import LastStep
from ..report import Reason, Report
from ..stopping import Contraction
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, standing

_MOST_REFINEMENTS = 8  # each gains many digits, so more would only chase rounding errors


def evened(system: System, task: Task, lengths: Array, key: str = "") -> tuple[System, Task, Array]:
    """The system and task with rows divided by about `lengths`, and the factors: powers of two, which are exact.

    Under a `key` the system is kept for later.
    """
    factors = reciprocal(np.ldexp(1.0, np.frexp(lengths)[1]) * (lengths > 0), system.rows.dtype)
    largest = float(factors.max())  # a gradient has the factors twice
    factors *= 2.0 ** -(excess_bits(factors.dtype, largest, np.abs(task.b * factors).max()) // 2)
    b = task.b * factors
    size = np.where(b.any(axis=1), norms(b), task.size * factors.max())
    rows = Scaled(system.rows, factors)
    even = system.kept(key, lambda: rows) if key else system.derived(rows)
    return even, replace(task, b=b, size=size, atol=0 * task.atol), factors


class WeightedSystem:
    """The system as one array in double precision. `lengths` are those at which the rows are to count as equal."""

    def __init__(self, system: System, task: Task, lengths: Array) -> None:
        self._system = system
        self.matrix = system.rows.gathered().astype(double_dtype(system.rows.dtype), copy=False)
        self.rows = DenseRows(self.matrix)
        self.even, self.even_task, self.factors = evened(system, task, lengths)

    def factor(self, basis: ColumnBasis, free: Array | slice = slice(None)) -> WeightedQR:
        factor = WeightedQR(self.matrix[:, free], basis, self._system.rng)
        self._system.log.count(factor.steps, factor.nbytes)
        return factor

    def face_step(self, b: Array, x: Array, free: Array) -> tuple[Array, Array]:
        """The step to the minimizer over the unknowns `free`, and the residual there."""
        step, unfit = np.zeros(len(x)), self.rows.residual(b, x[None])
        if free.any():
            even = (self.matrix[:, free] * self.factors[:, None]).astype(self._system.rows.dtype)
            factor = self.factor(ColumnBasis.of_rows(DenseRows(even), self._system.rng), free)
            for _ in range(2):
                more, unfit = factor.fit(self.rows.residual(b, (x + step)[None]))
                step[free] += more[0]
        return step, unfit

    def length(self, vectors: Array) -> Array:
        return norms(vectors * self.factors)


def refine_weighted(task: Task, dense: WeightedSystem, basis: ColumnBasis) -> Sweeps[tuple[Array, Array, Array, Array]]:
    """The minimizer over `basis`, the residual that it leaves, what the last step changed, and the rounding floor."""
    factor, dtype = dense.factor(basis), task.x0.dtype
    x, b = task.x0.astype(dense.matrix.dtype), task.b.astype(dense.matrix.dtype)
    contraction = Contraction()
    for _ in range(_MOST_REFINEMENTS):
        step, unfit = factor.fit(dense.rows.residual(b, x))
        x = x + step
        yield standing(x.astype(dtype))
        change, floor = dense.length(dense.rows.apply(step)), dense.even.rounding.floor(x, dense.even_task.size)
        if not contraction.goes_on(change, change > floor):
            break
    return x.astype(dtype), unfit, change, floor


def solve_by_weighted_qr(system: System, task: Task, dense: WeightedSystem, basis: ColumnBasis) -> Sweeps[Report]:
    """`basis` is that of the evened rows, or its leading part."""
    x, unfit, change, floor = yield from refine_weighted(task, dense, basis)
    point = Point.at(system.rows, task.b, x)
    found = LastStep(point, change, dense.length(unfit), floor, norms(unfit), basis.rank)
    return Report(x, Reason.REFINED, found, point.norm)
