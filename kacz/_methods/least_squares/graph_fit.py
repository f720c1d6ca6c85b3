"""min ‖Mx − b‖ where the rows or the columns of M are the edges of a graph, by refinement on its Laplacian.

Each round solves the normal equations by preconditioned conjugate gradients, and measures the residual on M itself.
The null space is known from the graph, and is projected out of x, or for a wide M out of b.

Reference: Björck (1987), for the corrected seminormal equations.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._base.work_log import Tool
from ..evidence import Fit
from ..laplacian import Enough, Laplacian, fixed, from_parts, laplacian_of, real_parts
from ..refinement import Look, refine
from ..report import Accepts, Rank, Reason, Report
from ..stopping import loose_rtol
from ..stopping_test import StoppingTest, quotient
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, translated

_MARGIN = 0.5  # on what a round aims for, since M has the last word
_LEAST_GAIN, _MOST_GAIN = 0.03, 1e-10  # of a round; the Laplacian has squared κ, and seldom has more digits to give
_RESOLVED = 1e-7  # of the residual: what is left of it shows in a difference of squares only above this


def _for_parts(values: Array, vectors: Array) -> Array:
    return np.tile(values, 2) / math.sqrt(2) if vectors.dtype.kind == "c" else values


def _corrected(
    laplacian: Laplacian, task: Task, x: Array, rhs: Array, enough: Enough, step: Callable[[Array], Array]
) -> Sweeps[Array]:
    """The step that follows from a solve with the Laplacian."""
    first = norms(rhs * laplacian.inverse_lengths)

    def in_a_round(y: Array, fit: Array) -> Array:
        return np.clip(_MARGIN * enough(y, fit), _MOST_GAIN * first, _LEAST_GAIN * first)

    sweeps = laplacian.solve(rhs, in_a_round, task.limit)
    return from_parts(step((yield from translated(sweeps, lambda y: x + from_parts(step(y), x)))), x)


class _Tall:
    """The residual z is updated by each step, as in CGLS, so that its gradient can fall far below the errors of b."""

    def __init__(self, system: System, task: Task, laplacian: Laplacian, x: Array, accepts: Accepts) -> None:
        self._system, self._task, self._laplacian, self._accepts = system, task, laplacian, accepts
        self._start, self._z = x, system.rows.residual(task.b, x)
        self._damp, self._rtol = system.options.damp, loose_rtol(task.rtol, system.options.damp)
        self._largest = math.sqrt(2 + laplacian.border_width) * float(laplacian.lengths.max())

    def _enough(self, x: Array, z: Array) -> Enough:
        task, squared, recent = self._task, norms(real_parts(z)) ** 2, list[Array]()
        start = real_parts(x) if self._damp else x

        def enough(y: Array, fit: Array) -> Array:
            left = np.sqrt(np.maximum(squared - fit, 0))
            left *= left > _RESOLVED * np.sqrt(squared)
            recent[:] = [*recent[-2:], left]
            has_levelled = (recent[0] - left <= self._rtol * left) | (self._rtol < _RESOLVED)
            optimal = np.maximum(self._rtol * has_levelled, self._system.rounding.of_product) * left
            if self._damp:  # no singular value is below damp, so this bounds the relative error in x
                return np.maximum(optimal, task.rtol * self._damp**2 * norms(start + y) / self._largest)
            tolerance = _for_parts(task.tolerance, x)
            return np.where(left > tolerance, optimal, tolerance)

        return enough

    def _least_norm(self, step: Array) -> Array:
        null = self._laplacian.null
        step = null.removed_from(step)
        return null.removed_from(step) if len(null.probed) else step  # those may have cancelled in other units

    def _correction(self, x: Array, gradient: Array) -> Sweeps[Array]:
        enough = self._enough(x, self._z)
        step = yield from _corrected(self._laplacian, self._task, x, real_parts(gradient), enough, self._least_norm)
        self._z = self._system.rows.residual(self._z, step)
        return step

    def look(self, x: Array) -> Look:
        rows, z, is_start = self._system.rows, self._z, x is self._start
        gradient, point = rows.adjoint(z), Point(x, z, norms(z)) if is_start else Point.at(rows, self._task.b, x)
        fit = Fit.recursive(point, z, gradient, self._damp, self._largest, self._rtol * point.norm * (not is_start))
        is_open, error = ~self._accepts(fit), norms(gradient * self._system.rounding.column_scale)
        return Look(point, error, is_open, lambda: self._correction(x, gradient * is_open[:, None]), fit)


def _wide(system: System, task: Task, laplacian: Laplacian, accepts: Accepts) -> Callable[[Array], Look]:
    unfit = from_parts(laplacian.null.part_of(real_parts(task.b)), task.b)
    fittable = replace(task, b=from_parts(laplacian.null.removed_from(real_parts(task.b - unfit)), task.b))
    test, unfit_size = StoppingTest(system, fittable), norms(unfit)

    def correction(point: Point, is_open: Array) -> Sweeps[Array]:
        optimal = quotient(task.rtol * unfit_size, point.norm)
        wanted = np.minimum(test.shortfall(point), np.where(unfit_size > task.tolerance / 2, optimal, 1.0))
        rhs = real_parts(point.residual * is_open[:, None]) / laplacian.units
        enough = _for_parts(wanted, point.x) * norms(rhs * laplacian.inverse_lengths)
        return _corrected(laplacian, task, point.x, rhs, fixed(enough), laplacian.short_side.apply)

    def look(x: Array) -> Look:
        fit = Fit.deflated(system.rows, point := Point.at(system.rows, fittable.b, x), unfit)
        is_open = ~accepts(fit)
        return Look(fit.point, test.sweep_norm.norm(point), is_open, lambda: correction(point, is_open), fit)

    return look


def solve_by_graph_fit(system: System, task: Task, x: Array, accepts: Accepts) -> Sweeps[Report]:
    """Continues from x, which must differ from x0 by a combination of rows."""
    laplacian = laplacian_of(system)
    if not (yield from laplacian.prepare(task.limit, x)):
        return Report(x, Reason.TOO_FEW_DIGITS)
    system.log.note(Tool("", is_of_normal_equations=True))
    look = (
        _Tall(system, task, laplacian, x, accepts).look if system.is_tall else _wide(system, task, laplacian, accepts)
    )
    end = yield from refine(task.limit, look, x)
    reason = Reason.STALLED if end.is_open.any() else Reason.STATIONARY if system.is_tall else Reason.TOLERANCE
    return Report(end.point.x, reason, end.evidence, rank=Rank(min(system.rows.shape) - laplacian.null.dimension))
