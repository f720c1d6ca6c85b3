"""Stiff weighted least squares, where a few heavy rows stand for constraints or boundary values.

It is iterative refinement on a complete orthogonal decomposition. No step is chosen by residual norms, which would see
the heavy rows alone.

Reference: Hough and Vavasis (1997).
"""

import math
from dataclasses import replace

import numpy as np

from ..._base.blas import norms, reciprocal
from ..._base.types import Array, double_dtype, excess_bits
from ..._orth.columns.basis import ColumnBasis
from ..._orth.columns.weighted_qr import WeightedQR
from ..._rows.dense import DenseRows
from ..._rows.views import Scaled
from ..evidence import Fit
from ..forms import keyed_form
from ..refinement import Look, refine
from ..report import Reason, Report
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, translated

HEAVY_MARGIN = 100  # rounding errors of the heavy rows; x is judged by the even ones, which could miss more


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
    even = keyed_form(system, key, lambda: rows) if key else system.derived(rows)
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


def refine_weighted(task: Task, dense: WeightedSystem, basis: ColumnBasis) -> Sweeps[tuple[Array, Array, Array]]:
    """The minimizer over `basis`, the residual that it leaves, and where the steps have died away."""
    factor, b, step, unfit = dense.factor(basis), task.b.astype(dense.matrix.dtype), task.x0, task.b

    def look(x: Array) -> Look:
        nonlocal step, unfit
        point = Point.at(dense.rows, b, x.astype(b.dtype))
        step, unfit = factor.fit(point.residual)
        change, floor = dense.length(dense.rows.apply(step)), dense.even.rounding.floor(x, dense.even_task.size)
        return Look(point, change, (change > floor) | (x is task.x0), lambda: step)

    end = yield from translated(refine(task, look, task.x0), lambda x: x.astype(task.x0.dtype))
    x = (end.point.x + step).astype(task.x0.dtype)
    floor = dense.even.rounding.floor(x, dense.even_task.size) / math.sqrt(dense.even.epsilon)
    return x, unfit, end.error <= 0.1 * dense.length(unfit) + floor


def solve_by_weighted_qr(system: System, task: Task, dense: WeightedSystem, basis: ColumnBasis) -> Sweeps[Report]:
    """`basis` is that of the evened rows, or its leading part."""
    x, unfit, has_ended = yield from refine_weighted(task, dense, basis)
    point = Point.at(system.rows, task.b, x)
    fittable = point.norm - (1 + system.epsilon**0.25) * norms(unfit)
    if system.has_basis and system.basis.rank <= basis.rank:  # it still sees a miss in the heavy rows
        seen = norms(system.basis.solve_adjoint(system.rows.adjoint(point.residual)))
        fittable = np.maximum(fittable, seen - HEAVY_MARGIN * system.epsilon * system.basis.condition * point.norm)
    fit = Fit(point, np.where(has_ended, np.maximum(fittable, 0), np.inf), None, blur=0.0, is_stiff=True)
    return Report(x, Reason.REFINED, fit, point.norm)
