"""Mx = b by iterative refinement with a complete factor of independent rows."""

import numpy as np

from ..._base.blas import is_nonzero, norms
from ..._base.types import Array
from ..._orth.factor import Factor
from ..._rows.rounding import Rounding
from ..._rows.views import Scaled
from ..refinement import Look, refine
from ..system import Once, System
from ..task import Point, Task
from ..ticks import Sweeps


@Once
def _unit_rows(system: System) -> tuple[Array, Rounding]:
    scale = system.rows.unit_scale()
    return scale, Rounding(Scaled(system.rows, scale))


def substitute(system: System, task: Task, factor: Factor, start: Point) -> Sweeps[Look]:
    """Until the residual of the unit rows is rounding error, or stands still. No step makes it larger."""
    scale, rounding = _unit_rows(system)
    size = norms(task.b * scale)
    best, least = start, norms(start.residual * scale) if is_nonzero(start.x) else size

    def look(x: Array) -> Look:
        nonlocal best, least
        if x is start.x:
            return Look(start, least, least > 0, lambda: factor.solve(start.residual))
        point = Point.at(system.rows, task.b, x)
        norm = norms(point.residual * scale)
        best, least = best.or_other(point, norm < least), np.minimum(norm, least)
        is_open = least > rounding.of_product * size
        if is_nonzero(is_open):
            is_open &= least > rounding.floor(best.x, size)
        is_open |= (best.norm > task.rtol * task.size) | (least > task.rtol * size)
        return Look(best, least, is_open, lambda: _step(factor, best.residual, is_open))

    return refine(task.limit, look, start.x)


def _step(factor: Factor, residual: Array, is_open: Array) -> Array:
    if all(is_open):
        return factor.solve(residual)
    some = factor.solve(residual[is_open])
    step = np.zeros((len(residual), some.shape[1]), some.dtype)
    step[is_open] = some
    return step
