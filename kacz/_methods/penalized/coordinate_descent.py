"""The lasso on a sparse matrix by coordinate descent, which is Kaczmarz on the columns, with shrinkage.

Passes go over a working set, and one product shows which other columns should join it.

References: Friedman, Hastie and Tibshirani (2010); Johnson and Guestrin (2015), for the working sets.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._rows.base import kernel_arrays
from ..evidence import Subgradient
from ..forms import stacked_form
from ..report import Reason, Report, each_side
from ..stopping import Forecast
from ..system import Once, System
from ..task import Task
from ..ticks import Sweeps, standing
from .optimality import Lasso

_FEWEST_ENTERING = 256
_INNER_SHARE = 0.03  # of the worst violation, which the passes on one working set may leave
_MARGIN = 0.1  # on rtol, since later steps of a pass move the gradients of the earlier ones
_SHOW_A_RATE = 40  # sweeps
_PASSES = 10  # over all entries: the work of one sweep here


@Once
def _columns(tall: System) -> Any:
    return tall.rows.csr().astype(float, copy=False).T.tocsr()


def _descend(lasso: Lasso, most_sweeps: int, finishes_exactly: Callable[[int, int], bool]) -> Sweeps[Report]:
    from ..._kernels.coordinates import descend_coordinates

    tall, task, prices = lasso.tall, lasso.task, lasso.prices
    columns, squares, x = _columns(tall), tall.rounding.column_norms**2, task.x0.astype(float)
    lower, upper, lengths = lasso.lower.astype(float), lasso.upper.astype(float), np.diff(columns.indptr)
    x[:, squares == 0] = np.where(prices > 0, task.clip(0 * x), x)[:, squares == 0]
    forecast, dtype = None, task.x0.dtype
    for sweeps in range(most_sweeps):
        residual: Array = task.b - columns.T @ x[0]
        violations = lasso.violations(x, residual)[0]
        if (violations <= task.rtol * prices).all():
            if finishes_exactly(int(np.count_nonzero(x)), sweeps):
                return Report(x.astype(dtype), Reason.START_FOUND)
            return Report(x.astype(dtype), Reason.STATIONARY, Subgradient(prices, violations))
        task.limit.check()
        chosen = lasso.working_set(x, violations, _FEWEST_ENTERING)
        chosen, worst = chosen[squares[chosen] > 0], float((violations * tall.rounding.column_scale).max())
        forecast = forecast or Forecast(np.array([worst]))
        forecast.update(np.array([worst]), sweeps + 1)
        wanted = task.rtol / (violations[prices > 0] / prices[prices > 0]).max(initial=task.rtol)
        if sweeps >= _SHOW_A_RATE and forecast.remaining(np.array([wanted])) > 2 * most_sweeps:
            break
        loose = np.minimum(_INNER_SHARE * worst * tall.rounding.column_norms, np.where(prices > 0, prices, np.inf))
        enough = np.maximum(np.maximum(loose, _MARGIN * task.rtol * prices), _MARGIN * lasso.rounding(x, residual))
        passes = max(_PASSES * columns.nnz // (int(lengths[chosen].sum()) + 1), _PASSES)
        descend_coordinates(
            kernel_arrays(columns), chosen, squares, prices, lower, upper, enough, x[0], residual[0], passes
        )
        yield standing(x.astype(dtype))
    return Report(x.astype(dtype), Reason.SHARE_SPENT)


def solve_by_coordinate_descent(
    system: System, task: Task, most_sweeps: int, finishes_exactly: Callable[[int, int], bool]
) -> Sweeps[Report]:
    """`finishes_exactly` is asked, with the nonzeros and the sweeps, whether an exact fit is to follow."""
    padded = task.padded(stacked_form(system).rows.shape[0])
    return each_side(lambda one: _descend(Lasso(system, one), most_sweeps, finishes_exactly), padded)
