"""min ‖Mx − b‖, for the minimizer nearest to x0, by iterative refinement on a dense QR factor of the columns."""

import math

import numpy as np

from ..._base.types import Array
from ..._orth.columns.basis import ColumnBasis
from ..evidence import DenseFit, Fit
from ..report import Reason, Report
from ..system import System
from ..task import Task
from ..ticks import Sweeps, unseen
from .refinement import refine


def _without_cancellation(system: System, task: Task, basis: ColumnBasis, fit: Fit) -> Sweeps[Fit]:
    """The least-norm minimizer may take differences of huge columns. If those spoil the residual, another must do."""
    point, half = fit.point, math.sqrt(system.epsilon)
    cancels = system.rounding.floor(point.x, task.size) > half * task.size
    if basis.rank == np.count_nonzero(basis.lengths) or not cancels.any():
        return fit
    other = yield from unseen(refine(system, task, basis.in_unit_columns(system.rng)), point.x)
    better = cancels & (other.point.norm < (1 - half) * point.norm)
    better &= system.rounding.magnitude(other.point.x) < math.sqrt(half) * system.rounding.magnitude(point.x)
    gradient = np.where(better[:, None], other.gradient, fit.gradient)
    return Fit(point.or_other(other.point, better), np.where(better, other.fittable, fit.fittable), gradient)


def solve_by_dense_qr(system: System, task: Task, earlier: Array, basis: ColumnBasis) -> Sweeps[Report]:
    """`basis` is that of the system, or its leading part."""
    fit, is_truncated = (yield from refine(system, task, basis)), basis.rank < system.basis.rank
    if not is_truncated:
        fit = yield from _without_cancellation(system, task, basis, fit)
    return Report(fit.point.x, Reason.REFINED, DenseFit(fit, earlier, basis.rank, is_truncated), fit.point.norm)
