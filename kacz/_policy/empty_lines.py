"""Running a route without the empty rows and columns, which have no bearing on x, and must have none on its way."""

from dataclasses import replace

import numpy as np

from .._base.blas import norms
from .._base.types import Array
from .._methods.forms import filled_form, filled_lines
from .._methods.report import Rank
from .._methods.ticks import Sweeps, translated
from .executor import Action, Case, reformulation
from .judge.verdict import Verdict


@reformulation
def without_empty_lines(action: Action, case: Case) -> Sweeps[Verdict]:
    """An unknown that no equation touches keeps its starting value, or is zero if damped."""
    system, task, (rows, columns) = case.system, case.task, filled_lines(case.system)
    form, idle = filled_form(system), task.x0 * (not system.options.damp)
    b, x0 = task.b.compress(rows, axis=1), task.x0.compress(columns, axis=1)
    size = np.where(b.any(axis=1), norms(b), norms(form.rows.apply(x0)))

    def whole(x: Array) -> Array:
        filled = idle.copy()
        filled[:, columns] = x
        return filled

    is_unmet = np.count_nonzero(task.b[:, ~rows], axis=1) > 0
    inner = case.on(form, replace(task, b=b, x0=x0, size=size), case.x.compress(columns, axis=1)).but(given=form)
    verdict = yield from translated(action(inner), whole, keeps_norm=not is_unmet.any())
    rank = verdict.rank or Rank()
    rank = rank._replace(columns_left_out=np.flatnonzero(columns)[rank.columns_left_out])
    return verdict.beside_unmet_rows(is_unmet)._replace(x=whole(verdict.x), rank=rank)
