"""min ‖Mx − b‖ for a sparse M with independent columns, by LU of the augmented system, refining r and x together.

Reference: Björck (1967).
"""

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._orth.lu.augmented import Augmented, augmented
from ..._rows.sparse import SparseRows
from ..consistent.lu import FAILURES, backward_error, finished_lu
from ..evidence import Corrected
from ..refinement import Look, refine
from ..report import Rank, Reason, Report
from ..structures import lu_form
from ..system import Once, System
from ..task import Point, Task
from ..ticks import Sweeps, translated, unproven


@Once
def _row_scale(system: System) -> Array:
    """Powers of two, which are exact."""
    return np.ldexp(1.0, -np.frexp(system.scales.row_weights)[1])


@Once
def augmented_form(system: System) -> System:
    form = system.derived(SparseRows(augmented(system.rows, _row_scale(system))))
    form.precision = system.precision
    return form


def solve_by_augmented_system(system: System, task: Task) -> Sweeps[Report]:
    task.limit.check()
    form, scale, (height, width) = lu_form(augmented_form(system)), _row_scale(system), system.rows.shape
    assert form is not None
    system.log.note(working := finished_lu(form))
    if working.regularity in FAILURES:
        return Report(task.x0, FAILURES[working.regularity])
    sides, step = np.pad(task.b * scale, ((0, 0), (0, width))), np.zeros(0)

    def in_fit(both: Array) -> Array:
        return both[:, height:].astype(task.x0.dtype)

    def look(both: Array) -> Look:
        """Either error may stand still at its floor while the other falls."""
        nonlocal step
        step = working.solve((point := Point.at(form.rows, sides, both)).residual)
        change, size = (norms(system.rows.apply(in_fit(each)) * scale) for each in (step, both))
        error, level = backward_error(form.rows, sides, point), system.rounding.of_product
        is_open, evidence = (change > level * size) & (error > level), Corrected(point, change, scale, error)
        return Look(point, change * error, is_open, lambda: step, evidence)

    start = np.pad(task.x0.astype(sides.dtype), ((0, 0), (height, 0)))
    end = yield from unproven(
        translated(refine(task, look, start + working.solve(form.rows.residual(sides, start))), in_fit)
    )
    point = Point.at(system.rows, task.b, in_fit(end.point.x + step))
    if not np.isfinite(point.norm).all():
        return Report(task.x0, Reason.UNSTABLE)
    assert isinstance(end.evidence, Corrected)
    evidence, factor = end.evidence._replace(point=point), Augmented(working, scale, width)
    return Report(point.x, Reason.REFINED, evidence, point.norm, Rank(width), factor=factor, may_have_null_part=True)
