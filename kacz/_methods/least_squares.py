"""min ‖Mx − b‖ with orthogonalized columns, for the minimizer nearest to x0.

The columns of M, or of a sketch of it, precondition simultaneous sweeps on the original residual. Restarting from
the true residual makes the result backward stable (Epperly, Meier and Nakatsukasa, 2024).
"""

import math
from functools import partial

import numpy as np

from .._blas import norms
from .._orth.columns import ColumnBasis, column_cost
from .._orth.conditioner import PATIENCE
from .._orth.costs import sweep_cost
from .._result import Status
from .._rows.base import Rows
from .._sweeps.averaged import AveragedSweeper
from .._types import Array, epsilon
from .extended import solve_extended
from .system import System
from .task import Outcome, Point, Sweeps, Task, Tick, finish_with, standing, verdicts, within


def preconditioned_step(
    rows: Rows, basis: ColumnBasis, point: Point, gradient: Array, negligible: Array, free: Array | slice = slice(None)
) -> Sweeps[Array]:
    """The least-squares correction to the unknowns `free`, for which `basis` was made, to about half the digits."""

    def spread(y: Array) -> Array:
        step = np.zeros_like(point.x)
        step[:, free] = basis.unknowns(y)
        return step

    start = basis.coordinates(gradient[:, free])
    sweeper = AveragedSweeper(
        lambda y: rows.apply(spread(y)), lambda r: basis.coordinates(rows.adjoint(r)[:, free]), point.residual, start
    )
    wanted = np.maximum(math.sqrt(epsilon(rows.dtype)), negligible / np.maximum(norms(start), 1e-300))
    best, idle = np.ones(len(start)), np.zeros(len(start))
    patience = 1 if basis.is_sharp else 2  # steps without gain that show the rest to be rounding error
    while not sweeper.spent and ((best > wanted) & (idle < patience)).any():
        sweeper.step()
        yield Tick(lambda: point.x + spread(sweeper.v))
        progress = sweeper.progress()
        best, idle = np.minimum(best, progress), np.where(progress < 0.9 * best, 0, idle + 1)
    return spread(sweeper.v)


def _fit(system: System, task: Task, earlier: Array) -> Sweeps[Outcome]:
    system.ledger.enter("least squares with column orth")
    rows, basis = system.rows, system.basis
    point, previous = Point.at(rows, task.b, task.x0), np.full(len(task.b), np.inf)
    while True:
        gradient = rows.adjoint(point.residual)
        fittable = norms(basis.coordinates(gradient))  # about the length of the residual's part in the range of M
        negligible = system.epsilon * np.maximum(system.magnitude(point.x), system.epsilon * task.size)
        if not ((fittable > negligible) & (fittable < 0.25 * previous)).any():
            break
        step = yield from preconditioned_step(rows, basis, point, gradient, negligible)
        point, previous = Point.at(rows, task.b, point.x + step), np.minimum(fittable, previous)
        yield standing(point.x, point.norm)
    return _judge(system, task, point, earlier, fittable, norms(gradient))


def _judge(system: System, task: Task, point: Point, earlier: Array, fittable: Array, slope: Array) -> Outcome:
    rows, floor = system.rows, system.floor(point.x, task.size)
    # The first test rests on the basis and is sharp. The second rests on the caller's matrix alone.
    optimal = (fittable <= 0.5 * point.norm + floor) & (slope <= 8 * system.frobenius * floor)
    # A huge x would pass both, so it must not be beaten outright by the iterate that came before.
    rival, rival_floor = Point.at(rows, task.b, earlier), system.floor(earlier, task.size)
    optimal &= (2 * (rival.norm + 8 * rival_floor) > point.norm) | (rival_floor > floor)
    # On a numerically singular but consistent system, rows resolve a little more than the columns do.
    exact = rival.norm <= np.minimum(8 * rival_floor, math.sqrt(system.epsilon) * task.size)
    exact &= rival.norm < point.norm
    point = point.or_better(rival._replace(norm=np.where(exact, rival.norm, np.inf)))
    cases = (
        (point.norm <= task.tolerance, Status.SOLVED),
        (exact | (optimal & (point.norm <= floor)), Status.PRECISION_LIMIT),
        (optimal, Status.LEAST_SQUARES),
    )
    return Outcome(point.x, verdicts(*cases), point.norm)


def solve_least_squares(system: System, task: Task, x: Array) -> Sweeps[Outcome]:
    """Column orth where its dense arrays fit, though for sparse rows and operators only after sweeps have had a try."""
    rows = system.rows
    if not system.can_orth_columns:
        return (yield from solve_extended(system, task, x))
    if rows.kind in ("sparse", "operator") and not system.has_basis:
        allowance = PATIENCE * column_cost(rows) / sweep_cost(rows, len(x))
        outcome = yield from within(allowance if allowance > 100 else 0, solve_extended(system, task, x))
        if outcome is not None:
            return (yield from finish_with(partial(_fit, system), task, outcome))
    return (yield from _fit(system, task, x))
