"""Mx = b for a nonsingular sparse M, by LU and iterative refinement on the componentwise backward error.

That error does not depend on any units, so each equation is met relative to the sizes of its own terms.

Reference: Skeel (1980); Arioli, Demmel and Duff (1989).
"""

import numpy as np

from ..._base.blas import gaussian
from ..._base.types import Array
from ..._orth.lu.regularity import Regularity
from ..._orth.lu.working import LURows
from ..._rows.rounding import noise_level
from ..evidence import Residual
from ..refinement import Look, backward_error, refine
from ..report import Rank, Reason, Report
from ..system import System
from ..task import Point, Task
from ..ticks import Sweeps

FAILURES = {Regularity.SINGULAR: Reason.SINGULAR, Regularity.UNCLEAR: Reason.UNSTABLE}


def finished_lu(form: System) -> LURows:
    conditioner, working = form.conditioner, form.conditioner.working
    assert isinstance(working, LURows)
    if not working.is_complete:
        conditioner.finish(working)
    return working


def _is_noise(form: System, task: Task, working: LURows, x: Array) -> bool:
    """Whether errors in the data would change x by as much as itself, as they do in an unstable recurrence."""
    terms = form.rows.term_sizes(x) + np.abs(task.b)
    change = working.solve(noise_level(x.dtype) * terms * gaussian(form.rng, terms.shape, x.dtype))
    return not (form.rounding.magnitude(change) <= form.rounding.magnitude(x)).all()


def solve_by_lu(form: System, task: Task) -> Sweeps[Report]:
    task.limit.check()
    rows, working = form.rows, finished_lu(form)
    form.log.note(working)
    if working.regularity in FAILURES:
        return Report(task.x0, FAILURES[working.regularity])

    def look(x: Array) -> Look:
        point = Point.at(rows, task.b, x)
        error = np.full(len(x), np.finfo(float).max) if x is task.x0 else backward_error(rows, task.b, point)
        return Look(point, error, error > form.rounding.of_product, lambda: working.solve(point.residual))

    point, error, *_ = yield from refine(task.limit, look, task.x0)
    whole = working.whole
    if whole and whole.may_be_redone and (error > noise_level(point.x.dtype)).any():
        whole.to_double()  # for equations whose terms are far smaller than the others'
        point = (yield from refine(task.limit, look, point.x)).point
    if not np.isfinite(point.norm).all():
        return Report(task.x0, Reason.UNSTABLE)
    is_graded = working.regularity is Regularity.GRADED  # then each b needs that test, and the factor is not lent
    if is_graded and _is_noise(form, task, working, point.x):
        return Report(task.x0, Reason.SINGULAR)
    evidence, rank = Residual(point, is_solvable=True), Rank(rows.shape[0])
    factor = None if is_graded else working
    return Report(point.x, Reason.REFINED, evidence, point.norm, rank, factor=factor, may_have_null_part=True)
