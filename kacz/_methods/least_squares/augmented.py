"""min ‖Mx − b‖ for a sparse M with independent columns, by LU of the augmented system, refining r and x together.

Reference: Björck (1967).
"""

from functools import partial

import numpy as np

from ..._base.blas import norms
from ..._base.types import Array
from ..._orth.lu.augmented import Augmented, augmented
from ..._rows.sparse import SparseRows
from ..consistent.lu import FAILURES, finished_lu
from ..evidence import Corrected
from ..refinement import Look, refine
from ..report import Rank, Reason, Report
from ..structures import lu_form
from ..system import Once, System
from ..task import Point, Task
from ..ticks import Sweeps, Tick, translated, unproven

_ROUNDING = 32  # errors in the sum of a row


@Once
def _row_scale(system: System) -> Array:
    """Powers of two, which are exact."""
    return np.ldexp(1.0, -np.frexp(system.scales.row_weights)[1])


@Once
def augmented_form(system: System) -> System:
    form = system.derived(SparseRows(augmented(system.rows, _row_scale(system))))
    form.precision = system.precision
    return form


@np.errstate(over="ignore", divide="ignore", invalid="ignore")
def _backward_errors(form: System, misfit: Array, terms: Array, height: int) -> tuple[Array, Array]:
    """Componentwise, in the equations for r and in Mᴴr = 0.

    An error in the former can be put down to r itself, and then counts by what it adds to the latter.
    """
    errors, corner = misfit / terms, form.rows.csr().diagonal().real
    of_r = np.where((errors > _ROUNDING * form.epsilon) & (np.arange(len(corner)) < height), misfit / corner, 0)
    passed_on = np.nan_to_num(form.rows.term_sizes(of_r) / terms, nan=np.inf)[:, height:].max(axis=1)
    return np.minimum(errors[:, :height].max(axis=1), passed_on), errors[:, height:].max(axis=1)


def solve_by_augmented_system(system: System, task: Task) -> Sweeps[Report]:
    task.limit.check()
    form, scale, (height, width) = lu_form(augmented_form(system)), _row_scale(system), system.rows.shape
    assert form is not None
    system.log.note(working := finished_lu(form))
    if working.regularity in FAILURES:
        return Report(task.x0, FAILURES[working.regularity])
    rows, sides = system.rows, np.pad(task.b * scale, ((0, 0), (0, width)))

    def in_fit(both: Array) -> Array:
        return both[:, height:].astype(task.x0.dtype)

    def look(floor: float, both: Array) -> Look:
        """Any of the three errors may stand still at its floor while another falls."""
        point, terms = Point.at(form.rows, sides, both), form.rows.term_sizes(both) + np.abs(sides) + 1e-300
        step = working.solve(point.residual * ((misfit := np.abs(point.residual)) > floor * terms))
        change, size = norms(rows.apply(in_fit(step)) * scale), norms(rows.term_sizes(in_fit(both)) * scale)
        errors = np.array([change / (size + 1e-300), *_backward_errors(form, misfit, terms, height)])
        excess = np.maximum(errors / system.rounding.of_product, 1)
        is_open = (excess[1] > 1) | (excess[::2] > 1).all(axis=0)
        return Look(point, excess.prod(axis=0), is_open, lambda: step, Corrected(point, *errors))

    start = np.pad(task.x0.astype(sides.dtype), ((0, 0), (height, 0)))
    start += working.solve(form.rows.residual(sides, start))
    yield Tick(lambda: in_fit(start), may_have_null_part=True)
    end = yield from unproven(translated(refine(task.limit, partial(look, 0.0), start), in_fit))
    if end.is_open.any():  # rounding errors keep x moving by εκ²‖r‖, which may be all of it, until they are left alone
        above_rounding = partial(look, _ROUNDING * form.epsilon)
        end = yield from unproven(translated(refine(task.limit, above_rounding, end.point.x), in_fit))
    point = Point.at(system.rows, task.b, in_fit(end.point.x))
    if not np.isfinite(point.norm).all():
        return Report(task.x0, Reason.UNSTABLE)
    assert isinstance(end.evidence, Corrected)
    evidence, factor = end.evidence._replace(point=point), Augmented(working, scale, width)
    return Report(point.x, Reason.REFINED, evidence, point.norm, Rank(width), factor=factor, may_have_null_part=True)
