"""The short path: substitution with a complete factor of independent rows, without any route.

What only the matrix decides is not looked at again. Whatever this does not settle outright takes the route `SOLVE`.
"""

from typing import NamedTuple

from .._base.blas import is_nonzero, norms
from .._base.result import Status
from .._methods.consistent.substitution import substitute
from .._methods.forms import singletons
from .._methods.goal import Goal
from .._methods.structures import definite_form
from .._methods.system import KeptFactor, System
from .._methods.task import Point, Task
from .._methods.ticks import Tick, standing, to_the_end
from .._orth.factor import Factor
from .._rows.dense import DenseRows
from .blocks import misses_a_block
from .budget import factors
from .conditions import is_plain
from .judge import rank
from .judge.judge import status_outright


class Direct(NamedTuple):
    factor: Factor
    cause: str
    point: Point
    ticks: list[Tick]  # the start, and each sweep
    status: Status


def _one_block(system: System, task: Task) -> KeptFactor | None:
    """Orth to the end at once, on a few dense rows with no structure and in even units."""
    is_small = factors.is_one_block(system) and isinstance(system.rows, DenseRows) and not system.has_conditioner
    if not (is_small and system.options.orthogonalize and any(task.size > task.tolerance)) or is_nonzero(task.x0):
        return None
    if singletons(system) or definite_form(system) or system.scales.equilibration.column_scale is not None:
        return None
    working = system.conditioner.working
    system.conditioner.finish(working)
    if working.rank is None or rank.has_doubtful_pivots(system, working):
        return None
    system.own = KeptFactor(system.conditioner.as_factor(), working.rank)
    return system.own


def solve_directly(system: System, task: Task) -> Direct | None:
    options, kept, cause = system.options, system.own or system.borrowed, "an earlier solve had completed the orth"
    if not (is_plain(options, task) and task.box is None and task.maxiter and len(task.b)) or options.damp:
        return None
    if kept is None:
        kept, cause = _one_block(system, task), "so few rows are orthogonalized at once"
    if kept is None or kept.rank != system.rows.shape[0] or not kept.factor.is_complete or system.scales.has_faint_rows:
        return None
    form = kept.form or system
    start = Point.at(system.rows, task.b, task.x0) if is_nonzero(task.x0) else Point(task.x0, task.b, norms(task.b))
    if all(start.norm <= task.tolerance) and all(Goal(form, task).is_met(start)):
        return None
    ticks = [standing(start.x, start.norm)]
    point = to_the_end(substitute(form, task, kept.factor, start), ticks.append).point
    status = status_outright(form, task, point) if len(ticks) <= task.maxiter + 1 else None
    if status is None or misses_a_block(form, task, point):
        return None
    return Direct(kept.factor, cause, point, ticks, status)
