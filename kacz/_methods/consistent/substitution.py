"""Mx = b by iterative refinement on orth that earlier solves have completed, where the rows are independent.

Reference: Wilkinson (1963).
"""

from collections.abc import Iterator

import numpy as np

from ..._base.blas import is_nonzero, norms
from ..._base.types import Array
from ..._rows.rounding import Rounding
from ..._rows.views import Scaled
from ..evidence import Residual, RowOrth
from ..goal import Goal
from ..inverse import Inverse
from ..report import Reason, Report
from ..stopping import WORTH_REPEATING
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps, standing


def _unit_rows(system: System) -> tuple[Array, Rounding]:
    scale = system.rows.unit_scale()
    return scale, Rounding(Scaled(system.rows, scale))


def refinements(system: System, task: Task, inverse: Inverse, point: Point) -> Iterator[Point]:
    """The best point so far, after each step, until the residual of the unit rows is rounding error or stands still."""
    rows, goes_on, (scale, rounding) = system.rows, is_nonzero(point.norm), system.once(_unit_rows)
    size = norms(task.b * scale)
    least = size if point.residual is task.b else norms(point.residual * scale)
    while goes_on:
        task.limit.check()
        later = Point.at(rows, task.b, point.x + inverse(point.residual))
        norm = norms(later.residual * scale)
        point = point.or_other(later, norm < least)
        yield point
        is_met = all(later.norm <= task.rtol * task.size) and all(norm <= task.rtol * size)
        if is_met and (all(norm <= rounding.of_product * size) or all(norm <= rounding.floor(later.x, size))):
            return
        goes_on, least = any(norm < WORTH_REPEATING * least), np.minimum(norm, least)


def solve_in_one_block(system: System, task: Task) -> Sweeps[Report]:
    """Orth to the end at once. Dependent rows are left to the sweeps, which watch for a drift along the null space."""
    task.limit.check()
    conditioner = system.conditioner
    conditioner.finish(conditioner.working)
    system.log.note(conditioner)
    if conditioner.working.rank is None:
        return Report(task.x0, Reason.FACTORED)
    report = yield from solve_by_substitution(system, task, Inverse(system))
    assert isinstance(report.evidence, Residual)
    return report._replace(evidence=RowOrth(report.evidence.point, conditioner.working), rank=None)


def solve_by_substitution(system: System, task: Task, inverse: Inverse) -> Sweeps[Report]:
    system.log.note(inverse.conditioner)
    point = start = Point.at(system.rows, task.b, task.x0)
    is_met = all(start.norm <= task.tolerance) and all(Goal(system, task).is_met(start))
    for point in () if is_met else refinements(system, task, inverse, start):
        yield standing(point.x, point.norm)
    reason = Reason.TOLERANCE if all(point.norm <= task.tolerance) else Reason.REFINED
    return Report(point.x, reason, Residual(point, is_solvable=True), point.norm, system.rows.shape[0])
