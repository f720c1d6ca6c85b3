"""min ‖Mx − b‖, for the minimizer nearest to x0, by iterative refinement on a dense QR factor of the columns."""

from ..._orth.columns.basis import ColumnBasis
from ..._orth.factor import Seminormal, Squared
from ..report import Rank, Reason, Report
from ..system import System
from ..task import Task
from ..ticks import Sweeps
from .preconditioned import fit_with


def solve_by_dense_qr(system: System, task: Task, basis: ColumnBasis) -> Sweeps[Report]:
    """`basis` is that of the system, or its leading part."""
    fit, is_truncated = (yield from fit_with(system, task, basis)), basis.rank < system.basis.rank
    if is_truncated:  # the gradient along what was left out is not zero
        fit = fit._replace(gradient=None)
    fit = fit._replace(has_clear_rank=basis.rank == system.rows.shape[1], basis=basis)
    rank = Rank(basis.rank, is_truncated=is_truncated, is_by_pivots=True)
    factor = Seminormal(Squared(basis), system.rows)
    return Report(fit.point.x, Reason.REFINED, fit, fit.point.norm, rank, factor=factor)
