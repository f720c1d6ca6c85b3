"""min ‖Mx − b‖² + damp²‖x‖², as the least-norm solution of [M, damp·I] or the least-squares one of [M; damp·I]."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.blas import inner, norms, ratios, reciprocal
from .._base.result import Status
from .._base.types import Array
from .._sweeps.steps import Box
from .system import System
from .task import Outcome, Sweeps, Task, Tick, relay, verdicts


def padded(task: Task, taller: System) -> Task:
    """The task for a system with more rows below, such as [M; damp·L], whose right-hand sides are zero."""
    more = taller.rows.shape[0] - task.b.shape[1]
    return replace(task, b=np.pad(task.b, ((0, 0), (0, more)))) if more else task


def _start_in_row_space(wide: System, task: Task) -> Array:
    """The point along the rows that x0 suggests. Starting anywhere else would centre the damping on x0."""
    start = np.hstack([task.x0, np.zeros_like(task.b)])
    if not start.any():
        return start
    y = wide.rows.residual(task.b, start)  # at the minimizer, x and the slack are a multiple of [M, damp·I]ᴴy
    y *= reciprocal(norms(y), y.dtype)[:, None]
    direction = wide.rows.adjoint(y)
    return ratios(inner(y, task.b), inner(direction, direction), y.dtype) * direction


def _is_minimizer(tall: System, task: Task, x: Array) -> Array:
    """The optimality condition on the caller's own matrix."""
    b = padded(task, tall).b
    slopes = tall.rows.adjoint(tall.rows.residual(b, x)) * tall.rounding.column_scale
    if task.box is not None:
        slopes *= np.where(slopes > 0, x < task.box.upper, x > task.box.lower)
    return np.abs(slopes).max(axis=1) <= 2 * (task.tolerance + tall.rounding.floor(x, task.size))


def solve_with_slack(method: Callable[[System, Task], Sweeps[Outcome]], system: System, task: Task) -> Sweeps[Outcome]:
    """Run a method for consistent systems on [M, damp·I]."""
    wide, width, box = system.with_slack, task.x0.shape[1], None
    if task.box is not None:
        endless = np.full_like(task.b, np.inf)
        box = Box(np.hstack([task.box.lower, -endless]), np.hstack([task.box.upper, endless]), lazy=True)

    def run(start: Array) -> Sweeps[Outcome]:
        sweeps = method(wide, replace(task, x0=start, box=box))
        return relay(sweeps, lambda tick: Tick(lambda: tick.x()[:, :width], tick.norm))

    outcome = yield from run(_start_in_row_space(wide, task))
    if box is None and outcome.finished.all():
        # Long sweeps drift out of the row space. The slack says where they should be, and a short run ends there.
        slack = np.ascontiguousarray(outcome.x[:, width:])
        expected = wide.rows.adjoint(slack)
        rounding = wide.rounding
        allowed = task.tolerance + rounding.floor(outcome.x, task.size)
        allowed += rounding.of_product * rounding.frobenius * norms(slack)
        if (norms(wide.options.damp * outcome.x - expected) > allowed).any():
            outcome = yield from run(expected / wide.options.damp)
    x = np.ascontiguousarray(outcome.x[:, :width])
    optimal = outcome.finished & _is_minimizer(system.with_penalty, task, x)
    return Outcome(x, verdicts((optimal, Status.LEAST_SQUARES)))
