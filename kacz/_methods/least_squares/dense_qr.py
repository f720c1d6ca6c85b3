"""min ‖Mx − b‖, for the minimizer nearest to x0, by iterative refinement on a dense QR factor of the columns."""

import math

import numpy as np

from ..._base.types import Array
from ..._orth.columns.basis import ColumnBasis
from ..._orth.factor import Seminormal, Squared
from ..evidence import Fit
from ..report import Reason, Report
from ..system import System
from ..task import Task
from ..ticks import Sweeps, unseen
from .preconditioned import fit_with


def _without_cancellation(system: System, task: Task, basis: ColumnBasis, fit: Fit) -> Sweeps[Fit]:
    """The least-norm minimizer may take differences of huge columns. If those spoil the residual, another must do."""
    point, half = fit.point, math.sqrt(system.epsilon)
    cancels = system.rounding.floor(point.x, task.size) > half * task.size
    if basis.rank == np.count_nonzero(basis.lengths) or not cancels.any():
        return fit
    other = yield from unseen(fit_with(system, task, basis.in_unit_columns(system.rng)), point.x)
    better = cancels & (other.point.norm < (1 - half) * point.norm)
    better &= system.rounding.magnitude(other.point.x) < math.sqrt(half) * system.rounding.magnitude(point.x)
    point = point.or_other(other.point, better)
    return Fit(point, np.where(better, other.fittable, fit.fittable), system.rows.adjoint(point.residual))


def solve_by_dense_qr(system: System, task: Task, earlier: Array, basis: ColumnBasis) -> Sweeps[Report]:
    """`basis` is that of the system, or its leading part."""
    fit = yield from fit_with(system, task, basis)
    if basis.rank < system.basis.rank:  # the gradient along what was left out is not zero, and `earlier` may use it
        fit = fit._replace(gradient=None)
    else:
        fit = yield from _without_cancellation(system, task, basis, fit)
        fit = fit._replace(earlier=earlier, has_clear_rank=basis.rank == system.rows.shape[1])
    return Report(fit.point.x, Reason.REFINED, fit, fit.point.norm, factor=Seminormal(Squared(basis), system.rows))
