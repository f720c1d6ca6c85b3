"""The short path: substitution with a complete factor of independent rows, without any route.

What only the matrix decides is not looked at again. Whatever this does not settle outright takes the route `SOLVE`.
"""

from typing import NamedTuple

from .._base.blas import is_nonzero
from .._base.result import Status
from .._methods.consistent.substitution import substitute
from .._methods.forms import singletons
from .._methods.stopping_test import StoppingTest
from .._methods.structures import definite_form
from .._methods.system import KeptFactor, System
from .._methods.task import Point, Task
from .._methods.ticks import Tick, standing, to_the_end
from .._orth.dense.householder import HouseholderRows
from .._orth.factor import Factor
from .._rows.dense import DenseRows
from .._rows.rounding import noise_level, rounding_level
from .blocks import misses_a_block
from .budget import factors
from .conditions import is_plain
from .judge.judge import status_outright


class Direct(NamedTuple):
    factor: Factor
    cause: str
    point: Point
    ticks: list[Tick]  # the start, and each sweep
    status: Status


def _one_block(system: System, task: Task) -> KeptFactor | None:
    """Orth to the end at once, on a few dense rows with no structure, in even units, and clearly independent."""
    rows = system.rows
    if not (factors.is_one_block(system) and isinstance(rows, DenseRows) and system.options.orthogonalize):
        return None
    if system.has_conditioner or is_nonzero(task.x0) or not (rows.norms.all() and any(task.size > task.tolerance)):
        return None
    if singletons(system) or definite_form(system) or system.scales.equilibration.column_scale is not None:
        return None
    factor, level = HouseholderRows(rows), max(rounding_level(rows.shape, rows.dtype), noise_level(rows.dtype))
    if not factor.rcond > level * rows.spread:  # short rows may have larger errors
        return None
    system.own = KeptFactor(system.hold(factor), rows.shape[0])
    return system.own


def solve_directly(system: System, task: Task) -> Direct | None:
    options, kept, cause = system.options, system.own or system.borrowed, "an earlier solve had completed the orth"
    if not (is_plain(options, task) and task.box is None and task.maxiter and len(task.b)) or options.damp:
        return None
    if kept is None:
        kept, cause = _one_block(system, task), "so few rows are orthogonalized at once"
    if kept is None or kept.rank != system.rows.shape[0] or not kept.factor.is_complete or system.scales.has_tiny_rows:
        return None
    form = kept.form or system
    start = Point.at(system.rows, task.b, task.x0) if is_nonzero(task.x0) else Point(task.x0, task.b, task.size)
    may_be_met = start.residual is not task.b or is_nonzero(task.atol) or task.rtol >= 1 or not is_nonzero(task.size)
    if may_be_met and all(StoppingTest(form, task).is_met(start)):
        return None
    ticks = [standing(start.x, start.norm)]
    point = to_the_end(substitute(form, task, kept.factor, start), ticks.append).point
    status = status_outright(form, task, point, misses_a_block) if len(ticks) <= task.maxiter + 1 else None
    return None if status is None else Direct(kept.factor, cause, point, ticks, status)
