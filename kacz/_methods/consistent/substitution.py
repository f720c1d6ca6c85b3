"""Mx = b by iterative refinement on orth that earlier solves have completed, where the rows are independent.

Reference: Wilkinson (1963).
"""

from collections.abc import Iterator

from ..evidence import Residual
from ..inverse import Inverse
from ..report import Reason, Report
from ..system import System
from ..task import Point, Sweeps, Task, standing

_WORTH_REPEATING = 0.5  # a step that leaves less than this share of the residual is taken again
_EXACT = 8  # rounding errors of b, which is all that a backward stable solve leaves where nothing cancels


def refinements(system: System, task: Task, inverse: Inverse, point: Point) -> Iterator[Point]:
    """The best point so far, after each step."""
    enough = min(_EXACT * system.epsilon, task.rtol) * task.size
    goes_on = point.norm > enough
    while any(goes_on):
        task.limit.check()
        later = Point.at(system.rows, task.b, point.x + inverse(point.residual))
        if any(goes_on := later.norm > enough):
            goes_on &= later.norm < _WORTH_REPEATING * point.norm
        yield (point := point.or_other(later, later.norm < point.norm))


def solve_by_substitution(system: System, task: Task, inverse: Inverse) -> Sweeps[Report]:
    system.meter.note(inverse.conditioner)
    point = start = Point.at(system.rows, task.b, task.x0)
    for point in refinements(system, task, inverse, start):
        yield standing(point.x, point.norm)
    return Report(point.x, Reason.REFINED, Residual(point, is_solvable=True), point.norm, system.rows.shape[0])
